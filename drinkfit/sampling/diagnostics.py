"""The summary of a posterior, and whether its chains can be trusted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from drinkfit.base.errors import shorten
from drinkfit.base.labels import Label
from drinkfit.sampling.chains import Chains, Divergences
from drinkfit.sampling.convergence import ess_bulk, ess_tail, r_hat

INTERVAL = 0.95
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
_CHANCE = 0.01  # that divergences which are spread like the draws are taken to gather
_APART = 0.25  # the gap between two chains' 90% intervals, over such an interval's width, that makes them two modes


@dataclass(frozen=True)
class Diagnostics:
    """Whether the chains converged; if not, each problem and what to try; and the points that were rejected."""

    converged: bool
    headline: str
    problems: tuple[str, ...]
    rejections: str
    failures: str = ""  # the problems in a few words
    shortfall: float = 0.0  # about how many times as long the chains would have to be
    diverges: bool = False  # too often, or in one region
    has_modes: bool = False  # that the chains do not cross between

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {problem}" for problem in self.problems), self.rejections])


def interval(draws: np.ndarray, level: float = INTERVAL) -> np.ndarray:
    """Return the ends of the equal-tailed interval along the first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def thin(draws: np.ndarray, at_most: int | None) -> np.ndarray:
    """Return evenly spaced rows."""
    return draws[:: -(-len(draws) // at_most)] if at_most else draws


def labelled(draws: xr.Dataset) -> dict[Label, np.ndarray]:
    """Return (chain, draw) arrays by label. A variable that has groups gives one each."""
    found: dict[Label, np.ndarray] = {}
    for name, variable in draws.data_vars.items():
        if "group" in variable.dims:
            groups = enumerate(draws["group"].values)
            found |= {Label(str(name), str(group)): variable.values[..., i] for i, group in groups}
        else:
            found[Label(str(name))] = variable.to_numpy()
    return found


def scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Like `labelled`, with the labels as text, such as `beta[Male]`."""
    return {str(label): x for label, x in labelled(draws).items()}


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
                "nothing of the modes' weights."
            )
    return text


def gathering(posterior: Mapping[str, np.ndarray], divergences: Divergences) -> str | None:
    """Describe the parameter in which divergences gather most clearly, if that is beyond chance.

    Were they spread like the draws, their ranks among the draws would be uniform. Two things are tested against
    that, with Bonferroni's bound over the parameters: their mean normal score, and the range of their ranks.
    """
    places = {name: np.array(at) for name, at in divergences.at.items() if name in posterior and at}
    least, text = _CHANCE / (2 * len(places) or 1), None
    for name, at in places.items():
        draws, count = np.sort(posterior[name].ravel()), len(at)
        ranks = (np.searchsorted(draws, at) + 1) / (len(draws) + 2)
        to_one_side = 2 * ndtr(-abs(ndtri(ranks).sum()) / np.sqrt(count))
        span = np.ptp(ranks) + 1 / len(draws)
        close_together = count * span ** (count - 1) - (count - 1) * span**count
        if (chance := min(to_one_side, close_together)) < least:
            least, middle = chance, np.median(ranks)
            side = f"{max(middle, 1 - middle):.1%} of the draws are {'lower' if middle > 0.5 else 'higher'}"
            text = f"gather where {name} is near {np.median(at):.3g} ({side})"
    return text


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Return a row a variable, with the 95% equal-tailed interval."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an R0 that is infinite at some draws
        for name, draws in scalars(posterior).items():
            varies = np.ptp(draws) > 1e-12 * abs(draws).max()
            checks = (check(draws) if varies else np.nan for check in (ess_bulk, r_hat, ess_tail))
            rows.append((name, draws.mean(), draws.std(ddof=1), *interval(draws.ravel()), *checks))
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat", "ess_tail"])


def diagnose(summary: pd.DataFrame, posterior: xr.Dataset, chains: Chains) -> Diagnostics:
    """Judge draws by R-hat, bulk and tail effective sample size, and divergences."""
    table, draws, divergences = summary.set_index("parameter"), scalars(posterior), chains.divergences
    if "ess_tail" not in table:  # a run of format 1 or 2
        table["ess_tail"] = summarise(posterior).set_index("parameter")["ess_tail"]
    problems: dict[str, str] = {}  # in a few words, and in full
    if not chains.method.is_tuned:
        problems["no finished warm-up"] = "The time ran out before the warm-up had ended, so these draws are rough."
    r_hat = table["r_hat"].max()
    if modes := r_hat > MAX_R_HAT and separate_modes(draws):
        problems["chains in different modes"] = modes
    if chains.modes_left:
        problems["modes without draws"] = f"The search found {chains.modes_left} more modes than could be sampled."
    if names := shorten(", ".join(table.index[table["r_hat"] > MAX_R_HAT])):
        problems[f"R-hat {r_hat:.3f}"] = (
            f"The chains disagree about {names} (R-hat up to {r_hat:.3f}; at most {MAX_R_HAT} is wanted)."
        )
    ess = {"": np.nan_to_num(table["ess_bulk"].min()), " in the tails": np.nan_to_num(table["ess_tail"].min())}
    for (where, least), column in zip(ess.items(), ("ess_bulk", "ess_tail"), strict=True):
        if least < MIN_ESS:
            names = shorten(", ".join(table.index[table[column].fillna(MIN_ESS * (least > 0)) < MIN_ESS]))
            problems[f"{least:.0f} effective draws{where}"] = (
                f"There are too few effective draws{where} of {names} (down to {least:.0f}; at least {MIN_ESS} are "
                "wanted)."
            )
    count = f"{divergences.count:,} of {divergences.transitions:,}"
    region = gathering(draws, divergences)
    if diverges := bool(region or divergences.count >= MAX_DIVERGENT * divergences.transitions):
        problems[f"{divergences.count:,} divergences" + " in one region" * bool(region)] = (
            f"{count} transitions diverged{f', and they {region}' if region else ''}, so part of the posterior may "
            "be missed."
        )
    if len(chains.values) < 2:
        problems["one chain"] = "One chain cannot show that it found the whole posterior."
    headline = (
        "The fit has not converged: do not rely on these numbers yet."
        if problems
        else f"The fit converged: R-hat at most {r_hat:.3f}, at least {ess['']:.0f} effective draws "
        f"({ess[' in the tails']:.0f} in the tails), {count} transitions divergent."
    )
    # R-hat's excess over 1 falls in proportion to the chains' length, as the effective sample size rises.
    shortfall = max(MIN_ESS / max(min(ess.values()), 1), (np.nan_to_num(r_hat, posinf=9) - 1) / (MAX_R_HAT - 1))
    return Diagnostics(
        not problems,
        headline,
        tuple(problems.values()),
        _rejections(chains.counts),
        ", ".join(problems),
        float(shortfall),
        diverges,
        bool(modes or chains.modes_left),
    )


def _rejections(counts: Mapping[str, int]) -> str:
    text = f"Points rejected while sampling: {counts.get('failed_solves', 0)} failed solves"
    if "evaluations" in counts:
        text += f" and {counts['out_of_range']} out of range, in {counts['evaluations']:,} evaluations"
    return text + "."
