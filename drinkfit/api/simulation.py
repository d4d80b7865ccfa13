"""One call for a model's trajectories, with or without chance."""

import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.solve import simulate as deterministic
from drinkfit.stochastic.gillespie import ensemble

METHODS = (*deterministic.METHODS, "gillespie")


def simulate(
    model: ModelLike,
    times: ArrayLike | str | None = None,
    *,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    method: str = "adaptive",
    step: float | None = None,
    observables: bool = False,
    rtol: float = 1e-10,
    atol: float | None = None,
    max_steps: int = 1_000_000,
    runs: int | None = None,
    events: int | None = None,
    population: int | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Solve a model; return `time`, a column a state and, if asked, a column an observable.

    `times` is an array, or text such as "0:25:1" (which includes 25) or "1,2,5". The initial values hold
    at `start`, by default the earliest time. The methods "nsfd", "euler", "rk4" and "sandow" take a fixed
    `step`, by default the smallest gap between the times. The method "gillespie" moves one person at a time,
    adds the column `run`, and takes the arguments from `runs` (by default 1) on: see `ensemble`.
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{shorten(method, 40)}'. {suggest(method, METHODS)}")
    model = load_model(model, preset=preset, values=values)
    if method == "gillespie":
        if step is not None:
            raise InputError("The method gillespie goes from event to event. Leave step out.")
        return ensemble(
            model,
            times,
            runs=1 if runs is None else runs,
            events=events,
            population=population,
            start=start,
            observables=observables,
            max_events=max_events,
            seed=seed,
            threads=threads,
        ).paths
    for name, value in {"runs": runs, "events": events, "population": population, "max_events": max_events}.items():
        if value is not None:
            raise InputError(f"The method {method} takes no {name}. Leave it out, or use the method gillespie.")
    if times is None:
        raise InputError("Give the times, as in 0:25:1.")
    return deterministic.simulate(
        model,
        times,
        start=start,
        method=method,
        step=step,
        observables=observables,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
    )
