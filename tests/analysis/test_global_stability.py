import numpy as np
import pytest
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit import Model
from drinkfit.analysis.global_stability.search import arrivals
from drinkfit.analysis.system import System


def verdict(model, **values):
    return drinkfit.analyze(model, values=values, symbolic_seconds=0.01).global_stability


def recruited(incidence, *more):
    flows = ["-> S: 2", f"S -> D: {incidence}", "D -> R: D/2", "S ->: S/10", "D ->: D/10", "R ->: R/10", *more]
    return Model(drinkers=["D"], flows=flows, states={"S": 18, "D": 2, "R": 0}, parameters={"b": 0.02})


def test_relapse_by_contact_is_covered_exactly_as_far_as_d_must_fall():
    """D' = D (beta S + rho R - (mu + phi) N)/N, which is negative everywhere just if rho < mu + phi = 0.2."""
    found = [verdict("sanchez2007", beta=0.19, rho=rho).verdict for rho in (0.199, 0.201, 2)]
    assert found == ["proved", "evidence", "refuted"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (recruited("b*S*D"), "proved"),  # needs the bound S <= 20
        (recruited("b*S*D", "R -> S: R"), "proved"),  # needs the bound on the whole population
        (recruited("b*S*D/(1 + D)"), "proved"),
        (recruited("b*S*D*exp(-D)"), "evidence"),
        (recruited("b*S*D*(1 + 3*D)"), "refuted"),
        (recruited("10*b*S*D"), "evidence"),  # of the endemic state
    ],
)
def test_kinds_of_incidence(model, expected):
    assert verdict(model).verdict == expected


def test_the_weights_of_a_proof_make_a_sum_that_falls():
    model, rng = drinkfit.load_model("sandow2023"), np.random.default_rng(0)
    weights = verdict(model).weights
    slopes = model.function(model.rhs)(0.0, 10 ** rng.uniform(-4, 4, (5000, 5)), model.vector())
    assert (slopes @ [weights.get(name, 0) for name in model.states] < 0).all()


def test_no_proof_stands_where_scipy_finds_lasting_drinking():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(12):
        b, r, g, h = np.round([rng.uniform(0.005, 0.025), *10 ** rng.uniform([-2.2, -2, -2], [-0.5, -0.5, 0])], 4)
        found = verdict(recruited(f"{b}*S*D*(1 + {h}*D)", f"R -> D: {r}*R*D", f"R -> S: {g}*R"))

        def slopes(t, y, b=b, r=r, g=g, h=h):
            S, D, R = y
            new = b * S * D * (1 + h * D)
            return 2 - new - S / 10 + g * R, new + r * R * D - 0.6 * D, D / 2 - r * R * D - (g + 0.1) * R

        lasts = solve_ivp(slopes, (0, 3000), [0, 20, 0], "LSODA", rtol=1e-8, atol=1e-12).y[1, -1] > 1e-3
        verdicts.append(found.verdict)
        assert (found.verdict == "refuted") == lasts
    assert {"proved", "refuted"} <= set(verdicts)


def test_the_search_finds_the_basins_that_scipy_does():
    model = drinkfit.load_model("sanchez2007", preset="backward")
    system, total = System(model), model.initial_state().sum()
    starts = total * np.random.default_rng(0).dirichlet([4, 1, 1], 20)
    ends = [solve_ivp(lambda t, y: system.slopes(y, model.vector()), (0, 5000), y, "LSODA").y[1, -1] for y in starts]
    fades = np.array(ends) < 1e-3 * total
    assert 0 < fades.sum() < 20
    np.testing.assert_array_equal(arrivals(system, starts, np.array([total, 0, 0])), fades)
