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
from drinkfit.solve.adjoint import ADJOINT_SOLVE, adjoint, load_adjoint
from drinkfit.solve.integrate import integrate_recording, load_radau
from drinkfit.solve.radau import RADAU
from drinkfit.solve.status import OK
from drinkfit.solve.stepping import HEADER, RECORDED_STATES
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT, SLACK, correlated, wave

# A study's formulas are one C function, formulas(task, x, q, out), where q holds all parameters and constants.
# Of d local coordinates, PRIOR gives the log-prior of those up to `top` and of the rest, the gradient of each,
# the values, and their Jacobian by rows. It leaves alone the Jacobian's entries that are always 0.
PRIOR = 0
# + 2 * series. x: mean, y, aux. out: log-density, d/d mean, spread, d/d estimated within the series' `spans`.
# For rows that go together it gives instead: spread, drift, and the d/d estimated of each.
LIKELIHOOD = 2
# + 2 * series. As LIKELIHOOD with every d/d estimated, for a censored row: of a count the log-probability with its
# constants, of a measurement the standard score.
CENSORED = 1

# Its predictions are another, predictions(task, t, weight, y, q, of_y, of_values).
MEAN = 0  # + 2 * series. of_y[0] receives the prediction
SLOPES = 1  # + 2 * series. The weight times its derivatives by the states and the estimated values is added to those


Integers = Annotated[Any, np.int64]
Floats = Annotated[Any, np.float64]


class Arrays(NamedTuple):
    """All that the density is handed. It reaches each through a table of their addresses and lengths."""

    addresses: Integers  # of the model's function, and of the study's formulas and predictions
    counts: Integers  # see EVALUATIONS
    sizes: Integers  # the integrator's
    plain_sizes: Integers  # the same without sensitivities, if the gradient is by the adjoint; else empty
    layout: Integers  # groups, shared and top (see `Space`), the longest block, and the work rows that blocks need
    places: Integers  # of each local parameter in q
    entries: Integers  # the row and column of each entry of the values' Jacobian that is not always 0
    spreads: Integers  # of each pooled parameter's spread among the local ones
    fixed_places: Integers  # in q, of the parameters that are fixed by group
    blocks: Integers  # five each: its kind, its group, its range in `rows`, and its place in `matrices`
    rows: Integers  # the observations, block after block
    owner: Integers  # each observation's series
    edges: Integers  # with `nodes`, the times that each observation averages; see `Design`
    nodes: Integers
    links: Integers  # of each series
    is_count: Integers  # of each series
    spans: Integers  # of each series, the range of local parameters that holds those of its noise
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
_RECORDED_STEPS = 512  # at first; a longer solve is repeated with room for all
_MAX_RECORD = 2**25  # numbers, which take 256 MB

FORMULAS = types.void(types.int64, DOUBLES, DOUBLES, DOUBLES)
PREDICTIONS = types.void(types.int64, types.float64, types.float64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)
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
def _means(table: np.ndarray, at: int, z: np.ndarray, q: np.ndarray, work: np.ndarray, is_free: np.ndarray) -> bool:
    """Leave a block's means in work[2], and return whether they are in range.

    One that is just past a bound is put on it, and gets a 0 in `is_free`.
    """
    blocks, rows, owner = _integers(table, AT.blocks), _integers(table, AT.rows), _integers(table, AT.owner)
    edges, nodes = _integers(table, AT.edges), _integers(table, AT.nodes)
    predictions = _integers(table, AT.addresses)[2]
    times, weights = _floats(table, AT.times), _floats(table, AT.weights)
    pull, bounds = _floats(table, AT.pull), _floats(table, AT.bounds)
    first, out, means = blocks[at + 2], work[1], work[2]
    for r in range(blocks[at + 3] - first):
        row = rows[first + r]
        series, weight, mean = owner[row], (1.0 - 2.0 * pull[row]) / (edges[row + 1] - edges[row]), pull[row]
        for node in range(edges[row], edges[row + 1]):
            call(predictions, MEAN + 2 * series, times[nodes[node]], 0.0, z[nodes[node]], q, out, out)
            mean += weight * weights[node] * out[0]
        means[r] = min(max(mean, bounds[2 * series]), bounds[2 * series + 1])
        is_free[r] = means[r] == mean
        if not abs(means[r] - mean) <= SLACK:
            return False
    return True


