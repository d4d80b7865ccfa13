"""On which side of the imaginary axis the eigenvalues of many matrices lie.

For a small matrix, Routh's table of its characteristic polynomial tells that in a fraction of the time that the
eigenvalues take. The table can lose every digit, so each entry carries a bound on its error, and the eigenvalues decide
wherever a sign is in doubt.
"""

import numpy as np

_MAX_SIZE = 8  # beyond which the bounds seldom leave a sign certain
_ROUNDING = 1e-13  # of a sum of products at that size, as a share of the sum of their sizes


def sides_of_axis(matrices: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Count the eigenvalues of each of (runs, n, n) whose real part is above the margin, and those within it of 0.

    The margin is a share of the matrix's largest entry.
    """
    runs, n = matrices.shape[:2]
    above, within, is_certain = np.zeros(runs, int), np.zeros(runs, int), np.zeros(runs, bool)
    if 0 < n <= _MAX_SIZE:
        entries = np.ascontiguousarray(matrices.transpose(1, 2, 0))
        with np.errstate(all="ignore"):
            above, is_certain = _routh(*_polynomial(entries / abs(entries).max((0, 1)), margin))
    rest = matrices[~is_certain]
    real, margins = np.linalg.eigvals(rest).real, margin * abs(rest).max((1, 2), initial=0.0)[:, None]
    above[~is_certain], within[~is_certain] = (real > margins).sum(1), (abs(real) <= margins).sum(1)
    return above, within


def _polynomial(entries: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients, (n + 1, runs), and how far rounding or a shift by the margin could move each."""
    coefficients, errors = _berkowitz(entries, -1.0), _ROUNDING * _berkowitz(abs(entries), 1.0)
    for k in range(1, len(errors)):  # the derivative of a coefficient by the shift is a multiple of the one before
        errors[k] += len(entries) * margin * (abs(coefficients[k - 1]) + errors[k - 1])
    return coefficients, errors


def _berkowitz(entries: np.ndarray, sign: float) -> np.ndarray:
    """Return the characteristic polynomials of (n, n, runs), by Berkowitz's (1984) recurrence over leading blocks.

    That takes the sign -1. With +1 nothing cancels, and the same sums bound its rounding.
    """
    coefficients = np.zeros((len(entries) + 1, entries.shape[2]))
    coefficients[0] = 1.0
    for k in range(len(entries)):
        earlier, column = sign * coefficients[: k + 1], entries[:k, k]
        coefficients[1 : k + 2] += entries[k, k] * earlier
        for power in range(k):
            column = np.einsum("ijr,jr->ir", entries[:k, :k], column) if power else column
            coefficients[power + 2 : k + 2] += np.einsum("ir,ir->r", entries[k, :k], column) * earlier[: k - power]
    return coefficients


def _routh(coefficients: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the changes of sign down the table's first column, and whether all of its signs are certain.

    Two rows of the table are held interleaved, as the coefficients are at first. Both arrays are overwritten.
    """
    changes, is_certain = np.zeros(coefficients.shape[1], int), np.ones(coefficients.shape[1], bool)
    for k in range(1, len(coefficients)):
        is_certain &= abs(coefficients[k]) > 2 * errors[k]
        ratio = coefficients[k - 1] / coefficients[k]
        changes += ratio < 0
        error = 2 * (errors[k - 1] + abs(ratio) * errors[k]) / abs(coefficients[k]) + _ROUNDING * abs(ratio)
        for j in range(k + 1, len(coefficients) - 1, 2):
            errors[j] += _ROUNDING * abs(coefficients[j]) + error * abs(coefficients[j + 1])
            errors[j] += (abs(ratio) + error) * errors[j + 1]
            coefficients[j] -= ratio * coefficients[j + 1]
    return changes, is_certain
