"""The smallest lasting change in one rate that reaches a goal with a given probability."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from drinkfit.analysis.longrun import LongRun
from drinkfit.analysis.threshold import threshold_notes
from drinkfit.base.errors import InputError, shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.model.changes import Change, check_rate
from drinkfit.model.model import Values
from drinkfit.model.parser import normalise
from drinkfit.model.rewrite import rewrite
from drinkfit.model.strata.rates import isolated, parameters_behind
from drinkfit.projection.extended import Extended
from drinkfit.projection.project import HORIZON
from drinkfit.projection.source import Source, SourceLike, Time, load_source

_LOGS = np.log([1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 1000])
_PRECISION = 1e-6
_FEW = 10  # draws, for what is only remarked on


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
    begin: Time | None = None,
    until: Time | None = None,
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
    begin, defaults = loaded.time("begin", begin, loaded.now), loaded.study.projection if loaded.study else {}
    if not 0 < probability <= 1:
        raise InputError(f"The probability is {probability:g}. Choose it above 0 and up to 1, as in 0.9.")
    if all(
        x not in loaded.draws and loaded.model.parameters.get(x) == 0 for x in parameters_behind(loaded.model, rate)
    ):
        raise InputError(f"{rate} is 0, so no factor changes it. Give it a value first, as in --set {rate}=0.01.")
    ending, aside = None, list[str]()
    chance: Callable[[float], float]
    if isinstance(target, str):
        ending = _Ending(loaded, rate, begin)
        goal, chance = "the endemic state ends", ending.ended
    else:
        until = loaded.time("until", until, defaults.get("until", max(begin, loaded.now) + HORIZON))
        if not begin < until < np.inf:
            raise InputError(f"until is {until:g}, but the change begins at {begin:g}. Choose a later time.")
        extended = Extended(loaded, [Change(rate, True, 1.0, begin)], prevalence or defaults.get("prevalence"), None)
        goal = f"{extended.prevalence} is at most {100 * target:.4g}% at {until:g}"
        chance, aside = partial(_share_reaching, extended, target, until), list(loaded.beyond_inputs(until))

    factor = _search(chance, probability)
    reached = max(chance(x) for x in ([1e-3, 1.0, 1e3] if np.isnan(factor) else [factor]))
    sure = f" with probability {reached:.2f}" if loaded.run else ""
    if np.isnan(factor):
        finding = f"No change in {rate} alone, up to a factor of 1,000, makes sure enough that {goal}."
    elif factor == 1:
        finding = f"No change is needed: {goal}{sure} as things are."
    else:
        is_plain = (
            rate in loaded.model.parameters
            and not loaded.run
            and not (loaded.study and rate in loaded.study.varying.entries)
        )
        value = f", to {factor * loaded.model.parameters[rate]:.4g}," if is_plain else ""
        finding = f"If {rate} is multiplied by {factor:.4g}{value} from {begin:g} on, {goal}{sure}."
    if ending:
        aside += ending.notes(factor, probability)
    return Remedy(rate, goal, factor, reached, (finding, *aside, *loaded.cautions([rate])))


def _share_reaching(extended: Extended, target: float, until: float, factor: float) -> float:
    """Return the share of draws whose prevalence is down to the target. One whose people have died out is not."""
    return float(np.mean(extended.solve(np.array([until]), {0: factor})[0] <= target))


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


class _Ending:
    """Whether drinking ends when one rate is multiplied by a factor, with the rates as they are at `time`."""

    def __init__(self, source: Source, rate: str, time: float) -> None:
        model = source.model
        if rate in model.inputs or model.strata:  # its factor becomes a parameter
            (model, held), factor = isolated(model, [rate]), "factor_of_the_lever"
            changed = {name: f"({factor}*{name})" for name in held[rate]}
            model, rate = rewrite(model, changed, parameters={factor: {"value": 1.0}}), factor
        self._p = source.vectors(model, {})
        self._long_run = LongRun(model, time, (*source.draws, rate))
        if self._long_run.threshold is None:
            raise InputError(
                f"{model.name} has no drinking-free state or no drinkers. Give a target prevalence instead."
            )
        self._threshold = self._long_run.threshold
        self._is_rate = np.array([name == rate for name in model.parameters])
        if np.isnan(self._threshold.r0(self._p[:_FEW])).all():
            raise InputError(f"{self._threshold.obstacle(self._p[0])} Give a target prevalence instead.")

    def _fading(self, factor: float) -> np.ndarray:
        """Return the changed draws in which a few drinkers die out."""
        p = self._p * np.where(self._is_rate, factor, 1.0)
        return p[self._threshold.r0(p) < 1]

    def below_one(self, factor: float) -> float:
        """Return the share of draws with R0 < 1."""
        return len(self._fading(factor)) / len(self._p)

    def ended(self, factor: float) -> float:
        """Return the share of draws with R0 < 1 and no stable state or cycle that holds drinkers."""
        p = self._fading(factor)
        return float(self._long_run.settle(p).ended.sum() / len(self._p)) if len(p) else 0.0

    def notes(self, factor: float, probability: float) -> list[str]:
        """Say how the `factor` that ends drinking differs from the one for R0 < 1, and what ending means here."""
        notes, first = [], _search(self.below_one, probability)
        if np.isfinite(first) and not abs(np.log(first / factor)) < 1e-3:
            between = first if np.isnan(factor) else np.sqrt(first * factor)
            settled = self._long_run.settle(self._fading(between))
            reason = "it could not be shown that established drinking dies out there"
            if np.any(settled.attractors[..., self._long_run.system.drinkers] > 0):
                reason = "established drinking persists there: the model is bistable"
                reason += ", and the change has to pass the fold" * bool(np.isfinite(factor))
            opening = "R0 is below 1 as things are" if first == 1 else f"A factor of {first:.4g} already gives R0 < 1"
            notes.append(f"{opening}, but {reason}.")
        if first != 1 and self._long_run.settle(self._p[:_FEW]).ended.all() and self.below_one(1.0) == 0:
            notes.append("As things are, drinking burns out in the end. The change keeps it from spreading first.")
        return notes + threshold_notes(self._threshold)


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