@lean
def _likelihood(
    table: np.ndarray, at: int, q: np.ndarray, work: np.ndarray, spare: np.ndarray, of_total: np.ndarray
) -> float:
    """Return a block's log-likelihood at the means in work[2].

    Its slopes in the means are left in work[3], and those in the values that set the noise are added to `of_total`.
    """
    blocks, formulas, d = _integers(table, AT.blocks), _integers(table, AT.addresses)[1], table[AT.places, 1]
    y, aux, hidden = _floats(table, AT.y), _floats(table, AT.aux), _floats(table, AT.hidden)
    kind, first, last = blocks[at], blocks[at + 2], blocks[at + 3]
    series = _integers(table, AT.owner)[_integers(table, AT.rows)[last - 1]]
    span = _integers(table, AT.spans)[2 * series :]
    x, out, means, slopes = work[0], work[1], work[2], work[3]
    total = 0.0
    if kind == INDEPENDENT:
        for r in range(last - first):
            x[0], x[1], x[2] = means[r], y[first + r], aux[first + r]
            low, high = hidden[2 * (first + r)], hidden[2 * (first + r) + 1]
            if not low <= high:
                call(formulas, LIKELIHOOD + 2 * series, x, q, out)
            elif _integers(table, AT.is_count)[series]:
                count_range(formulas, CENSORED + 2 * series, low, high, x, q, out[: 3 + d], spare[0])
            else:
                call(formulas, CENSORED + 2 * series, x, q, out)
                normal_tail(1.0 if high < np.inf else -1.0, out[: 3 + d])
            total += out[0] if out[2] >= 0.0 else np.nan
            slopes[r] = out[1]
            for e in range(span[0], span[1]):
                of_total[e] += out[3 + e]
        return total

    call(formulas, LIKELIHOOD + 2 * series, x, q, out)
    if not (out[0] >= 0.0 and out[1] >= 0.0):
        return np.nan
    if kind == CORRELATED:
        link, matrices = _integers(table, AT.links)[series], _floats(table, AT.matrices)
        total, of_spread, of_drift = correlated(
            link, y[first:last], means, matrices[blocks[at + 4] :], out[0], out[1], slopes, spare
        )
    else:
        total, of_spread = wave(kind == COMPLETE_WAVE, y[first:last], aux[first], means, out[0], slopes)
        of_drift = 0.0
    for e in range(span[0], span[1]):
        of_total[e] += of_spread * out[2 + e] + of_drift * out[2 + d + e]
    return total


@lean
def _add_slopes(
    table: np.ndarray, at: int, z: np.ndarray, q: np.ndarray, work: np.ndarray, of_z: np.ndarray, of_total: np.ndarray
) -> None:
    """Pass the slopes in a block's means on to the states at each time, and to the values in the predictions."""
    blocks, rows, owner = _integers(table, AT.blocks), _integers(table, AT.rows), _integers(table, AT.owner)
    edges, nodes = _integers(table, AT.edges), _integers(table, AT.nodes)
    predictions = _integers(table, AT.addresses)[2]
    times, weights, pull = _floats(table, AT.times), _floats(table, AT.weights), _floats(table, AT.pull)
    first, slopes, is_free = blocks[at + 2], work[3], work[4]
    for r in range(blocks[at + 3] - first):
        row = rows[first + r]
        task, slope = SLOPES + 2 * owner[row], slopes[r] * (1.0 - 2.0 * pull[row]) / (edges[row + 1] - edges[row])
        for node in range(edges[row], edges[row + 1] if is_free[r] else 0):
            time = nodes[node]
            call(predictions, task, times[time], slope * weights[node], z[time], q, of_z[time], of_total)


