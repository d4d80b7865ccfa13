"""One column of the records, in the same form whichever kind of file it came from."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drinkfit.base.errors import InputError
from drinkfit.surveys.microdata.remarks import Commentary, common, flag, listed, numeral, records

_SPACES = r"[\x00-\x20\x7f-\x{a0}\x{2007}\x{2009}\x{202f}\x{200b}\x{feff}]+"
_NUMBER = {
    mark: rf"^[-+]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in (".,", ",.")
}
_TINY = 1e-70  # some programs read the zero of a SAS transport file as 5.4e-79, and save it so


def folded(text: object) -> str:
    """Return the form that names and labels share if they differ only in letter case, spacing or a final stop."""
    plain = " ".join(unicodedata.normalize("NFKC", str(text)).replace("’", "'").casefold().split())
    return plain[:-1] if plain.endswith(".") and plain[-2:-1].isalpha() else plain


@dataclass(frozen=True)
class SurveyVariable:
    """Each record has a number, a text, both (a code and its label) or neither (it is missing).

    `declared` marks the records whose codes the file itself calls missing.
    """

    name: str
    numbers: np.ndarray
    words: pd.Categorical
    declared: np.ndarray

    @property
    def has_word(self) -> np.ndarray:
        return self.words.codes >= 0

    @property
    def known(self) -> np.ndarray:
        return self.has_word | ~np.isnan(self.numbers)

    def says(self, test: Callable[[str], Any]) -> np.ndarray:
        """Return which records have a text or label whose folded form passes a test."""
        passes = [bool(test(folded(word))) for word in self.words.categories]
        return np.array([*passes, False])[self.words.codes]

    def without(self, dropped: np.ndarray) -> "SurveyVariable":
        """Return the variable with these records missing."""
        words = pd.Categorical.from_codes(np.where(dropped, -1, self.words.codes), dtype=self.words.dtype)
        return replace(self, numbers=np.where(dropped, np.nan, self.numbers), words=words)

    def quantities(self) -> np.ndarray:
        """Return the numbers, and refuse any text that stands in the place of one."""
        is_text = self.has_word & np.isnan(self.numbers)
        if not is_text.any():
            return self.numbers
        texts = common(self.words[is_text])
        which = f"such as {listed(map(repr, texts), 4)}" if texts else f"first in record {is_text.argmax() + 1:,}"
        cure = flag("missing", f"{self.name}={texts[0] if texts else 'TEXT'}")
        raise InputError(
            f"'{self.name}' is used as a number, but holds text in {records(is_text.sum())}, {which}. Correct it, "
            f"or if it means no answer add {cure}. Compare categories with == or in."
        )

    def levels(self, among: np.ndarray, most: int) -> tuple[np.ndarray, list[str]] | None:
        """Number the categories of some records, by label or else by code. Other records get -1.

        Return None if there are more than `most`.
        """
        worded, bare = among & self.has_word, among & ~self.has_word & ~np.isnan(self.numbers)
        values, places = np.unique(self.numbers[bare], return_inverse=True)
        word_codes = self.words.codes[worded]
        by_word = pd.Series(self.numbers[worded]).groupby(word_codes).agg(["min", "size"])
        if len(values) + len(by_word) > 10 * most:
            return None
        by_word = by_word.sort_values("size", ascending=False, kind="stable")  # so that the usual spelling is shown
        names = [*map(numeral, values), *self.words.categories[by_word.index]]
        found: dict[str, tuple[float, str]] = {}
        for code, name in zip([*values, *by_word["min"].fillna(np.inf)], names, strict=True):
            found.setdefault(folded(name), (code, name))
        if len(found) > most:
            return None
        order = sorted(found, key=lambda key: (found[key][0], _natural(key)))
        rank = {key: place for place, key in enumerate(order)}
        ranks = np.array([rank[folded(name)] for name in names], dtype=int)
        of_word = np.full(len(self.words.categories), -1)
        of_word[by_word.index] = ranks[len(values) :]
        index = np.full(len(among), -1)
        index[bare], index[worded] = ranks[places], of_word[word_codes]
        return index, [found[key][1] for key in order]

    def identities(self) -> np.ndarray:
        """Number the distinct values from 0, as for clusters. A missing value gets -1."""
        numbered, values = pd.factorize(self.numbers)
        by_text = np.where(self.has_word, self.words.codes.astype(int) + len(values), -1)
        return np.where(numbered >= 0, numbered, by_text)


def _natural(text: str) -> list[Any]:
    """Return a key that puts 5-9 before 10-14."""
    return [float(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", text))]


def _words(index: np.ndarray, texts: Any) -> pd.Categorical:
    """Return `texts[index]`, where -1 and a null text are both absent."""
    codes, distinct = pd.factorize(pd.Series(texts, dtype=object))
    return pd.Categorical.from_codes(np.append(codes, -1)[index], pd.Index(distinct, dtype=object))


def _tidied(cells: pa.Array) -> pa.Array:
    spaced = pc.utf8_trim(pc.replace_substring_regex(cells, _SPACES, " "), " ")
    unquoted = pc.replace_substring_regex(spaced, r"""^(?:=?"(.*)"|'([-+]?[\d.,]+))$""", r"\1\2")
    return pc.replace_substring_regex(unquoted, r"^[−–]([\d.,])", r"-\1")


def _marks(cells: pa.Array) -> tuple[dict[str, int], bool]:
    """Count the cells that are numbers under only one decimal mark, and say if any reads in two ways."""
    point, comma = (pc.match_substring_regex(cells, _NUMBER[mark]) for mark in ".,")
    either = pc.and_(pc.and_(point, comma), pc.match_substring_regex(cells, "[.,]"))
    counts = {".": pc.sum(pc.and_not(point, comma)).as_py(), ",": pc.sum(pc.and_not(comma, point)).as_py()}
    return {mark: count for mark, count in counts.items() if count}, bool(pc.any(either).as_py())


def from_texts(
    columns: Mapping[str, Any], identifiers: set[str], decimal: str | None, delimiter: str = ","
) -> dict[str, SurveyVariable]:
    """Read columns of Arrow text. `identifiers` are told apart by their spelling, as clusters 1.1 and 1.10 are."""
    encoded = {name: pc.dictionary_encode(column.combine_chunks()) for name, column in columns.items()}
    distinct = {name: _tidied(column.dictionary) for name, column in encoded.items()}
    evidence = {name: _marks(cells) for name, cells in distinct.items() if name not in identifiers}
    in_file = {mark for counts, _ in evidence.values() for mark in counts}
    variables = {}
    for name, cells in distinct.items():
        counts, is_ambiguous = evidence.get(name, ({}, False))
        mark = decimal or max(counts, key=counts.__getitem__, default=None)
        if mark is None and is_ambiguous:
            if len(in_file) == 1:
                (mark,) = in_file
            elif in_file or delimiter == ";" or pc.any(pc.match_substring(cells, ",")).as_py():
                raise InputError(
                    f"numbers of the form 1,234 or 1.234 in '{name}' can be read in two ways. Add --decimal . or "
                    "--decimal , to say which is the decimal mark."
                )
        index = encoded[name].indices.fill_null(-1).to_numpy()
        variables[name] = _parsed(name, cells, index, mark or ".", name in identifiers)
    return variables


def _parsed(name: str, cells: pa.Array, index: np.ndarray, mark: str, is_identifier: bool) -> SurveyVariable:
    is_number = pc.match_substring_regex(cells, r"^(0|-?[1-9]\d{0,14})(\.0)?$" if is_identifier else _NUMBER[mark])
    digits = pc.replace_substring_regex(pc.if_else(is_number, cells, None), "[, '’]" if mark == "." else "[. '’]", "")
    values = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64()).to_numpy(zero_copy_only=False)
    texts = pc.if_else(pc.or_(is_number, pc.equal(cells, "")), None, cells).to_numpy(zero_copy_only=False)
    return _variable(name, np.append(values, np.nan)[index], _words(index, texts))


