"""The summary of a posterior, and whether its chains can be trusted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from drinkfit.errors import shorten
from drinkfit.inference.mixing import ess_bulk, r_hat

INTERVAL = 0.95
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
_APART = 0.25  # the gap between two chains' 90% intervals, over such an interval's width, that makes them two modes


@dataclass(frozen=True)
class Diagnostics:
    """Whether the chains converged, each problem with what to try, and the points that were rejected."""

    converged: bool
    headline: str
    problems: tuple[str, ...]
    rejections: str

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {problem}" for problem in self.problems), self.rejections])


def interval(draws: np.ndarray, level: float = INTERVAL) -> np.ndarray:
    """Return the ends of the equal-tailed interval along the first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def thin(draws: np.ndarray, at_most: int | None) -> np.ndarray:
    """Return evenly spaced rows."""
    return draws[:: -(-len(draws) // at_most)] if at_most else draws


def scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Return (chain, draw) arrays by label. A variable that has groups gives one each, such as `beta[Male]`."""
    found: dict[str, np.ndarray] = {}
    for name, variable in draws.data_vars.items():
        if "group" in variable.dims:
            found |= {f"{name}[{group}]": variable.values[..., i] for i, group in enumerate(draws["group"].values)}
        else:
            found[str(name)] = variable.to_numpy()
    return found


def separate_modes(posterior: Mapping[str, np.ndarray]) -> str | None:
    """Describe the parameter in which chains keep furthest apart, if the bulk of some never meets that of others."""
    widest, text = _APART, None
    for name, draws in posterior.items():
        if len(draws) < 2 or draws.shape[1] < 50 or not np.isfinite(draws).all():
            continue
        order = np.argsort(np.median(draws, axis=1))
        low, high = interval(draws[order].T, 0.9)
        gaps = (low[1:] - np.maximum.accumulate(high)[:-1]) / (np.median(high - low) + 1e-9 * abs(draws).max() + 1e-300)
        if gaps.max() > widest:
            widest, parts = gaps.max(), np.split(order, np.flatnonzero(gaps > _APART) + 1)
            places = (f"{np.median(draws[part]):.3g} in {len(part)} of them" for part in parts)
            text = (
                f"The chains settled in different modes: {name} is near {' and near '.join(places)}. Their shares say "
                "nothing of the modes' weights. Try --sampler smc, or priors that rule out a mode."
            )
    return text


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Return a row a variable, with the 95% equal-tailed interval."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an R0 that is infinite at some draws
        for name, draws in scalars(posterior).items():
            varies = np.ptp(draws) > 1e-12 * abs(draws).max()
            ess = ess_bulk(draws) if varies else np.nan
            mixing = r_hat(draws) if varies else np.nan
            rows.append((name, draws.mean(), draws.std(ddof=1), *interval(draws.ravel()), ess, mixing))
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat"])


def diagnose(
    summary: pd.DataFrame, posterior: xr.Dataset, diverging: np.ndarray, counts: Mapping[str, int]
) -> Diagnostics:
    """Judge a fit by R-hat, bulk effective sample size and divergences."""
    table, problems = summary.set_index("parameter"), []
    r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    if r_hat > MAX_R_HAT and (modes := separate_modes(scalars(posterior))):
        problems.append(modes)
    if names := shorten(", ".join(table.index[table["r_hat"] > MAX_R_HAT])):
        problems.append(
            f"The chains disagree about {names} (R-hat up to {r_hat:.3f}; at most {MAX_R_HAT} is wanted). Try more "
            "warm-up and draws (--tune, --draws). If that fails, fix a parameter or narrow the priors."
        )
    if not ess >= MIN_ESS:
        names = shorten(", ".join(table.index[~(table["ess_bulk"] >= MIN_ESS)]))
        problems.append(
            f"There are too few effective draws of {names} (down to {np.nan_to_num(ess):.0f}; at least {MIN_ESS} "
            "are wanted). Try more draws (--draws)."
        )
    if diverging.mean() >= MAX_DIVERGENT:
        problems.append(
            f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be missed. Try "
            "smaller steps (--target-accept 0.98), or priors that keep the rates in a plausible range."
        )
    if len(diverging) < 2:
        problems.append("One chain cannot show that it found the whole posterior. Try --chains 4.")
    headline = (
        "The fit has not converged: do not rely on these numbers yet."
        if problems
        else f"The fit converged: R-hat at most {r_hat:.3f}, at least {ess:.0f} effective draws, "
        f"{diverging.sum()} of {diverging.size} draws divergent."
    )
    rejections = f"Points rejected while sampling: {counts['failed_solves']} failed solves"
    if "evaluations" in counts:
        rejections += f" and {counts['out_of_range']} out of range, in {counts['evaluations']:,} evaluations"
    return Diagnostics(not problems, headline, tuple(problems), rejections + ".")
