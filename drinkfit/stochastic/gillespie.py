"""Exact event simulation of a flow model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, whole
from drinkfit.base.seeds import choose_seed
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.solve.request import check_times
from drinkfit.stochastic.chain import Chain
from drinkfit.stochastic.limits import MAX_RUNS, check_cells
from drinkfit.stochastic.result import Ensemble
from drinkfit.stochastic.streams import stream_keys


def ensemble(
    model: ModelLike,
    times: ArrayLike | str | None = None,
    *,
    runs: int = 100,
    events: int | None = None,
    population: int | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    observables: bool = False,
    max_events: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Ensemble:
    """Run a model's Markov chain, in which each flow moves one person at a time. States are numbers of people.

    A run stops at the last of `times` or after `events` events, whichever comes first. `population` is the number of
    people at the start, which a model in shares needs. A run that passes `max_events` (100 million) is an error.
    """
    model, seed = load_model(model, preset=preset, values=values), choose_seed(seed)
    runs, names = whole("runs", runs, 1, MAX_RUNS), [*model.states, *(model.observables if observables else ())]
    if times is None and events is None:
        raise InputError("Say when a run stops: give times, as in 0:25:1, or a number of events.")
    for name in {"time", "run", "events"}.intersection(names):
        raise InputError(f"The results have a column '{name}' of their own. Rename it in {model.name}.")
    grid, start = check_times((start or 0.0) if times is None else times, start)
    grid = np.empty(0) if times is None else np.unique(grid)
    check_cells(runs, len(grid) + 1, len(names) + 2)
    chain = Chain(model, start, grid, events, population, max_events)
    found = chain.run(np.tile(model.vector(), (runs, 1)), stream_keys(runs, seed), threads)

    def table(when: np.ndarray, people: np.ndarray, run: np.ndarray) -> pd.DataFrame:
        columns = {"time": when, **dict(zip(model.states, people.astype(np.int64).T, strict=True))}
        if observables:  # in the model's own units, as without chance
            observe = model.function(list(model.observables.values()))
            columns |= zip(model.observables, observe(when, people / found.sizes[0], model.vector()).T, strict=True)
        return pd.DataFrame({**columns, "run": run + 1})

    run, place = np.nonzero(~np.isnan(found.paths[:, :, 0]))
    paths, final = table(grid[place], found.paths[run, place], run), table(found.stopped, found.final, np.arange(runs))
    if len(early := final[~np.isin(found.stopped, grid)]):
        paths = pd.concat([paths, early]).sort_values(["run", "time"], ignore_index=True)
    paths.attrs["seed"] = seed
    return Ensemble(paths, final.assign(events=found.events), tuple(names), model.drinkers or model.states, (), seed)
