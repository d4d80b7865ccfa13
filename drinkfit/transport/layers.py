"""A compiled autoregressive map, its inverse, and their derivatives.

One layer takes z to x, a coordinate at a time:

    x_i = m + s (z_i + k (sqrt(1 + z_i²) - 1))

The location m, the scale s > 0 and the skew -1 < k < 1 depend on the earlier x, directly and through hidden units.
A unit is (a + sqrt(a² + 1)) / 2. It goes on straight beyond the draws that trained it, as the ridges of these
posteriors do in logarithms. Layer 0 is next to the posterior, and each further one reverses the coordinates' order.

Groups are independent given what they share, and the map has that shape. The `shared` coordinates come first, as
block 0. Each group's own are a further block, which sees the shared ones and itself, and is reversed on its own.

A block's weights are one matrix, laid out for the shared coordinates and one group's together. Its columns are a
constant, the x and the hidden units; its rows are the hidden units, then m, s and k of each coordinate. Points are
columns, so that the processor works on several at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from drinkfit.compiler.cache import inlined, lean
from drinkfit.compiler.linking import DOUBLE_ROW, DOUBLE_ROWS, Unit

OUTPUTS = 3  # location, scale and skew
UNITS = 4  # hidden ones after each coordinate but the last
# What a pass keeps of each coordinate: D = dx/dz, then the slopes of log D and of x in z and in the outputs.
_D, _LOG_D_BY_Z, _X_BY_SCALE, _LOG_D_BY_SCALE, _X_BY_SKEW, _LOG_D_BY_SKEW = range(6)


class Tape(NamedTuple):
    """What a pass through the layers leaves for the derivatives. The last axis is the batch."""

    shared: int
    features: np.ndarray  # (layers, blocks, columns, batch)
    rows: np.ndarray  # (layers, blocks, rows, batch): each row's sum, and later its derivative
    slopes: np.ndarray  # (layers, blocks, hidden, batch): of the hidden units
    partials: np.ndarray  # (layers, size, 6, batch)
    later: np.ndarray  # (columns, batch): the derivative in each feature, through all that comes after it


def new_tape(weights: np.ndarray, shared: int, size: int, batch: int) -> Tape:
    """Return room for a batch of points. Every pass needs it, so this also makes the passes ready."""
    APPLY.load()
    BACKWARD.load()
    layers, blocks, rows, columns = weights.shape[-4:]
    hidden = UNITS * (_width(shared, size, blocks) - 1)
    features, sums, slopes = (np.ones((layers, blocks, count, batch)) for count in (columns, rows, hidden))
    return Tape(shared, features, sums, slopes, np.ones((layers, size, 6, batch)), np.zeros((columns, batch)))


def _width(shared: int, size: int, blocks: int) -> int:
    return shared + (size - shared) // max(blocks - 1, 1)


def connections(shared: int, size: int, blocks: int) -> np.ndarray:
    """Return which weights of a layer exist, as (blocks, rows, columns)."""
    width = _width(shared, size, blocks)
    hidden, outputs = np.repeat(np.arange(width - 1), UNITS), np.repeat(np.arange(width), OUTPUTS)
    sees = np.concatenate([hidden, outputs - 1])  # the last coordinate that each row does
    mask = sees[:, None] >= np.concatenate([np.arange(-1, width), hidden])
    mask[: len(hidden), 1 + width :] = False
    is_shared = (np.concatenate([hidden, outputs]) < shared)[:, None]
    return np.array([mask & is_shared, *[mask & ~is_shared] * (blocks - 1)])


@inlined
def _span(tape: Tape, block: int) -> tuple[Any, Any, Any]:
    """Return the first and last place of a block's coordinates in its matrix, and the first in a point."""
    width = tape.features.shape[2] - 1 - tape.slopes.shape[2]
    if block == 0:
        return np.int64(0), tape.shared, np.int64(0)
    return tape.shared, width, tape.shared + (block - 1) * (width - tape.shared)


@lean
def _add_to_batch(out: np.ndarray, factors: np.ndarray, rows: np.ndarray, first: int, last: int) -> None:
    rest = last - (last - first) % 4
    for j in range(first, rest, 4):
        f0, f1, f2, f3 = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        r0, r1, r2, r3 = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for b in range(out.size):
            out[b] += f0 * r0[b] + f1 * r1[b] + f2 * r2[b] + f3 * r3[b]
    for j in range(rest, last):
        f0, r0 = factors[j], rows[j]
        for b in range(out.size):
            out[b] += f0 * r0[b]


