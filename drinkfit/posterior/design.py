"""Where a study looks at its model: the times to solve for, and the blocks in which observations go together."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import ArrayLike

from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.functions import TIME, symbol
from drinkfit.posterior.space import Space
from drinkfit.solve.solver import Solver
from drinkfit.study.correlation import walk_covariance, window_correlation
from drinkfit.study.evidence.censoring import Hidden
from drinkfit.study.evidence.steady import solver_of
from drinkfit.study.evidence.totals import nodes_of, with_totals
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT, WAVE
from drinkfit.study.likelihoods import shrinkage
from drinkfit.study.measurement import PREDICTED
from drinkfit.study.study import Study

_DRAWS_AT_ONCE = 2048
_LOWEST_FLOOR = 1e-100  # derivatives divide by the square of a mean


class Block(NamedTuple):
    """Observations of one group that have a likelihood together: a series, or the categories of a wave.

    A correlated block's covariance is `matrices[0] + spread² matrices[1] + drift² matrices[2]`.
    """

    kind: int
    group: int
    series: int
    rows: np.ndarray
    matrices: np.ndarray = np.empty((3, 0, 0))

    def covariance(self, spread: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """Return (draws, rows, rows), given a spread and a drift for each draw."""
        return np.tensordot(np.stack([np.ones_like(spread), spread**2, drift**2], axis=-1), self.matrices, 1)

    def part(self, kept: np.ndarray) -> "Block":
        """Return the block of those rows for which `kept`, a mask over all observations, holds."""
        own = kept[self.rows]
        matrices = self.matrices[:, own][:, :, own] if self.kind == CORRELATED else self.matrices
        return self._replace(rows=self.rows[own], matrices=matrices)


class Design:
    """A study's observations in one sequence, series after series.

    A window such as 2002-2003 is the mean of the model at each of its years, just as a single year is the
    model at that year. Observation i averages `times[nodes[edges[i]:edges[i + 1]]]`, each with its entry of `weights`.

    The `model` that is solved is the study's, with a running total for each series that has a period. `predictions`
    are formulas in its states, so a total over a period is the difference between two nodes.
    """

    def __init__(self, study: Study, short_tails: bool = True) -> None:
        self.study, self.space = study, Space(study, short_tails)
        self.rows = pd.concat([series.rows for series in study.series], ignore_index=True)
        self.owner = np.repeat(np.arange(len(study.series)), [len(series.rows) for series in study.series])
        places = {name: place for place, name in enumerate(study.groups.names)}
        self.member = np.array([places.get(name, 0) for name in self.rows["group"]])
        self.y = np.concatenate([series.y for series in study.series])
        self.aux = np.concatenate([series.aux for series in study.series])
        self.pull = np.concatenate([shrinkage(series.likelihood, series.rows) for series in study.series])
        counted = np.array([series.likelihood.counts_cases for series in study.series])[self.owner]
        self.base = np.where(counted, self.aux, 1.0)  # y / base is on the scale of the survey's `value`
        self.bounds = np.array([series.likelihood.bounds for series in study.series])  # of each series' mean
        # A study that asks the solver to resolve numbers below the usual floor has its means followed as far.
        self.bounds[:, 0] = np.minimum(self.bounds[:, 0], max(study.solver.get("atol", 1.0), _LOWEST_FLOOR))
        hidden = [series.hidden or Hidden.nothing(len(series.rows)) for series in study.series]
        self.hidden = Hidden(*np.concatenate(hidden, axis=1))
        spans = [span for series in study.series for span in nodes_of(series.rows, series.period, study.start)]
        times, weights = zip(*spans, strict=True)
        self.times, self.nodes = np.unique(np.concatenate(times), return_inverse=True)
        self.edges, self.weights = np.cumsum([0, *map(len, times)]), np.concatenate(weights)

        rates = tuple(e for series in study.series if series.period for e in (series.prediction, series.truth))
        self.model, totals = with_totals(study.model, rates)
        self.predictions = tuple(totals[s.prediction] if s.period else s.prediction for s in study.series)
        self.truths = tuple(totals[s.truth] if s.period else s.truth for s in study.series)
        moving = {x.name for e in (*self.model.rhs, *self.model.initial) for x in e.free_symbols}
        moving |= study.steady.totals if study.steady else set()
        self.varied = tuple(name for name in study.priors if name in moving)  # those that the solution depends on
        self.wrt = tuple(name for name in self.varied if name in study.model.parameters)  # without the totals' own
        self.parameters = tuple(dict.fromkeys([*self.model.parameters, *study.priors]))
        self.arguments = (TIME, *self.model.state_symbols, *map(symbol, self.parameters))
        self.blocks = sorted(self._blocks(), key=lambda block: block.group)

    def _blocks(self) -> list[Block]:
        blocks = []
        for (index, group), rows in self.rows.groupby([self.owner, self.member]):
            series, places = self.study.series[index], rows.index.to_numpy()
            if series.is_correlated:
                shared = window_correlation(rows) if series.overlaps else np.eye(len(rows))
                stated = shared * np.outer(self.aux[places], self.aux[places])
                matrices = np.array([stated, shared, walk_covariance(rows, self.study.start)])
                blocks.append(Block(CORRELATED, group, index, places, matrices))
            elif not series.likelihood.by_wave:
                blocks.append(Block(INDEPENDENT, group, index, places))
        for _, rows in self.rows.groupby("wave") if "wave" in self.rows else ():
            first, kind = rows.index[0], COMPLETE_WAVE if rows["complete"].iloc[0] else WAVE
            blocks.append(Block(kind, self.member[first], self.owner[first], rows.index.to_numpy()))
        return blocks

    def centred(self, centring: ArrayLike) -> "Design":
        """Return the design over coordinates with another centring; see `Space`."""
        other = copy.copy(self)
        other.space = self.space.centred(centring)
        return other

    def with_data(self, y: np.ndarray | None = None, kept: np.ndarray | None = None) -> "Design":
        """Return the design with other observations `y`, or with only the rows of the mask `kept` in its blocks."""
        other = copy.copy(self)
        other.y = self.y if y is None else y
        if kept is not None:
            other.blocks = [block.part(kept) for block in self.blocks if kept[block.rows].any()]
        return other

    @cached_property
    def units(self) -> np.ndarray:
        """For each observation, its place among the terms of the log-likelihood; a wave's categories share one."""
        first = np.arange(len(self.rows))
        for block in self.blocks:
            if block.kind >= WAVE:
                first[block.rows] = block.rows[0]
        return np.unique(first, return_inverse=True)[1]

    def solver(self, times: np.ndarray, **settings: Any) -> Solver:
        """Return a solver that starts as the study does. `settings` replace those of the study's own."""
        study = self.study
        return solver_of(self.model, times, study.steady, start=study.start, **{**study.solver, **settings})

    def curves(self, local: np.ndarray, times: np.ndarray, *, true: bool = False, **settings: float) -> np.ndarray:
        """Return each series' prediction: (draws, names) -> (draws, times, series), NaN if unsolved.

        A series with a period has the total that a row of each time would hold; NaN if that reaches before the start.
        Exposure is left out. `true` leaves out misreporting and breaks. `settings` replace those of the study's solver.
        """
        start, times = self.study.start, np.asarray(times, float)
        periods = {index: series.period for index, series in enumerate(self.study.series) if series.period}
        ends = [period.nodes(times, start)[0] for period in periods.values()]
        found = self._solved(local, np.concatenate([times, *ends]), true=true, **settings)
        curves, *totals = np.split(found, len(times) * (1 + 2 * np.arange(len(periods))), axis=1)
        for (index, period), total in zip(periods.items(), totals, strict=True):
            first, last = np.split(total[..., index], 2, axis=1)
            curves[..., index] = np.where(times - period.before >= start - 1e-6 * period.length, last - first, np.nan)
        return curves

    def _solved(self, local: np.ndarray, times: np.ndarray, *, true: bool = False, **settings: float) -> np.ndarray:
        solver = self.solver(times, **settings)
        evaluate = self._truths if true else self._predictions
        blocks = []
        for block in np.array_split(local, -(-len(local) // _DRAWS_AT_ONCE)):
            solution = solver.solve_many(self.vector(block))
            blocks.append(evaluate(times, *columns(solution.states), *columns(self._all(block)[:, None])))
        return np.concatenate(blocks)

    def means(self, values: np.ndarray, **settings: Any) -> np.ndarray:
        """Return the prediction for each observation: (draws, size) -> (draws, observations)."""
        counts, means = np.diff(self.edges), np.empty((len(values), len(self.rows)))
        for group, local in enumerate(self.space.local(values).swapaxes(0, 1)):
            own = self.member == group
            curves, at = self._solved(local, self.times, **settings), np.repeat(own, counts)
            at_nodes = curves[:, self.nodes[at], np.repeat(self.owner, counts)[at]] * self.weights[at]
            means[:, own] = np.add.reduceat(at_nodes, np.cumsum(counts[own]) - counts[own], axis=1) / counts[own]
        return means

    def spreads(self, values: np.ndarray) -> np.ndarray:
        """Return each series' spread, drift and shape: (draws, size) -> (draws, groups, series, 3).

        A spread that depends on the prediction is that of the series' mean observation; see `row_spreads`.
        """
        sizes = [size.xreplace({PREDICTED: sp.Float(s.y.mean())}) for s in self.study.series for size in s.sizes]
        found = vectorise(sizes, list(map(symbol, self.parameters)))(*columns(self._all(self.space.local(values))))
        return found.reshape(*found.shape[:2], -1, 3)

    def row_spreads(self, block: Block, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return the spread of each of a block's rows, given draws (draws, size) and the rows' means (draws, rows)."""
        evaluate = vectorise([self.study.series[block.series].spread], [PREDICTED, *map(symbol, self.parameters)])
        return evaluate(means, *columns(self._all(self.space.local(values)[:, [block.group]])))[..., 0]

    def vector(self, local: np.ndarray) -> np.ndarray:
        """Return the parameters of `model`, given one group's from `Space.local`."""
        return self._all(local)[..., : len(self.model.parameters)]

    @cached_property
    def _predictions(self) -> Callable[..., np.ndarray]:
        return vectorise(self.predictions, self.arguments)

    @cached_property
    def _truths(self) -> Callable[..., np.ndarray]:
        return vectorise(self.truths, self.arguments)

    def _all(self, local: np.ndarray) -> np.ndarray:
        extra = list(map(self.space.names.index, self.parameters[len(self.study.model.parameters) :]))
        return np.concatenate([self.space.model_vector(local), local[..., extra]], axis=-1)
