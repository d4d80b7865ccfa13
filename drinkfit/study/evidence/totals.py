"""Events as they are recorded: totals over a period, counts in a population at risk, and rates per so many people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.analysis.reduction import Derived
from drinkfit.base.errors import suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.flows import named_flow
from drinkfit.model.functions import TIME
from drinkfit.model.model import Model
from drinkfit.model.parser import NAME, normalise, split_name
from drinkfit.model.strata.rates import people_in
from drinkfit.study.correlation import years_of

OPTIONS = ("flow", "period", "dated", "windows", "exposure", "per")
_DATED = {"end": 0.0, "middle": 0.5, "start": 1.0}  # the share of a period that lies after its row's time

Nodes = tuple[np.ndarray, np.ndarray]  # times and weights; a row is the mean of the weighted values at its times


@dataclass(frozen=True)
class Period:
    """The stretch of time over which a row is a total, from `before` its time to `after` it."""

    before: float
    after: float
    sums_windows: bool = False  # whether a window of years is the sum of their totals, and not the mean

    @property
    def length(self) -> float:
        return self.before + self.after

    def nodes(self, years: np.ndarray, start: float) -> Nodes:
        """Return a row's total in terms of the running total since the start."""
        times = np.concatenate([np.maximum(years - self.before, start), years + self.after])
        return times, np.repeat([-2.0, 2.0], len(years)) * (len(years) if self.sums_windows else 1)


def nodes_of(rows: pd.DataFrame, period: Period | None, start: float) -> list[Nodes]:
    """Return the times at which each row looks at its series' curve, and their weights."""
    found = [period.nodes(years, start) if period else (years, np.ones(len(years))) for years in years_of(rows)]
    return [(times, weights * size) for (times, weights), size in zip(found, exposures(rows), strict=True)]


def exposures(rows: pd.DataFrame) -> np.ndarray:
    """Return what each row's prediction is multiplied by: its population at risk, or 1."""
    return rows["exposure"].fillna(1).to_numpy() if "exposure" in rows else np.ones(len(rows))


def quantity(model: Model, text: str, extra: Sequence[str], per_person: bool) -> sp.Expr:
    """Parse a formula, which is taken as it is written, or name a flow, which may be wanted for each person."""
    if (rate := named_flow(model.flows, text)) is None:
        return model.expression(text, extra)
    return rate / people_in(model, split_name(NAME.findall(normalise(text))[0])[1]) if per_person else rate


def is_flow(text: str) -> bool:
    """Whether a text names a flow, such as "D -> T"."""
    return "->" in text or "→" in text


def read_period(document: Document, key: Key, rows: pd.DataFrame) -> Period | None:
    """Return the period of an entry of [observe]; None if its rows are of single moments."""
    length = 0.0 if document.get((*key, "period")) is None else document.number((*key, "period"))
    if length < 0:
        document.fail((*key, "period"), "a period is a positive length of time, in the model's unit.")
    if not length:
        for option in ("dated", "windows"):
            if document.get((*key, option)) is not None:
                document.fail((*key, option), f"{option} applies to totals. Add their period, as in period = 1.")
        return None
    if length < 1e-9 * abs(rows["last"]).max():
        document.fail((*key, "period"), "this period is too short to tell its ends apart. For a rate write period = 0.")
    dated = document.string((*key, "dated"), "end")
    if dated not in _DATED:
        document.fail((*key, "dated"), f"say where a row's time lies in its period. {suggest(dated, _DATED)}")
    windows, has_windows = document.get((*key, "windows")), (rows["first"] < rows["last"]).any()
    if windows not in ("sum", "mean") and (has_windows or windows is not None):
        document.fail(
            key,
            "a row for several years may be the sum of their totals, or the mean. Write "
            'windows = "sum" or windows = "mean".',
        )
    if has_windows and length != 1:
        document.fail((*key, "period"), "a window is made of its single years, so write period = 1.")
    return Period(length * (1 - _DATED[dated]), length * _DATED[dated], windows == "sum")


def with_exposure(document: Document, key: Key, rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return the rows as counts of events, each with its `n` as the `exposure`."""
    if (wrong := rows["n"].isna() | (rows["kind"] == "estimate")).any():
        document.fail(
            (*key, "exposure"),
            f"each row needs its count, as value or cases, and its population at risk as n. {source}, line "
            f"{rows['line'][wrong].iloc[0]}, lacks one of them.",
        )
    is_count = rows["kind"] == "count"
    value, se = rows["cases"].where(is_count, rows["value"]), rows["se"].mask(is_count)
    return rows.assign(kind="value", value=value, se=se, cases=np.nan, n_eff=np.nan, exposure=rows["n"])


class Counting(Derived):
    """A model with a further state for the running total of each of some rates, and any parameters that those add."""

    def __init__(self, model: Model, rates: tuple[sp.Expr, ...]) -> None:
        known = {TIME, *model.state_symbols, *model.parameter_symbols}
        added = sorted({s.name for rate in rates for s in rate.free_symbols - known})
        states: dict[str, Any] = {name: {} for name in (*model.states, *(f"#total{i}" for i in range(len(rates))))}
        parameters = {
            name: {"value": value} for name, value in {**model.parameters, **dict.fromkeys(added, 0.0)}.items()
        }
        initial = [*model.initial, *[sp.S.Zero] * len(rates)]
        super().__init__(model, [*model.rhs, *rates], initial, states=states, parameters=parameters)
        vars(self)["_made_of"] = model, rates

    def __reduce__(self) -> tuple[Any, ...]:
        return Counting, vars(self)["_made_of"]


@lru_cache(maxsize=32)
def with_totals(model: Model, rates: tuple[sp.Expr, ...]) -> tuple[Model, dict[sp.Expr, sp.Symbol]]:
    """Return the model to solve for the totals of some rates, and the state that holds each rate's."""
    rates = tuple(dict.fromkeys(rates))
    counting = Counting(model, rates) if rates else model
    return counting, dict(zip(rates, counting.state_symbols[len(model.states) :], strict=True))
