"""A study's log-density with its gradient and its information, all from one solve with sensitivities.

The information is Gauss and Newton's: J'WJ, where J holds the predictions' derivatives and W each row's weight. To that
are added the curvature of the priors, and that of the likelihood in the sizes of the noise. It is only a guide to the
next step, so its errors cost time and no accuracy.
"""

import copy
from typing import NamedTuple

import numpy as np

from drinkfit.compiler.cache import jit, lean
from drinkfit.compiler.pointers import call
from drinkfit.estimation.box import Box, unbounded
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.kernel import AT, LIKELIHOOD, PRIOR, _block, _floats, _integers, enter_group
from drinkfit.solve.integrate import integrate
from drinkfit.solve.status import OK
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT
from drinkfit.surveys.distributions import LINKS

_NUDGE = 1e-6
_POSITIVE, _SIGNED = 1, 2  # the kinds of parameter in a size of noise


class Local(NamedTuple):
    """A function round a point: its height, which is minus infinity at a rejected point, and a quadratic model."""

    height: float
    gradient: np.ndarray
    information: np.ndarray


class Scoring:
    """A density over the points of a box, for one thread; `copy` gives another.

    Attributes:
        is_noise: Which coordinates only set the size of noise, so that the solution does not depend on them.
        steps: The solver's steps so far.
        evaluations: The points at which the model has been solved so far.
    """

    def __init__(self, density: Density, box: Box) -> None:
        design, space, solver = density.design, density.design.space, density.solver
        self._density, self.box, self.steps, self.evaluations = density, box, 0, 0
        self._sizes, self._settings = solver.sizes, density._arrays.settings
        self._states = np.empty((len(space.index), len(solver.elapsed), solver.sizes[0] * (1 + solver.sizes[1])))
        noise = _noise_parameters(design)
        self.is_noise = np.zeros(space.size, bool)
        self.is_noise[space.index[:, noise.any(0)]] = True
        scales = [list(LINKS).index(series.likelihood.error_scale or "identity") for series in design.study.series]
        index, observed = np.ascontiguousarray(space.index, np.int64), (design.y / design.base).astype(float)
        self._arrays = box.table, density.table, index, observed, np.array(scales, np.int64), noise

    def copy(self, halt: np.ndarray | None = None, rtol: float = 0.0, max_steps: int = 0) -> "Scoring":
        """Return one with its own counts, and perhaps another tolerance or step limit.

        Once another thread sets `halt[0]`, every point is rejected at once.
        """
        other = copy.copy(self)
        other.steps, other.evaluations, other._states = 0, 0, np.empty_like(self._states)
        other._sizes = self._sizes.copy() if halt is None else np.append(self._sizes, -halt.ctypes.data)
        other._sizes[3] = max_steps or self._sizes[3]
        other._settings = self._settings.copy()
        other._settings[1] = rtol or self._settings[1]
        return other

    def __call__(self, point: np.ndarray, solve: bool = True) -> Local:
        """Evaluate at a point. Without `solve` the last solution is used again, so only the noise may have changed."""
        gradient, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
        height, steps = _score(
            point, *self._arrays, self._sizes, self._settings, solve, self._states, gradient, information
        )
        self.steps += steps
        self.evaluations += solve
        return Local(height, gradient, information)


def _noise_parameters(design: Design) -> np.ndarray:
    """Return (series, local parameters): the kind of each that is in the series' noise and in no prediction, or 0."""
    study, symbols = design.study, design.space.symbols
    predicted = set().union(*(prediction.free_symbols for prediction in design.predictions))
    kinds = np.zeros((len(study.series), len(symbols)), np.int64)
    for index, series in enumerate(study.series):
        for x in set().union(*(size.free_symbols for size in series.sizes)) - predicted:
            if x in symbols and x.name not in design.varied:
                kinds[index, symbols.index(x)] = _POSITIVE if study.priors[x.name].lower >= 0 else _SIGNED
    return kinds


@lean
def _link(link: int, x: float) -> tuple[float, float]:
    """Return the value and the slope of an entry of `LINKS`."""
    if link == 0:
        return x, 1.0
    return (np.log(x), 1.0 / x) if link == 1 else (np.log(x / (1.0 - x)), 1.0 / (x * (1.0 - x)))


@lean
def _add_square(information: np.ndarray, weight: float, slopes: np.ndarray) -> None:
    for e in range(slopes.size):
        if slopes[e] != 0.0:
            for f in range(slopes.size):
                information[e, f] += weight * slopes[e] * slopes[f]


