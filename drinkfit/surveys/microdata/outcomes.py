"""The series that an outcome gives, and the groups that records fall into."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drinkfit.base.errors import InputError
from drinkfit.surveys.microdata.conditions import RecordCondition, truth, yes_and_no
from drinkfit.surveys.microdata.remarks import Commentary, common, flag, is_personal, listed, records
from drinkfit.surveys.microdata.variables import SurveyVariable, folded
from drinkfit.surveys.microdata.variance import nested

MAX_CATEGORIES, MAX_GROUPS = 20, 5000
Variables = Mapping[str, SurveyVariable]


class TabulatedOutcome(NamedTuple):
    """`answer` has each record's category, or -1 if it has none. `series` names the categories to report."""

    name: str
    answer: np.ndarray
    series: dict[int, str]


def split_name(entry: str) -> tuple[str, str]:
    """Take the name off "heavy: units > 14". Without one it is empty."""
    match = re.fullmatch(r"""([^:"'`<>=]+):(.+)""", entry, re.DOTALL)
    return (match[1].strip(), match[2]) if match else ("", entry)


def _is_bare(name: str) -> bool:
    return bool(re.fullmatch(r"[-+.\de]*\d", name))


def _term(column: str) -> str:
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"


def outcome_of(
    name: str, condition: RecordCondition, variables: Variables, among: np.ndarray, commentary: Commentary
) -> TabulatedOutcome:
    """Return one series for a condition or a column of yes and no, and otherwise one for each category."""
    column = condition.lone_column
    name = name or column or " ".join(condition.text.split())
    if column is None:
        if condition.asks_missing:
            commentary.notes.append(
                f"'{name}' uses missing(), so a missing value counts as a yes or a no there. To leave such records "
                "out, remove that part."
            )
        return _binary(name, condition.evaluate(variables), among)
    variable = variables[column].without(~among)
    if not variable.known.any():
        return _binary(name, variable.numbers, among)
    levels = variable.levels(among, MAX_CATEGORIES)
    if levels is None or (variable.numbers[~variable.has_word] % 1 > 0).any():
        raise InputError(
            f"'{column}' is a measurement, or has over {MAX_CATEGORIES} categories. Give a condition, such as "
            f"{flag('outcome', f'{_term(column)} > 14')}."
        )
    index, labels = levels
    # Records that all have the first of the codes 1, 2, 3 are no column of 1 and 0.
    is_first_code = (variable.numbers[variable.known] == 1).all() and truth(variables[column]) is None
    if (answers := truth(variable)) is not None and not is_first_code:
        counted = listed(repr(labels[place]) for place in np.unique(index[answers == 1]))
        commentary.reading.append(f"'{name}' is the share who answer {counted or 'yes'}.")
        return _binary(name, answers, among)
    if 2 * (~np.isnan(variable.numbers)).sum() > variable.known.sum() and len(labels) <= 4:
        variable.quantities()  # a stray text among a few codes is no category
    if labels == ["1", "2"]:
        commentary.notes.append(
            f"'{column}' holds 1 and 2, and surveys differ in which means yes, so each has a series. For one "
            f"series, write {flag('outcome', f'{_term(column)} == 1')} or == 2."
        )
    series = {place: f"{name}={label}" if _is_bare(label) else label for place, label in enumerate(labels)}
    return TabulatedOutcome(name, index, series)


def check_third_answers(variable: SurveyVariable, among: np.ndarray, commentary: Commentary) -> None:
    """Warn of answers besides yes and no, which may be a wording of "don't know" that is not recognised."""
    yes, no = yes_and_no(variable)
    others = among & variable.known & ~yes & ~no
    if yes.any() and no.any() and others.any() and truth(variable) is None:
        texts = common(variable.words[others])
        commentary.notes.append(
            f"'{variable.name}' has answers besides yes and no in {records(others.sum())}, which count in the base. "
            f"To leave one out, add {flag('missing', f'{variable.name}=' + (texts[0] if texts else 'ANSWER'))}."
        )


def _binary(name: str, answers: np.ndarray, among: np.ndarray) -> TabulatedOutcome:
    return TabulatedOutcome(name, np.where(among & ~np.isnan(answers), answers, -1).astype(int), {1: name})


def with_distinct_series(outcomes: list[TabulatedOutcome]) -> list[TabulatedOutcome]:
    """Put an outcome's name before its categories where another outcome has the same."""
    if len({folded(outcome.name) for outcome in outcomes}) < len(outcomes):
        raise InputError("Two outcomes have the same name. Give each its own, as in --outcome 'heavy: units > 14'.")
    uses = Counter(folded(label) for outcome in outcomes for label in outcome.series.values())
    return [
        outcome._replace(series={place: f"{outcome.name}={label}" for place, label in outcome.series.items()})
        if any(uses[folded(label)] > 1 and label != outcome.name for label in outcome.series.values())
        else outcome
        for outcome in outcomes
    ]


def groups_of(by: list[RecordCondition], variables: Variables, among: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return each record's group, or -1, and the groups' names. Several columns or conditions are crossed."""
    group, names = np.where(among, 0, -1), [""]
    for condition in by:
        index, labels = _grouping(condition, variables, among, is_crossed=len(by) > 1)
        inside = (group >= 0) & (index >= 0)
        pair, outer, inner = nested(group[inside], index[inside])
        if len(outer) > MAX_GROUPS or is_personal(pair):
            raise _too_many(condition)
        order = np.lexsort((inner, outer))
        group = np.full(len(among), -1)
        group[inside] = np.argsort(order)[pair]
        names = [f"{names[outer[k]]} / {labels[inner[k]]}".removeprefix(" / ") for k in order]
    return group, names


def _grouping(
    condition: RecordCondition, variables: Variables, among: np.ndarray, is_crossed: bool
) -> tuple[np.ndarray, list[str]]:
    if (column := condition.lone_column) is None:
        return _binary("", condition.evaluate(variables), among).answer, [f"not ({condition.text})", condition.text]
    if (levels := variables[column].levels(among, MAX_GROUPS)) is None:
        raise _too_many(condition)
    index, labels = levels
    return index, [f"{column}={label}" if is_crossed and _is_bare(label) else label for label in labels]


def _too_many(condition: RecordCondition) -> InputError:
    return InputError(
        f"{flag('by', condition.text)} gives over {MAX_GROUPS:,} groups, or mostly groups of one respondent. Use a "
        "column with fewer values, or a condition such as --by 'age >= 25'."
    )
