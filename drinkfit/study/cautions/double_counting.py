"""Series and groups that hold the same people, which a fit would count as separate evidence."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.model.model import Model
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.cautions.sums import FEW, Panel, Parts, subsets
from drinkfit.study.series import Series
from drinkfit.surveys.account import quoted

_EVERYONE = re.compile(
    r"(?:all|total|overall|both)(?: (?!other).*)?|.* total|persons|people|everyone|national|btsx", re.IGNORECASE
)
_MAX_SERIES = 40  # that are searched
# The factor by which dependence may multiply a variance before it is worth a warning: intervals a fifth too narrow.
TOLERATED = 1.5


class Formulas:
    """What series predict when all the people are in one class, for each class. That shows whom each counts."""

    def __init__(self, model: Model, truths: Mapping[str, sp.Expr], start: float) -> None:
        known = {*model.state_symbols, *model.parameter_symbols}
        filled = [e.xreplace({s: 1 for s in e.free_symbols - known if s.name != "t"}) for e in truths.values()]
        is_person, initial = np.isin(model.states, model.person_states), model.initial_state()
        people = model.function([model.people])(start, initial, model.vector())[0]
        corners = people * np.eye(len(initial))[is_person]
        if initial[is_person].sum() < people * (1 - 1e-9):  # the class that was eliminated
            corners = np.vstack([corners, 0 * initial])
        found = model.function(filled)(start, np.where(is_person, corners, initial + 1), model.vector())
        self._at = dict(zip(truths, found.T, strict=True))

    def add_up(self, parts: Parts, total: str | None) -> bool:
        """Whether the parts' formulas add up to the total's, or without one to 1."""
        if not {*parts, total} <= {*self._at, None}:
            return False
        return np.allclose(sum(self._at[name] for name in parts), 1 if total is None else self._at[total])

    def are_exclusive(self, names: Parts) -> bool:
        """Whether nobody is counted by two of them."""
        counted = np.array([self._at[name] for name in names])
        return bool(((counted > 1e-9).sum(0) <= 1).all() or self.add_up(names, None))

    def is_within(self, part: str, whole: str) -> bool:
        """Whether `whole` counts everybody whom `part` counts."""
        counted = self._at[part] > 1e-9
        return bool(counted.any() and np.allclose(self._at[whole][counted], 1))


class Dependence(NamedTuple):
    """Series of the same people."""

    kind: str  # "total" (the first of the others), "categories", or "nested" (the first within the second)
    names: Parts
    inflation: float = np.inf  # the most by which their independence understates a variance; infinite if they are whole
    is_certain: bool = True  # whether the data show that the same people answered


def whole_sets(rows: pd.DataFrame, formulas: Formulas) -> list[Parts]:
    """Return sets of series whose shares add up to 100%. No series is in two."""
    shares = rows[rows["kind"] != "value"]
    if shares.empty:
        return []
    panel = Panel.of(shares[shares["series"].isin(shares["series"].unique()[:_MAX_SERIES])], "series")
    found: list[Parts] = []
    means = dict(zip(panel.names, np.ma.masked_invalid(panel.value).mean(0).filled(0), strict=True))
    for parts in subsets(panel.names, 2):
        is_open = abs(sum(means[name] for name in parts) - 1) < 0.2 and not any({*parts} & {*other} for other in found)
        if is_open and panel.agree(parts, None, partial(formulas.add_up, parts, None)):
            found.append(parts)
    return found


def dependent_series(rows: pd.DataFrame, fitted: Sequence[str], formulas: Formulas) -> list[Dependence]:
    """Find which of the `fitted` series hold the same people. The other series among `rows` may help to show it."""
    own = rows[rows["series"].isin(fitted[:_MAX_SERIES])]
    if len(fitted) < 2:
        return []
    panel, found = Panel.of(own, "series"), []
    left = panel.names
    for total in reversed(panel.names):
        others = tuple(name for name in left if name != total)
        matches = (p for p in subsets(others, 1) if panel.agree(p, total, partial(formulas.add_up, p, total)))
        if parts := next(matches, None):
            found.append(Dependence("total", (total, *parts)))
            left = others

    left = tuple(name for name in left if (own["kind"][own["series"] == name] != "value").all())
    for parts in whole_sets(own[own["series"].isin(left)], formulas):
        found.append(Dependence("categories", parts))
        left = tuple(name for name in left if name not in parts)
    for parts in (
        whole_sets(rows[rows["series"].isin(left) | ~rows["series"].isin(fitted)], formulas) if left[1:] else ()
    ):
        if len(names := tuple(name for name in left if name in parts)) > 1:
            found.append(Dependence("categories", names, _inflation(panel, names)))
            left = tuple(name for name in left if name not in names)

    # Otherwise the formulas say how series are related, and equal sample sizes that the same people answered.
    for part, whole in permutations(left, 2):
        if formulas.is_within(part, whole) and (sizes := _common_sizes(panel, (part, whole))):
            p, q = _shares(panel, (part, whole))
            if p < q:
                correlation = np.sqrt(p * (1 - q) / (q * (1 - p)))
                found.append(Dependence("nested", (part, whole), 1 + correlation, sizes > 1))
    while left:
        names = left[:1]
        for name in left[1:]:
            if formulas.are_exclusive((*names, name)) and _common_sizes(panel, (*names, name)):
                names += (name,)
        if names[1:] and not (np.nansum(panel.value[:, panel.places(names)], axis=1) > 1.01).any():
            found.append(Dependence("categories", names, _inflation(panel, names), _common_sizes(panel, names) > 1))
        left = tuple(name for name in left if name not in names)
    return found


def _common_sizes(panel: Panel, names: Parts) -> int:
    """Return how many different sample sizes the series have, if they share each wave's; otherwise 0."""
    sizes = panel.n[:, panel.places(names)]
    sizes = sizes[~np.isnan(sizes).any(1)]
    return len(set(sizes[:, 0])) if (sizes == sizes[:, :1]).all() else 0


