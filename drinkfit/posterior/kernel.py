"""The compiled log-posterior and its gradient, in the form of C function that nutpie calls.

It is compiled once for all studies. The model and the study's formulas reach it as addresses, and the data
as arrays, so another data set never compiles anything. All groups are solved in the one call.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import carray, types

from drinkfit.compiler.cache import c_function, inner, is_cached, jit, lean
from drinkfit.compiler.pointers import DOUBLES, call, increment, pointer
from drinkfit.posterior.tails import count_range, normal_tail
from drinkfit.solve.integrate import INTEGRATE, integrate, load_radau
from drinkfit.solve.status import OK
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT, SLACK, correlated, wave

# A study's formulas are one C function, formulas(task, x, q, out), where q holds all parameters and constants.
# Of d local coordinates, PRIOR gives the log-prior of those up to `top` and of the rest, the gradient of each,
# the values, and their Jacobian by rows. It leaves the entries that are always 0 alone.
PRIOR = 0
PREDICTION = 1  # + 2 * series. x: t and states. out: prediction, d/d states, d/d estimated
LIKELIHOOD = 2  # + 2 * series. x: mean, y, aux. out: log-density, d/d mean, spread, d/d estimated
# - series. As LIKELIHOOD, for a censored row: of a count the log-probability with its constants, of a measurement the
# standard score.
CENSORED = -1
# For rows that go together, LIKELIHOOD gives instead: spread, drift, and the d/d estimated of each.


Integers = Annotated[Any, np.int64]
Floats = Annotated[Any, np.float64]


class Arrays(NamedTuple):
    """All that the density is handed. It reaches each through a table of their addresses and lengths."""

    addresses: Integers  # of the model's function and of the study's formulas
    counts: Integers  # see EVALUATIONS
    sizes: Integers  # the integrator's
    layout: Integers  # groups, shared and top (see `Space`), the longest block, and the work rows that blocks need
    places: Integers  # of each local parameter in q
    spreads: Integers  # of each pooled parameter's spread among the local ones
    fixed_places: Integers  # in q, of the parameters that are fixed by group
    blocks: Integers  # see `_block`
    rows: Integers  # the observations, block after block
    owner: Integers  # each observation's series
    edges: Integers  # with `nodes`, the times that each observation averages; see `Design`
    nodes: Integers
    links: Integers  # of each series
    is_count: Integers  # of each series
    settings: Floats  # the integrator's
    weights: Floats  # of the nodes
    hidden: Floats  # the two ends of what each row hides, in the order of `rows`; NaN if it is not censored
    elapsed: Floats  # the times to solve for, from the start
    times: Floats
    constants: Floats  # q, before the estimated values go in
    fixed: Floats  # the values for `fixed_places`, group after group
    centring: Floats  # see `Space`
    y: Floats  # in the order of `rows`
    aux: Floats  # likewise
    pull: Floats  # how far each observation's mean is drawn towards a half
    bounds: Floats  # of each series' mean
    matrices: Floats  # of the correlated blocks
    power: Floats  # of the likelihood

    def packed(self) -> tuple["Arrays", np.ndarray]:
        """Return them as contiguous arrays of their types, which the caller must keep alive, and their table."""
        kinds = [hint.__metadata__[0] for hint in Arrays.__annotations__.values()]
        arrays = Arrays(*map(np.ascontiguousarray, self, kinds))
        return arrays, np.array([(array.ctypes.data, array.size) for array in arrays], np.int64)


# Each array's row of the table, by name. NumPy's integers, unlike Python's, are not literals to Numba, which would
# compile a function again for each.
ARRAYS = len(Arrays._fields)
AT = Arrays(*np.arange(ARRAYS))

# The counts that are kept: evaluations, then rejections by cause.
EVALUATIONS, FAILED_SOLVES, OUT_OF_RANGE = 0, 1, 2
_REJECTED = 1  # nutpie treats a positive code as a divergence, and carries on

FORMULAS = types.void(types.int64, DOUBLES, DOUBLES, DOUBLES)
DENSITY = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
EXPAND = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


@inner
def _integers(table: np.ndarray, index: Any) -> np.ndarray:
    return carray(pointer(table[index, 0]), table[index, 1], np.int64)


@inner
def _floats(table: np.ndarray, index: Any) -> np.ndarray:
    return carray(pointer(table[index, 0]), table[index, 1], np.float64)


@lean
def enter_group(table: np.ndarray, group: int, q: np.ndarray) -> None:
    """Put a group's fixed values into q. That comes before its solve."""
    places, fixed = _integers(table, AT.fixed_places), _floats(table, AT.fixed)
    for j in range(places.size):
        q[places[j]] = fixed[group * places.size + j]