@lean
def _row_weight(
    table: np.ndarray,
    place: int,
    series: int,
    link: int,
    observed: float,
    mean: float,
    slope: float,
    q: np.ndarray,
    work: np.ndarray,
) -> float:
    """Return an independent row's weight: how fast its slope falls from the prediction to the observation.

    That is taken on the scale of the errors. It needs no formula but the likelihood's own, and is never negative. For
    the normal, lognormal, logit-normal, binomial, Poisson and negative binomial it is Fisher's information. For heavy
    tails it is the weight of iteratively reweighted least squares.
    """
    bounds, hidden = _floats(table, AT.bounds)[2 * series :], _floats(table, AT.hidden)[2 * place :]
    seen = min(max(observed, bounds[0]), bounds[1])
    is_inside = bounds[0] < seen < bounds[1]  # at an edge, such as a count of 0, the best mean still has a slope
    if abs(seen - mean) <= _NUDGE * abs(mean):
        seen = mean * (1.0 + (_NUDGE if mean < seen else -_NUDGE)) if mean != 0.0 else _NUDGE
    here, stretch = _link(link, mean)
    there, far_stretch = _link(link, seen)
    slope, miss = slope / stretch, there - here
    if hidden[0] <= hidden[1]:  # a censored row counts in full far beyond its limit, and for nothing well within it
        return stretch**2 * slope**2 / (1.0 + abs(slope * miss))
    if is_inside:
        x, out = work[0], work[1]
        x[0], x[1], x[2] = seen, _floats(table, AT.y)[place], _floats(table, AT.aux)[place]
        call(_integers(table, AT.addresses)[1], LIKELIHOOD + 2 * series, x, q, out)
        slope -= out[1] / far_stretch
    return stretch**2 * abs(slope / miss)


@lean
def _add_rows(
    table: np.ndarray,
    at: int,
    observed: np.ndarray,
    link: int,
    q: np.ndarray,
    work: np.ndarray,
    information: np.ndarray,
    combined: np.ndarray,
) -> None:
    """Add a block's J'WJ, from what `_block` has left in `work`. `combined` is work space."""
    blocks, rows = _integers(table, AT.blocks), _integers(table, AT.rows)
    kind, first, m, d = blocks[at], blocks[at + 2], blocks[at + 3] - blocks[at + 2], combined.size
    series, means, slopes, of_means = _integers(table, AT.owner)[rows[first]], work[2], work[3], work[4:]
    if kind == CORRELATED:
        whitening = work[4 + d + m :]  # the transpose of the inverse of Cholesky's factor; see `correlated`
        for r in range(m):
            for e in range(d):
                combined[e] = 0.0
            for j in range(r + 1):
                share = whitening[j, r] * _link(link, means[j])[1]
                for e in range(d):
                    combined[e] += share * of_means[e, j]
            _add_square(information, 1.0, combined)
        return

    # A wave has the information of a multinomial sample that varies as much. Its shares are normalised, or have a rest.
    n, concentration, total = _floats(table, AT.aux)[first], work[1, 0], 0.0
    for r in range(m):
        total += means[r]
    people = n * (1.0 + concentration) / (n + concentration) / (total if kind == COMPLETE_WAVE else 1.0)
    for r in range(m):
        weight = people / means[r]
        if kind == INDEPENDENT:
            weight = _row_weight(
                table, first + r, series, link, observed[rows[first + r]], means[r], slopes[r], q, work
            )
        for e in range(d):
            combined[e] = of_means[e, r]
        if weight < np.inf:
            _add_square(information, weight, combined)
    if kind != INDEPENDENT:
        for e in range(d):
            combined[e] = 0.0
            for r in range(m):
                combined[e] += of_means[e, r]
        _add_square(information, -people / total if kind == COMPLETE_WAVE else people / (1.0 - total), combined)


@lean
def _add_noise(
    table: np.ndarray,
    at: int,
    kinds: np.ndarray,
    z: np.ndarray,
    q: np.ndarray,
    work: np.ndarray,
    slopes: np.ndarray,
    information: np.ndarray,
    nudged: np.ndarray,
) -> None:
    """Add a block's curvature in each parameter of its noise, by a difference of its `slopes`.

    That of a positive parameter is taken in its logarithm, where it has one sign. `nudged` is work space.
    """
    places = _integers(table, AT.places)
    for e in range(places.size):
        if kinds[e]:
            size = q[places[e]]
            nudge = _NUDGE * (size if kinds[e] == _POSITIVE else 1.0 + abs(size))
            q[places[e]], nudged[e] = size + nudge, 0.0
            _block(table, at, z, q, work, nudged)
            q[places[e]] = size
            curvature = abs((nudged[e] - slopes[e]) / nudge + (slopes[e] / size if kinds[e] == _POSITIVE else 0.0))
            information[e, e] += curvature if curvature < np.inf else 0.0


