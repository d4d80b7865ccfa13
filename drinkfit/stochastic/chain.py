"""A flow model as a Markov chain on whole numbers of people, run in batches."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drinkfit.base.errors import InputError, SolveError, shorten, warn, whole
from drinkfit.base.threads import thread_count, threaded
from drinkfit.model.functions import TIME
from drinkfit.model.inputs.coverage import check_dates
from drinkfit.model.model import Model
from drinkfit.stochastic.channels import Channels, channels_of
from drinkfit.stochastic.events import BAD_RATE, FOREVER, TOO_MANY, UNBOUNDED, run_events
from drinkfit.stochastic.limits import check_cells
from drinkfit.stochastic.rates import rate_kernel

MAX_EVENTS = 100_000_000
MAX_ALL_EVENTS = 10**12
MAX_PEOPLE = 10**15
_TRIAL_RUNS = 2
_FEWEST_ROUNDED = 10  # fractions that add up to less are taken for shares


class Runs(NamedTuple):
    """People at the times (runs, times, states), NaN after a run has stopped; and when and how each stopped."""

    paths: np.ndarray
    final: np.ndarray
    stopped: np.ndarray
    events: np.ndarray
    sizes: np.ndarray  # people to one unit of the model's states


@dataclass(frozen=True, eq=False)
class Chain:
    """Runs from `start` that are recorded at rising `times`, and stop at the last of them or after `events`."""

    model: Model
    start: float
    times: np.ndarray
    events: int | None = None
    population: int | None = None
    max_events: int | None = None

    def __post_init__(self) -> None:
        self.model.check_initial()
        self.model.check_no_switches()
        if self.population is not None:
            whole("population", self.population, 1, MAX_PEOPLE)
        if self.max_events is not None:
            whole("max_events", self.max_events, 1, 10**15)
        if self.events is not None and whole("events", self.events, 1, 10**15) > self.limit:
            raise InputError(f"{self.events:,} events exceed the limit of {self.limit:,} a run. Raise --max-events.")
        if abs(self.times).max(initial=abs(self.start)) >= FOREVER:
            raise InputError(f"Times must be smaller than {FOREVER:g}.")
        if not (len(self.times) or self.channels.is_exact):
            names = shorten(", ".join(self.channels.continuous))
            raise InputError(f"Between events, {names} must be solved up to a last time. Give times, as in 0:25:1.")
        self._check_people()

    @property
    def limit(self) -> int:
        """The most events that one run may take."""
        return int(self.max_events or MAX_EVENTS)

    @cached_property
    def channels(self) -> Channels:
        """The model's events and drifts."""
        return channels_of(self.model)

    def _places(self, names: Iterable[str]) -> np.ndarray:
        return np.array([self.model.states.index(name) for name in names], np.int64)

    def _population(self, parameters: np.ndarray) -> np.ndarray:
        """Return the population at the start, in the model's units."""
        model = self.model
        return model.function([model.people])(self.start, model.initial_state(parameters), parameters)[..., 0]

    def _check_people(self) -> None:
        model, given = self.model, self.model.initial_state()
        cure = "Give the number of people, as in --population 1000."
        (people,), (size,) = self._people(model.vector()[None])
        total, persons = self._population(model.vector()), self._places(model.person_states)
        is_whole = np.isclose(people, size * given, rtol=1e-12, atol=1e-6)
        if self.population is None and not is_whole[persons].all() and total < _FEWEST_ROUNDED:
            raise InputError(
                f"{model.name} is in shares (its people start with a total of {total:g}), but events move whole "
                f"people. {cure}"
            )
        if self.population is None and np.rint(total) == 1:
            warn(f"{model.name} starts with one person. Is it in shares? {cure}")
        if not is_whole.all():
            pairs = [pair for pair in zip(model.states, people, strict=True) if pair[0] not in self.channels.continuous]
            rounded = shorten(", ".join(f"{name} = {n:.0f}" for name, n in pairs))
            warn(f"The initial values are rounded to whole people: {rounded}.")

    def _people(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the initial states, with people rounded so that their total is kept, and how many make a unit."""
        given, totals = self.model.initial_state(parameters), self._population(parameters)
        valid = ((given >= -1e-14 * abs(totals[:, None])) & (given < np.inf)).all(1) & (totals <= MAX_PEOPLE)
        if not valid.all():
            where = self._where(parameters[valid.argmin()])
            raise InputError(f"Initial values must lie between 0 and {MAX_PEOPLE:g}. Check them at {where}.")
        sizes = self.population / np.where(totals > 0, totals, 1) if self.population else np.ones(len(given))
        exact = given.clip(0) * sizes[:, None]
        persons, continuous = self._places(self.model.person_states), self._places(self.channels.continuous)
        states, lower = np.rint(exact), np.floor(exact[:, persons])
        parts = exact[:, persons] - lower
        ranks = np.argsort(np.argsort(-parts, axis=1, kind="stable"), axis=1)
        states[:, persons] = lower + (ranks < np.rint(parts.sum(1, keepdims=True)))
        states[:, continuous] = exact[:, continuous]
        return states, sizes

    def _mechanics(self) -> tuple[Any, ...]:
        """Return the first arguments of `run_events`, which describe the model."""
        model, channels, events = self.model, self.channels, self.channels.events
        check_dates(model)
        address = rate_kernel(channels.flows, model.state_symbols, model.parameter_symbols).address
        place = {name: i for i, name in enumerate([*model.states, None])}
        moves = np.array([(place[e.flow.source], place[e.flow.target]) for e in events], np.int64).reshape(-1, 2)
        counters = np.full((len(events), max((len(e.counters) for e in events), default=0)), place[None], np.int64)
        for row, event in zip(counters, events, strict=True):
            row[: len(event.counters)] = self._places(event.counters)
        drifting, persons = self._places(channels.continuous), self._places(model.person_states)
        varies = any(event.flow.rate.has(TIME) for event in events)
        return address, moves, counters, drifting, persons, not channels.is_exact, varies

    def run(self, parameters: np.ndarray, keys: np.ndarray, threads: int | None) -> Runs:
        """Make a run for each row of `parameters` and of the streams' `keys`."""
        count, n = len(keys), len(self.model.states)
        check_cells(count, len(self.times) + 1, n)
        end = float(self.times[-1]) if len(self.times) else FOREVER
        fixed = (*self._mechanics(), float(self.start), end, self.times, int(self.events or -1), self.limit)
        states, sizes = self._people(parameters)
        paths, stops = np.full((count, len(self.times), n), np.nan), np.empty((count, 2))

        def work(rows: slice, halt: np.ndarray) -> None:
            arrays = (array[rows] for array in (keys, parameters, sizes, states, paths, stops))
            status, run, flow = run_events(*fixed, *arrays, halt)
            if status in (TOO_MANY, BAD_RATE, UNBOUNDED):
                run += rows.start
                raise self._failure(status, flow, stops[run, 0], states[run], parameters[run])

        # Where the work could be absurd, the first runs show whether it is.
        trial = min(count, _TRIAL_RUNS) if count * self.limit > MAX_ALL_EVENTS else 0
        threaded(work, (slice(run, run + 1) for run in range(trial)), threads)
        if trial and (each := stops[:trial, 1].mean()) * count > MAX_ALL_EVENTS:
            raise InputError(
                f"{count:,} runs of about {each:,.0f} events exceed the limit of {MAX_ALL_EVENTS:.0e} events in all. "
                "Use fewer runs, a smaller --population or a shorter time."
            )
        step = -(-count // (8 * thread_count(threads)))
        threaded(work, (slice(first, first + step) for first in range(trial, count, step)), threads)
        return Runs(paths, states, stops[:, 0], stops[:, 1].astype(np.int64), sizes)

    def _where(self, p: np.ndarray) -> str:
        return shorten(", ".join(f"{k} = {v:.6g}" for k, v in zip(self.model.parameters, p, strict=True)), 300)

    def _failure(self, status: int, flow: int, t: float, y: np.ndarray, p: np.ndarray) -> SolveError:
        people = shorten(", ".join(f"{k} = {v:,.0f}" for k, v in zip(self.model.states, y, strict=True)), 200)
        where = f"t = {t:.6g}, with {people} and {self._where(p)}"
        if status == TOO_MANY:
            return SolveError(
                f"A run passed the limit of {self.limit:,} events at {where}. Use a smaller --population or a shorter "
                "time, raise --max-events, or solve the equations instead."
            )
        if status == UNBOUNDED:
            return SolveError(f"The rates have no finite bound just after {where}. Keep them finite, or stop earlier.")
        faulty = self.channels.flows[flow]
        if flow >= len(self.channels.events):
            return SolveError(f"The rate of {faulty.target} is not a number at {where}. Check its equation.")
        name = f"{faulty.source or ''} -> {faulty.target or ''}".strip()
        return SolveError(
            f"The flow {name} has a negative or undefined rate at {where}. Events need rates of at least 0: write a "
            "flow that can reverse as two flows, or bound it with max(0, ...)."
        )