def _variable(name: str, numbers: np.ndarray, words: pd.Categorical) -> SurveyVariable:
    if infinite := np.isinf(numbers).sum():
        raise InputError(f"'{name}' is infinite in {records(infinite)}. Correct them, or leave them empty.")
    return SurveyVariable(name, np.where(abs(numbers) < _TINY, 0.0, numbers), words, np.zeros(len(numbers), bool))


def from_series(name: str, column: pd.Series, is_identifier: bool, decimal: str | None) -> SurveyVariable:
    """Read a column of a DataFrame."""
    if column.dtype.kind in "biuf" and not (is_identifier and column.dtype.kind in "iu"):
        numbers = column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:  # in which 0.1 would be above 0.1
            numbers = pa.array(numbers.astype(np.float32)).cast(pa.string()).cast(pa.float64()).to_numpy()
        return _variable(name, numbers, _words(np.full(len(numbers), -1), []))
    try:
        index, values = pd.factorize(column)
    except TypeError:
        raise InputError(f"'{name}' holds lists or the like. Give each record one number or text.") from None
    texts = pa.array([_text(value, decimal) for value in values], pa.large_string())
    cells = pa.chunked_array([texts.take(pa.array(index, mask=index < 0))])
    return from_texts({name: cells}, {name} if is_identifier else set(), decimal)[name]


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float):
        return numeral(value).replace(".", decimal or ".")
    return str(value).removesuffix(" 00:00:00")


