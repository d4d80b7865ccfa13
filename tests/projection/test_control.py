"""Optimal control against closed forms and independent methods. All costs are invented."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar
from typer.testing import CliRunner

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, control
from drinkfit.cli import app
from drinkfit.projection.control import search, transcription
from drinkfit.projection.control.mesh import transcribe
from drinkfit.projection.control.pontryagin import gaps
from drinkfit.projection.control.runge_kutta import CLASSICAL, SDIRK

# One model and one cost serve many problems, so that they compile once.
LINEAR = Model(
    equations={"x": "a*x + b*u"},
    states={"x": 1},
    parameters={"a": 0, "b": 1, "u": 0, "q": 1, "r": 1, "s": 0, "c": 0, "d": 0},
    people="1",
)
COST, END = "q*x^2 + r*u^2 + c*x + d*u", "s*x^2"
DRINKING = Model(
    flows=[
        *("-> S: mu", "S -> D: (1 - u1)*beta*S*D", "D -> R: (phi + u2)*D", "R -> D: rho*R"),
        *("S ->: mu*S", "D ->: mu*D", "R ->: mu*R"),
    ],
    states={"S": 0.85, "D": 0.1, "R": 0.05},
    parameters={"mu": 0.05, "beta": 0.6, "phi": 0.1, "rho": 0.08, "u1": 0, "u2": 0},
    drinkers=["D"],
)


def linear(bounds="u=-10:10", values=None, **keywords):
    return control(LINEAR, bounds, COST, until=3, terminal=END, values=values, **keywords)


def riccati(a, b=1, q=1, r=1, s=0):
    """P(t), with which the least cost from x is P x^2."""
    slope = lambda _, P: -(q + 2 * a * P - b * b * P * P / r)  # noqa: E731
    return solve_ivp(slope, (3, 0), [s], "LSODA", rtol=1e-11, atol=1e-14, dense_output=True).sol


@pytest.fixture(scope="module")
def two():
    return control(DRINKING, ["u1=0:0.9", "u2=0:1"], "10*D + u1^2 + 2*u2^2", until=20, strategies=True)


@pytest.mark.parametrize("bounds", ["u=-10:10", {"u": (-1e5, 1e5)}])
def test_a_linear_quadratic_problem_matches_riccati(bounds):
    plan, P = linear(bounds, {"a": 0.5, "s": 2}), riccati(0.5, s=2)
    assert plan.cost == pytest.approx(P(0)[0], rel=1e-4)
    assert plan.converged
    times, x, u = plan.path.to_numpy().T[[0, 2, 1]]
    feedback = -P(times)[0] * x
    np.testing.assert_allclose(u[:-1], (feedback[1:] + feedback[:-1]) / 2, atol=2e-3)
    np.testing.assert_allclose(plan.adjoints["lambda_x"], -2 * feedback, atol=2e-3)


@pytest.mark.parametrize(("size", "price"), [(1e7, 1e3), (1e-6, 1e-6)])
def test_the_units_of_people_and_of_cost_do_not_matter(size, price):
    plan = linear(values={"x": size, "b": size, "q": price, "r": price * size**2})
    assert plan.cost == pytest.approx(price * size**2 * np.tanh(3), rel=1e-4, abs=0)


def test_an_unstable_model_is_solved_or_refused():
    plan = linear(values={"a": 3.3})  # left alone, it costs 6e7
    assert plan.cost == pytest.approx(riccati(3.3)(0)[0], rel=1e-4)
    assert plan.converged
    with pytest.raises(drinkfit.SolveError):
        linear("u=-100:100", {"a": 17})


def test_a_cost_that_rewards_ever_faster_switching_is_refused():
    with pytest.raises(drinkfit.SolveError, match="No optimum was reached"):
        control(DRINKING, ["u1=0:0.9", "u2=0:1"], "10*D + sqrt(u1) + 2*sqrt(u2)", until=20)


def test_a_stiff_problem_matches_riccati():
    plan = linear(values={"a": -1e5, "b": 1e5, "c": -2})  # x follows u at once, so u = x = 1/2
    assert plan.cost == pytest.approx(-1.5, rel=1e-4)
    assert linear(values={"a": -1e4, "b": 1e4}).cost == pytest.approx(riccati(-1e4, 1e4)(0)[0], rel=1e-3)


def test_discounting_is_a_shift_of_the_growth_rate():
    plan = linear(values={"s": 2}, discount="20%")
    assert plan.cost == pytest.approx(riccati(-np.log(1.2) / 2, s=2)(0)[0], rel=1e-4)


def test_a_bang_bang_problem_matches_its_switching_time():
    # x' = -x - u with cost x + 0.4 u. The adjoint 1 - exp(t - 3) passes 0.4 at the switch.
    plan = linear("u=0:1", {"a": -1, "b": -1, "q": 0, "r": 0, "c": 1, "d": 0.4})
    switch = 3 + np.log(0.6)
    exact = 1 - np.exp(-3) + quad(lambda t: np.exp(t - 3) - 0.6, 0, switch)[0]
    assert plan.cost == pytest.approx(exact, rel=1e-4)
    levels = plan.path["u"].to_numpy()[:-1]
    assert np.isin(levels, [0, 1]).sum() >= len(levels) - 1
    assert levels @ np.diff(plan.path["time"]) == pytest.approx(switch, abs=2e-3)
    assert any("upper bound, 1, until 2.4" in note for note in plan.notes)


def test_a_singular_arc():
    plan = linear("u=-1:1", {"r": 0})  # down to 0 as fast as may be, and then stay there
    assert plan.cost == pytest.approx(1 / 3, rel=1e-4)
    assert (plan.path.query("time < 0.9")["u"] == -1).all()
    assert plan.path.query("time > 1.2")["u"].abs().max() < 0.02


def sweep(uses):
    """The forward-backward sweep of Lenhart and Workman, by Heun's method, with adjoints derived by hand."""
    mu, beta, phi, rho, steps = 0.05, 0.6, 0.1, 0.08, 400
    h, u = 20 / steps, np.zeros((steps + 1, 2))
    y, adjoint = np.tile([0.85, 0.1, 0.05], (steps + 1, 1)), np.zeros((steps + 1, 3))

    def forward(y, u):
        (S, D, R), force = y, (1 - u[0]) * beta * y[0] * y[1]
        cured = (phi + u[1]) * D
        return np.array([mu - force - mu * S, force - cured + rho * R - mu * D, cured - (rho + mu) * R])

    def backward(a, y, u):
        push = (1 - u[0]) * beta * (a[1] - a[0])
        return np.array([push * y[1], 10 + push * y[0] + (phi + u[1]) * (a[2] - a[1]), rho * (a[1] - a[2])]) - mu * a

    for _ in range(300):
        for k in range(steps):
            first = forward(y[k], u[k])
            y[k + 1] = y[k] + h / 2 * (first + forward(y[k] + h * first, u[k + 1]))
        for k in range(steps, 0, -1):
            first = backward(adjoint[k], y[k], u[k])
            adjoint[k - 1] = adjoint[k] + h / 2 * (first + backward(adjoint[k] + h * first, y[k - 1], u[k - 1]))
        (S, D, _), (of_s, of_d, of_r) = y.T, adjoint.T
        best = np.clip(np.column_stack([beta * S * D * (of_d - of_s) / 2, D * (of_d - of_r) / 4]), 0, [0.9, 1]) * uses
        if abs(best - u).max() < 1e-3:
            return np.trapezoid(10 * D + u**2 @ [1, 2], dx=h)
        u += 0.2 * (best - u)
    raise AssertionError("the sweep did not converge")


