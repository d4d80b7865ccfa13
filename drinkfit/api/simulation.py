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
    """Solve a model over time, with or without chance.

    Args:
        model: A built-in model's name, a model file, or a model.
        times: An array, or text such as "0:25:1" (which includes 25) or "1,2,5".
        preset: A named set of values in the model.
        values: Parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When the initial values hold. By default the earliest time.
        method: "adaptive"; "nsfd", "euler", "rk4" or "sandow", with a fixed step; or "gillespie", which moves one
            person at a time and takes the arguments from `runs` on, as `ensemble` does.
        step: The fixed step. By default the smallest gap between the times.
        observables: Whether to add a column for each observable.
        rtol: The adaptive method's relative tolerance.
        atol: Its absolute tolerance. By default rtol/1000 of the smallest positive initial value.
        max_steps: The most steps that it may take.
        runs: Independent runs. By default 1.
        events: The events after which a run stops.
        population: The people at the start. A model in shares needs it.
        max_events: The events beyond which a run is an error. By default 100 million.
        seed: The same seed gives the same runs.
        threads: By default one a core.

    Returns:
        A table of `time`, each state and, if asked, each observable. With "gillespie" it also has `run`, and its
        `attrs` hold the `seed` and `notes`.

    Examples:
        >>> import drinkfit
        >>> drinkfit.simulate("sanchez2007", "0:20:10").round()
           time       S       D      R
        0   0.0  2495.0     5.0    0.0
        1  10.0  2084.0   347.0   69.0
        2  20.0   655.0  1264.0  580.0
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
