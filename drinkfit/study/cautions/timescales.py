"""A model against the calendar: the unit of its rates, how long its people live, and how fast they multiply."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.base.errors import shorten
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model
from drinkfit.model.priors import Prior
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.clock import Clock
from drinkfit.surveys.survey import Survey
from drinkfit.surveys.time_units import DATES

# Lifetimes in years. The bounds are wide, as a model may be of adults, the old or the young alone.
_SHORTEST_LIFE = 25
_SHORTEST_STAY = 10  # where nothing says that those who go have died
_LONGEST_LIFE = 500
_FASTEST_GROWTH = 0.05  # a year
_DEATH = re.compile(r"death|mortal|\bd(?:ie|ying)", re.IGNORECASE)
_LEAVING = re.compile(r"leav|exit|depart|graduat|migrat|turnover|drop.?out|ag(?:e?ing|e) out", re.IGNORECASE)


def on_units(model: Model, survey: Survey, clock: Clock, rows: pd.DataFrame) -> Iterator[Remark]:
    """Say how the calendar is counted, and warn where that had to be assumed."""
    if clock.years is None:
        return
    if clock.origin:
        yield Remark(
            f"Time is counted in {clock.label}, and the data end at {rows['last'].max():.6g}. Results give such "
            "numbers. In the study, a time may also be a date or a calendar year.",
            False,
        )
    elif not clock.unit:
        gaps = np.diff(np.unique(rows["time"]))
        is_dense = survey.time_unit == DATES and gaps.size > 0 and np.median(gaps) < 0.2
        problem = f"has the unknown time_unit '{shorten(model.time_unit, 40)}'" if model.time_unit else ""
        yield Remark(
            f"{model.name} {problem or 'states no time_unit'}, so its rates are taken to be per year. To confirm or "
            'correct that, put time_unit = "year" (or "month", "week", "day") at the top of the study.',
            bool(problem or is_dense),
        )
    elif clock.unit != "year":  # only a study that was saved before units were checked gets this far
        yield Remark(
            f"The times look like calendar years, but are taken as {clock.unit}s, the unit of the model's rates. "
            "If they are years or dates, fit again from the study's own file."
        )


def on_demography(model: Model, priors: Mapping[str, Prior], clock: Clock, start: float) -> Iterator[Remark]:
    """Warn of lifetimes and growth that no people have. Estimated rates are taken at their priors' medians."""
    persons = [symbol(name) for name in model.person_states]
    if clock.years is None or model.people != sp.Add(*persons):  # with a class eliminated, a loss may be its gain
        return
    exits = [f for f in model.flows if f.source in model.person_states and f.target not in model.person_states]
    losses = [sp.Add(*(flow.rate for flow in exits if flow.source == person.name)) for person in persons]
    change = sp.Add(*(rate for state, rate in zip(model.state_symbols, model.rhs, strict=True) if state in persons))
    medians = {name: prior.quantile(0.5) for name, prior in priors.items() if name in model.parameters}
    hazards = [loss.diff(person) for loss, person in zip(losses, persons, strict=True)]
    found = model.function([model.people, change, *hazards])(start, model.initial_state(), model.vector(medians))
    if not (np.isfinite(found).all() and found[0] > 0):
        return
    growth, yearly = clock.units_a_year * found[1] / found[0], clock.units_a_year * found[2:]

    if yearly.min() > 0:  # everybody dies, and the safest class shows the natural rate
        names = [name for name in model.parameters if hazards[int(yearly.argmin())].has(symbol(name))]
        meaning, life = " ".join(map(model.describe, names)), 1 / yearly.min()
        shortest = 0 if _LEAVING.search(meaning) else _SHORTEST_LIFE if _DEATH.search(meaning) else _SHORTEST_STAY
        if life < shortest * (1 - 1e-9) or 1 / yearly.max() > _LONGEST_LIFE or life > 10 * _LONGEST_LIFE:
            yield Remark(
                f"Against the calendar, people in {model.name} live {f'{life:.3g}' if life < 999 else f'{life:,.0f}'} "
                f"years on average, as they die at {yearly.min():.3g} a year ({_values(model, medians, names)}). "
                "The fitted rates, R0 and projected deaths all rest on that. Set rates of death and entry that suit "
                f"these people: a life of 70 years is a rate of {1 / 70 / clock.units_a_year:.2g}."
            )
    # An epidemic that removes its cases shrinks the population for a while only, so that alone is no warning.
    is_lasting = growth > 0 or yearly.min() > 0
    if is_lasting and abs(growth) > _FASTEST_GROWTH and abs(growth) * (clock.years[1] - clock.years[0]) > 0.1:
        entering = sp.Add(*(f.rate for f in model.flows if f.source is None and f.target in model.person_states))
        names = [name for name in model.parameters if entering.has(symbol(name))]
        yield Remark(
            f"Against the calendar, the population of {model.name} starts to {'grow' if growth > 0 else 'shrink'} at "
            f"a rate of {abs(growth):,.0%} a year, from {found[0]:,.6g}. Set the rates of entry"
            + f" ({_values(model, medians, names)})" * bool(names)
            + " and death to suit that population."
        )


def _values(model: Model, medians: Mapping[str, np.ndarray], names: list[str]) -> str:
    texts = [
        f"{name} = {medians[name]:.3g} by its prior" if name in medians else f"{name} = {model.parameters[name]:.6g}"
        for name in names
    ]
    return shorten(", ".join(texts)) or "a number in its equations"
