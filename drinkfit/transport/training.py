"""Fitting a map's weights to draws and to the exact gradients at them.

For a draw x in d dimensions, the loss is -log q(x) + d/4 log(1 + |r|²). Here q is the density that the map gives to
x, and r is the gradient of log q less the posterior's, in the map's own coordinates z. The gradients pin the shape of
a thin ridge with far fewer draws than the likelihood alone needs, and the logarithm keeps a rare misfit in bounds.
"""

import numpy as np

from drinkfit.compiler.cache import jit, lean, summing
from drinkfit.transport.layers import Tape, apply, backward, connections, new_tape

BATCH = 64
_RATE = 0.01
_NUDGE = 1e-5
_MAX_NORM = 5.0  # of a step's gradient, as a multiple of the recent ones'


def train(
    weights: np.ndarray, shared: int, points: np.ndarray, gradients: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the weights after this many steps of Adam, whose rate falls to 0.

    `points` and `gradients` are (draws, size), and already whitened.
    """
    size = points.shape[1]
    places = np.ascontiguousarray(np.argwhere(connections(shared, size, weights.shape[1])))
    progress = (np.arange(steps) + 0.5) / steps
    rates = _RATE * np.minimum(progress / 0.05, 1.0) * (1 + np.cos(np.pi * progress)) / 2
    batches = rng.integers(len(points), size=(steps, BATCH))
    trained, data = weights.copy(), np.ascontiguousarray([points, gradients], float)
    moments, work = np.zeros((3, len(weights), len(places))), np.ones((4, size + 1, BATCH))
    _descend(trained, places, new_tape(weights, shared, size, BATCH), data, batches, rates, moments, work)
    return trained


@summing
def _accumulate(tape: Tape, places: np.ndarray, total: np.ndarray) -> None:
    """Add the derivative in each weight that the last backward pass implies."""
    for layer in range(len(total)):
        for k in range(len(places)):
            block, value = places[k, 0], 0.0
            row, feature = tape.rows[layer, block, places[k, 1]], tape.features[layer, block, places[k, 2]]
            for b in range(row.size):
                value += row[b] * feature[b]
            total[layer, k] += value


@lean
def _add_slopes(
    weights: np.ndarray, places: np.ndarray, tape: Tape, z: np.ndarray, factors: np.ndarray, total: np.ndarray
) -> None:
    """Add the slopes in the weights of the sum of factors times log q, over the last pass. `z` is used up."""
    for i in range(len(z)):
        for b in range(factors.size):
            z[i, b] *= -factors[b]
    backward(weights, tape, z, factors, False)
    _accumulate(tape, places, total)


@lean
def loss_slopes(
    weights: np.ndarray,
    places: np.ndarray,
    tape: Tape,
    data: np.ndarray,
    batch: np.ndarray,
    work: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the loss's slope in each weight, summed over the rows `batch` of `data`.

    The slope of |r|² is twice that of the derivative of log q along r, with the metric held fixed. That derivative
    is a difference between log q at x and at a nudged point, so no second derivative has to be written.
    """
    size = data.shape[2]
    z, misfit, nudged = work[0, :size], work[1, :size], work[2, :size]
    ones, at_draw, at_nudged = work[3, 0], work[0, size], work[1, size]
    for i in range(size):
        for b in range(batch.size):
            z[i, b], misfit[i, b] = data[0, batch[b], i], data[1, batch[b], i]
    apply(weights, tape, z, False)
    backward(weights, tape, misfit, ones, True)
    for b in range(batch.size):
        square = 1.0
        for i in range(size):
            misfit[i, b] = -z[i, b] - misfit[i, b]
            square += misfit[i, b] ** 2
        length = _NUDGE / np.sqrt(square)
        for i in range(size):
            nudged[i, b] = z[i, b] + length * misfit[i, b]
        at_nudged[b] = 0.5 * size / square / length
        at_draw[b] = -1.0 - at_nudged[b]
    _add_slopes(weights, places, tape, z, at_draw, total)
    for i in range(size):
        for b in range(batch.size):
            z[i, b] = nudged[i, b]
    apply(weights, tape, nudged, True)
    _add_slopes(weights, places, tape, z, at_nudged, total)


@jit
def _descend(
    weights: np.ndarray,
    places: np.ndarray,
    tape: Tape,
    data: np.ndarray,
    batches: np.ndarray,
    rates: np.ndarray,
    moments: np.ndarray,
    work: np.ndarray,
) -> None:
    """Adam (Kingma and Ba, 2015). A step whose gradient is far longer than the recent ones is shortened."""
    slopes, mean, square = moments[0], moments[1], moments[2]
    typical, taken = np.inf, 0
    for step in range(len(batches)):
        for layer in range(len(weights)):
            for k in range(len(places)):
                slopes[layer, k] = 0.0
        loss_slopes(weights, places, tape, data, batches[step], work, slopes)
        norm = 0.0
        for layer in range(len(weights)):
            for k in range(len(places)):
                norm += slopes[layer, k] ** 2
        norm = np.sqrt(norm)
        if not 0.0 < norm < np.inf:
            continue
        shorten = min(1.0, _MAX_NORM * typical / norm)
        typical = norm if taken == 0 else 0.9 * typical + 0.1 * shorten * norm
        taken += 1
        rate = rates[step] * np.sqrt(1.0 - 0.99**taken) / (1.0 - 0.9**taken)
        for layer in range(len(weights)):
            for k in range(len(places)):
                slope = shorten * slopes[layer, k]
                mean[layer, k] += 0.1 * (slope - mean[layer, k])
                square[layer, k] += 0.01 * (slope * slope - square[layer, k])
                slopes[layer, k] = rate * mean[layer, k] / (np.sqrt(square[layer, k]) + 1e-8)
            for k in range(len(places)):
                weights[layer, places[k, 0], places[k, 1], places[k, 2]] -= slopes[layer, k]