@inlined
def _add(out: np.ndarray, factors: np.ndarray, rows: np.ndarray, first: int, last: int) -> None:
    """Add `factors[first:last] @ rows[first:last]`."""
    if out.size > 1:
        _add_to_batch(out, factors, rows, first, last)
        return
    total = 0.0  # a chain's single point
    for j in range(np.uint64(first), np.uint64(last)):
        total += factors[j] * rows[j, 0]
    out[0] += total


@inlined
def _sum_row(weights: np.ndarray, features: np.ndarray, out: np.ndarray, inputs: int, first: int, last: int) -> None:
    """Set a row's sum over this many of the x, and over the features from `first` to `last`."""
    for b in range(out.size):
        out[b] = weights[0]
    _add(out, weights, features, np.int64(1), 1 + inputs)
    _add(out, weights, features, first, last)


def _apply(weights: np.ndarray, tape: Tape, points: np.ndarray, is_forward: bool) -> None:
    """Turn `points` (size, batch) in place from z into x, or if not `is_forward` from x into z."""
    layers, blocks, hidden, batch = tape.slopes.shape
    units_at = tape.features.shape[2] - hidden
    for count in range(layers):
        layer = layers - 1 - count if is_forward else count
        for block in range(blocks):
            matrix, features, rows = weights[layer, block], tape.features[layer, block], tape.rows[layer, block]
            first, last, start = _span(tape, block)
            for column in range(1, units_at + min(UNITS * first, hidden)):  # a group sees the shared features
                if column <= first or column >= units_at:
                    own, common = features[column], tape.features[layer, 0, column]
                    for b in range(batch):
                        own[b] = common[b]
            for i in range(first, last):
                at, place = hidden + OUTPUTS * i, start + (last - 1 - i if layer % 2 else i - first)
                for row in range(at, at + OUTPUTS):
                    _sum_row(matrix[row], features, rows[row], i, units_at, units_at + UNITS * i)
                partials = tape.partials[layer, place]
                _coordinate(rows[at : at + OUTPUTS], points[place], features[1 + i], partials, is_forward)
                for row in range(UNITS * i, min(UNITS * (i + 1), hidden)):
                    sums, values, slopes = rows[row], features[units_at + row], tape.slopes[layer, block, row]
                    _sum_row(matrix[row], features, sums, i + 1, units_at, units_at)
                    for b in range(batch):
                        root = np.sqrt(1.0 + sums[b] * sums[b])
                        values[b] = 0.5 * (sums[b] + root)
                        slopes[b] = values[b] / root


@inlined
def _coordinate(outputs: np.ndarray, point: np.ndarray, x: np.ndarray, partials: np.ndarray, is_forward: bool) -> None:
    """Transform one coordinate. The loops are apart so that each touches few rows, which lets them be vectorised."""
    location, scale, skew = outputs[0], outputs[1], outputs[2]
    log_d_by_scale, skew_slope, z = partials[_LOG_D_BY_SCALE], partials[_X_BY_SKEW], partials[_LOG_D_BY_Z]
    for b in range(point.size):  # like exp(a) for moderate a, but without overflow
        quarter = 0.25 * scale[b]
        root = np.sqrt(1.0 + quarter * quarter)
        scale[b], log_d_by_scale[b] = (quarter + root) ** 4, 1.0 / root
    for b in range(point.size):
        shrink = 1.0 / np.sqrt(1.0 + skew[b] * skew[b])
        skew[b], skew_slope[b] = skew[b] * shrink, shrink**3
    if is_forward:
        for b in range(point.size):
            z[b] = point[b]
            point[b] = x[b] = location[b] + scale[b] * (z[b] + skew[b] * (np.sqrt(1.0 + z[b] * z[b]) - 1.0))
    else:
        for b in range(point.size):
            x[b] = point[b]
            y, room = (x[b] - location[b]) / scale[b] + skew[b], 1.0 - skew[b] * skew[b]
            point[b] = z[b] = (y - skew[b] * np.sqrt(y * y + room)) / room
    x_by_scale, d, log_d_by_skew = partials[_X_BY_SCALE], partials[_D], partials[_LOG_D_BY_SKEW]
    for b in range(point.size):
        x_by_scale[b] = (x[b] - location[b]) * log_d_by_scale[b]
    for b in range(point.size):
        root = np.sqrt(1.0 + z[b] * z[b])
        inverse = 1.0 / root
        stretch = 1.0 + skew[b] * z[b] * inverse
        shared = inverse / stretch
        d[b], log_d_by_skew[b] = scale[b] * stretch, z[b] * shared * skew_slope[b]
        z[b], skew_slope[b] = skew[b] * shared * inverse * inverse, scale[b] * (root - 1.0) * skew_slope[b]


