"""A study's log-posterior, compiled without PyTensor. Tests hold it equal to the PyMC model."""

import copy
import ctypes
import math

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.compiler.linking import alongside
from drinkfit.posterior import kernel
from drinkfit.posterior.design import Design
from drinkfit.posterior.formulas import constants, formulas, jacobian_entries, predictions, span
from drinkfit.solve.adjoint import load_adjoint
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.integrate import INTEGRATE
from drinkfit.study.joint_likelihoods import CORRELATED
from drinkfit.surveys.distributions import LINKS

# A gradient only steers: its error costs a sampler some speed, and no accuracy. So it may be 100 times the states'.
_GRADIENT_WEIGHT = 0.01
# From this many estimated parameters of the equations, the adjoint is faster than a sensitivity to each.
ADJOINT_FROM = 10
_ADDRESS = ctypes.c_void_p
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, _ADDRESS, _ADDRESS, _ADDRESS, _ADDRESS)


class Density:
    """The log-posterior, up to a constant, over the coordinates of `design.space`.

    The keywords are the powers of its three factors. Without `stretch`, the Jacobian of the coordinates, its peak
    is that of the density of the parameters themselves, or of the logarithms of those in the study's `log_scale`.
    """

    def __init__(self, design: Design, *, prior: float = 1.0, stretch: float = 1.0, likelihood: float = 1.0) -> None:
        study, space, blocks = design.study, design.space, design.blocks
        self.design = design
        with alongside(*kernel.compiled_alongside()):
            model_kernel(design.model)
            own = formulas(design), predictions(design)
            INTEGRATE.load()
            self.function = kernel.compiled_density()
        if by_adjoint := len(design.varied) >= ADJOINT_FROM:
            load_adjoint()
        self.solver = solver = design.solver(design.times, wrt=design.varied)
        self.counts = np.zeros(3, np.int64)
        links = [series.likelihood.link or "identity" for series in study.series]
        rows, y = np.concatenate([block.rows for block in blocks]), design.y.astype(float)
        for block in blocks:
            if block.kind == CORRELATED:
                y[block.rows] = LINKS[links[block.series]].apply(y[block.rows])
        ends = np.cumsum([0, *(len(block.rows) for block in blocks)])
        offsets = np.cumsum([0, *(block.matrices.size for block in blocks)])
        longest, widest = np.diff(ends).max(), max(block.matrices.shape[1] for block in blocks)
        arrays = kernel.Arrays(
            addresses=[solver.address, *own],
            counts=self.counts,
            sizes=solver.sizes,
            plain_sizes=design.solver(design.times).sizes if by_adjoint else [],
            layout=[len(space.index), space.shared, space.top, longest, 2 * widest + 2],
            places=[design.parameters.index(name) for name in space.names],
            entries=jacobian_entries(space.values, space.coordinates),
            spreads=space.spreads,
            fixed_places=[design.parameters.index(name) for name in study.groups.fixed],
            blocks=[(block.kind, block.group, ends[i], ends[i + 1], offsets[i]) for i, block in enumerate(blocks)],
            rows=rows,
            owner=design.owner,
            edges=design.edges,
            nodes=design.nodes,
            links=[list(LINKS).index(link) for link in links],
            is_count=[series.likelihood.support.is_whole for series in study.series],
            spans=[span(series.sizes, space.symbols) for series in study.series],
            settings=[*solver.settings[:3], _GRADIENT_WEIGHT],
            weights=design.weights,
            hidden=np.where(design.hidden.holds(design.y), design.hidden[:2], np.nan).T[rows],
            elapsed=solver.elapsed,
            times=design.times,
            constants=constants(design, prior, stretch),
            fixed=np.transpose(list(study.groups.fixed.values())),
            centring=space.centring,
            y=y[rows],
            aux=design.aux[rows],
            pull=design.pull,
            bounds=design.bounds,
            matrices=np.concatenate([block.matrices.ravel() for block in blocks]),
            power=[likelihood],
        )
        self._arrays, self.table = arrays.packed()
        self._call, self._table = _CALL(self.function.address), self.table.ctypes.data

    def centred(self, centring: ArrayLike) -> "Density":
        """Return the same posterior over coordinates with another centring (see `Space`). The two share `counts`."""
        other = copy.copy(self)
        other.design = self.design.centred(centring)
        other._arrays, other.table = self._arrays._replace(centring=other.design.space.centring).packed()
        other._table = other.table.ctypes.data
        return other

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-density and its gradient; minus infinity at a rejected point."""
        size = self.design.space.size
        memory = np.empty(2 * size + 1)
        memory[:size], at = coordinates, memory.ctypes.data
        if self._call(size, at, at + 8 * size, at + 16 * size, self._table):
            return -math.inf, np.zeros(size)
        return float(memory[-1]), memory[size:-1]

    def many(self, points: np.ndarray) -> np.ndarray:
        """Return the log-density at each row."""
        out = np.full(len(points), -math.inf)
        kernel.log_densities(self.function.address, np.array(points, float, order="C"), self.table, out)
        return out

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-density and the gradient at each row."""
        heights, gradients = zip(*map(self, points), strict=True)
        return np.array(heights), np.array(gradients)

    def curvature(self, point: np.ndarray, step: float = 1e-4) -> np.ndarray:
        """Return minus the Hessian, by central differences of the exact gradient."""
        rows = np.array([self(point - move)[1] - self(point + move)[1] for move in step * np.eye(len(point))])
        return (rows + rows.T) / (4 * step)
