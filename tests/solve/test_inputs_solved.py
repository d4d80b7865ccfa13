"""Models with inputs against SciPy and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import drinkfit
from drinkfit.compiler import cache

TIMES = np.linspace(2000, 2010, 6)


def model(points, seed=0):
    rng = np.random.default_rng(seed)
    price = {"times": np.linspace(2000.3, 2009.1, points), "values": rng.uniform(0.5, 2, points)}
    ban = {"times": [2000, 2003.37, 2003.38, 2006], "values": [0, 50, 0, 1], "steps": True}
    return drinkfit.Model(
        flows=["S -> D: beta*price^eps*S*D", "D -> S: (phi + ban)*D"],
        states={"S": 0.8, "D": 0.2},
        parameters={"beta": 0.9, "eps": -0.5, "phi": 0.2},
        inputs={"price": price, "ban": ban},
    )


def by_scipy(model, method="DOP853"):
    """Return D and its derivative by eps."""
    (beta, eps, phi), price, ban = model.vector(), model.inputs["price"], model.inputs["ban"]

    def slopes(t, z, out):
        p = np.interp(t, price.times, price.values)
        rate, (d, s) = beta * p**eps, z
        return [rate * d * (1 - d) - out * d, (rate * (1 - 2 * d) - out) * s + rate * np.log(p) * d * (1 - d)]

    found = {TIMES[0]: [0.2, 0]}
    for a, b in pairwise(np.unique([*TIMES, *price.times, *ban.times])):
        out = phi + ban.values[ban.times <= a][-1]
        found[b] = solve_ivp(slopes, (a, b), found[a], method, args=(out,), rtol=1e-11, atol=1e-13).y[:, -1]
    return np.array([found[t] for t in TIMES]).T


@pytest.mark.parametrize(("points", "beta", "method"), [(5, 0.9, "DOP853"), (1000, 0.9, "DOP853"), (12, 1e5, "LSODA")])
def test_states_and_gradients_agree_with_scipy(points, beta, method):
    priced = model(points).with_values({"beta": beta})
    found = drinkfit.Solver(priced, TIMES, wrt="eps", rtol=1e-9, max_steps=20_000).solve()
    states, slopes = by_scipy(priced, method)
    np.testing.assert_allclose(found.states[:, 1], states, rtol=1e-7)
    np.testing.assert_allclose(found.sensitivities[:, 1, 0], slopes, rtol=1e-5, atol=1e-9)


def test_new_numbers_compile_nothing_and_leave_the_old_alone(monkeypatch):
    first = drinkfit.Solver(model(5), TIMES)
    before = first.solve().states
    monkeypatch.setattr(cache, "CFunc", None)
    for points in (1, 7, 300):
        assert not np.allclose(drinkfit.Solver(model(points, seed=points), TIMES).solve().states, before)
    assert np.array_equal(first.solve().states, before)


def test_fixed_steps_stop_at_jumps_and_corners():
    found = drinkfit.simulate(model(5), TIMES, method="rk4", step=0.05)["D"]
    np.testing.assert_allclose(found, by_scipy(model(5))[0], rtol=1e-3)  # the pulse is a fifth of a step long


def test_events_follow_an_input():
    rate = {"times": [0, 1, 1.01, 1.02, 3], "values": [0.1, 0.1, 40, 0, 0.3]}
    leaving = drinkfit.Model(flows=["D -> R: u*D"], states={"D": 1000, "R": 0}, inputs={"u": rate})
    left = drinkfit.ensemble(leaving, [0, 3], runs=200, seed=1).paths.query("time == 3")["D"]
    assert left.mean() == pytest.approx(1000 * np.exp(-trapezoid(rate["values"], rate["times"])), abs=4)
