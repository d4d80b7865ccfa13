"""Cells that give only a bound, such as <5. Such a row counts with the probability of everything that it may hide."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.model.document import Document, Key
from drinkfit.surveys.distributions import LIKELIHOODS, LINKS, SYMBOLS, Likelihood, Y

MAX_COUNT = 1000  # of a bound on a count, whose probability is a sum with a term for each count below it
# Where the counts above a bound are rarer than this, they are summed in the place of those below it, up to so many.
RARE, TAIL_TERMS = 1e-3, 5000


class Hidden(NamedTuple):
    """For each row, the values that a publisher would hide, and the one that stands for them. NaN if there are none."""

    low: np.ndarray
    high: np.ndarray
    shown: np.ndarray

    @classmethod
    def nothing(cls, rows: int) -> "Hidden":
        return cls(*np.full((3, rows), np.nan))

    def holds(self, y: np.ndarray) -> np.ndarray:
        """Return which of the observations (..., rows) are censored."""
        return (self.low <= y) & (y <= self.high)

    def published(self, y: np.ndarray) -> np.ndarray:
        """Return observations as they would be published."""
        return np.where(self.holds(y), self.shown, y)


def signs(rows: pd.DataFrame) -> pd.Series:
    """Return each row's sign, such as "<", or "" for a row that gives its number."""
    return rows["bound"].fillna("") if "bound" in rows else pd.Series("", rows.index)


def at_their_edges(document: Document, key: Key, likelihood: Likelihood, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with each bound on a count as the nearest count that it hides: 4 for <5."""
    if not (likelihood.support.is_whole or likelihood.link):
        able = [name for name, other in LIKELIHOODS.items() if other.support.is_whole or other.link]
        document.fail((*key, "censored"), f"{likelihood.name} cannot take bounds. These can: {', '.join(able)}.")
    if not likelihood.support.is_whole:
        return rows
    column, sign = "cases" if likelihood.counts_cases else "value", signs(rows)
    limit = rows[column]
    edges = {"<": np.ceil(limit) - 1, "<=": np.floor(limit), ">": np.floor(limit) + 1, ">=": np.ceil(limit)}
    count = pd.Series(np.select([sign == one for one in edges], list(edges.values()), limit), rows.index)
    largest = rows["n"].clip(upper=MAX_COUNT) if likelihood.counts_cases else MAX_COUNT
    if (wrong := (sign != "") & ~count.between(0, largest)).any():
        document.fail(
            (*key, "censored"),
            f"the bound on line {rows['line'][wrong].iloc[0]} of the data must leave a possible count, and be at most "
            f"{MAX_COUNT:,}. For larger counts use a normal or lognormal likelihood.",
        )
    return rows.assign(cases=count, value=count / rows["n"]) if likelihood.counts_cases else rows.assign(value=count)


def hidden_values(likelihood: Likelihood, rows: pd.DataFrame, y: np.ndarray) -> Hidden:
    """Return what each bound hides. For replicates, a row that gives its number has the series' commonest bound."""
    sign = signs(rows)
    is_bound, is_below = (sign != "").to_numpy(), sign.str.startswith("<").to_numpy()
    least = -np.inf
    if likelihood.support.is_whole:  # where zeros are printed, <5 means 1 to 4
        least = np.minimum(y, float((y[~is_bound] == 0).any()))
    table = np.column_stack([np.where(is_below, least, y), np.where(is_below, y, np.inf), y])
    kinds, counts = np.unique(table[is_bound], axis=0, return_counts=True)
    usual = kinds[counts.argmax()]
    table[~is_bound] = usual
    table[~is_bound & (usual[0] <= y) & (y <= usual[1])] = np.nan
    return Hidden(*table.T)


def standard_score(likelihood: Likelihood) -> sp.Expr:
    """Return how many standard deviations `Y` lies above the prediction, for a likelihood that has a link."""
    link = LINKS[str(likelihood.link)].apply
    return (link(Y, sp) - link(SYMBOLS.mean, sp)) / sp.sqrt(SYMBOLS.variance)


def log_count_range(log_probability: Callable[[float], np.ndarray], low: float, high: float) -> np.ndarray:
    """Return the log-probability of a count from `low` to `high`, which may be infinite, given that of each count."""

    def summed(first: float, last: float) -> np.ndarray:
        total = np.asarray(-math.inf)
        for count in np.arange(first, last + 1):
            total = np.logaddexp(total, np.nan_to_num(log_probability(count), nan=-np.inf, neginf=-np.inf))
        return total

    if high < math.inf:
        return summed(low, high)
    with np.errstate(all="ignore"):
        rest = -np.expm1(summed(0, low - 1))
        is_rare = ~(rest > RARE)
        return np.where(is_rare, summed(low, low + TAIL_TERMS - 1), np.log(rest)) if is_rare.any() else np.log(rest)
