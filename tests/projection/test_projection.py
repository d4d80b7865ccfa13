"""Scenarios against closed forms and SciPy, and the inverse against published thresholds."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, Study

DECAY = Model(
    flows=["D -> R: phi*D", "D ->: (mu + nu)*D", "R ->: mu*R"],
    states={"R": 0, "D": 1000},
    parameters={"phi": 0.1, "mu": 0.01, "nu": 0.04},
    drinkers=["D"],
    time_unit="year",
)


def test_totals_equal_their_closed_forms():
    result = drinkfit.project(DECAY, {"treat": "phi*3 from 5"}, until=15, accumulate={"recoveries": "D -> R"})
    table = result.table.set_index(["outcome", "scenario"])
    before, after = (1000 * np.exp(-0.75) * -np.expm1(-10 * rate) / rate for rate in (0.15, 0.35))
    assert table["median"]["person-years"].tolist() == pytest.approx([before, after])
    assert table["averted"]["excess deaths", "treat"] == pytest.approx(0.04 * (before - after))
    assert table["median"]["recoveries", "treat"] == pytest.approx(0.3 * after)
    assert table["p_best"]["person-years"].tolist() == [0, 1]
    doubled = drinkfit.project(DECAY, {"treat": "phi*3 from 5"}, until=15, population=2000)
    assert doubled.table.set_index("outcome")["median"]["person-years"].tolist() == pytest.approx(
        [2 * before, 2 * after]
    )


def test_ramps_periods_and_settings_equal_scipy(relapse):
    def slopes(t, y):
        beta = 0.65 * (1 - 0.5 * np.clip((t - 10) / 4, 0, 1))
        phi = 5 if 12 <= t < 12.1 else 0.1
        s, d, r = y
        return [0.1 - beta * s * d - 0.1 * s, (beta * s + 0.1 * r - phi - 0.1) * d, phi * d - 0.1 * r * d - 0.1 * r]

    scenario = {"both": "beta*0.5 from 10 over 4; phi=5 from 12 to 12.1"}
    curve = drinkfit.project(relapse, scenario, until=20, points=21).curves.query("scenario == 'both'")
    exact = solve_ivp(slopes, (0, 20), [0.98, 0.02, 0], t_eval=curve["time"], max_step=0.02, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(curve["median"], exact.y[1], rtol=1e-6)


def test_scenarios_are_compared_draw_by_draw(example_run):
    result = drinkfit.project(example_run, {"tiny": "phi*1.001", "same": "phi*1", "again": "phi*1.001"})
    rows = result.table[result.table["outcome"] == "prevalence at 45"].set_index("scenario")
    assert rows["upper"]["tiny"] > rows["lower"]["baseline"]  # the bands overlap, yet every draw improves
    assert rows["p_better"].tolist() == [0, 1, 0, 1]
    assert rows["p_best"].tolist() == [0, 0.5, 0, 0.5]
    assert rows["averted_lower"]["tiny"] > 0 == rows["averted_upper"]["same"]
    assert len(drinkfit.plot_projection(result).axes) == 2
    with pytest.warns(DrinkfitWarning, match="did not inform mu"):
        drinkfit.project(example_run, {"turnover": "mu*2"})


def test_a_lever_that_is_mostly_prior_is_warned_of_and_a_study_keeps_its_scenarios(tmp_path, relapse):
    study = Study(
        model=relapse,
        data=pd.DataFrame({"time": [0, 1, 2], "cases": [20, 32, 48], "n": 1000}),
        observe={"prevalence": "D/N"},
        priors={"beta": "LogNormal(-0.5, 0.5)", "rho": "LogNormal(-2, 0.5)"},
        scenarios={"aftercare": "rho*0.5"},
        projection={"until": 9, "accumulate": {"relapses": "R -> D"}},
    )
    drinkfit.fit(study, tmp_path / "run", seed=0, report=False, progress=False)
    with pytest.warns(DrinkfitWarning, match="did not inform rho.*its prior"):
        table = drinkfit.project(tmp_path / "run").table
    assert table["outcome"].unique().tolist() == ["prevalence at 9", "person-years", "deaths", "relapses"]


def test_setting_a_time_varying_rate_sets_its_current_value():
    data = pd.DataFrame({"time": [0, 10], "percent": 50})
    entries = {"observe": {"prevalence": "D/1000"}, "priors": {}, "fixed": {"phi_step_2": 1}}
    study = Study(model=DECAY, data=data, time_varying={"phi": {"steps": [2]}}, **entries)
    table = drinkfit.project(study, {"set": "phi=0.2 from 4"}, until=6, prevalence="D/1000").table
    assert table["median"][1] == pytest.approx(np.exp(-0.3 - 0.2 - 0.2 * np.e - 0.4))


def test_ending_drinking_means_passing_the_fold():
    """Nelson and others: the fold is at phi = 0.473758, and R0 = 1 at 0.4."""
    remedy = drinkfit.smallest_change("sanchez2007", "phi", "end", preset="backward", values={"phi": 0.2})
    assert 0.2 * remedy.factor == pytest.approx(0.473758, abs=2e-5)
    assert "A factor of 2 already gives R0 < 1" in remedy.notes[1]
    forward = drinkfit.smallest_change("sanchez2007", "beta", "end", preset="forward")
    assert (forward.factor, len(forward.notes)) == (pytest.approx(7 / 8, rel=1e-4), 1)
    assert np.isnan(drinkfit.smallest_change("sanchez2007", "rho", "end").factor)


def test_a_target_is_reached_with_the_stated_probability(example_run):
    exact = drinkfit.smallest_change(DECAY, "phi", 0.05, until=10, prevalence="D/1000")
    assert exact.factor == pytest.approx((np.log(20) / 10 - 0.05) / 0.1, rel=1e-5)
    remedy = drinkfit.smallest_change(example_run, "beta", 0.3, probability=0.975, draws=1000)
    table = drinkfit.project(example_run, {"x": f"beta*{remedy.factor!r}"}).table
    assert remedy.factor < 1
    assert table["upper"][1] == pytest.approx(0.3, abs=2e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phi doubled", "RATE\\*FACTOR"),
        ("fi*2", "not a rate of the equations"),
        ("phi*2 from 9 to 3", "ends before it begins"),
        ("phi*-0.2", "write \\*0.8"),
        ("phi*2 from -1", "at or after the start"),
        ("phi*__import__('os')", "Scenario 'x'"),
    ],
)
def test_a_fault_in_a_scenario_is_named(text, message):
    with pytest.raises(InputError, match=message):
        drinkfit.project(DECAY, {"x": text})


def test_the_command_projects_and_inverts(command):
    lines = command("project", "bhunu2012", "--scenario", "quit: gamma*4", "--format", "csv").stdout.splitlines()
    assert lines[0].startswith("outcome,scenario,median")
    assert lines[-1].startswith("excess deaths,quit,")
    assert "multiplied by 0.3077" in command("project", "sanchez2007", "--lever", "beta", "--target", "end").stderr


def test_in_a_growing_population_it_is_the_share_who_drink_that_ends():
    model = Model(
        equations={"S": "b*N - beta*S*D/N + g*D - mu*S", "D": "beta*S*D/N - (g + mu + d)*D"},
        define={"N": "S + D"},
        states={"S": 70, "D": 30},
        parameters={"b": 0.03, "mu": 0.01, "d": 0.005, "g": 0.02, "beta": 0.2},
        drinkers=["D"],
    )
    remedy = drinkfit.smallest_change(model, "beta", "end")
    assert 0.2 * remedy.factor == pytest.approx(0.03 + 0.02 + 0.005, rel=1e-4)  # the share grows at beta - b - g - d
    assert "to 0.055," in remedy.notes[0]


def test_drinking_that_lasts_on_a_cycle_has_not_ended():
    """The endemic state is unstable, so a search for stable equilibria would find nothing to end."""
    model = Model(
        flows=["S -> D: beta*S*D*(1 + v*D)", "D -> R: g*D", "R -> S: w*R"],
        states={"S": 0.9, "D": 0.02, "R": 0.08},
        parameters={"beta": 1.3, "v": 20, "g": 1, "w": 0.03},
        drinkers=["D"],
    )

    def late_drinkers(beta):
        def slopes(_, y):
            drinkers = np.exp(y[1])
            force = beta * y[0] * (1 + 20 * drinkers)
            return [0.03 * (1 - y[0] - drinkers) - force * drinkers, force - 1]

        times = np.linspace(2000, 3000, 2000)
        return np.exp(solve_ivp(slopes, (0, 3000), [0.9, np.log(0.02)], t_eval=times, rtol=1e-8).y[1])

    assert late_drinkers(1.3).max() > 10 * late_drinkers(1.3).min() > 0
    beta = 1.3 * drinkfit.smallest_change(model, "beta", "end").factor
    assert late_drinkers(0.97 * beta).max() < 1e-12
    assert late_drinkers(1.03 * beta).max() > 1e-3
