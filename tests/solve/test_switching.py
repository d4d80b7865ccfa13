"""Rates that jump with a condition, against closed forms."""

import numpy as np
import pytest

import drinkfit
from drinkfit import InputError, Model, SolveError

T = np.linspace(0, 4, 9)


def one_state(rate, start=0, **parameters):
    return Model(equations={"x": rate}, states={"x": start}, parameters=parameters, drinkers=["x"])


@pytest.mark.parametrize(
    ("rate", "start", "exact"),
    [
        ("piecewise(1, above(1, x), x)", 0, np.where(T < 1, T, np.exp(T - 1))),
        ("piecewise(-1, above(x, 0), 0)", 1.2, np.maximum(1.2 - T, 0)),
        ("piecewise(0.001, above(x, 1)*above(1.001, x), 1)", 0, T - 0.999 * np.clip(T - 1, 0, 1)),  # a narrow band
        ("floor(t)", 0, np.floor(T) * (T - (np.floor(T) + 1) / 2)),
        ("above(sin(pi*t), 0) + step(t - 3)", 0, T // 2 + np.minimum(T % 2, 1) + np.maximum(T - 3, 0)),
    ],
)
def test_each_jump_is_found(rate, start, exact):
    model = one_state(rate, start)
    assert model.switches
    np.testing.assert_allclose(drinkfit.simulate(model, T[::-1])["x"], exact[::-1], rtol=1e-7, atol=1e-9)


def test_sliding_along_a_threshold_is_an_error():
    with pytest.raises(SolveError, match=r"beyond t = 1: .*both sides of a threshold"):
        drinkfit.simulate(one_state("piecewise(1, above(1, x), -1)"), T)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: drinkfit.Solver(model, T, wrt="a"),
        lambda model: drinkfit.simulate(model, T, method="rk4"),
        lambda model: drinkfit.simulate(model, T, method="gillespie"),
        lambda model: drinkfit.control(model, "a=0:1", cost="x + a^2", until=2),
        drinkfit.r0,
        drinkfit.analyze,
    ],
)
def test_what_needs_derivatives_refuses_a_switch(use):
    with pytest.raises(InputError, match=r"jumps? with at_least"):
        use(one_state("piecewise(a*x, above(5, x), 0)", 1, a=1))


def test_a_condition_on_time_is_a_break_point_with_its_sensitivity():
    """The brief window is not stepped over, and the root is not taken before it is real."""
    rate = "piecewise(1000*floor(n), above(t, 1)*above(1.001, t), sqrt(t - a) + atan(n), above(t, a), 0)"
    model = one_state(rate, a=2, n=1.5)
    assert not model.switches
    found = drinkfit.Solver(model, [0, 6], wrt="n", rtol=1e-10).solve()
    assert found.states[1, 0] == pytest.approx(1 + 16 / 3 + 4 * np.arctan(1.5), rel=1e-8)
    assert found.sensitivities[1, 0, 0] == pytest.approx(4 / (1 + 1.5**2), rel=1e-8)


def test_a_parameter_that_sets_the_time_of_a_condition_has_its_sensitivity():
    found = drinkfit.Solver(one_state("piecewise(3, above(t, a), 1)", a=2), [0, 5], wrt="a").solve()
    assert (found.states[1, 0], found.sensitivities[1, 0, 0]) == pytest.approx((11, -2))


def test_the_names_of_functions_stay_free_for_parameters():
    model = one_state("floor*above - piecewise*x", floor=2, above=3, piecewise=1)
    assert model.function(model.rhs)(0, np.ones(1), model.vector()) == [5]