@lean
def _block(table: np.ndarray, at: int, z: np.ndarray, q: np.ndarray, work: np.ndarray, of_total: np.ndarray) -> float:
    """Return a block's log-likelihood and add its slopes, for callers that need each mean's derivatives too.

    `z` holds sensitivities. The derivative of mean r by local value e is left in work[4 + e, r].
    """
    blocks, rows, owner = _integers(table, AT.blocks), _integers(table, AT.rows), _integers(table, AT.owner)
    edges, nodes = _integers(table, AT.edges), _integers(table, AT.nodes)
    predictions = _integers(table, AT.addresses)[2]
    times, weights, pull = _floats(table, AT.times), _floats(table, AT.weights), _floats(table, AT.pull)
    sizes, places = _integers(table, AT.sizes), _integers(table, AT.places)
    n, d, column, first, m = sizes[0], places.size, sizes[4:], blocks[at + 2], blocks[at + 3] - blocks[at + 2]
    of_y, of_values, is_free, slopes, of_means = work[0], work[1], work[3], work[3], work[4:]
    if not _means(table, at, z, q, work, is_free):
        return np.nan
    for r in range(m):
        row = rows[first + r]
        task, weight = SLOPES + 2 * owner[row], (1.0 - 2.0 * pull[row]) / (edges[row + 1] - edges[row])
        for e in range(d):
            of_values[e] = 0.0
        for node in range(edges[row], edges[row + 1] if is_free[r] else 0):
            time = nodes[node]
            for i in range(n):
                of_y[i] = 0.0
            call(predictions, task, times[time], weight * weights[node], z[time], q, of_y, of_values)
            for i in range(n):
                for e in range(d if of_y[i] != 0.0 else 0):
                    if places[e] < column.size and column[places[e]] >= 0:
                        of_values[e] += of_y[i] * z[time, n * (1 + column[places[e]]) + i]
        for e in range(d):
            of_means[e, r] = of_values[e]
    total = _likelihood(table, at, q, work, work[4 + d :], of_total)
    for e in range(d):
        for r in range(m):
            of_total[e] += slopes[r] * of_means[e, r]
    return total


@inner
def _solve(table: np.ndarray, q: np.ndarray, z: np.ndarray, steps: int) -> tuple[int, np.ndarray]:
    """Solve as the gradient needs it. Return the status and the record, which has room for this many steps."""
    sizes, kernel = _integers(table, AT.plain_sizes), _integers(table, AT.addresses)[0]
    if not sizes.size:
        sizes = _integers(table, AT.sizes)
    record = np.empty((steps + 1 if steps else 0, HEADER + RECORDED_STATES * sizes[0]))
    status = integrate_recording(kernel, sizes, _floats(table, AT.settings), q, _floats(table, AT.elapsed), z, record)[
        0
    ]
    return status, record


@inner
def _through_states(
    table: np.ndarray, q: np.ndarray, z: np.ndarray, record: np.ndarray, of_z: np.ndarray, of_total: np.ndarray
) -> bool:
    """Add to `of_total` the slopes that act through the solution, and return whether they could be found."""
    sizes, kernel, places = _integers(table, AT.sizes), _integers(table, AT.addresses)[0], _integers(table, AT.places)
    settings, elapsed = _floats(table, AT.settings), _floats(table, AT.elapsed)
    n, k, column = sizes[0], sizes[1], sizes[4:]
    slopes, is_done = np.zeros(k), False
    if len(record):
        steps = int(record[0, 0])
        if len(record) <= steps <= _MAX_RECORD // record.shape[1]:
            record = _solve(table, q, z, steps)[1]
        is_done = steps < len(record) and adjoint(kernel, sizes, settings, q, elapsed, record, of_z, slopes)
        if not is_done:
            z = np.empty((elapsed.size, n * (1 + k)))
            if integrate_recording(kernel, sizes, settings, q, elapsed, z, z[:0])[0] != OK:
                return False
    for m in range(0 if is_done else k):
        slopes[m] = 0.0
        for time in range(elapsed.size):
            for i in range(n):
                slopes[m] += of_z[time, i] * z[time, n * (1 + m) + i]
    for e in range(places.size):
        if places[e] < column.size and column[places[e]] >= 0:
            of_total[e] += slopes[column[places[e]]]
    return True