def test_two_controls_and_each_alone_match_a_forward_backward_sweep(two):
    costs = two.strategies.set_index("strategy")["cost"]
    assert list(costs.index) == ["baseline", "u1", "u2", "u1 + u2"]
    assert two.cost == costs["u1 + u2"] == pytest.approx(sweep([1, 1]), rel=2e-4)
    assert costs["u2"] == pytest.approx(sweep([0, 1]), rel=2e-4)
    assert any("u1 at 0, u2 at 0" in note for note in two.notes)


def test_the_plan_is_a_scenario(two):
    table = drinkfit.project(DRINKING, two.scenario, until=20, accumulate="cost=10*D + u1^2 + 2*u2^2").table
    found = table.set_index(["outcome", "scenario"])["median"]
    assert found["cost", "plan"] == pytest.approx(two.cost, rel=1e-7)
    assert found["prevalence at 20", "plan"] == pytest.approx(two.path["prevalence"].iloc[-1], rel=1e-7)


def test_a_path_holds_between_its_times_only():
    result = drinkfit.project(LINEAR, "u=2,-1 between 1,2,2.5", until=3, prevalence="x", values="u=0.1")
    assert result.table["median"][1] == pytest.approx(1 + 0.1 + 2 - 0.5 + 0.05)


@pytest.mark.parametrize("text", ["u=1,2 between 0,1", "u=1,2 between 0,2,1", "u*2 between 0,1", "u=nan between 0,1"])
def test_a_faulty_path_is_refused(text):
    with pytest.raises(InputError, match="cannot be read"):
        drinkfit.project(LINEAR, text, prevalence="x")


