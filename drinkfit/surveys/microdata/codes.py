"""Values that stand for no answer: those that the user or the file declares, and those that only look like it."""

import re
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field

import numpy as np

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.microdata.remarks import Commentary, flag, listed, numeral, records
from drinkfit.surveys.microdata.variables import SurveyVariable, folded

# What R, pandas, Stata, SAS, SPSS and spreadsheets write in an empty cell.
_BLANK = re.compile(r"na|#?n/a|n\.a|<na>|nan|null|\\n|#null!|\.[a-z_]?|\.{2,3}|[-–—?]+")
_NO_ANSWER = re.compile(
    r"refus(?:ed|al)(?: to answer)?|declined(?: to answer)?|(?:don'?t|do not|does not) know|dk|na|rf|not (?:sure|known)"
    r"|no (?:answer|response)|not (?:answered|stated|asked|ascertained|reported)|missing(?: data| value)?|unknown"
    r"|prefer not to (?:say|answer)|(?:(?:item|schedule) )?not applicable|inapplicable|blank|bad data"
    r"|(?:legitimate |valid )?skip(?:ped)?|niu|not in universe|keine angabe|weiss nicht|ne sait pas|no sabe"
)
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# The codes of NHANES and BRFSS (7, 9, 77, 88, 555, 99900), of NSDUH (85, 94, 991), and their like.
_CONVENTIONAL = re.compile(r"[789]|([6-9])\1+|555+|9+[1-9]|9*8[159]|999+0+|99+\.9+")


@dataclass
class CodeList:
    """Numbers, as ranges, and texts."""

    spans: list[tuple[float, float]] = field(default_factory=list)
    texts: set[str] = field(default_factory=set)

    def add(self, entry: str) -> None:
        """Add codes written as -9, as 7,9, as -9:-1, or as a text."""
        ranges = [re.fullmatch(rf"\s*({_NUMBER})(?:\s*:\s*({_NUMBER}))?\s*", part) for part in entry.split(",")]
        if all(ranges):
            ends = [(float(match[1]), float(match[2] or match[1])) for match in ranges if match]
            self.spans += [(min(pair), max(pair)) for pair in ends]
        else:
            self.texts.update(map(folded, [entry, *entry.split(",")]))

    def found(self, variable: SurveyVariable) -> np.ndarray:
        """Return which records have one of the codes."""
        found = variable.says(self.texts.__contains__)
        for low, high in self.spans:
            found |= (variable.numbers >= low) & (variable.numbers <= high)
        return found


class DeclaredCodes:
    """The entries of the option `missing` or `valid`, each a CODE or a COLUMN=CODE."""

    def __init__(self, option: str, entries: Iterable[str], column: Callable[[str], str | None]) -> None:
        self.general = CodeList()
        self._by_column: dict[str, CodeList] = {}
        for entry in entries:
            name, equals, codes = entry.partition("=")
            if not equals:
                self.general.add(entry)
            elif own := column(name.strip()):
                self._by_column.setdefault(own, CodeList()).add(codes)
            else:
                raise InputError(f"--{option} {shorten(entry, 60)}: there is no such column. Write COLUMN=CODE.")

    def own(self, variable: SurveyVariable) -> np.ndarray:
        """Return which records have a code that was declared for this very column."""
        return self._by_column.get(variable.name, CodeList()).found(variable)

    def found(self, variable: SurveyVariable) -> np.ndarray:
        """Return which records have any of the codes."""
        return self.own(variable) | self.general.found(variable)


def _means_no_answer(label: str) -> bool:
    """Go by the first of several wordings: "Don't know / can't say" is no answer, but "No / don't know" is one."""
    bare = re.sub(r"^\(?-?\d+\)?[-.:= ]+|^\(| logically assigned$", "", label)
    return bool(_NO_ANSWER.fullmatch(re.split(r"\s*(?:[/,;:()]| - |\bor\b)", bare)[0]))


def without_codes(
    variable: SurveyVariable, role: str, missing: DeclaredCodes, valid: DeclaredCodes, commentary: Commentary
) -> SurveyVariable:
    """Return a variable without its missing codes. `role` is "outcome", "design" or "other"."""
    name, general = variable.name, missing.general.found(variable)
    if role != "outcome":  # 9 may be a refusal in the outcome, and a real age, state or cluster
        is_code = ~(variable.numbers >= 0)
        if role == "other" and general.any():
            is_code |= np.isin(variable.numbers, list(suspects(variable.numbers)))
            if (kept := general & ~is_code & ~missing.own(variable) & ~valid.found(variable)).any():
                codes = ",".join(map(numeral, np.unique(variable.numbers[kept])[:10]))
                commentary.notes.append(
                    f"In '{name}', {codes} was kept as a real value ({records(kept.sum())}). If it is missing there "
                    f"too, add {flag('missing', f'{name}={codes}')}; if not, {flag('valid', f'{name}={codes}')}."
                )
        general &= is_code
    asked = missing.own(variable) | (general & ~valid.own(variable))
    if asked.any():
        commentary.reading.append(f"'{name}' is missing in {records(asked.sum())} with a code that you gave.")
    is_open = ~asked & ~valid.found(variable)
    blank = is_open & variable.says(_BLANK.fullmatch)
    stated = is_open & ~blank & (variable.declared | (role != "design") & variable.says(_means_no_answer))
    if stated.any():
        bare = [numeral(code) for code in np.unique(variable.numbers[stated & ~variable.has_word])]
        labels = [repr(word) for word in variable.words[stated & variable.has_word].unique().sort_values()]
        commentary.notes.append(
            f"In '{name}', {listed(labels + bare)} counted as missing ({records(stated.sum())}). If one is an "
            f"answer, as when non-drinkers were not asked, add {flag('valid', f'{name}=CODE')}."
        )
    return variable.without(asked | blank | stated)