@lean
def _block(table: np.ndarray, at: int, z: np.ndarray, q: np.ndarray, work: np.ndarray, of_total: np.ndarray) -> float:
    """Return one block's log-likelihood, NaN if it is out of range, and add its slopes in the local values.

    A block is five integers: kind, group, its range in `rows`, and its place in `matrices`.
    """
    blocks, sizes = _integers(table, AT.blocks), _integers(table, AT.sizes)
    rows, owner = _integers(table, AT.rows), _integers(table, AT.owner)
    edges, nodes = _integers(table, AT.edges), _integers(table, AT.nodes)
    places, formulas = _integers(table, AT.places), _integers(table, AT.addresses)[1]
    times, pull = _floats(table, AT.times), _floats(table, AT.pull)
    y, aux, bounds = _floats(table, AT.y), _floats(table, AT.aux), _floats(table, AT.bounds)
    weights, hidden = _floats(table, AT.weights), _floats(table, AT.hidden)
    kind, first, last = blocks[at], blocks[at + 2], blocks[at + 3]
    d, n, column, m = places.size, sizes[0], sizes[4:], last - first
    x, out, means, slopes, of_means = work[0], work[1], work[2], work[3], work[4:]
    series = np.int64(0)
    for r in range(m):
        row = rows[first + r]
        series, weight, mean = owner[row], (1.0 - 2.0 * pull[row]) / (edges[row + 1] - edges[row]), pull[row]
        for e in range(d):
            of_means[e, r] = 0.0
        for node in range(edges[row], edges[row + 1]):
            time = nodes[node]
            x[0] = times[time]
            for i in range(n):
                x[1 + i] = z[time, i]
            call(formulas, PREDICTION + 2 * series, x, q, out)
            mean += weight * weights[node] * out[0]
            for e in range(d):
                slope = out[1 + n + e]
                if places[e] < column.size and column[places[e]] >= 0:
                    for i in range(n):
                        slope += out[1 + i] * z[time, n * (1 + column[places[e]]) + i]
                of_means[e, r] += weight * weights[node] * slope
        means[r] = min(max(mean, bounds[2 * series]), bounds[2 * series + 1])
        if not abs(means[r] - mean) <= SLACK:
            return np.nan
        if means[r] != mean:
            for e in range(d):
                of_means[e, r] = 0.0

    total = 0.0
    if kind == INDEPENDENT:
        for r in range(m):
            x[0], x[1], x[2] = means[r], y[first + r], aux[first + r]
            low, high = hidden[2 * (first + r)], hidden[2 * (first + r) + 1]
            if not low <= high:
                call(formulas, LIKELIHOOD + 2 * series, x, q, out)
            elif _integers(table, AT.is_count)[series]:
                count_range(formulas, CENSORED - series, low, high, x, q, out[: 3 + d], work[4 + d])
            else:
                call(formulas, CENSORED - series, x, q, out)
                normal_tail(1.0 if high < np.inf else -1.0, out[: 3 + d])
            total += out[0] if out[2] >= 0.0 else np.nan
            slopes[r] = out[1]
            for e in range(d):
                of_total[e] += out[3 + e]
    else:
        call(formulas, LIKELIHOOD + 2 * series, x, q, out)
        if not (out[0] >= 0.0 and out[1] >= 0.0):
            return np.nan
        if kind == CORRELATED:
            link, matrices = _integers(table, AT.links)[series], _floats(table, AT.matrices)
            total, of_spread, of_drift = correlated(
                link, y[first:last], means, matrices[blocks[at + 4] :], out[0], out[1], slopes, work[4 + d :]
            )
        else:
            total, of_spread = wave(kind == COMPLETE_WAVE, y[first:last], aux[first], means, out[0], slopes)
            of_drift = 0.0
        for e in range(d):
            of_total[e] += of_spread * out[2 + e] + of_drift * out[2 + d + e]
    for e in range(d):
        for r in range(m):
            of_total[e] += slopes[r] * of_means[e, r]
    return total


