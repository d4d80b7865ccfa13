"""libSBML, which is an optional dependency, and the one way by which a file reaches it."""

import re
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import decode_text, marked_encoding, read_bytes
from drinkfit.exchange.sbml.screening import screen

try:
    import libsbml
except ImportError:
    raise InputError('SBML needs the package python-libsbml. Install it: pip install "drinkfit[exchange]"') from None

MAX_BYTES = 16 * 2**20
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# SBML's codes for faults in metaids, SBO terms, annotations and notes, and for empty lists. None bears on a number.
_HARMLESS = {
    *range(10307, 10310),
    *range(10401, 10405),
    *range(10801, 10805),
    *range(99401, 99408),
    20203,
    21103,
    21123,
}


def read_document(path: Path) -> Any:
    """Return the libSBML document in a file."""
    content = read_bytes(path, max_bytes=MAX_BYTES)
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", content)
    # A file that can be read this far as ASCII is not UTF-16, whatever it says.
    is_legacy = declared and not declared[1].lower().startswith(b"utf") and not marked_encoding(content)
    encoding = declared[1].decode() if declared and is_legacy else None
    return parse_document(decode_text(content, path, encoding), str(path))


def parse_document(text: str, source: str) -> Any:
    """Return the libSBML document in a text, which messages call `source`."""
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + text
    screen(text, source)
    document = libsbml.readSBMLFromString(text)
    for fault in map(document.getError, range(document.getNumErrors())):
        is_of_package = fault.getErrorId() in (libsbml.RequiredPackagePresent, libsbml.UnrequiredPackagePresent)
        is_harmless = is_of_package or fault.getErrorId() in _HARMLESS
        if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not is_harmless:
            detail = shorten(fault.getMessage().strip().splitlines()[-1].strip(), 300)
            raise InputError(
                f"{source}, line {fault.getLine()}: this is not valid SBML ({fault.getShortMessage()}). "
                f"Correct it, or export it again.\n    {detail}"
            )
    return document
