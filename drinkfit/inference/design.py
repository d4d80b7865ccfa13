"""Where a study looks at its model: the times to solve for, and their weights in each observation."""

import numpy as np
import pandas as pd

from drinkfit.inference.likelihoods import shrinkage
from drinkfit.inference.space import Space
from drinkfit.inference.study import Study
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.functions import TIME, symbol
from drinkfit.solve.solver import Solver

SLACK = 1e-6  # a prediction further than this outside its likelihood's range is invalid, not rounding
_DRAWS_AT_ONCE = 1024


class Design:
    """A study's observations in one sequence, series after series.

    A window such as 2002-2003 is the mean of the model at each of its years, just as a single year is the
    model at that year. Observation i averages `times[nodes[edges[i]:edges[i + 1]]]`.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.space = study, Space(study)
        self.rows = pd.concat([series.rows for series in study.series], ignore_index=True)
        self.owner = np.repeat(np.arange(len(study.series)), [len(series.rows) for series in study.series])
        self.y = np.concatenate([series.y for series in study.series])
        self.aux = np.concatenate([series.aux for series in study.series])
        self.pull = np.concatenate([shrinkage(series.likelihood, series.rows) for series in study.series])
        spans = zip(self.rows["first"], self.rows["last"], strict=True)
        years = [first + np.arange(round(last - first) + 1) for first, last in spans]
        self.times, self.nodes = np.unique(np.concatenate(years), return_inverse=True)
        self.edges = np.cumsum([0, *map(len, years)])
        model = study.model
        self.wrt = tuple(name for name in study.priors if name in model.parameters)
        self.parameters = (*model.parameters, *(name for name in study.priors if name not in self.wrt))
        self.arguments = (TIME, *model.state_symbols, *map(symbol, self.parameters))

    def curves(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return each series' prediction: (draws, estimated) -> (draws, times, series), NaN if unsolved."""
        study = self.study
        solver = Solver(study.model, times, start=study.start, **study.solver)
        evaluate = vectorise([series.prediction for series in study.series], self.arguments)
        blocks = []
        for block in np.array_split(values, -(-len(values) // _DRAWS_AT_ONCE)):
            solution = solver.solve_many(self.space.model_vector(block))
            blocks.append(evaluate(times, *columns(solution.states), *columns(self._all(block)[:, None])))
        return np.concatenate(blocks)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the prediction for each observation: (draws, estimated) -> (draws, observations)."""
        counts = np.diff(self.edges)
        at_nodes = self.curves(values, self.times)[:, self.nodes, np.repeat(self.owner, counts)]
        return np.add.reduceat(at_nodes, self.edges[:-1], axis=1) / counts

    def spreads(self, values: np.ndarray) -> np.ndarray:
        """Return each likelihood's own parameter: (draws, estimated) -> (draws, series)."""
        evaluate = vectorise([series.spread for series in self.study.series], list(map(symbol, self.parameters)))
        return evaluate(*columns(self._all(values)))

    def _all(self, values: np.ndarray) -> np.ndarray:
        extra = [i for i, name in enumerate(self.space.names) if name not in self.wrt]
        return np.concatenate([self.space.model_vector(values), values[:, extra]], axis=1)
