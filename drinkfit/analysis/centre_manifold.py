"""The direction of the bifurcation at R0 = 1, by Theorem 4.1 of Castillo-Chávez and Song (2004)."""

from dataclasses import dataclass

import numpy as np

from drinkfit.analysis.equilibria import free_states
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold


@dataclass(frozen=True)
class CentreManifold:
    """The coefficients where `parameter` = `value` makes R0 = 1.

    The right eigenvector's drinkers sum to 1, and its product with the left one is 1. The direction is
    "forward" for a < 0, "backward" for a > 0, and "degenerate" where a is 0 to within rounding.
    """

    parameter: str
    value: float
    a: float
    b: float
    direction: str


def crossings(threshold: Threshold, name: str, grid: np.ndarray) -> list[float]:
    """Return the values of a parameter, within an ascending grid, at which R0 passes 1."""

    def excess(values: np.ndarray) -> np.ndarray:
        return threshold.r0(threshold.model.vector({name: values})) - 1

    found, signs = [], np.sign(excess(grid))
    for i in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        low, high = grid[i], grid[i + 1]
        for _ in range(10):  # 32 parts at a time, to the last digit
            inside = np.linspace(low, high, 33)
            k = max(1, int(np.argmax(np.sign(excess(inside)) != signs[i])))
            low, high = inside[k - 1], inside[k]
        if abs(excess(np.array([high]))[0]) < 1e-3:  # and not a jump, as where drinkers cease to leave
            found.append(float(high))
    return sorted(found + ([] if not signs.any() else grid[signs == 0].tolist()))


def critical_value(threshold: Threshold, name: str) -> float | None:
    """Return the positive value of a parameter, nearest its own, at which R0 = 1."""
    own = abs(threshold.model.parameters[name]) or 1.0
    found = crossings(threshold, name, own * np.logspace(-8, 8, 161))
    return min(found, key=lambda value: abs(np.log(value / own)), default=None)


def centre_manifold(system: System, threshold: Threshold, name: str) -> CentreManifold | None:
    """Return the coefficients, or None if R0 cannot reach 1 or the theorem does not apply there.

    It needs a simple zero eigenvalue, and rates with two derivatives.
    """
    value = critical_value(threshold, name)
    if value is None:
        return None
    p = system.model.vector({name: value * np.array([1, 1 + 1e-5, 1 - 1e-5])})
    y = free_states(system, threshold, p)
    if not (np.isfinite(system.jacobian(y, p)).all() and system.linearised(y, p)[1].all()):
        return None
    left, sizes, right = np.linalg.svd(system.by_state(y[0], p[0]))
    if (len(sizes) > 1 and sizes[-2] < 1e-11 * sizes[0]) or abs(right[-1, system.drinkers].sum()) < 1e-10:
        return None
    w, v = right[-1] / right[-1, system.drinkers].sum(), np.zeros(len(sizes))
    v[system.kept] = left[: len(system.kept), -1]
    v /= v @ w

    # Second derivatives, as central differences of the exact Jacobian.
    h = 1e-6 * max(system.size, y[0].sum()) / abs(w).max()
    bend = (system.jacobian(y[0] + h * w, p[0]) - system.jacobian(y[0] - h * w, p[0])) / (2 * h)
    if system.is_rough:  # only the side with drinkers exists, and D^1.5 has no second derivative there
        one, two, four = (system.jacobian(y[0] + k * h * w, p[0]) for k in (1, 2, 4))
        bend, wider = (two - one) / h, (four - two) / (2 * h)
        if not abs(bend - wider).max() <= 1e-2 * abs(bend).max():
            return None
        bend = 2 * bend - wider
    a = float(v @ bend @ w)
    b = float(v @ (system.jacobian(y[1], p[1]) - system.jacobian(y[2], p[2])) @ w / (2e-5 * value))
    direction = "backward" if a > 0 else "forward"
    is_flat = not abs(a) > 1e-7 * (abs(v) @ abs(bend) @ abs(w))
    return CentreManifold(name, value, a, b, "degenerate" if is_flat else direction)
