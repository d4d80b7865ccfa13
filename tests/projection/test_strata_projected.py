"""Scenarios, sensitivities and events on a stratified model, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import drinkfit

CONTACT = np.array([[0.7, 0.3], [0.1, 0.9]])
MODEL = drinkfit.Model(
    flows=["-> S[young]: mu*total(N)", "S -> D: beta*S*mix(D/N)", "D -> S: phi*D", "S ->: mu*S", "D ->: mu*D"],
    strata={"age": {"levels": ["young", "adult"], "ageing": [8], "contact": CONTACT, "population": [200, 800]}},
    define={"N": "S + D"},
    states={"S": 0.8, "D": 0.2},
    parameters={"beta": {"young": 0.6, "adult": 0.3}, "phi": 0.2, "mu": 0.03},
    drinkers=["D"],
)


def by_hand(beta, phi):
    def slopes(_, y):
        s, d = y[:2], y[2:4]
        new, older = beta * s * (CONTACT @ (d / (s + d))) - phi * d, np.array([-1, 1]) / 8
        return [*([30, 0] - new - 0.03 * s + older * s[0]), *(new - 0.03 * d + older * d[0]), phi[0] * d[0], d.sum()]

    return solve_ivp(slopes, (0, 10), [160, 640, 40, 160, 0, 0], rtol=1e-11, atol=1e-9).y[:, -1]


def test_scenarios_in_one_stratum_and_in_all():
    scenarios = {"young": "phi[young]*2", "both": "phi[young]=0.1; phi*3; beta*0.5"}
    result = drinkfit.project(
        MODEL, scenarios, until=10, accumulate={"quits": "D[young] -> S", "again": "phi*D[young]"}
    )
    table = result.table.set_index(["scenario", "outcome"])["median"]
    last = result.strata.query("time == 10").set_index(["scenario", "stratum"])["median"]
    rates = {"baseline": ([0.6, 0.3], [0.2, 0.2]), "young": ([0.6, 0.3], [0.4, 0.2]), "both": ([0.3, 0.15], [0.3, 0.6])}
    for name, (beta, phi) in rates.items():
        y = by_hand(np.array(beta), np.array(phi))
        expected = [y[2:4].sum() / 1000, y[5], 300, y[4], y[4]]
        assert list(table[name]) == pytest.approx(expected, rel=1e-6)
        assert list(last[name]) == pytest.approx(y[2:4] / (y[:2] + y[2:4]), rel=1e-6)
    assert len(drinkfit.plot_projection_by_stratum(result).axes) == 2


def test_a_lever_in_all_levels_ends_drinking_at_the_threshold():
    assert drinkfit.smallest_change(MODEL, "beta", "end").factor == pytest.approx(1 / drinkfit.r0(MODEL), rel=2e-3)


def test_local_indices_of_the_levels_add_up_to_that_of_all():
    shared = drinkfit.local_sensitivity(MODEL, "R0", parameters="phi,beta").set_index("parameter")["index"]
    split = drinkfit.local_sensitivity(MODEL, "R0", parameters="phi[young],phi[adult]")["index"]
    assert shared["beta[young]"] + shared["beta[adult]"] == pytest.approx(1)
    assert split.sum() == pytest.approx(shared["phi"])


def test_sweeps_and_bifurcations_move_one_level_or_all():
    swept = drinkfit.sweep(MODEL, {"beta": [0.4], "phi[young]": [0.1, 0.5]})["R0"]
    assert list(swept) == pytest.approx([drinkfit.r0(MODEL, values={"beta": 0.4, "phi[young]": x}) for x in (0.1, 0.5)])
    (point,) = drinkfit.bifurcate(MODEL, "beta", "0.1:0.5").points
    assert drinkfit.r0(MODEL, values={"beta": point.value}) == pytest.approx(1)


def test_sobol_takes_the_levels_of_a_parameter_together():
    vary = {"beta": "-1:1", "phi": "-1:1"}
    result = drinkfit.global_sensitivity(MODEL, "beta[young]*beta[adult] + phi", vary=vary, together=True, seed=0)
    assert list(result.table["parameter"]) == ["beta", "phi"]
    assert list(result.table["S1"]) == pytest.approx([0.25, 0.75], abs=0.01)  # of variances 1/9 and 1/3
    assert list(result.inputs) == ["beta[young]", "beta[adult]", "phi"]


def test_events_average_to_the_equations():
    table = drinkfit.simulate(MODEL, [0, 10], method="gillespie", runs=200, seed=0)
    mean = table.query("time == 10")[list(MODEL.states)].mean()
    assert list(mean) == pytest.approx(by_hand(np.array([0.6, 0.3]), np.full(2, 0.2))[:4], rel=0.04)


def test_one_diagram_serves_all_strata():
    texts = [text.get_text() for text in drinkfit.plot_flows(MODEL).axes[0].texts]
    assert texts[:2] == ["S", "D"]
