"""The identity of the source that compiled code comes from."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
# Parsing every module would slow each command. tests/test_layout.py checks that this finds what the parser does.
_IMPORT = re.compile(
    r"^[ \t]*(?:from (drinkfit\.[\w.]+) import (\([^)]*\)|.*)|import (drinkfit\.[\w.]+))", re.MULTILINE
)


@cache
def source_id(module: str) -> str:
    """Return a hash of a module's source, and that of all in the package which it imports, however indirectly."""
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name] = hashlib.sha256(_source(name).encode()).hexdigest()
            waiting += imported_by(name)
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


@cache
def imported_by(module: str) -> list[str]:
    """Return the modules of the package that a module imports, anywhere in its text."""
    found = []
    for origin, names, whole in _IMPORT.findall(_source(module)):
        found.append(origin or whole)
        if origin and _path(origin).name == "__init__.py":  # the names may then be modules too
            found += [f"{origin}.{name}" for name in re.findall(r"\w+", names) if _path(f"{origin}.{name}").exists()]
    return found


def _path(module: str) -> Path:
    stem = PACKAGE.joinpath(*module.split(".")[1:])
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


@cache
def _source(module: str) -> str:
    """A module that is not there is an error. Any stand-in for its text would let edited code load stale entries."""
    return _path(module).read_text("utf-8")
