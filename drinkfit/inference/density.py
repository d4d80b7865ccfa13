"""A study's log-posterior, compiled without PyTensor. Tests hold it equal to the PyMC model."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from drinkfit.inference import kernel
from drinkfit.inference.design import Design
from drinkfit.inference.likelihoods import AUX, MEAN, SPREAD, Y
from drinkfit.model.codegen import assignments, indent
from drinkfit.solve.cache import c_function, generated
from drinkfit.solve.solver import Solver

_ADDRESS = ctypes.c_void_p
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, _ADDRESS, _ADDRESS, _ADDRESS, _ADDRESS)


class Density:
    """The log-posterior, up to a constant, over the coordinates of `design.space`."""

    def __init__(self, design: Design) -> None:
        study = design.study
        self.design = design
        self.solver = solver = Solver(study.model, design.times, wrt=design.wrt, start=study.start, **study.solver)
        self.counts = np.zeros(3, np.int64)
        places = [design.parameters.index(name) for name in design.space.names]
        addresses = [solver.address, _formulas(design)]
        fixed = [study.model.parameters.get(name, math.nan) for name in design.parameters]
        bounds = [bound for series in study.series for bound in series.likelihood.bounds]
        integers = (addresses, self.counts, solver.sizes, places, design.owner, design.edges, design.nodes)
        floats = (solver.settings, solver.elapsed, fixed, design.y, design.aux, bounds, design.pull)
        self._arrays = [np.ascontiguousarray(a, np.int64) for a in integers]
        self._arrays += [np.ascontiguousarray(a, np.float64) for a in floats]
        self.table = np.array([(array.ctypes.data, array.size) for array in self._arrays], np.int64)
        self.function = c_function(kernel.log_density, kernel.DENSITY)
        self._call = _CALL(self.function.address)

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-density and its gradient; minus infinity at a rejected point."""
        point = np.ascontiguousarray(coordinates, np.float64).reshape(len(self.design.space.names))
        gradient, value = np.empty(point.size), np.empty(1)
        if self._call(point.size, *(array.ctypes.data for array in (point, gradient, value, self.table))):
            return -math.inf, np.zeros(point.size)
        return float(value[0]), gradient


def _formulas(design: Design) -> int:
    space, states = design.space, design.study.model.state_symbols
    parameters = {s: f"q[{j}]" for j, s in enumerate(design.arguments[1 + len(states) :])}

    def task(number: int, inputs: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> list[str]:
        names = parameters | {s: f"x[{i}]" for i, s in enumerate(inputs)}
        lines = assignments(((f"out[{i}]", e) for i, e in enumerate(outputs)), names, f"c{number}_")
        return [f"if task == {number}:", *indent([*lines, "return"])]

    def slopes(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
        return [expression.diff(s) if expression.has(s) else sp.S.Zero for s in symbols]

    u = space.coordinates
    jacobian = [slope for value in space.values for slope in slopes(value, u)]
    body = task(kernel.PRIOR, u, [space.log_prior, *slopes(space.log_prior, u), *space.values, *jacobian])
    for index, series in enumerate(design.study.series):
        outputs = [series.prediction, *slopes(series.prediction, (*states, *space.symbols))]
        body += task(kernel.PREDICTION + 2 * index, design.arguments[: 1 + len(states)], outputs)
        varying = series.likelihood.log_density.as_independent(MEAN, SPREAD, as_Add=True)[1]
        value = varying.xreplace({SPREAD: series.spread})
        outputs = [value, value.diff(MEAN), series.spread, *slopes(value, space.symbols)]
        body += task(kernel.LIKELIHOOD + 2 * index, (MEAN, Y, AUX), outputs)
    namespace = {"xp": np, "gammaln": math.lgamma, "digamma": kernel.digamma}
    return generated("task, x, q, out", body, kernel.FORMULAS, namespace).address