def _shares(panel: Panel, names: Parts) -> np.ndarray:
    return np.ma.masked_invalid(panel.value[:, panel.places(names)]).mean(0).filled(0).clip(1e-9, 1 - 1e-9)


def _inflation(panel: Panel, names: Parts) -> float:
    """Return the largest eigenvalue of the multinomial correlations, with their signs dropped."""
    root_odds = np.sqrt(1 / (1 / _shares(panel, names) - 1))
    correlation = np.outer(root_odds, root_odds).clip(max=1)
    np.fill_diagonal(correlation, 1)
    return float(np.linalg.eigvalsh(correlation)[-1])


def total_groups(rows: pd.DataFrame) -> dict[str, Parts]:
    """Return each group that holds other groups' people, with those groups: by its name, or by the numbers."""
    names = tuple(rows["group"].unique())
    labels = {name: name.split(" / ") for name in names}
    named = [name for name in names if any(map(_EVERYONE.fullmatch, labels[name]))]
    found = {name: tuple(other for other in names if _covers(labels[name], labels[other])) for name in named}
    for name, parts in found.items():  # "Both, 16-24" is the total of "Men, 16-24", and not of "Men, 25-44"
        if qualifier := name.partition(" ")[2] * (len(labels[name]) == 1):
            found[name] = tuple(other for other in parts if other.endswith(qualifier)) or parts
    found = {name: parts for name, parts in found.items() if parts}
    rows = rows[~rows["group"].isin(list(found))]
    for is_value, own in rows.groupby(rows["kind"] == "value"):
        panel = Panel.of(own, "group")
        # A total is the largest or the most precise of the groups.
        sizes = [
            np.nansum(x, 0) for x in (panel.n, 1 / np.where(panel.se > 0, panel.se, np.nan), panel.value * is_value)
        ]
        for total in dict.fromkeys(panel.names[size.argmax()] for size in sizes if size.any()):
            others = tuple(name for name in panel.names if name != total)
            tried = subsets(others, 2) if len(others) < FEW else [others]
            matches = (p for p in tried if panel.averages(p, total) or (is_value and panel.agree(p, total)))
            if parts := next(matches, ()) or panel.mixture(total):
                found[total] = parts
    return found


def _covers(total: list[str], other: list[str]) -> bool:
    if total == other or len(total) not in (1, len(other)):
        return False
    pairs = zip(total * (len(other) // len(total)), other, strict=True)
    return all(a == b or (_EVERYONE.fullmatch(a) and not _EVERYONE.fullmatch(b)) for a, b in pairs)


def on_double_counting(model: Model, series: Sequence[Series], table: pd.DataFrame, start: float) -> Iterator[Remark]:
    """Warn of groups and series that are fitted as independent, and are not."""
    fitted = {one.rows["series"].iloc[0]: one for one in series}
    pairs = pd.concat([one.rows[["series", "group"]] for one in series]).drop_duplicates()
    own = table.merge(pairs)
    if (pairs["series"].duplicated()).any():
        for total, parts in total_groups(own).items():
            yield Remark(
                f"The group {quoted([total])} holds the same people as {quoted(parts)}. Fitting them together counts "
                "those people twice, which makes the intervals too narrow: leave it out, with only = [...] in [groups]."
            )
    if len(fitted) < 2:
        return
    others = table[table["group"].isin(pairs["group"]) & ~table["series"].isin(pairs["series"])]
    formulas = Formulas(model, {name: one.truth for name, one in fitted.items()}, start)
    for kind, names, inflation, is_certain in dependent_series(pd.concat([own, others]), list(fitted), formulas):
        sets = {fitted[name].entry.get("set", "") if fitted[name].likelihood.by_wave else (name,) for name in names}
        if inflation < TOLERATED or (kind == "categories" and len(sets) == 1):
            continue
        finding, cure = {
            "total": (f"{quoted(names[:1])} is the total of {quoted(names[1:])}", f"leave out {quoted(names[:1])}"),
            "categories": (
                f"{quoted(names)} are exclusive categories",
                'give each likelihood = "dirichlet_multinomial", in one set',
            ),
            "nested": (
                f"{quoted(names[:1])} is a large part of {quoted(names[1:])}",
                "fit the part and the remainder as exclusive categories",
            ),
        }[kind]
        doubt = "That counts the same answers twice, and" if is_certain else "If the same people answered, that"
        yield Remark(
            f"{finding}, but they are fitted as independent. {doubt} makes the intervals too narrow: {cure}.",
            is_certain,
        )