def suspects(numbers: np.ndarray) -> dict[float, bool]:
    """Return the values that look like codes for no answer, and for each whether that is beyond fair doubt."""
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    negative = values[values < 0]
    is_few = len(negative) <= 12 and len(negative) < len(values) and (negative % 1 == 0).all()
    is_far = np.isin(negative, (-99, -999, -9999, -99999)) & (negative <= 2 * negative[1:2].sum())
    found = dict.fromkeys((negative if is_few else negative[is_far]).tolist(), True)
    is_round = (values >= 7) & (np.round(values, 2) == values)
    is_code = np.zeros(len(values), bool)
    is_code[is_round] = [bool(_CONVENTIONAL.fullmatch(numeral(value))) for value in values[is_round]]
    ordinary = ~is_code & (values >= 0)
    if not ordinary.any():
        return found
    top = values[ordinary].max()
    for code, count in zip(values[is_code].tolist(), counts[is_code], strict=True):
        near = counts[ordinary & (abs(values - code) <= code / 10)].max(initial=1)
        is_heap = code > 9 and count > 4 * near
        if is_heap or (code > top + 1 and (code >= 2 * top or count > 2 or code in (9, 99, 999))):
            is_past_the_scale = code > top + 1 and counts[values == top].sum() >= 10  # a real tail thins out first
            found[code] = bool((code >= 2 * top > 0) or is_past_the_scale or (is_heap and count >= 10))
        elif code > top:  # the answers run on into the codes, as 7 days a week do
            top = code
    return found


def _undeclared(variable: SurveyVariable, is_measured: bool) -> dict[float, bool]:
    """Return the suspects, allowing for what labels and texts show."""
    has_number = ~np.isnan(variable.numbers)
    found = suspects(variable.numbers)
    values = np.unique(variable.numbers[has_number]).tolist() if (variable.has_word & ~has_number).any() else []
    if values and all(value < 0 or _CONVENTIONAL.fullmatch(numeral(value)) for value in values):
        found = dict.fromkeys(values, True)  # the only numbers among texts
    for code in np.unique(variable.numbers[variable.has_word & (variable.numbers > 0)]).tolist():
        if code < 9:  # the end of a labelled scale
            found.pop(code, None)
        elif code in found and not is_measured:  # "never drank" is a fine category, but 991 is no number of days
            found[code] = False
    return found


def check_codes(
    variable: SurveyVariable,
    among: np.ndarray,
    commentary: Commentary,
    *,
    named: Container[float] = (),
    is_outcome: bool = False,
    is_measured: bool = False,
) -> None:
    """Refuse, or warn of, values of some records that look like codes. A condition tests for those in `named`."""
    name, values = variable.name, variable.numbers[among]
    found = {code: sure for code, sure in _undeclared(variable, is_measured).items() if (values == code).any()}
    if is_outcome and (answers := [code for code in found if code in named and not _is_none(code)]):
        commentary.notes.append(
            f"The outcome names {_spelt(answers)} in '{name}', which therefore counts as an answer. To leave it out "
            f"instead, add {flag('missing', f'{name}={_spelt(answers)}')}."
        )
    if not (codes := [code for code in found if code not in named]):
        return
    nones = [code for code in codes if is_outcome and _is_none(code)]
    others = [code for code in codes if code not in nones]
    labels = {code: variable.words[(variable.numbers == code).argmax()] for code in codes}
    shown = (numeral(code) + (f" ({label})" if isinstance(label, str) else "") for code, label in labels.items())
    message = f"'{name}' holds {listed(shown, 12)} in {records(np.isin(values, codes).sum())}."
    if others:
        message += (
            " Surveys use such codes for a refusal, or a question that was not asked. To leave them out, add "
            f"{flag('missing', f'{name}={_spelt(others)}')}."
        )
    if nones:
        example = f"{name} > 0 and {name} not in ({_spelt(nones)})"
        message += (
            f" If {_spelt(nones)} means none, as in BRFSS and NSDUH, name it in the condition, as in '{example}'; if "
            f"it means no answer, add {flag('missing', f'{name}={_spelt(nones)}')}."
        )
    message += f" For real values, add {flag('valid', f'{name}={_spelt(codes)}')}."
    if is_outcome and any(found[code] for code in codes):
        raise InputError(message)
    commentary.notes.append(message)


def _is_none(code: float) -> bool:
    """Whether a code often says that the respondent did not drink."""
    return code in (88, 888, 91, 93, 991, 993)


def _spelt(codes: list[float]) -> str:
    return ",".join(map(numeral, codes))
