"""A start at the steady state, against closed forms and the long run."""

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.study.evidence.steady import Steady, solver_of

SIS = Model(
    flows=["S -> D: beta*S*D/(S + D)", "D -> S: phi*D", "-> C: phi*D"],
    states={"S": "N0 - d0", "D": "d0", "C": 3},
    parameters={"beta": 0.6, "phi": 0.2, "N0": 1000, "d0": 5},
    drinkers=["D"],
)
PRIORS = {"beta": "LogNormal(interval=(0.1, 2))", "phi": "LogNormal(interval=(0.05, 1))"}


def study_of(model=SIS, **entries):
    data = pd.DataFrame({"time": range(6), "cases": 667, "n": 1000})
    defaults = {"data": data, "observe": {"prevalence": "D/(S + D)"}, "priors": PRIORS, "initial": "steady"}
    return Study(model=model, **defaults | entries)


def test_the_state_and_its_derivatives_are_the_closed_form():
    solver = solver_of(SIS, [0, 7], Steady(SIS, 0, SIS.parameters), wrt=list(SIS.parameters))
    found = solver.solve()
    np.testing.assert_allclose(found.states, [[1000 / 3, 2000 / 3, 3], [1000 / 3, 2000 / 3, 3 + 1.4 * 2000 / 3]])
    np.testing.assert_allclose(found.sensitivities[:, 1], [[200 / 0.36, -1000 / 0.6, 2 / 3, 0]] * 2, atol=1e-7)
    with pytest.raises(drinkfit.SolveError, match="no stable endemic equilibrium"):
        solver.solve(SIS.vector({"beta": 0.19}))


def test_slow_damped_cycles_and_a_growing_population():
    model = Model(
        flows=["-> S: b*N", "S -> D: beta*S*D/N", "D -> R: g*D", "S ->: mu*S", "D ->: mu*D", "R ->: mu*R"],
        define={"N": "S + D + R"},
        states={"S": 1e6, "D": 1, "R": 0},
        parameters={"b": 0.02, "mu": 0.01, "beta": 1, "g": 0.5},
        drinkers=["D"],
    )
    rng = np.random.default_rng(0)
    b, g, r0 = 10 ** rng.uniform([-5, -2, -1], [-1, 2, 2], (2000, 3)).T
    found = Steady(model, 0, ["b", "g", "beta"]).states(model.vector({"b": b, "g": g, "beta": r0 * (g + b)}))
    np.testing.assert_array_equal(np.isfinite(found[:, 1]), r0 > 1)
    np.testing.assert_allclose(found[r0 > 1, 1], (1_000_001 * b / (g + b) * (1 - 1 / r0))[r0 > 1], rtol=1e-7)


def test_below_the_threshold_a_point_is_rejected_and_counted_and_the_prior_has_none():
    design = Design(study_of())
    density, draws = Density(design), design.space.draw_prior(300, np.random.default_rng(0))
    assert (draws[:, 0] > draws[:, 1]).all()
    assert density(np.log([0.1, 0.2]))[0] == -np.inf
    assert density.counts.tolist() == [1, 1, 0]
    with pytest.raises(InputError, match="hardly ever has a stable endemic"):
        Design(study_of(priors={"beta": "Uniform(0, 0.1)"})).space.draw_prior(10, np.random.default_rng(0))


def test_a_steady_level_determines_only_r0():
    found = drinkfit.identify(study_of())
    assert (found.combinations, found.r0) == (("beta/phi",), True)


def test_only_conserved_totals_keep_their_priors():
    with pytest.raises(InputError, match="takes the place of d0"):
        study_of(priors=PRIORS | {"d0": "HalfNormal(5)"})
    plain = study_of(priors=PRIORS | {"d0": "HalfNormal(5)", "N0": "LogNormal(7, 1)"}, initial="declared")
    steady = Study.from_dict(plain.replace(initial="steady").to_dict())
    assert (list(steady.priors), bool(steady.steady)) == (["beta", "phi", "N0"], True)


@pytest.fixture(scope="module")
def run():
    """Recovery rises by half at time 4, so the level tells R0 and the fall tells the rates."""
    times = np.arange(0, 16.0)
    after = np.maximum(times - 4, 0)
    share = 0.5 / (1 + (0.5 / (2 / 3) - 1) * np.exp(-0.3 * after))  # the logistic solution
    cases = np.random.default_rng(0).binomial(20_000, share)
    data = pd.DataFrame({"time": times, "cases": cases, "n": 20_000})
    study = study_of(data=data, time_varying={"phi": {"steps": [4]}})
    return drinkfit.fit(study, draws=600, chains=2, seed=1, progress=False)


def test_a_fit_recovers_the_rates(run):
    summary = run.summary.set_index("parameter").loc[["beta", "phi", "phi_step_4", "R0"]]
    assert (abs(summary["mean"] - [0.6, 0.2, np.log(1.5), 3]) < 3 * summary["sd"]).all()
    assert (summary["sd"] < 0.15 * summary["mean"]).all()


def test_sensitivity_starts_at_the_steady_state(run):
    table = drinkfit.posterior_sensitivity(run, "D@1", method="local", draws=100, progress=False).table
    found = table.set_index("parameter")["index"]
    np.testing.assert_allclose(found[["beta", "phi", "N0"]], [0.5, -0.5, 1], atol=0.02)  # 1/(R0 - 1)
    with pytest.raises(InputError, match="give the run folder"):
        drinkfit.global_sensitivity(run.study, "D@1")


def test_a_projection_starts_at_the_steady_state_of_the_unchanged_rates(run):
    def final(source, scenario, until):
        table = drinkfit.project(source, {"more": scenario}, until=until).table
        return table[table["outcome"] == table["outcome"][0]]["median"].tolist()

    falling = 0.5 / (1 - 0.25 * np.exp(-0.3 * 6))
    np.testing.assert_allclose(final(study_of(), "phi*1.5 from 0", 6), [2 / 3, falling], rtol=1e-6)
    np.testing.assert_allclose(final(run, "beta*1 from 1", 3), 2 / 3, atol=0.005)
