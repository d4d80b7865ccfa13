"""A study's [time_varying] table: rates that step at given dates, or follow a smooth trend."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drinkfit.model.changes import check_rate
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise, suffixed
from drinkfit.model.rewrite import rewrite
from drinkfit.model.strata.rates import isolated
from drinkfit.study.clock import Clock

MAX_STEPS = 20
MAX_INTERVALS = 20
_INTERVALS = 4
_STEP_PRIOR = "Normal(mu=0, sigma=0.5)"
_TREND_PRIOR = "HalfNormal(sigma=0.3)"


@dataclass(frozen=True)
class Varying:
    """The model with the varying rates written in, and the parameters that this added, with their priors."""

    model: Model
    entries: Mapping[str, Mapping[str, Any]]  # as in a study file, with the defaults filled in
    added: tuple[str, ...]
    innovations: tuple[str, ...]  # the trends' standard normal increments, which mean little alone


def date_label(time: float | str) -> str:
    """Return a time as it stands in a parameter's name."""
    return re.sub(r"\W", "_", time if isinstance(time, str) else f"{time:.10g}".replace("-", "minus"))


def read_dates(document: Document, key: Key, clock: Clock) -> list[float]:
    """Return an entry that is one time or a list of them, in order."""
    given = document.get(key, [])
    if not isinstance(given, list | tuple):
        return [clock.read(document, key)]
    if len(given) > MAX_STEPS:
        document.fail(key, f"there are more than {MAX_STEPS} dates. Use fewer.")
    return sorted({clock.read(document, (*key, place)) for place in range(len(given))})


def read_varying(document: Document, model: Model, clock: Clock, start: float, end: float) -> Varying:
    """Multiply each named rate by exp(steps + trend), which is 1 at the start. `end` is the last observation."""
    entries, parameters, define, innovations = {}, {}, {}, []
    for given in document.table(("time_varying",)):
        with document.at(("time_varying", given)):
            check_rate(model, normalise(given))
    model, held = isolated(model, map(normalise, document.table(("time_varying",))))
    for given in document.table(("time_varying",)):
        key, name = ("time_varying", given), normalise(given)
        entry = document.table(key, ("steps", "trend", "until"))
        steps, intervals = read_dates(document, (*key, "steps"), clock), entry.get("trend", False)
        until = clock.read(document, (*key, "until")) if "until" in entry else end
        if not (isinstance(intervals, int) and 0 <= intervals <= MAX_INTERVALS):
            document.fail((*key, "trend"), f"write true, or a number of intervals from 1 to {MAX_INTERVALS}.")
        intervals = _INTERVALS if intervals is True else int(intervals)
        if not (steps or intervals):
            document.fail(key, "say how it varies: { steps = [2010] } or { trend = true }.")
        if min([*steps, until if intervals else float("inf")]) <= start:
            document.fail(key, f"a rate can only change after the start, {start:g}. Correct the dates.")
        entries[name] = {"steps": list(map(clock.written, steps)), "trend": intervals, "until": clock.written(until)}
        terms = []
        for date in steps:
            size = suffixed(name, f"_step_{date_label(clock.written(date))}")
            parameters[size] = _parameter(_STEP_PRIOR, f"log of the ratio by which {name} changes at {date:g}")
            terms.append(f"{size}*step(t - {date!r})")
        if intervals:
            scale, width = suffixed(name, "_trend_sd"), (until - start) / intervals
            parameters[scale] = _parameter(_TREND_PRIOR, f"typical change of log {name} in {width:.3g} units of time")
            increments = [suffixed(name, f"_trend_{number}") for number in range(intervals + 1)]
            parameters |= {
                z: _parameter("Normal(mu=0, sigma=1)", f"increment, in units of {scale}") for z in increments
            }
            innovations += increments
            terms.append(f"{scale}*({_spline(increments, start, width)})")
        for own in held[name]:  # with strata, all the levels that the name stands for change in proportion
            if (timed := suffixed(own, "_t")) in define:
                document.fail(key, f"another entry makes {own} vary already. Name each level once.")
            define[timed] = {"value": f"{own}*exp({' + '.join(terms)})", "doc": f"{own} at time t"}
        if taken := {*parameters, *define} & {*model.parameters, *model.written, *model.observables}:
            document.fail(key, f"the model already has the name '{min(taken)}', which this needs. Rename it there.")
    if entries:
        model = rewrite(
            model,
            {own: suffixed(own, "_t") for name in entries for own in held[name]},
            parameters=parameters,
            define=define,
        )
    return Varying(model, entries, tuple(parameters), tuple(innovations))


def _parameter(prior: str, doc: str) -> dict[str, Any]:
    return {"value": 0.0, "prior": prior, "doc": doc}


def _spline(increments: list[str], start: float, width: float) -> str:
    """Return the quadratic spline that starts at 0, and whose slope at knot k is increment k over the width."""
    terms = []
    for k in range(len(increments) - 1):
        x = f"min(max((t - {start + k * width!r})/{width!r}, 0), 1)"
        terms.append(f"{increments[k]}*({x} - {x}^2/2) + {increments[k + 1]}*{x}^2/2")
    return " + ".join(terms)