def log_density(dimension: int, point: Any, gradient: Any, result: Any, data: Any) -> int:
    """Evaluate at one point. `data` is the table of `Arrays`."""
    table = carray(data, (ARRAYS, 2), np.int64)
    addresses, counts = _integers(table, AT.addresses), _integers(table, AT.counts)
    sizes, layout = _integers(table, AT.sizes), _integers(table, AT.layout)
    places, spreads = _integers(table, AT.places), _integers(table, AT.spreads)
    blocks, power = _integers(table, AT.blocks), _floats(table, AT.power)[0]
    settings, elapsed = _floats(table, AT.settings), _floats(table, AT.elapsed)
    constants, centring = _floats(table, AT.constants), _floats(table, AT.centring)
    formulas, d, n = addresses[1], places.size, sizes[0]
    groups, shared, top, longest = layout[0], layout[1], layout[2], layout[3]
    values, jacobian = 2 + 2 * d, 2 + 3 * d
    increment(counts, EVALUATIONS)

    priors, vectors = np.zeros((2, jacobian + d * d)), np.zeros((3, max(d, constants.size)))
    typical, prior, u, of_total, q = priors[0], priors[1], vectors[0], vectors[1], vectors[2]
    z, work = np.empty((elapsed.size, n * (1 + sizes[1]))), np.empty((4 + d + layout[4], max(longest, n + 2 * d + 3)))
    for j in range(constants.size):
        q[j] = constants[j]
    for j in range(top):
        u[j] = point[j]
    call(formulas, PRIOR, u, q, typical)
    total, at = typical[0], np.int64(0)
    for j in range(top):
        gradient[j] = typical[2 + j]

    for group in range(groups):
        enter_group(table, group, q)
        own = top + group * (d - shared) - shared  # the group's local coordinate j is sampled as point[own + j]
        for j in range(shared, d):
            u[j] = point[own + j]
        for j in range(shared, top):
            w, origin = centring[j - shared], centring[top - shared + j - shared]
            u[j] = point[j] - w * (point[j] - origin) + typical[values + spreads[j - shared]] ** (1.0 - w) * u[j]
        if shared < d:
            call(formulas, PRIOR, u, q, prior)
        else:
            prior = typical
        total += prior[1]
        for e in range(d):
            q[places[e]], of_total[e] = prior[values + e], 0.0
        if power != 0.0 and integrate(addresses[0], sizes, settings, q, elapsed, z)[0] != OK:
            increment(counts, FAILED_SOLVES)
            return _REJECTED
        while power != 0.0 and at < blocks.size and blocks[at + 1] == group:
            total += power * _block(table, at, z, q, work, of_total)
            at += 5

        for j in range(d):
            slope = prior[2 + d + j]
            for e in range(d):
                slope += power * of_total[e] * prior[jacobian + e * d + j]
            if j < shared:
                gradient[j] += slope
            elif j >= top:
                gradient[own + j] = slope
            else:
                w, origin, place = centring[j - shared], centring[top - shared + j - shared], spreads[j - shared]
                spread = typical[values + place]
                width = spread**w
                score = point[own + j] / width - w * (point[j] - origin) / spread
                total -= 0.5 * score**2 + np.log(width)
                slope -= score / spread
                gradient[own + j] = slope * spread / width
                gradient[j] += (1.0 - w) * slope + score / spread
                of_spread = (1.0 - w) * slope * point[own + j] / width + (score**2 - w) / spread
                gradient[place] += of_spread * typical[jacobian + place * d + place]

    check = total
    for j in range(dimension):
        check += gradient[j]
    if not abs(check) < np.inf:
        increment(counts, OUT_OF_RANGE)
        return _REJECTED
    result[0] = total
    return 0


@jit
def log_densities(address: int, points: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Call `log_density` at its address for each row. A rejected point leaves its entry of `out` alone."""
    gradient = np.empty(points.shape[1])
    for row in range(len(points)):
        call(address, points.shape[1], points[row], gradient, out[row:], table)


def expand(dimension: int, length: int, point: Any, out: Any, data: Any) -> int:
    """Store a draw as its coordinates; everything else is derived from them afterwards."""
    for i in range(dimension):
        out[i] = point[i]
    return 0


def compiled_density() -> Any:
    """Return `log_density` as a C function."""
    return c_function(log_density, DENSITY)


def compiled_alongside() -> list[Callable[[], object]]:
    """Return what another process can compile while this one compiles the integrator, if both are yet to do."""
    if INTEGRATE.is_ready() or is_cached(f"{__name__}.log_density", DENSITY):
        return []
    return [load_radau, compiled_density]
