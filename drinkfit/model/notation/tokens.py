"""A printed formula as tokens. Letters that touch stay together in a word, which the declared names then split."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from drinkfit.base.errors import shorten
from drinkfit.model.notation import symbols
from drinkfit.model.notation.symbols import GREEK, GREEK_WORD, position
from drinkfit.model.parser import LEVELS, ExpressionError

MAX_PRINTED = 4000

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_COMMAND = re.compile(r"\\([A-Za-z]+)")
_BRACED = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_ARGUMENT = re.compile(rf" ?({_BRACED}|\\[A-Za-z]+(?: ?{_BRACED})?|\w)")
_FONT = re.compile(rf"\\(?:{'|'.join(sorted(symbols.FONTS | symbols.SCRIPTS))})(?![A-Za-z])")
_REFUSED = {
    r"\\(?:i+nt|oint)(?![A-Za-z])|[∫∬∮]": (
        "this has an integral, which ordinary differential equations cannot hold. For a total since the start, add a "
        "state whose derivative is the integrand. For a spread of delays, use a chain of stages."
    ),
    r"\\(?:sum|prod)(?![A-Za-z])|[∑∏]": (
        "a sum or product over an index is not read. Write its terms out, or use [strata] with mix() and total()."
    ),
    "\u00ad": "there is a soft hyphen (U+00AD), which cannot be seen and may stand for a minus sign. Retype it.",
    r"\\begin(?![A-Za-z])": "a formula in cases is not read. Use step(t - 2010) for a change in time, or min and max.",
    r"\^ ?\{? ?(?:\*|\\ast|\\star)": (
        "a raised star marks an equilibrium or another symbol, and is not read. Give that quantity a name of its own."
    ),
}


class Letter(NamedTuple):
    """One letter of a word, or a whole subscript. A name cannot begin with a letter that is `tied` to the last."""

    text: str
    tied: bool = False
    shape: str = ""
    command: str = ""  # such as varphi


@dataclass(frozen=True)
class Lexeme:
    """A token: a `word`, `number`, `levels`, `function`, `fraction` or `sign`; or, once a word is split, a `name`."""

    kind: str
    text: str
    is_spaced: bool = True  # from the token before it
    letters: tuple[Letter, ...] = ()
    is_whole: bool = False  # set in \mathrm or \text, as a name of several letters is


def tokenise(text: str, levels: Collection[str] = ()) -> list[Lexeme]:
    """Return the tokens of a formula, given the levels that a name may carry in square brackets."""
    if len(text) > MAX_PRINTED:
        raise ExpressionError(f"the expression is longer than {MAX_PRINTED} characters. Split it under [define].")
    text = symbols.tidy(text).replace("{}", " ")
    for pattern, message in _REFUSED.items():
        if re.search(pattern, text):
            raise ExpressionError(message)
    text = re.sub(r"\{ ?(\\[A-Za-z]+|[^\W\d]) ?\}(?= ?_)", r" \1", text)  # {S}_1
    text = re.sub(rf"(\^ ?(?:{_BRACED}|\w))_({_BRACED}|\w)", r"_{\2}\1", text)  # S^2_1
    return _Scanner(text, levels).scan()


def _are_levels(bracket: str, levels: Collection[str]) -> bool:
    """Whether a bracket that touches a name holds levels, as in S[young], and not a factor, as in beta[S+D]."""
    inside = bracket[1:-1].strip()
    is_arithmetic = re.search(r"\w[-+]\w", inside) and re.search(r"[^\W\d]", inside) and "," not in inside
    return inside in levels or not is_arithmetic


class _Scanner:
    def __init__(self, text: str, levels: Collection[str]) -> None:
        self.text, self.levels, self.at = text, levels, 0
        self.tokens: list[Lexeme] = []
        self.is_spaced = True

    def scan(self) -> list[Lexeme]:
        while self.at < len(self.text):
            character = self.text[self.at]
            if character == " ":
                self.at, self.is_spaced = self.at + 1, True
            elif position(character) == "^":
                self._raised()
            elif found := self._match(_NUMBER):
                self._add("number", found[0])
            elif found := self._match(_COMMAND):
                self._command(found[1])
            elif character.isalpha() or self.text.startswith("__", self.at):
                self._word([])
            else:
                sign = next(s for s in ("**", r"\{", r"\}", character) if self.text.startswith(s, self.at))
                self.at += len(sign)
                self._add("function" if sign == "√" else "sign", {"**": "^", "√": "sqrt"}.get(sign, sign))
                if sign == ")" and self.levels:  # as in (D/N)[young]
                    self._levels()
        return self.tokens

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def _add(self, kind: str, text: str, letters: tuple[Letter, ...] = (), is_whole: bool = False) -> None:
        self.tokens.append(Lexeme(kind, text, self.is_spaced, letters, is_whole))
        self.is_spaced = False

    def _run(self, place: str) -> str:
        """Take the raised or lowered characters that follow, as ordinary ones."""
        start = self.at
        while self.at < len(self.text) and position(self.text[self.at]) == place:
            self.at += 1
        return unicodedata.normalize("NFKC", self.text[start : self.at]).replace("−", "-")

    def _raised(self) -> None:
        exponent = self._run("^")
        if re.match(r"[.*][²³¹⁰-⁹]", self.text[self.at :]):
            raise ExpressionError("a raised number with a point in it is not read. Write it as in D^1.5.")
        self._insert(f"^{{{exponent}}}")

    def _insert(self, text: str) -> None:
        self.text, self.at = text + self.text[self.at :], 0

    def _argument(self, command: str) -> str:
        if not (found := self._match(_ARGUMENT)):
            raise ExpressionError(f"something is missing after {command}, or a brace is not closed.")
        return found[1][1:-1].strip() if found[1][0] == "{" else found[1]

    def _command(self, name: str) -> None:
        if name in GREEK:
            variant = "variant" if name.startswith("var") else ""
            self._word([Letter(GREEK[name], shape=variant, command=name)], goes_on=False)
        elif name in symbols.OPERATORS:
            self._add("sign", symbols.OPERATORS[name])
        elif name in symbols.CALLS:
            self._add("function", name)
        elif name in symbols.FRACTIONS:
            if found := self._match(re.compile(" ?([0-9]) ?([0-9])")):  # \frac12
                self._insert(f"{{{found[1]}}}{{{found[2]}}}")
            self._add("fraction", r"\frac")
        elif name in symbols.ACCENTS:
            stem, _, index = _flat(self._argument(rf"\{name}")).partition("_")
            marks = [Letter(f"_{mark}", tied=True) for mark in (symbols.ACCENTS[name], index) if mark]
            self._word([Letter(stem), *marks], goes_on=False)
        elif name in symbols.FONTS or name in symbols.SCRIPTS:
            self._font(name)
        elif name == "ell":
            self._word([Letter("l")], goes_on=False)
        elif name in ("dot", "ddot", "partial"):
            self._add("sign", "'")
        elif found := re.match(rf"(?:{GREEK_WORD}|cdot|times)(?=[A-Z])", name):  # \betaS, where a space was lost
            self._insert(rf"\{found[0]} {name[found.end() :]}")
        else:
            raise ExpressionError(
                rf"the command \{shorten(name, 40)} is not known. Write out a macro; of LaTeX, Greek letters, \frac, "
                r"\sqrt, \cdot, \times, fonts, accents, brackets and the functions of a formula are read."
            )

    def _font(self, name: str) -> None:
        inside = self._argument(rf"\{name}")
        word = re.sub(r"\{([\[\]])\}", r"\1", inside.replace(r"\_", "_"))
        if re.fullmatch(rf"[^\W\d]\w*+(?:{LEVELS})?", word):
            style = "script" if name in symbols.SCRIPTS else ""
            letters = [Letter(c, not c.isalpha() or word[k - 1 : k] == "_", style) for k, c in enumerate(word)]
            self._word(letters, goes_on=False, is_whole=True)
        else:  # a font does not group
            self._insert(inside if self.text[self.at :].lstrip().startswith("_") else f"{inside} ")

    def _word(self, letters: list[Letter], goes_on: bool = True, is_whole: bool = False) -> None:
        """Take the rest of a word. After a command or a closed subscript, only a subscript belongs to it."""
        while self.at < len(self.text):
            character = self.text[self.at]
            if position(character) == "_":
                letters.append(Letter(f"_{self._run('_')}", tied=True))
                goes_on = False
            elif self._match(re.compile(r" ?_ ?(?=[{\\])")):
                letters.append(Letter(f"_{_flat(self._argument('_'))}", tied=True))
                goes_on = False
            elif found := self._match(re.compile(r" ?_ ?([^\W_])|_")):
                letters.append(Letter(f"_{found[1] or ''}", tied=True))
                goes_on = True
            elif not position(character) and (character.isdecimal() or (goes_on and character.isalpha())):
                letters.append(Letter(character, character.isdecimal(), symbols.shape(character)))
                self.at += 1
            else:
                break
        self._add("word", "".join(letter.text for letter in letters), tuple(letters), is_whole)
        self._levels()

    def _levels(self) -> None:
        if (found := re.compile(LEVELS).match(self.text, self.at)) and _are_levels(found[0], self.levels):
            self.at = found.end()
            self._add("levels", found[0].replace(" ", ""))


def _flat(text: str) -> str:
    """Return a subscript without its fonts, braces and spaces."""
    text = re.sub(r"\\([A-Za-z]+|_)", lambda found: GREEK.get(found[1], found[1]), _FONT.sub("", text))
    return re.sub(r"[{} ]", "", text)