def test_the_conditions_are_those_derived_by_hand(two):
    names = ["lambda_S", "lambda_D", "lambda_R"]
    lines = dict(line.strip().split(" = ") for line in two.conditions().splitlines() if line.count(" = ") == 1)
    for left, by_hand in {
        "d(lambda_D)/dt": "-10 - (1-u1)*beta*S*(lambda_D - lambda_S) + (phi + u2)*(lambda_D - lambda_R) + mu*lambda_D",
        "u1*": "min(0.9, max(0, beta*S*D*(lambda_D - lambda_S)/2))",
        "u2*": "min(1, max(0, D*(lambda_D - lambda_R)/4))",
    }.items():
        printed, expected = (DRINKING.expression(text, names) for text in (lines[left], by_hand))
        point = {s: 0.1 + 0.07 * k for k, s in enumerate(sorted(expected.free_symbols, key=str))}
        point[DRINKING.expression("lambda_D", names)] = 2.0
        assert float(printed.subs(point)) == pytest.approx(float(expected.subs(point)))
    assert r"\frac{d\lambda_{S}}{dt}" in two.conditions("latex")


def test_a_budget_is_spent_where_it_does_most():
    # The adjoint is 3 - t, so u is in proportion to it, and the integral of its square is 9.
    plan = linear(values={"q": 0, "r": 0, "c": 1}, budget=0.25, spending="u^2")
    assert plan.cost == pytest.approx(3 - 1.5, rel=1e-4)
    assert 0.2499 < plan.table.set_index("outcome")["plan"]["spending"] <= 0.25
    assert "The budget is spent, and one more unit of it would save 3." in plan.notes


def test_a_cap_is_met_and_followed():
    # With cost u^2 - x, u falls along a line to 0 as x meets the cap, at the time where t^2/4 = 1.
    plan = linear(values={"q": 0, "c": -1}, cap=2, prevalence="x")
    assert plan.cost == pytest.approx(2 / 3 - (6 - 2 / 3), rel=1e-4)
    assert plan.path["x"].max() == pytest.approx(2, rel=1e-4)
    with pytest.raises(InputError, match=r"No plan was found.*reach 2\.5"):
        linear("u=0.5:1", cap=2, prevalence="x")
    with pytest.raises(InputError, match="when the plan begins"):
        linear(cap=0.5, prevalence="x")


@pytest.mark.filterwarnings("ignore:The plan may not be the best")  # the multipliers are less exact than the cost
def test_a_cap_with_a_linear_cost():
    # With a linear cost, u is 0 until x meets the cap at log 2, and then holds it there.
    held = linear("u=0:5", {"a": 1, "b": -1, "q": 0, "r": 0, "d": 1, "c": -2}, cap=2, prevalence="x")
    assert held.cost == pytest.approx(-2 - 2 * (3 - np.log(2)), rel=1e-4)


