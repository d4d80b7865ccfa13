"""Which declared names a printed word stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from drinkfit.base.errors import shorten
from drinkfit.model.notation.symbols import position, spelling_key, upright
from drinkfit.model.notation.tokens import Letter
from drinkfit.model.parser import ExpressionError, split_name

NAMED = ("states", "parameters", "define", "inputs", "observables")
MAX_RUN = 40  # letters in a word that has to be split

Split = tuple[tuple[str, int], ...]  # each name, and where it begins in the word


def kinds_of(declaration: Mapping[str, Any]) -> dict[str, str]:
    """Return the table of a checked declaration in which each name is."""
    return {name: table for table in NAMED for name in declaration.get(table, ())}


class Vocabulary:
    """The names that a formula may use, by the table that declares each: `states`, `parameters` or another."""

    def __init__(self, kinds: Mapping[str, str], levels: Iterable[str] = ()) -> None:
        self.kinds = {"t": "time"} | {split_name(name)[0]: kind for name, kind in kinds.items()} | dict(kinds)
        self.levels = {*levels, *(level for name in kinds for level in split_name(name)[1])}
        self.arguments: dict[str, list[str]] = {}  # of a definition that was printed as f(D)
        self.is_latex = False  # whether every formula is LaTeX, also one without a command
        self.shapes: dict[tuple[str, str], str] | None = None  # how each name has been printed, while one file is read

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.kinds:
            found[spelling_key(name)].append(name)
        return dict(found)

    @cached_property
    def raised(self) -> list[str]:
        """The names with a raised character in them, such as D²."""
        return [name for name in self.kinds if not name.isascii() and "^" in map(position, name)]

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.kinds)) + len("varepsilon")

    def has_initial(self, letter: str) -> bool:
        """Whether some name is this letter, perhaps with a subscript."""
        return any(key[:1] == letter for key in self._by_key)

    def matches(self, letters: Sequence[Letter], is_latex: bool = False) -> list[str]:
        """Return the names that some letters may spell: the one that is spelt so, or else all that are alike."""
        text, command = "".join(letter.text for letter in letters), letters[0].command
        for spelling in () if command else (text, upright(text)):
            if spelling in self.kinds:
                return [spelling]
        found = self._by_key.get(spelling_key(text), [])
        if is_latex and "_" not in text:  # LaTeX shows its subscripts, so IA is not I_A
            found = [name for name in found if not re.search(r"[_\[]\D", name)]
        if command:
            found = [name for name in found if name.startswith("var") == command.startswith("var")] or found
        return found

    def splits(self, letters: Sequence[Letter], is_latex: bool, endings: Sequence[str]) -> list[Split]:
        """Return two at most of the ways to read a word as names. It may end in one of `endings`, such as exp."""
        size = len(letters)
        if size > MAX_RUN:
            return [((name, 0),) for name in self.matches(letters, is_latex)[:2]]
        rests: dict[int, list[Split]] = {size: [()]}  # the readings from each letter on
        for start in (k for k in reversed(range(size)) if k == 0 or not letters[k].tied):
            found: list[Split] = []
            for end in (end for end in rests if end - start <= self._longest):
                piece = letters[start:end]
                text = upright("".join(letter.text for letter in piece))
                names = self.matches(piece, is_latex)
                if end == size and text in endings:
                    names = [text]
                elif not names and (text == "π" or (text == "pi" and not (is_latex and "i" in self.kinds))):
                    names = ["pi"]
                found += [((name, start), *rest) for name in names for rest in rests[end]]
            if found:
                rests[start] = found[:2]
        return rests.get(0, [])

    def check_shape(self, name: str, letter: Letter) -> None:
        """Refuse two shapes of a letter for one name, since a paper that prints both means two things."""
        if self.shapes is None:
            return
        # Fonts disagree on which of ϕ and φ is \phi, so commands are compared with commands alone.
        medium = "command" if letter.command else "Latin" if spelling_key(letter.text).isascii() else "Greek"
        if self.shapes.setdefault((name, medium), letter.shape) != letter.shape:
            raise ExpressionError(
                f"'{shorten(name, 40)}' is printed in two shapes, like ϕ and φ or ℛ and R, which may be two symbols. "
                "Give each a name of its own, or use one shape."
            )

    def near_miss(self, word: str, pieces: Sequence[str]) -> str | None:
        """Return a name that the word would be but for its case or one slip of the hand, if there is one."""
        for name in self.kinds:
            if name not in pieces:
                is_recased = name.replace("_", "").lower() == word.replace("_", "").lower()
                if is_recased or (len(name) > 2 and not name[-1].isdigit() and _one_slip(word, name)):
                    return name
        return None


def _one_slip(one: str, other: str) -> bool:
    """Whether one letter was added, dropped or changed, or two were swapped."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    is_swap = one[:2] == other[1::-1] and one[2:] == other[2:]
    return is_swap or one[1:] in (other, other[1:]) or one == other[1:]