@lean
def log_determinant(tape: Tape, column: int) -> float:
    """Return log |dx/dz| at one point of the last pass."""
    total, product = 0.0, 1.0
    for layer in range(len(tape.partials)):
        for i in range(tape.partials.shape[1]):
            product *= tape.partials[layer, i, _D, column]
            if not 1e-100 < product < 1e100:
                total, product = total + np.log(product), 1.0
    return total + np.log(product)


def _backward(weights: np.ndarray, tape: Tape, gradient: np.ndarray, factors: np.ndarray, is_forward: bool) -> None:
    """Differentiate the last pass, whichever way it went, turning `gradient` (size, batch) in place.

    If `is_forward`, from that of f in x into that of f + factors log|dx/dz| in z. Otherwise, from that of f in z into
    that of f - factors log|dx/dz| in x. The tape's rows then hold the derivative in each row's sum.
    """
    layers, blocks, hidden, batch = tape.slopes.shape
    units_at, later = tape.features.shape[2] - hidden, tape.later
    for count in range(layers):
        layer = count if is_forward else layers - 1 - count
        for block in range(blocks - 1, -1, -1):
            matrix, rows = weights[layer, block], tape.rows[layer, block]
            first, last, start = _span(tape, block)
            for i in range(last - 1, -1, -1):  # a group adds its part to the shared features' derivatives
                outputs, end = hidden + OUTPUTS * max(i + 1, first), hidden + OUTPUTS * last
                for row in range(UNITS * i, min(UNITS * (i + 1), hidden)):
                    total = later[units_at + row]
                    _add(total, matrix[:, units_at + row], rows, outputs, end)
                    if i >= first:
                        own, slopes = rows[row], tape.slopes[layer, block, row]
                        for b in range(batch):
                            own[b], total[b] = total[b] * slopes[b], 0.0
                total = later[1 + i]
                _add(total, matrix[:, 1 + i], rows, min(UNITS * max(i, first), hidden), min(UNITS * last, hidden))
                _add(total, matrix[:, 1 + i], rows, outputs, end)
                if i >= first:
                    at, place = hidden + OUTPUTS * i, start + (last - 1 - i if layer % 2 else i - first)
                    partials = tape.partials[layer, place]
                    _coordinate_backward(rows[at : at + OUTPUTS], gradient[place], total, partials, factors, is_forward)


@inlined
def _coordinate_backward(
    outputs: np.ndarray,
    slope: np.ndarray,
    later: np.ndarray,
    partials: np.ndarray,
    factors: np.ndarray,
    is_forward: bool,
) -> None:
    """Differentiate `_coordinate`. `later` is what its x does through the later coordinates, and is cleared."""
    d, log_d_by_z, of_location = partials[_D], partials[_LOG_D_BY_Z], outputs[0]
    if is_forward:
        for b in range(slope.size):
            of_location[b] = slope[b] + later[b]
            slope[b], later[b] = of_location[b] * d[b] + factors[b] * log_d_by_z[b], 0.0
    else:
        for b in range(slope.size):
            of_location[b] = (factors[b] * log_d_by_z[b] - slope[b]) / d[b]
            slope[b], later[b] = later[b] - of_location[b], 0.0
    sign = 1.0 if is_forward else -1.0
    for output in range(1, OUTPUTS):  # the scale, then the skew
        own, of_x, of_log_d = outputs[output], partials[2 * output], partials[2 * output + 1]
        for b in range(slope.size):
            own[b] = of_location[b] * of_x[b] + sign * factors[b] * of_log_d[b]


_ARRAY = types.float64[:, :, :, ::1]
_TAPE = types.NamedTuple((types.int64, _ARRAY, _ARRAY, _ARRAY, _ARRAY, DOUBLE_ROWS), Tape)
APPLY = Unit(_apply, types.none(_ARRAY, _TAPE, DOUBLE_ROWS, types.boolean))
BACKWARD = Unit(_backward, types.none(_ARRAY, _TAPE, DOUBLE_ROWS, DOUBLE_ROW, types.boolean))
apply, backward = APPLY.call, BACKWARD.call  # for compiled code
