"""A compiled autoregressive map, its inverse, and their derivatives.

One layer takes z to x, a coordinate at a time:

    x_i = m + s (z_i + k (sqrt(1 + z_i²) - 1))

The location m, the scale s > 0 and the skew -1 < k < 1 depend on the earlier x, directly and through hidden units.
A unit is (a + sqrt(a² + 1)) / 2. It goes on straight beyond the draws that trained it, as the ridges of these
posteriors do in logarithms. Layer 0 is next to the posterior, and each further one reverses the coordinates' order.

A layer's weights are one matrix. Its columns are a constant, the x and the hidden units; its rows are the hidden
units, then m, s and k of each coordinate. Points are columns, so that the processor works on several at once.
"""

from typing import NamedTuple

import numpy as np

from drinkfit.solve.cache import lean

OUTPUTS = 3  # location, scale and skew
# What a pass keeps of each coordinate: D = dx/dz, then the slopes of log D and of x in z and in the outputs.
_D, _LOG_D_BY_Z, _X_BY_SCALE, _LOG_D_BY_SCALE, _X_BY_SKEW, _LOG_D_BY_SKEW = range(6)


class Tape(NamedTuple):
    """What a pass through the layers leaves for the derivatives. The last axis is the batch."""

    features: np.ndarray  # (layers, columns, batch)
    rows: np.ndarray  # (layers, rows, batch): each row's sum, and later its derivative
    slopes: np.ndarray  # (layers, hidden, batch): of the hidden units
    partials: np.ndarray  # (layers, size, 6, batch)
    spare: np.ndarray  # (batch,)


def new_tape(weights: np.ndarray, size: int, batch: int) -> Tape:
    """Return room for a batch of points of this size."""
    layers, rows, columns = weights.shape[-3:]
    shapes = (columns,), (rows,), (columns - 1 - size,), (size, 6)
    features, *rest = (np.ones((layers, *shape, batch)) for shape in shapes)
    return Tape(features, *rest, np.empty(batch))


def connections(size: int, units: int) -> np.ndarray:
    """Return which weights of a layer exist, with `units` hidden ones after each coordinate but the last."""
    hidden = np.repeat(np.arange(size - 1), units)  # the last coordinate that each unit sees
    sees = np.concatenate([hidden, np.repeat(np.arange(size) - 1, OUTPUTS)])
    mask = sees[:, None] >= np.concatenate([np.arange(-1, size), hidden])
    mask[: len(hidden), 1 + size :] = False
    return mask


@lean
def _add(out: np.ndarray, factors: np.ndarray, rows: np.ndarray, first: int, last: int) -> None:
    """Add `factors[first:last] @ rows[first:last]`."""
    if out.size == 1:  # a chain's single point
        total = 0.0
        for j in range(first, last):
            total += factors[j] * rows[j, 0]
        out[0] += total
        return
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


@lean
def _sum_row(weights: np.ndarray, features: np.ndarray, out: np.ndarray, inputs: int, first: int, last: int) -> None:
    """Set a row's sum over this many of the x, and over the features from `first` to `last`."""
    for b in range(out.size):
        out[b] = weights[0]
    _add(out, weights, features, np.int64(1), 1 + inputs)
    _add(out, weights, features, first, last)


@lean
def apply(weights: np.ndarray, tape: Tape, points: np.ndarray, is_forward: bool) -> None:
    """Turn `points` (size, batch) in place from z into x, or if not `is_forward` from x into z."""
    layers, size, batch = len(weights), points.shape[0], points.shape[1]
    hidden = tape.slopes.shape[1]
    units = hidden // max(size - 1, 1)
    for count in range(layers):
        layer = layers - 1 - count if is_forward else count
        matrix, features, rows = weights[layer], tape.features[layer], tape.rows[layer]
        for i in range(size):
            at = hidden + OUTPUTS * i
            for row in range(at, at + OUTPUTS):
                _sum_row(matrix[row], features, rows[row], i, 1 + size, 1 + size + units * i)
            point = points[size - 1 - i if layer % 2 else i]
            _coordinate(rows[at : at + OUTPUTS], point, features[1 + i], tape.partials[layer, i], is_forward)
            for row in range(units * i, min(units * (i + 1), hidden)):
                sums, values, slopes = rows[row], features[1 + size + row], tape.slopes[layer, row]
                _sum_row(matrix[row], features, sums, i + 1, size, size)
                for b in range(batch):
                    root = np.sqrt(1.0 + sums[b] * sums[b])
                    values[b] = 0.5 * (sums[b] + root)
                    slopes[b] = values[b] / root


@lean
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
    total = 0.0
    for layer in range(len(tape.partials)):
        product = 1.0
        for i in range(tape.partials.shape[1]):
            product *= tape.partials[layer, i, _D, column]
        total += np.log(product)
    return total


@lean
def backward(weights: np.ndarray, tape: Tape, gradient: np.ndarray, factors: np.ndarray, is_forward: bool) -> None:
    """Differentiate the last pass, whichever way it went, turning `gradient` (size, batch) in place.

    If `is_forward`, from that of f in x into that of f + factors log|dx/dz| in z. Otherwise, from that of f in z into
    that of f - factors log|dx/dz| in x. The tape's rows then hold the derivative in each row's sum.
    """
    layers, size, batch = len(weights), gradient.shape[0], gradient.shape[1]
    hidden, sign = tape.slopes.shape[1], 1.0 if is_forward else -1.0
    units, end, later = hidden // max(size - 1, 1), hidden + OUTPUTS * size, tape.spare
    for count in range(layers):
        layer = count if is_forward else layers - 1 - count
        matrix, rows = weights[layer], tape.rows[layer]
        for i in range(size - 1, -1, -1):
            at = hidden + OUTPUTS * i
            for row in range(units * i, min(units * (i + 1), hidden)):
                own, slopes = rows[row], tape.slopes[layer, row]
                for b in range(batch):
                    own[b] = 0.0
                _add(own, matrix[:, 1 + size + row], rows, at + OUTPUTS, end)
                for b in range(batch):
                    own[b] *= slopes[b]
            for b in range(batch):  # what x_i does through the later coordinates
                later[b] = 0.0
            _add(later, matrix[:, 1 + i], rows, min(units * i, hidden), hidden)
            _add(later, matrix[:, 1 + i], rows, at + OUTPUTS, end)

            slope, partials = gradient[size - 1 - i if layer % 2 else i], tape.partials[layer, i]
            d, log_d_by_z, of_location = partials[_D], partials[_LOG_D_BY_Z], rows[at]
            if is_forward:
                for b in range(batch):
                    of_location[b] = slope[b] + later[b]
                    slope[b] = of_location[b] * d[b] + factors[b] * log_d_by_z[b]
            else:
                for b in range(batch):
                    of_location[b] = (factors[b] * log_d_by_z[b] - slope[b]) / d[b]
                    slope[b] = later[b] - of_location[b]
            for output in range(1, OUTPUTS):
                own, of_x, of_log_d = rows[at + output], partials[2 * output], partials[2 * output + 1]
                for b in range(batch):
                    own[b] = of_location[b] * of_x[b] + sign * factors[b] * of_log_d[b]
