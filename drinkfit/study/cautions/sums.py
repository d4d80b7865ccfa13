"""Columns of numbers that repeat other columns: totals, shares that add up to everyone, and weighted means.

Independent samples would miss such a relation by their standard errors. The same people meet it to within rounding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np
import pandas as pd
import scipy  # which loads scipy.optimize and scipy.special on first use

FEW = 12  # columns, of which every subset is tried
_WAVES = 4  # with fewer, the numbers alone could agree by chance
_MAX_WAVES = 200
_CLOSE = 0.25  # standard errors; an independent wave comes this close one time in five

Parts = tuple[str, ...]


@dataclass(frozen=True)
class Panel:
    """Observations as arrays with a row for each wave and a column for each name; NaN where there is none."""

    names: Parts
    value: np.ndarray
    se: np.ndarray
    n: np.ndarray
    slack: np.ndarray  # how far rounding may have moved the value

    @classmethod
    def of(cls, rows: pd.DataFrame, across: str) -> "Panel":
        """Spread a survey's rows, with a column for each "series" or each "group"."""
        wave = ["group" if across == "series" else "series", "first", "last"]
        rows = rows.reset_index(drop=True)
        rows = rows.assign(repeat=rows.groupby([across, *wave]).cumcount(), slack=_slack(rows))
        waves = rows.groupby([*wave, "repeat"]).ngroup().to_numpy()
        columns, names = pd.factorize(rows[across])
        fullest = np.argsort(-np.bincount(waves), kind="stable")[:_MAX_WAVES]
        places = pd.Index(fullest).get_indexer(pd.Index(waves))
        arrays, kept = np.full((4, len(fullest), len(names)), np.nan), places >= 0
        arrays[:, places[kept], columns[kept]] = rows[["value", "se", "n", "slack"]].to_numpy()[kept].T
        return cls(tuple(names), *arrays)

    def places(self, names: Parts) -> list[int]:
        """Return the columns of some names."""
        return [self.names.index(name) for name in names]

    def agree(self, parts: Parts, total: str | None, is_expected: Callable[[], bool] = bool) -> bool:
        """Whether the parts add up to the total, or without one to 1, in every wave that has them all.

        `is_expected` gives other grounds to think so, with which fewer waves and smaller parts are enough.
        """
        columns = self.places(parts if total is None else (*parts, total))
        present = ~np.isnan(self.value[:, columns]).any(1)
        value, se, slack = (x[present][:, columns] for x in (self.value, self.se, self.slack))
        own, whole = value[:, : len(parts)], np.ones(len(value)) if total is None else value[:, -1]
        waves, allowed = np.count_nonzero(whole), slack.sum(1) + 1e-9 * abs(whole)
        if waves >= _WAVES:
            allowed = np.fmax(allowed, _CLOSE * np.sqrt((se**2).sum(1)))
        if not (waves and (abs(own.sum(1) - whole) <= allowed).all()):
            return False
        if len(parts) == 1:  # one column given twice
            return bool((own[:, 0] == whole).all() and len(set(whole)) >= _WAVES)
        each_matters = total is None or (abs(own).mean(0) > 2 * allowed.mean()).all()
        return bool(waves >= _WAVES and each_matters) or is_expected()

    def averages(self, parts: Parts, total: str) -> bool:
        """Whether the total has the parts' people between them, and is their mean."""
        columns = self.places((*parts, total))
        present = ~np.isnan((self.value + self.n)[:, columns]).any(1)
        value, se, n, slack = (x[present][:, columns] for x in (self.value, self.se, self.n, self.slack))
        if not (present.any() and np.allclose(n[:, :-1].sum(1), n[:, -1], rtol=0.002)):
            return False
        is_between = (value[:, :-1].min(1) - slack[:, -1] <= value[:, -1]) & (
            value[:, -1] <= value[:, :-1].max(1) + slack[:, -1]
        )
        if len(set(n[:, -1])) >= 3:  # sizes that vary do not add up by chance, and the survey may have its own weights
            return bool(is_between.mean() > 0.8)
        miss = abs((value * n)[:, :-1].sum(1) / n[:, -1] - value[:, -1])
        return bool((miss <= np.fmax(2 * slack.max(1) + 1e-9, _CLOSE * se[:, -1] * (len(miss) >= _WAVES))).all())

    def mixture(self, total: str) -> Parts:
        """Return the columns of which the total is a weighted mean, by its values and its errors; or none."""
        present = ~np.isnan(self.value).any(1) & (self.se > 0).all(1)
        own = np.array([name == total for name in self.names])
        value, variance = self.value[present], self.se[present] ** 2
        target, of_target, value, variance = (
            value[:, own][:, 0],
            variance[:, own][:, 0],
            value[:, ~own],
            variance[:, ~own],
        )
        others = tuple(name for name in self.names if name != total)
        if len(target) < _WAVES or len(others) < 2:
            return ()
        if len(others) >= FEW:  # too many weights to fit; but only a total is as precise as all the others together
            is_precise = 0.4 < np.median(1 / of_target / (1 / variance).sum(1)) < 1.3
            low, high = np.quantile(value, [0.1, 0.9], axis=1)
            return others if is_precise and ((low <= target) & (target <= high)).all() else ()
        scaled = (value - target[:, None]) / np.sqrt(of_target)[:, None]
        weights = scipy.optimize.nnls(np.vstack([scaled, np.full(len(others), 1e4)]), [*0 * target, 1e4])[0]
        used, of_mean = weights > 0.02, variance @ weights**2
        chi_square = ((value @ weights - target) ** 2 / (of_target + of_mean)).sum()
        is_close = scipy.special.chdtr(len(target) - used.sum() + 1, chi_square) < 1e-4
        is_precise = (
            0.6 < np.median(of_target / of_mean) < 1.6 and (np.median(variance[:, used].T / of_target, 1) > 1).all()
        )
        return tuple(np.array(others)[used].tolist()) if used.sum() > 1 and is_close and is_precise else ()


def subsets(names: Parts, least: int) -> Iterator[Parts]:
    """Yield subsets, the smallest first: all of them for a few names, and otherwise small ones and the whole."""
    sizes = (combinations(names, size) for size in range(least, len(names)))
    yield from islice(chain.from_iterable(sizes), 2**FEW if len(names) <= FEW else 2**FEW // len(names))
    if len(names) >= least:
        yield names


def _slack(rows: pd.DataFrame) -> pd.Series:
    """Return half the unit of each row's last digit."""
    # Programs print whole percents as 20.0, so the numbers are asked as well as their digits.
    is_whole = (
        (abs(100 * rows["value"] - (100 * rows["value"]).round()) < 1e-9).groupby(rows["series"]).transform("all")
    )
    of_share = rows["rounding"].mask(is_whole & (rows["kind"] == "estimate"), 0.01).clip(upper=0.01).fillna(0) / 2
    # A measurement's digits are not recorded: it is allowed three significant ones, and a count half a unit at most.
    of_value = 0.002 * rows["value"].abs()
    return of_share.where(rows["kind"] != "value", of_value.mask(rows["value"] % 1 == 0, of_value.clip(upper=0.5)))
