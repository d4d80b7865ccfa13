"""What is known beforehand: outside estimates, constraints, Dirichlet priors, and the check of what priors imply."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design

MODEL = Model(
    flows=["S -> D: beta*S*D", "D -> T: phi*D", "D -> S: mu*D", "T -> S: rho*T"],
    states={"S": "1 - d0 - t0", "D": "d0", "T": "t0"},
    parameters={"beta": 0.6, "phi": 0.2, "mu": 0.05, "rho": 0.3, "d0": 0.1, "t0": 0.1},
    drinkers=["D"],
)
RATES = dict.fromkeys(("beta", "phi", "rho"), "LogNormal(-1, 1)")
SHARES = {"d0, t0": "Dirichlet(a=[2, 3, 5])"}


def study_of(groups_of_data=("",), **entries):
    """Its only wave is at the start, so the data say nothing of the rates."""
    data = pd.DataFrame({"time": 0, "group": groups_of_data, "cases": 6, "n": 20})
    return Study(model=MODEL, **{"data": data, "observe": {"prevalence": "D"}, "priors": RATES} | entries)


@pytest.fixture(scope="module")
def run():
    evidence = {"R0": {"value": 3, "lower": 2, "upper": 4.5}, "1/rho": [{"value": 4, "lower": 2, "upper": 8}] * 2}
    study = study_of(priors=RATES | SHARES, evidence=evidence, constraints="phi > rho")
    return drinkfit.fit(study, draws=1000, chains=2, seed=1, progress=False)


def test_the_posterior_is_that_of_importance_sampling_and_of_conjugacy(run):
    beta, phi, rho = np.random.default_rng(0).lognormal(-1, 1, (3, 400_000))
    r0, z = beta / (phi + 0.05), stats.norm.ppf(0.975)
    of_r0, of_stay = stats.lognorm.pdf(3, np.log(1.5) / z, scale=r0), stats.lognorm.pdf(4, np.log(2) / z, scale=1 / rho)
    weights = of_r0 * of_stay**2 * (phi > rho)
    expected = [np.average(x, weights=weights) for x in (beta, phi, rho, r0)] + [8 / 30, 22 / 30 * 3 / 8]
    summary = run.summary.set_index("parameter").loc[["beta", "phi", "rho", "R0", "d0", "t0"]]
    assert (abs(summary["mean"] - expected) < 4 * summary["sd"] / np.sqrt(summary["ess_bulk"])).all()
    assert (run.diagnostics.converged, run.record["counts"]["out_of_range"]) == (True, 0)

    from drinkfit.assessment.marginal import marginal_likelihood

    exact = np.log(2 * weights.mean()) + stats.betabinom.logpmf(6, 20, 2, 8)
    assert marginal_likelihood(run).value == pytest.approx(exact, abs=0.06)


def test_a_run_is_saved_checked_and_reported(run, tmp_path):
    drinkfit.save_run(run, tmp_path / "run")
    again = drinkfit.load_run(tmp_path / "run")
    assert again.study.to_dict() == run.study.to_dict()
    assert drinkfit.check(again).predictive["series"].tolist() == ["prevalence", "R0", "1/rho"]
    page = drinkfit.report(again, tmp_path / "page.html").read_text("utf-8")
    assert all(text in page for text in ("outside estimate of R0, 3 (2 to 4.5)", "phi &gt; rho", "Dirichlet(a="))


@pytest.mark.parametrize(
    "constraints",
    [["beta > phi"], ["R0 >= 1.2"], ["rho < phi < beta < 2"], ["beta + phi + rho < 1"], ["0.2 < phi/beta < 0.5"]],
    ids=" ".join,
)
def test_the_coordinates_cover_just_the_region_where_constraints_hold(constraints):
    study = study_of(constraints=constraints)
    space, rng = Design(study).space, np.random.default_rng(0)
    assert study.limits.walls == []
    margins = [constraint.margin for constraint in study.constraints]
    assert (space.evaluate(margins, space.constrain(rng.normal(0, 3, (2000, 3)))) > 0).all()
    draws = space.draw_prior(500, rng)
    np.testing.assert_allclose(space.constrain(space.unconstrain(draws)), draws)


def test_groups_each_keep_constraints_and_have_their_own_evidence():
    evidence = {
        "1/rho": {"value": 4, "se": 1},
        "R0": [{"value": v, "se": 1, "group": g} for v, g in ((2, "A"), (3, "b"))],
    }
    groups = {"pooled": ["beta"], "separate": ["d0", "t0"]}
    entries = {"groups": groups, "priors": RATES | SHARES, "constraints": ["beta > phi"]}
    study = study_of(("a", "b"), evidence=evidence, **entries)
    space = Design(study).space
    draws = space.variables(space.draw_prior(3000, np.random.default_rng(0)))
    assert (draws["beta"] > draws["phi"][:, None]).all()
    np.testing.assert_allclose(draws["t0"].mean(0), 0.3, atol=0.015)
    assert [series.y.tolist() for series in study.for_group("b").series[1:]] == [[4], [3]]
    density, point = Density(Design(study)), np.linspace(-1, 1, space.size)
    slopes = [(density(point + e)[0] - density(point - e)[0]) / 2e-6 for e in 1e-6 * np.eye(space.size)]
    np.testing.assert_allclose(density(point)[1], slopes, atol=1e-5)
    with pytest.raises(InputError, match="differs between the groups"):
        study_of(("a", "b"), evidence={"R0": {"value": 2, "se": 1}}, **entries)
    with pytest.raises(InputError, match="all separate, or all shared"):
        study_of(("a", "b"), priors=SHARES, groups={"separate": ["d0"]})


def test_an_outside_estimate_identifies_what_the_survey_cannot():
    found = drinkfit.identify(study_of(evidence={"1/(phi + mu)": {"value": 4, "se": 0.2}})).table
    assert found.set_index("parameter")["identifiable"].to_dict() == {"beta": 0, "phi": 1, "rho": 0, "R0": 0}


def test_a_prior_check_gives_the_quantiles_that_the_priors_imply():
    priors = {"beta": "LogNormal(interval=(0.25, 1))", "rho": "LogNormal(interval=(0.1, 0.5))", "d0": "Beta(1, 200)"}
    result = drinkfit.prior_check(study_of(priors=priors), draws=4000)
    table = result.table.set_index("quantity")[["lower", "median", "upper"]]
    np.testing.assert_allclose(table.loc["R0"], [1, 2, 4], rtol=0.05)
    np.testing.assert_allclose(table.loc["mean stay in T"], [2, 20**0.5, 10], rtol=0.05)
    np.testing.assert_allclose(table.loc["mean stay in D"], 4)
    np.testing.assert_allclose(table.loc["prevalence"], stats.betabinom.ppf([0.025, 0.5, 0.975], 20, 1, 200) / 20)
    assert any("expect lower values" in note for note in result.notes)
    assert [axes.get_title("left") for axes in drinkfit.plot_prior_check(result).axes] == [
        "prevalence",
        "R0",
        "mean stay",
    ]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"constraints": ["beta = phi"]}, "an inequality"),
        ({"constraints": ["beta > D"]}, "between parameters"),
        ({"constraints": ["mu > 1"]}, "is false"),
        ({"constraints": ["beta > fi"]}, "unknown name 'fi'"),
        ({"constraints": ["beta > phi", "phi > 2*beta"]}, "hardly ever hold"),
        ({"evidence": {"phi": 3}}, "write an estimate as"),
        ({"evidence": {"phi": {"value": 3}}}, "needs its error"),
        ({"evidence": {"phi": {"value": 3, "lower": 4, "upper": 5}}}, "between lower and upper"),
        ({"evidence": {"phi": {"value": 3, "lower": 0, "upper": 5, "likelihood": "lognormal"}}}, "between 0 and inf"),
        ({"evidence": {"phi": {"value": 3, "se": 1, "likelihood": "poisson"}}}, "not a likelihood for an estimate"),
        ({"evidence": {"mu": {"value": 3, "se": 1}}}, "nothing in this formula is estimated"),
        ({"evidence": {"T": {"value": 0.3, "se": 1}}}, "Add the time"),
        ({"evidence": {"T": {"value": 0.3, "se": 1, "time": -1}}}, "before the start"),
        ({"priors": {"d0, t0": "Dirichlet(a=[1, 1])"}}, "needs 3"),
        ({"priors": {"d0, t0": "Beta(1, 1)"}}, "only a Dirichlet"),
        ({"priors": SHARES | {"t0": "Beta(1, 1)"}}, "two priors"),
    ],
)
def test_refusals(entries, message):
    with pytest.raises(InputError, match=message):
        drinkfit.prior_check(study_of(**entries))
