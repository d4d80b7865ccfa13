"""libSBML, which is an optional dependency, and the one way by which a file reaches it."""

import re
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import decode_text, marked_encoding, read_bytes

try:
    import libsbml
except ImportError:
    raise InputError('SBML needs the package python-libsbml. Install it: pip install "drinkfit[exchange]"') from None

MAX_BYTES = 16 * 2**20
MAX_NESTING = 200
MAX_CHAIN = 3000  # libSBML keeps a long sum as nested pairs, and recurses through them in C++
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_OF_REMARKS = (range(10401, 10405), range(10801, 10805), range(99401, 99408))  # faults in annotations and notes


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
    _screen(text, source)
    document = libsbml.readSBMLFromString(text)
    for fault in map(document.getError, range(document.getNumErrors())):
        is_of_package = fault.getErrorId() in (libsbml.RequiredPackagePresent, libsbml.UnrequiredPackagePresent)
        is_harmless = is_of_package or any(fault.getErrorId() in codes for codes in _OF_REMARKS)
        if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not is_harmless:
            detail = shorten(fault.getMessage().strip().splitlines()[-1].strip(), 300)
            raise InputError(
                f"{source}, line {fault.getLine()}: this is not valid SBML ({fault.getShortMessage()}). "
                f"Correct it, or export it again.\n    {detail}"
            )
    return document


def _screen(text: str, source: str) -> None:
    """Refuse, before libSBML sees it, XML that could name other files or that is nested deep enough to crash it."""
    parser = expat.ParserCreate()
    is_sum: list[bool] = []  # of each open element
    chains = [0]  # for each, how deep libSBML's tree of its children so far is

    def fail(message: str) -> NoReturn:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: {message}")

    def begin(name: str, attributes: dict[str, str]) -> None:
        local = name.rpartition(":")[2]
        if not is_sum and local != "sbml":
            fail(f"this is not SBML: it begins with <{shorten(name, 40)}>. Name an SBML file.")
        is_sum.append(local == "apply")
        chains.append(0)
        if len(is_sum) > MAX_NESTING:
            fail(f"elements are nested more than {MAX_NESTING} deep. Simplify the formula or the annotation.")
        if len(re.findall(r"[-+*/^(]", attributes.get("formula", ""))) > MAX_CHAIN:  # Level 1 has text, not MathML
            fail(f"a formula has more than {MAX_CHAIN:,} terms. Split it.")

    def end(name: str) -> None:
        is_sum.pop()
        depth = chains.pop()
        chains[-1] = max(chains[-1], depth) + (bool(is_sum) and is_sum[-1])
        if chains[-1] > MAX_CHAIN:
            fail(f"a formula has more than {MAX_CHAIN:,} terms. Split it.")

    parser.StartDoctypeDeclHandler = lambda *_: fail("a DOCTYPE is not read, as it can name other files. Remove it.")
    parser.StartElementHandler, parser.EndElementHandler = begin, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise InputError(f"{source}, line {error.lineno}: this is not valid XML ({reason}). Correct it.") from None