@lean
def _add_by_coordinates(
    jacobian: np.ndarray,
    stretch: np.ndarray,
    slopes: np.ndarray,
    of_values: np.ndarray,
    own: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
) -> None:
    """Add a group's slopes and information, which are by its values. Most of the values' Jacobian is 0."""
    d = own.size
    for e in range(d):
        for j in range(d):
            jacobian[e * d + j] *= stretch[j]
    for e in range(d):
        for j in range(d):
            if jacobian[e * d + j] != 0.0:
                gradient[own[j]] += slopes[e] * jacobian[e * d + j]
                for f in range(d):
                    for k in range(d if of_values[e, f] != 0.0 else 0):
                        information[own[j], own[k]] += jacobian[e * d + j] * of_values[e, f] * jacobian[f * d + k]


@jit
def _score(
    point: np.ndarray,
    box: np.ndarray,
    table: np.ndarray,
    index: np.ndarray,
    observed: np.ndarray,
    links: np.ndarray,
    noise: np.ndarray,
    sizes: np.ndarray,
    settings: np.ndarray,
    solve: bool,
    states: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
) -> tuple[float, int]:
    """Return the height and the solver's steps, and fill `gradient` and `information`.

    It follows `kernel.log_density`, to which a test holds it, for a study in which nothing is pooled.
    """
    addresses, layout = _integers(table, AT.addresses), _integers(table, AT.layout)
    places, blocks = _integers(table, AT.places), _integers(table, AT.blocks)
    rows, owner = _integers(table, AT.rows), _integers(table, AT.owner)
    elapsed, constants = _floats(table, AT.elapsed), _floats(table, AT.constants)
    formulas, d = addresses[1], places.size
    values, jacobian = 2 + 2 * d, 2 + 3 * d  # in what the task PRIOR gives
    priors, vectors, of_values = (
        np.zeros((2, jacobian + d * d)),
        np.zeros((6, max(d, constants.size))),
        np.zeros((d, d)),
    )
    prior, nudged, q, u, stretch = priors[0], priors[1], vectors[0], vectors[1], vectors[2]
    of_total, of_block, spare = vectors[3], vectors[4], vectors[5][:d]
    work = np.zeros((4 + d + layout[4], max(layout[3], sizes[0] + 2 * d + 3)))
    for j in range(constants.size):
        q[j] = constants[j]
    height, steps, at = 0.0, np.int64(0), np.int64(0)
    for group in range(len(index)):
        enter_group(table, group, q)
        own, common = index[group], 1.0 if group == 0 else 0.0  # the shared parameters' priors count once
        for j in range(d):
            u[j], stretch[j] = unbounded(point[own[j]], box[own[j]])
        call(formulas, PRIOR, u, q, prior)
        height += common * prior[0] + prior[1]
        if not abs(height) < np.inf:
            return -np.inf, int(steps)
        for j in range(d):  # the prior's slope, and its curvature by a difference away from the nearer limit
            slope, kept = (common * prior[2 + j] + prior[2 + d + j]) * stretch[j], u[j]
            nudge = -_NUDGE if kept > 0.0 else _NUDGE
            u[j], further = unbounded(point[own[j]] + nudge, box[own[j]])
            call(formulas, PRIOR, u, q, nudged)
            curvature, u[j] = (slope - (common * nudged[2 + j] + nudged[2 + d + j]) * further) / nudge, kept
            gradient[own[j]] += slope
            information[own[j], own[j]] += curvature if 0.0 < curvature < np.inf else 0.0

        for e in range(d):
            q[places[e]], of_total[e] = prior[values + e], 0.0
            for f in range(d):
                of_values[e, f] = 0.0
        if solve:
            status, _, taken = integrate(addresses[0], sizes, settings, q, elapsed, states[group])
            steps += taken
            if status != OK:
                return -np.inf, int(steps)
        while at < blocks.size and blocks[at + 1] == group:
            series = owner[rows[blocks[at + 2]]]
            for e in range(d):
                of_block[e] = 0.0
            height += _block(table, at, states[group], q, work, of_block)
            if not abs(height) < np.inf:
                return -np.inf, int(steps)
            _add_rows(table, at, observed, links[series], q, work, of_values, spare)
            _add_noise(table, at, noise[series], states[group], q, work, of_block, of_values, spare)
            for e in range(d):
                of_total[e] += of_block[e]
            at += 5
        _add_by_coordinates(prior[jacobian:], stretch, of_total, of_values, own, gradient, information)

    check = height
    for j in range(point.size):
        check += gradient[j] + information[j, j]
    return height if abs(check) < np.inf else -np.inf, int(steps)
