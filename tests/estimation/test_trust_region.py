"""The ascent, on problems whose optima are known."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from drinkfit.estimation.scoring import Local
from drinkfit.estimation.trust_region import ascend


def squares(misses, jacobian, calls=None):
    def function(x):
        if calls is not None:
            calls.append(x)
        r, j = misses(x), jacobian(x)
        return Local(-r @ r / 2, -j.T @ r, j.T @ j)

    return function


def anywhere(size):
    return np.full(size, -np.inf), np.full(size, np.inf)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("rows", [4, 20], ids=["singular", "regular"])
def test_bounded_least_squares_equal_scipys(seed, rows):
    rng, calls = np.random.default_rng(seed), []
    a, b = rng.normal(size=(rows, 8)) * 10 ** rng.uniform(-2, 2, 8), 30 * rng.normal(size=rows)
    function = squares(lambda x: a @ x - b, lambda x: a, calls)
    end = ascend(function, np.zeros(8), -np.ones(8), np.ones(8), tolerance=1e-8)
    assert end.is_at_rest and -end.height == pytest.approx(lsq_linear(a, b, (-1, 1), "bvls").cost, abs=1e-6)
    assert abs(np.array(calls)).max() <= 1 and len(calls) < 25


def test_a_curved_valley_is_followed_and_the_limit_on_steps_is_told():
    valley = squares(
        lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), lambda x: np.array([[-20 * x[0], 10], [-1, 0]])
    )
    assert ascend(valley, np.array([-1.2, 1]), *anywhere(2), tolerance=1e-10).point == pytest.approx([1, 1], abs=1e-5)
    assert not ascend(valley, np.array([-1.2, 1]), *anywhere(2), limit=3).is_at_rest


def test_large_misses_do_not_slow_it():
    """Brown and Dennis's function, on which Gauss-Newton takes hundreds of steps (Moré, Garbow and Hillstrom, 1981)."""
    t, calls = np.arange(1, 21) / 5, []

    def parts(x):
        return x[0] + t * x[1] - np.exp(t), x[2] + np.sin(t) * x[3] - np.cos(t)

    def jacobian(x):
        a, b = parts(x)
        return 2 * np.column_stack([a, a * t, b, b * np.sin(t)])

    function = squares(lambda x: np.hypot(*parts(x)) ** 2, jacobian, calls)
    assert -2 * ascend(function, np.array([25.0, 5, -5, -1]), *anywhere(4)).height == pytest.approx(85822.2, abs=0.05)
    assert len(calls) < 60


def test_rejected_points_are_never_the_result():
    def function(x):
        return Local(x[0] if x[0] < 2 else -np.inf, np.ones(1), np.zeros((1, 1)))

    assert 1.999 < ascend(function, np.zeros(1), *anywhere(1)).point[0] < 2
    assert ascend(function, np.array([3.0]), *anywhere(1))[1:] == (-np.inf, False)
