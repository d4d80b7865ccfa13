"""Exact event simulation of a flow model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, whole
from drinkfit.base.seeds import choose_seed
from drinkfit.model.inputs.coverage import warn_if_missed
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
    """Run a model's Markov chain, in which each flow moves one person at a time.

    States that are not people count the events whose rate they have, or else follow their equations between events.
    A run stops at the last of `times` or after `events` events, whichever comes first.

    Args:
        model: A built-in model's name, a model file, or a model.
        times: When to record the runs: an array, or text such as "0:25:1".
        runs: Independent runs.
        events: The events after which a run stops.
        population: The people at the start. A model in shares needs it.
        preset: A named set of values in the model.
        values: Parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When the initial values hold. By default the earliest time.
        observables: Whether to add a column for each observable.
        max_events: The events beyond which a run is an error. By default 100 million.
        seed: The same seed gives the same runs, on any number of threads.
        threads: By default one a core.

    Returns:
        The runs, with their `paths`, summaries and `notes`. States are numbers of people.

    Examples:
        >>> import drinkfit
        >>> runs = drinkfit.ensemble("sanchez2007", "0:25:5", runs=50, seed=1)
        >>> runs.paths.head(1)
           time     S  D  R  run
        0   0.0  2495  5  0    1
    """
    model, seed = load_model(model, preset=preset, values=values), choose_seed(seed)
    reported = model.reported if observables else {}
    runs, names = whole("runs", runs, 1, MAX_RUNS), [*model.states, *reported]
    if times is None and events is None:
        raise InputError("Say when a run stops: give times, as in 0:25:1, or a number of events.")
    for name in {"time", "run", "events"}.intersection(names):
        raise InputError(f"The results have a column '{name}' of their own. Rename it in {model.name}.")
    grid, start = check_times((start or 0.0) if times is None else times, start)
    grid = np.empty(0) if times is None else np.unique(grid)
    check_cells(runs, len(grid) + 1, len(names) + 2)
    chain = Chain(model, start, grid, events, population, max_events)
    found = chain.run(np.tile(model.vector(), (runs, 1)), stream_keys(runs, seed), threads)

    warn_if_missed(model, start, found.stopped.max())

    def table(when: np.ndarray, people: np.ndarray, run: np.ndarray) -> pd.DataFrame:
        columns = {"time": when}
        for name, column in zip(model.states, people.T, strict=True):
            if name not in chain.channels.continuous:
                columns[name] = column.astype(np.int64)
            else:  # a cost grows with the population; a price or a level of awareness does not
                columns[name] = column if name in model.tallies else column / found.sizes[0]
        if observables:  # in the model's own units, as without chance
            observe = model.function(list(reported.values()))
            columns |= zip(reported, observe(when, people / found.sizes[0], model.vector()).T, strict=True)
        return pd.DataFrame({**columns, "run": run + 1})

    run, place = np.nonzero(~np.isnan(found.paths[:, :, 0]))
    paths, final = table(grid[place], found.paths[run, place], run), table(found.stopped, found.final, np.arange(runs))
    if len(early := final[~np.isin(found.stopped, grid)]):
        paths = pd.concat([paths, early]).sort_values(["run", "time"], ignore_index=True)
    notes, drinkers = _notes(chain), model.drinkers or model.person_states
    paths.attrs |= {"seed": seed, "notes": notes}
    return Ensemble(paths, final.assign(events=found.events), tuple(names), drinkers, (), seed, notes)


def _notes(chain: Chain) -> tuple[str, ...]:
    model, continuous = chain.model, chain.channels.continuous
    notes = [model.people_note] if model.people_note else []
    if continuous:
        notes.append(f"Not people, and so solved between events, with no chance of their own: {', '.join(continuous)}.")
    if chain.population and (levels := [name for name in continuous if name not in model.tallies]):
        notes.append(f"In the model's own units, whatever the population: {', '.join(levels)}.")
    return tuple(notes)