def log_density(dimension: int, point: Any, gradient: Any, result: Any, data: Any) -> int:
    """Evaluate at one point. `data` is the table of `Arrays`.

    A `dimension` of 0 says that the gradient is not wanted. It must still have room.
    """
    table = carray(data, (ARRAYS, 2), np.int64)
    addresses, counts = _integers(table, AT.addresses), _integers(table, AT.counts)
    sizes, layout = _integers(table, AT.sizes), _integers(table, AT.layout)
    places, spreads = _integers(table, AT.places), _integers(table, AT.spreads)
    blocks, power = _integers(table, AT.blocks), _floats(table, AT.power)[0]
    entries, times, by_adjoint = _integers(table, AT.entries), table[AT.elapsed, 1], table[AT.plain_sizes, 1] > 0
    constants, centring = _floats(table, AT.constants), _floats(table, AT.centring)
    formulas, d, n = addresses[1], places.size, sizes[0]
    groups, shared, top, longest = layout[0], layout[1], layout[2], layout[3]
    values, jacobian = 2 + 2 * d, 2 + 3 * d
    is_wanted = dimension > 0 or not by_adjoint  # sensitivities shorten the steps, and so bear on the value itself
    increment(counts, EVALUATIONS)

    priors, vectors = np.empty((2, jacobian + d * d)), np.zeros((4, max(d, constants.size)))
    typical, prior, u, of_total, q, of_u = priors[0], priors[1], vectors[0], vectors[1], vectors[2], vectors[3]
    z, of_z = np.empty((times, n if by_adjoint else n * (1 + sizes[1]))), np.empty((times, n))
    work = np.empty((5 + layout[4], max(longest, 2 * d + 3)))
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
        if power != 0.0:
            status, record = _solve(table, q, z, _RECORDED_STEPS if by_adjoint and is_wanted else 0)
            of_z.fill(0.0)
            while status == OK and at < blocks.size and blocks[at + 1] == group:
                is_in_range = _means(table, at, z, q, work, work[4])
                total += power * _likelihood(table, at, q, work, work[5:], of_total) if is_in_range else np.nan
                if is_wanted and abs(total) < np.inf:
                    _add_slopes(table, at, z, q, work, of_z, of_total)
                at += 5
            if status != OK or (
                is_wanted and abs(total) < np.inf and not _through_states(table, q, z, record, of_z, of_total)
            ):
                increment(counts, FAILED_SOLVES)
                return _REJECTED

        for j in range(d):
            of_u[j] = prior[2 + d + j]
        for pair in range(0, entries.size, 2):
            e, j = entries[pair], entries[pair + 1]
            of_u[j] += power * of_total[e] * prior[jacobian + e * d + j]
        for j in range(d):
            slope = of_u[j]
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
    for j in range(top + groups * (d - shared)):
        check += gradient[j]
    if not abs(check) < np.inf:
        increment(counts, OUT_OF_RANGE)
        return _REJECTED
    result[0] = total
    return 0


@jit
def log_densities(address: int, points: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Call `log_density` at its address for each row, without a gradient. A rejected point leaves `out` alone."""
    gradient = np.empty(points.shape[1])
    for row in range(len(points)):
        call(address, 0, points[row], gradient, out[row:], table)


def expand(dimension: int, length: int, point: Any, out: Any, data: Any) -> int:
    """Store a draw as its coordinates; everything else is derived from them afterwards."""
    for i in range(dimension):
        out[i] = point[i]
    return 0


def compiled_density() -> Any:
    """Return `log_density` as a C function."""
    return c_function(log_density, DENSITY)


def compiled_alongside() -> list[Callable[[], object]]:
    """Return what another process can compile while this one compiles the density, if that is yet to do.

    The adjoint is among it even for a study that has no use for it, as the time is there to be had.
    """
    if is_cached(f"{__name__}.log_density", DENSITY):
        return []
    return [load for unit, load in ((RADAU, load_radau), (ADJOINT_SOLVE, load_adjoint)) if not unit.is_ready()]
