"""A first pass over XML, for what libSBML must not be given: it would follow it, crash on it or misread it."""

import re
from typing import NoReturn
from xml.parsers import expat

from drinkfit.base.errors import InputError, shorten

MAX_NESTING = 200
MAX_CHAIN = 3000  # libSBML keeps a long sum as nested pairs, and recurses through them in C++

_WHOLE = r"\s*+[-+]?+\d++\s*+"
_REAL = r"\s*+[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+\s*+"
# libSBML stops at the first character that does not fit, so that 1,5 would be 1.
_NUMBERS = {"real": _REAL, "integer": _WHOLE, "rational": f"{_WHOLE}<{_WHOLE}", "e-notation": f"{_REAL}<{_WHOLE}"}


def screen(text: str, source: str) -> None:
    """Refuse XML that is not SBML, could name other files, is nested too deep or has a malformed number."""
    _Screen(source).read(text)


class _Screen:
    def __init__(self, source: str) -> None:
        self.source, self.parser = source, expat.ParserCreate()
        self.open: list[str] = []
        self.chains = [0]  # for each open element, how deep libSBML's tree of its children so far is
        self.number: list[str] = []  # the text of the open <cn>, with < for its <sep/>
        self.form: str | None = None  # and the pattern that it must have

    def read(self, text: str) -> None:
        parser = self.parser
        parser.StartElementHandler, parser.EndElementHandler = self._begin, self._end
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = self._doctype, self._text
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            self._fail(f"this is not valid XML ({expat.ErrorString(error.code)}). Correct it.")

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.source}, line {self.parser.CurrentLineNumber}: {message}") from None

    def _doctype(self, *_: object) -> None:
        self._fail("a DOCTYPE is not read, as it can name other files. Remove it.")

    def _begin(self, name: str, attributes: dict[str, str]) -> None:
        local = name.rpartition(":")[2]
        if not self.open and local != "sbml":
            self._fail(f"this is not SBML: it begins with <{shorten(name, 40)}>. Name an SBML file.")
        if local == "cn":
            is_decimal = attributes.get("base", "10") == "10"
            self.number, self.form = [], _NUMBERS.get(attributes.get("type", "real").strip()) if is_decimal else None
        elif local == "sep":
            self.number.append("<")
        self.open.append(local)
        self.chains.append(0)
        if len(self.open) > MAX_NESTING:
            self._fail(f"elements are nested more than {MAX_NESTING} deep. Simplify the formula or the annotation.")
        self._check_chain(len(re.findall(r"[-+*/^(]", attributes.get("formula", ""))))  # Level 1 has text, not MathML

    def _text(self, text: str) -> None:
        if self.open[-1] == "cn":
            self.number.append(text)

    def _end(self, name: str) -> None:
        if self.open.pop() == "cn" and not {"annotation", "notes"} & set(self.open):
            text = "".join(self.number)
            if not (self.form and re.fullmatch(self.form, text, re.ASCII)):
                shown = shorten(text.strip().replace("<", "<sep/>"), 40)
                self._fail(f"'{shown}' is not a number of its type. Write it in decimals, with a point and no spaces.")
        depth = self.chains.pop()
        self.chains[-1] = max(self.chains[-1], depth) + (self.open[-1:] == ["apply"])
        self._check_chain(self.chains[-1])

    def _check_chain(self, length: int) -> None:
        if length > MAX_CHAIN:
            self._fail(f"a formula has more than {MAX_CHAIN:,} terms. Split it.")