@pytest.mark.parametrize("method", [CLASSICAL, SDIRK])
def test_the_gradient_is_exact_and_a_poor_plan_has_a_gap(two, method):
    problem, blank = transcribe(two._problem)
    problem, rng = replace(problem, tableau=method), np.random.default_rng(1)
    schedule = replace(blank, levels=rng.uniform(0.1, 0.8, blank.levels.shape))
    direction = rng.normal(size=blank.levels.shape)
    above, below = (
        problem.solve(replace(schedule, levels=schedule.levels + h * direction)).cost for h in (1e-5, -1e-5)
    )
    gradient = problem.adjoints(schedule, problem.solve(schedule))[1]
    assert (gradient * direction).sum() == pytest.approx((above - below) / 2e-5, rel=1e-6)
    assert gaps(problem, schedule)[0].sum() > 0.1 * two.cost


def test_several_guesses_find_the_better_of_two_optima():
    plan = linear("u=-1:1", {"q": -1, "r": 0, "x": 0.1})  # as far from 0 as may be, and upwards is farther
    assert plan.cost == pytest.approx(-(3.1**3 - 0.1**3) / 3, rel=1e-6)
    assert any("local optima" in note for note in plan.notes)


def test_a_short_pulse_and_an_input_are_not_missed():
    model = Model(
        equations={"x": "-price*u*(1 + 50*pulse(t, 2010.3, 2010.31))"},
        states={"x": 1},
        parameters={"u": 0},
        inputs={"price": {"times": [2000, 2012.7], "values": [1, 2], "steps": True}},
        people="1",
    )
    plan = control(model, "u=0:100", "u^2/2", terminal="x", start=2000, until=2020)
    assert plan.cost == pytest.approx(1 - (12.69 + 0.01 * 51**2 + 7.3 * 4) / 2, rel=1e-6)


def test_a_rate_that_varies_in_a_study_is_set_as_it_is_at_the_time():
    model = Model(flows=["D -> R: phi*D"], states={"D": 0.5, "R": 0.5}, parameters={"phi": 0.1}, drinkers=["D"])
    data = pd.DataFrame({"time": [0, 4], "prevalence": [0.5, 0.3], "n": 1000})
    study = drinkfit.Study(
        model=model,
        data=data,
        observe={"prevalence": "D"},
        priors={"phi": "LogNormal(-2, 1)"},
        time_varying={"phi": {"steps": [2]}},
    )
    plan = control(study, "phi=0:1", "phi^2", terminal="D", until=7, values={"phi_step_2": np.log(2)})
    best = minimize_scalar(lambda phi: 3 * phi**2 + 0.5 * np.exp(-0.6 - 3 * phi))
    assert plan.cost == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(plan.path["phi"], best.x, rtol=1e-3)
    assert plan.table["baseline"][0] == pytest.approx(3 * 0.04 + 0.5 * np.exp(-1.2))


@pytest.mark.parametrize(("name", "cost", "left"), [("phi[a]", "phi[a]^2", [0.3, 0.2]), ("phi", "phi^2", [0.5, 0])])
def test_a_control_sets_the_strata_that_it_names(name, cost, left):
    model = Model(
        flows=["D -> R: phi*D"],
        strata={"age": {"levels": ["a", "b"]}},
        states={"D": {"initial": {"a": 0.3, "b": 0.2}}, "R": 0.25},
        parameters={"phi": 0.1},
        drinkers=["D"],
    )
    best = minimize_scalar(lambda phi: 3 * phi**2 + left[0] * np.exp(-3 * phi) + left[1] * np.exp(-0.3))
    assert control(model, f"{name}=0:1", cost, terminal="D", until=3).cost == pytest.approx(best.fun, rel=1e-6)