def labelled(variable: SurveyVariable, labels: Mapping[Any, str], missing: Sequence[Any]) -> SurveyVariable:
    """Attach a file's value labels, and its ranges of missing codes."""
    declared = variable.declared.copy()
    for span in missing:
        low, high = span["lo"], span["hi"]
        if isinstance(low, str):
            declared |= variable.says(folded(low).__eq__) | (variable.numbers == pd.to_numeric(low, errors="coerce"))
        else:
            declared |= (variable.numbers >= low) & (variable.numbers <= high)
    by_code = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    if by_code:
        index = pd.Index(list(by_code)).get_indexer(variable.numbers)
        variable = replace(variable, words=_words(index, [" ".join(text.split()) or None for text in by_code.values()]))
    return replace(variable, declared=declared)


def joined(name: str, parts: list[SurveyVariable], commentary: Commentary) -> SurveyVariable:
    """Put the same column of several files end to end."""
    if len(parts) == 1:
        return replace(parts[0], name=name)
    filled = [part for part in parts if part.known.any()]
    if len({np.isnan(part.numbers).all() for part in filled}) > 1:
        raise InputError(f"'{name}' holds text in one file and numbers in another. Tabulate each file by itself.")
    words = pd.api.types.union_categoricals([part.words for part in parts])
    numbers, declared = (np.concatenate([getattr(part, key) for part in parts]) for key in ("numbers", "declared"))
    variable = SurveyVariable(name, numbers, words, declared)
    pairs = pd.DataFrame({"code": numbers, "label": words})[~declared].dropna().drop_duplicates()
    meanings = pairs["label"].astype(object).map(folded).groupby(pairs["code"]).nunique()
    if (meanings > 1).any():
        commentary.notes.append(
            f"The files label codes of '{name}' differently: {listed(map(numeral, meanings.index[meanings > 1]))}. "
            "Categories follow the labels, and a condition on a number follows the codes. Check that they mean the "
            "same in each wave."
        )
    labels = pairs.drop_duplicates("code").set_index("code")["label"]
    borrows = ~variable.has_word & np.isin(numbers, labels.index)
    if borrows.any():
        words[borrows] = labels[numbers[borrows]].to_numpy()
        commentary.notes.append(
            f"Codes of '{name}' that one file does not label were given the labels of another. Check that they mean "
            "the same in each wave."
        )
    return variable
