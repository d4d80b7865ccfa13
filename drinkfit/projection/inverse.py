"""The smallest lasting change in one rate that reaches a goal with a given probability."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drinkfit.analysis.longrun import LongRun
from drinkfit.base.errors import InputError, shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.model.changes import Change, check_rate
from drinkfit.model.model import Values
from drinkfit.model.parser import normalise
from drinkfit.projection.extended import Extended
from drinkfit.projection.project import HORIZON
from drinkfit.projection.source import Source, SourceLike, load_source

_LOGS = np.log([1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 1000])
_PRECISION = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Remedy(Tabled):
    """The smallest change in a rate that reaches a goal.

    Attributes:
        rate: The parameter that is changed.
        goal: The target, in words.
        factor: What the rate is multiplied by; NaN if no factor reaches the goal.
        probability: The share of draws that reach the goal with it, or at best.
        notes: The finding as a sentence, then what it rests on.
    """

    rate: str
    goal: str
    factor: float
    probability: float
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The same as one row."""
        return pd.DataFrame(
            [{"parameter": self.rate, "goal": self.goal, "factor": self.factor, "probability": self.probability}]
        )


@repeatable
def smallest_change(
    source: SourceLike,
    rate: str,
    target: float | str,
    *,
    probability: float = 0.9,
    begin: float | None = None,
    until: float | None = None,
    prevalence: str | None = None,
    draws: int = 500,
    group: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
) -> Remedy:
    """Find the factor on one rate, nearest 1 and from 1/1000 to 1000, that reaches a target.

    Args:
        source: A run or its folder; or a model or a study, at its fixed values.
        rate: The parameter to change.
        target: The prevalence to get down to by `until`, as in 0.05 or "5%". Or "end": drinking must die out however
            common it is, which under bistability takes more than R0 < 1.
        probability: The share of a run's draws that must reach the target.
        begin: When the change begins. By default at the last observation, or a model's start.
        until: When the prevalence is judged. By default as in `project`.
        prevalence: The formula of that share. By default as in `project`.
        draws: The most of a run's draws to use.
        group: The group of a joint fit.
        preset: A named set of values in a model.
        values: A model's parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When a model's initial values hold. By default 0, or the study's start.

    Returns:
        The remedy, with its `factor`, `table` and `notes`.

    Examples:
        >>> import drinkfit
        >>> round(drinkfit.smallest_change("sanchez2007", "beta", "end").factor, 3)
        0.308
    """
    target = _target(target)
    loaded, rate = load_source(source, group, preset, values, start, draws), normalise(rate)
    check_rate(loaded.model, rate)
    begin, defaults = loaded.now if begin is None else begin, loaded.study.projection if loaded.study else {}
    if not 0 < probability <= 1:
        raise InputError(f"The probability is {probability:g}. Choose it above 0 and up to 1, as in 0.9.")
    if rate not in loaded.draws and loaded.model.parameters[rate] == 0:
        raise InputError(f"{rate} is 0, so no factor changes it. Give it a value first, as in --set {rate}=0.01.")
    aside = []
    if isinstance(target, str):
        goal, (chance, below_one) = "the endemic state ends", _ending(loaded, rate, begin)
        threshold = _search(below_one, probability)
    else:
        until = defaults.get("until", max(begin, loaded.now) + HORIZON) if until is None else until
        if not begin < until < np.inf:
            raise InputError(f"until is {until:g}, but the change begins at {begin:g}. Choose a later time.")
        extended = Extended(loaded, [Change(rate, True, 1.0, begin)], prevalence or defaults.get("prevalence"), None)
        goal, threshold = f"{extended.prevalence} is at most {100 * target:.4g}% at {until:g}", np.nan

        def chance(factor: float) -> float:
            return float(np.mean(extended.solve(np.array([until]), {0: factor})[0] <= target))

    factor = _search(chance, probability)
    reached = max(chance(x) for x in ([1e-3, 1.0, 1e3] if np.isnan(factor) else [factor]))
    sure = f" with probability {reached:.2f}" if loaded.run else ""
    if np.isnan(factor):
        finding = f"No change in {rate} alone, up to a factor of 1,000, makes sure enough that {goal}."
    elif factor == 1:
        finding = f"No change is needed: {goal}{sure} as things are."
    else:
        finding = f"If {rate} is multiplied by {factor:.4g} from {begin:g} on, {goal}{sure}."
    if np.isfinite(threshold) and not abs(np.log(threshold / factor)) < 1e-3:
        aside.append(
            f"A factor of {threshold:.4g} already gives R0 < 1, but established drinking persists there: the model is "
            "bistable, and the change has to pass the fold."
        )
    return Remedy(rate, goal, factor, reached, (finding, *aside, *loaded.cautions([rate])))


def _target(given: float | str) -> float | str:
    """Return "end", or a prevalence as a share."""
    text = str(given).strip().lower()
    if text == "end":
        return text
    with suppress(ValueError):
        if 0 <= (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) <= 1:
            return share
    raise InputError(
        f'The target is {shorten(given, 40)}. Give a prevalence from 0 to 1, such as 0.05 or 5%, or "end".'
    )


def _ending(source: Source, rate: str, time: float) -> tuple[Callable[[float], float], Callable[[float], float]]:
    """Return, as functions of the factor, the shares of draws without an endemic state, and with R0 < 1."""
    model, p = source.model, source.vectors(source.model, {})
    long_run = LongRun(model, time, (*source.draws, rate))
    if (threshold := long_run.threshold) is None:
        raise InputError(f"{model.name} has no drinking-free state or no drinkers. Give a target prevalence instead.")
    is_rate = np.array([name == rate for name in model.parameters])

    def ended(factor: float) -> float:
        q = p * np.where(is_rate, factor, 1.0)
        q = q[threshold.r0(q) < 1]
        if not len(q):
            return 0.0
        settled = long_run.settle(q)
        return float(np.sum(~settled.bistable & (settled.states[:, long_run.system.drinkers] == 0).all(1)) / len(p))

    return ended, lambda factor: float(np.mean(threshold.r0(p * np.where(is_rate, factor, 1.0)) < 1))


def _search(chance: Callable[[float], float], wanted: float) -> float:
    """Step outwards in both directions, then bisect where the goal is first met."""
    if chance(1.0) >= wanted:
        return 1.0
    for inner, outer in zip([0.0, *_LOGS], _LOGS, strict=False):
        found = []
        for side in (side for side in (-1, 1) if chance(np.exp(side * outer)) >= wanted):
            low, high = inner, outer
            while high - low > _PRECISION:
                middle = (low + high) / 2
                low, high = (low, middle) if chance(np.exp(side * middle)) >= wanted else (middle, high)
            found.append(side * high)
        if found:
            return float(np.exp(min(found, key=abs)))
    return np.nan