def test_one_plan_for_many_draws_and_what_it_loses(monkeypatch):
    # The cost is u^2 + x with x' = b u, so u = -mean(b) (3 - t)/2, and knowing b would save 9/4 of its variance.
    from drinkfit.projection.control import plan as module

    b = np.random.default_rng(0).normal(1, 0.5, 12)
    source = module.load_source(LINEAR, None, None, {"q": 0, "c": 1}, None, 1)
    monkeypatch.setattr(module, "load_source", lambda *_: replace(source, draws={"b": b}, run="a run"))
    monkeypatch.setattr(type(source), "cautions", lambda *_: [])
    plan = linear()
    assert plan.cost == pytest.approx(3 - 9 / 4 * b.mean() ** 2, abs=1e-4)
    assert plan.loss == pytest.approx(9 / 4 * b.var(), rel=1e-3)
    each = 3 + 9 / 4 * b.mean() ** 2 - 9 / 2 * b * b.mean()
    np.testing.assert_allclose(plan.table.loc[0, ["lower", "upper"]].tolist(), np.quantile(each, [0.025, 0.975]), 1e-3)


def test_a_run_is_planned_from_its_last_wave_and_warns_of_an_assumed_lever(example_run):
    with pytest.warns(DrinkfitWarning, match="did not inform mu"):
        plan = control(example_run, "mu=0.1:0.5", "D + (mu - 0.1)^2", until=35, draws=8)
    assert plan.path["time"][0] == example_run.design.times[-1]
    assert 0 < plan.loss < 0.01 * plan.cost
    assert "E(" in plan.conditions()
    assert len(drinkfit.plot_plan(plan).axes) == 2


def test_a_plan_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MAX_INTERVALS", 32)
    with pytest.warns(DrinkfitWarning, match="may not be the best"):
        assert not linear("u=-100:100", {"r": 0.03}).converged


def test_work_is_bounded_and_stops_on_ctrl_c(two, monkeypatch, expect_interrupt):
    problem, blank = transcribe(two._problem)
    many = replace(problem, parameters=problem.parameters.repeat(2000, 0), initial=problem.initial.repeat(2000, 0))
    with expect_interrupt():
        search.search(replace(many, tableau=SDIRK), blank)
    monkeypatch.setattr(transcription, "_MAX_WORK", 1e5)
    with pytest.raises(InputError, match="limit of work"):
        linear()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"controls": "v=0:1"}, "not a rate of the equations"),
        ({"controls": "u=1:0"}, "first must be below"),
        ({"controls": "u=0:inf"}, "finite numbers"),
        ({"controls": "u"}, "two bounds"),
        ({"controls": ["u=0:1", "u=0:2"]}, "twice"),
        ({"cost": "x + w"}, "unknown name 'w'"),
        ({"terminal": "u*x"}, "depends on the control u"),
        ({"budget": 1}, "--spending"),
        ({"discount": 3}, "3% is 0.03"),
        ({"until": 0}, "must be later"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        control(LINEAR, **{"controls": "u=0:1", "cost": "x"} | keywords)


def test_the_command(tmp_path):
    model, saved = tmp_path / "m.toml", tmp_path / "plan.txt"
    text = 'people = "1"\nequations = { x = "a*x + b*u" }\nstates = { x = 1 }\n[parameters]\n'
    model.write_text(text + "".join(f"{name} = {value}\n" for name, value in LINEAR.parameters.items()))
    line = ["control", str(model), "--control", "u=-10:10", "--cost", COST, "--terminal", END, "--until", "3"]
    files = ["--save-scenario", str(saved), "--plot", str(tmp_path / "plan.png")]
    record = json.loads(CliRunner().invoke(app, [*line, "--format", "json", *files]).stdout)
    assert record["cost"] == pytest.approx(np.tanh(3), rel=1e-4)
    assert list(record["path"][0]) == ["time", "u", "x"]
    assert saved.read_text().strip() == record["scenario"]
    assert r"\begin{align*}" in CliRunner().invoke(app, [*line, "--table", "conditions", "--format", "latex"]).stdout
