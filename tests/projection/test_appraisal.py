"""Costs and effects against SciPy, and the choice between options against worked tables. All costs are invented."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp

import drinkfit
from drinkfit.projection.appraisal.frontier import chances, standings, without_noise

STATES, RATES = {"S": 900, "D": 100, "R": 0}, {"beta": 0.6, "phi": 0.2, "nu": 0.03}
FLOWS = ["S -> D: beta*S*D/N", "D -> R: phi*D", "D ->: nu*D"]
EQUATIONS = {"S": "-beta*S*D/N", "D": "beta*S*D/N - (phi + nu)*D", "R": "phi*D"}
SCENARIOS = ["treat: phi*2 from 2 over 3", "warn: beta=0.3 from 4 to 9"]
COSTS = {"cost": "50*D + 300*(D -> R) + 7*phi*S", "effect": "N - 0.2*D - 5*(D ->)", "until": 12}


def model(unit="year", **dynamics):
    common = {"states": STATES, "parameters": RATES, "define": {"N": "S + D + R"}, "drinkers": ["D"]}
    return drinkfit.Model(time_unit=unit, **common, **(dynamics or {"flows": FLOWS}))


def by_scipy(name):
    """Return a scenario's states, with beta and phi, as a function of time."""

    def rates(t):
        beta = 0.3 if name == "warn" and 4 <= t < 9 else 0.6
        return beta, 0.2 * (1 + np.clip((t - 2) / 3, 0, 1) * (name == "treat"))

    def rhs(t, y):
        (beta, phi), (s, d, _) = rates(t), y
        return [-beta * s * d / y.sum(), beta * s * d / y.sum() - (phi + 0.03) * d, phi * d]

    path = solve_ivp(rhs, (0, 12), [900, 100, 0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-10).sol
    return lambda t: (*path(t), *rates(t))


def present(name, formula, rate, year=1.0, span=(2, 12)):
    at = by_scipy(name)
    inner = [t for t in (4, 5, 9) if span[0] < t < span[1]]
    return quad(lambda t: formula(*at(t)) * (1 + rate) ** (-(t - 2) / year), *span, points=inner, epsrel=1e-10)[0]


def cost(s, d, r, beta, phi):
    return 50 * d + 300 * phi * d + 7 * phi * s


def effect(s, d, r, beta, phi):
    return s + d + r - 0.2 * d - 5 * 0.03 * d


@pytest.mark.parametrize(
    ("source", "year"),
    [(model(), 1), (model("", equations=EQUATIONS), 1), (model("day"), 365.25)],
    ids=["flows", "equations", "days"],
)
def test_costs_and_effects_match_quadrature(source, year):
    result = drinkfit.appraise(source, SCENARIOS, discount="5%", effect_discount=0.015, **COSTS)
    table = result.table.set_index("scenario")
    assert list(result.table)[:4] == ["scenario", "cost", "effect", "icer"]
    for name in ("baseline", "treat", "warn"):
        assert table.loc[name, "cost"] == pytest.approx(present(name, cost, 0.05, year), rel=1e-7)
        assert table.loc[name, "effect"] == pytest.approx(present(name, effect, 0.015, year), rel=1e-7)
    assert ("5% a year" if source.time_unit else "5% for each unit of time") in " ".join(result.notes)
    assert "No data informed phi, beta" in result.cautions[-1]


def test_a_scenarios_own_costs_are_paid_while_it_lasts_and_only_those_that_count_people_are_scaled():
    own = ["warn: 4000 once; 2*D once", "warn: 600 a year; 9*(S -> D)", "baseline: 10"]
    options = {"discount": 0.05, "scenario_costs": own, "population": 3000}
    table = drinkfit.appraise(model("month"), SCENARIOS, **options, **COSTS).table.set_index("scenario")
    once = (4000 + 3 * 2 * by_scipy("warn")(4)[1]) * 1.05 ** (-2 / 12)
    running = present("warn", lambda s, d, r, b, _: 600 / 12 + 3 * 9 * b * s * d / (s + d + r), 0.05, 12, (4, 9))
    extras = {"baseline": present("baseline", lambda *_: 10, 0.05, 12), "treat": 0, "warn": once + running}
    for name, extra in extras.items():
        assert table.loc[name, "cost"] == pytest.approx(3 * present(name, cost, 0.05, 12) + extra, rel=1e-7)
        assert table.loc[name, "effect"] == pytest.approx(3 * present(name, effect, 0.05, 12), rel=1e-7)


def test_like_strata_cost_what_the_whole_does():
    halves = {name: size / 2 for name, size in STATES.items()}
    declaration = model().to_dict() | {"states": halves, "strata": {"sex": {"levels": ["f", "m"]}}}
    formulas = COSTS | {"cost": COSTS["cost"] + " + 1000"}
    both = ["treat: phi[f]*2 from 2 over 3; phi[m]*2 from 2 over 3", "women: phi[f]*2 from 2 over 3"]
    costs = drinkfit.appraise(drinkfit.Model(**declaration), both, **formulas).table["cost"]
    before, after = (present(name, lambda *x: cost(*x) + 1000, 0) for name in ("baseline", "treat"))
    assert list(costs) == pytest.approx([before, after, (before + after) / 2], rel=1e-7)


def test_priors_give_ratios_of_means_and_curves_that_agree_with_the_draws():
    priors = ["c=Gamma(mu=2500, sigma=1000)", "w=Beta(2, 8)", "k=50"]
    options = {"cost": "k*D + c*(D -> R)", "effect": "N - w*D", "until": 12, "willingness": 60, "draws": 400}
    result = drinkfit.appraise(model(), SCENARIOS[:1], priors=priors, **options)
    years, quits, lives = (
        present("treat", f, 0) - present("baseline", f, 0)
        for f in (lambda s, d, r, b, p: d, lambda s, d, r, b, p: p * d, lambda s, d, r, b, p: s + d + r)
    )
    costs, effects = 50 * years + result.parameters["c"] * quits, lives - result.parameters["w"] * years
    row = result.table.iloc[1]
    assert result.parameters["c"].mean() == pytest.approx(2500, rel=0.01)
    assert row["icer_vs_baseline"] == pytest.approx(costs.mean() / effects.mean(), rel=1e-5)
    assert row["net_benefit"] == pytest.approx((60 * effects - costs).mean(), rel=1e-5)
    curve = result.acceptability.query("scenario == 'treat'")
    benefits = np.outer(curve["willingness"], effects) - costs.to_numpy()
    assert np.ptp(curve["p_best"]) > 0.1
    assert curve["p_best"].to_numpy() == pytest.approx((benefits > 0).mean(1))
    assert curve["evpi"].to_numpy() == pytest.approx(benefits.clip(0).mean(1) - benefits.mean(1).clip(0), abs=0.1)
    assert result.draws.equals(drinkfit.appraise(model(), SCENARIOS[:1], priors=priors[::-1], **options).draws)


def test_dominance_in_a_published_table():
    """The HIV screening strategies of the dampack package's vignette, with effects in months."""
    found = standings(
        np.array([26000, 27000, 28020, 28440, 29440]), np.array([277.25, 277.57, 277.78, 277.83, 277.76]) / 12
    )
    assert [own.status for own in found] == ["efficient"] * 4 + ["dominated"]
    assert [own.icer for own in found[1:4]] == pytest.approx([37_500, 58_286, 100_800], abs=0.5)


def test_extended_dominance_in_a_worked_table():
    # B and C have ratios of 100 and 150 in turn, but D gives 20 beyond C, and then 57.5 beyond B and 66 beyond A.
    found = standings(np.array([0, 100, 250, 330, 340, 330, 930]), np.array([0, 1, 2, 5, 4, 5, 7]))
    assert [own[:2] for own in found] == [
        ("efficient", None),
        ("extendedly dominated", None),
        ("extendedly dominated", None),
        ("efficient", 0),
        ("dominated", 3),
        ("the same", 3),
        ("efficient", 3),
    ]
    assert (found[3].icer, found[6].icer) == (66, 300)


def test_the_efficient_options_are_those_that_some_willingness_chooses():
    for costs, effects in np.random.default_rng(0).normal(size=(50, 2, 7)):
        chosen = (np.outer(np.geomspace(1e-5, 1e5, 20_000), effects) - costs).argmax(1)
        assert set(chosen) == {k for k, own in enumerate(standings(costs, effects)) if own.status == "efficient"}


def test_a_difference_within_the_solvers_error_is_a_tie():
    totals = without_noise(np.array([[1e9, 1e9 + 1, 1e9 - 1000], [2e9, 2e9 - 1, 2e9 - 1000]]))
    assert list(chances(totals)) == [0.5, 0.5, 0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"effect": "D"}, "minus sign"),
        ({"effect": "-D/N", "population": 1e6}, "does not count people"),
        ({"cost": "1000 + 5*D", "population": 1e6}, "does not count people"),
    ],
)
def test_a_likely_slip_draws_a_warning(options, words):
    with pytest.warns(drinkfit.DrinkfitWarning, match=words):
        drinkfit.appraise(model(), SCENARIOS, **COSTS | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": None}, "cost is missing"),
        ({"cost": "300*D -> R"}, "brackets of its own"),
        ({"cost": "3*(R -> D)"}, "no such flow"),
        ({"cost": "price*(D -> R)"}, "unknown name 'price'"),
        ({"cost": "__import__('os')"}, "cost"),
        ({"discount": 3.5}, "write 0.035"),
        ({"willingness": float("nan")}, "finite"),
        ({"until": 3}, "'warn' begins at 4"),
        ({"scenario_costs": "tret: 5 once"}, "Did you mean 'treat'"),
        ({"scenario_costs": "5 once"}, "Begin with a name"),
        ({"priors": "c=Gamma(1, 1)"}, "no cost or effect uses 'c'"),
        ({"priors": "D=Gamma(1, 1)"}, "new name"),
        ({"priors": "c=HalfCauchy(5)", "cost": "c*D"}, "no mean"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(drinkfit.InputError, match=words):
        drinkfit.appraise(model(), SCENARIOS, **COSTS | options)


def test_a_rate_that_varies_is_priced_as_it_is_at_the_time():
    data = pd.DataFrame({"time": [0, 2], "cases": [10, 15], "n": 100})
    varying = {"time_varying": {"phi": {"steps": [1]}}, "fixed": {"phi_step_1": 0.5}}
    study = drinkfit.Study(
        model=model(), data=data, observe={"prevalence": "D/N"}, priors={"beta": "Gamma(2, 3)"}, **varying
    )
    table = drinkfit.appraise(study, "treat: phi*2", cost="phi", effect="phi*D - (D -> R)", until=5).table
    assert list(table["cost"]) == pytest.approx(3 * 0.2 * np.exp(0.5) * np.array([1, 2]))
    assert list(table["effect"]) == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.examples
def test_a_plan_costs_what_control_says():
    options = {"cost": "D + 500*(phi - 0.1)^2", "until": 20, "discount": 0.03}
    plan = drinkfit.control("sanchez2007", "phi=0.1:1", **options)
    table = drinkfit.appraise("sanchez2007", {"plan": plan.scenario}, effect="-D", **options).table
    assert table["cost"][1] == pytest.approx(plan.cost, rel=1e-4)


def test_the_command_prints_the_table(command):
    flags = ["--scenario", "treat: phi*2 from 10", "--cost", "c*(D -> R)", "--effect", "-D", "--discount", "0.03"]
    done = command("appraise", "sanchez2007", *flags, "--until", "30", "--prior", "c=900", "--format", "json")
    expected = drinkfit.appraise(
        "sanchez2007", flags[1], cost=flags[3], effect="-D", discount=0.03, until=30, priors="c=900"
    )
    assert [row["icer"] for row in json.loads(done.stdout)] == [None, expected.table["icer"][1]]
