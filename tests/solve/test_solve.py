import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import drinkfit
from drinkfit import InputError, Model, SolveError, Solver
from drinkfit.model.model import BUILTIN_MODELS


# The papers' equations, typed in apart from the built-in files.
def bhunu2012(t, y):
    S, D, A, R = y
    force = 0.25 * (D + 1.0005 * A) / sum(y)
    return [
        130500 - (force + 0.02) * S,
        force * S - 0.03 * D,
        0.0075 * D - 0.06 * A + 0.001 * R,
        0.0025 * D + 0.005 * A - 0.021 * R,
    ]


def adu2017(t, y):
    S, H, T, R = y
    return [0.4 - 0.7 * S * H - 0.25 * S + 0.1 * R, 0.7 * S * H - 1.3 * H, 0.7 * H - 0.64 * T, 0.09 * T - 0.35 * R]


def sanchez2007(t, y):
    S, D, R = y
    start, relapse = 0.65 * S * D / 2500, 0.1 * R * D / 2500
    return [250 - start - 0.1 * S, start + relapse - 0.2 * D, 0.1 * D - relapse - 0.1 * R]


def sandow2023(t, y):
    P, M, H, C, R = y
    force = (0.02 * M + 0.01 * H) / sum(y)
    return [
        65 + 0.0002 * R - (force + 0.065) * P,
        force * P - 0.2051 * M,
        0.14 * M - 0.088 * H,
        0.02 * H - 0.068 * C,
        0.001 * H + 0.0001 * M + 0.001 * C - 0.0652 * R,
    ]


def uptake(t, y):
    S, M, H, F = y
    start, escalate = (0.02 + 0.2 * (M + H)) * S, (0.05 + 0.2 * H) * M
    return [
        0.015 + 0.01 * H - start - 0.015 * S,
        start - escalate + 0.3 * H + 0.1 * F - 0.045 * M,
        escalate - 0.355 * H,
        0.03 * (M + H) - 0.115 * F,
    ]


def assert_sensitivities_match_differences(model, times, names):
    exact = Solver(model, times, wrt=names, rtol=1e-10).solve()
    plain = Solver(model, times, rtol=1e-13)
    for index, name in enumerate(names):
        value = model.parameters[name]
        up, down = (plain.solve(model.vector({name: value * factor})).states for factor in (1 + 1e-5, 1 - 1e-5))
        scaled = value * exact.sensitivities[..., index]
        np.testing.assert_allclose(scaled, (up - down) / 2e-5, rtol=1e-5, atol=1e-7 * exact.states.max())


@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_built_in_models_match_scipy_and_finite_differences(name):
    model, times = drinkfit.load_model(name), np.linspace(0, 40, 57)
    reference = solve_ivp(globals()[name], (0, 40), model.initial_state(), "DOP853", times, rtol=1e-13, atol=1e-16)
    np.testing.assert_allclose(drinkfit.simulate(name, times).iloc[:, 1:], reference.y.T, rtol=1e-8, atol=1e-11)
    assert_sensitivities_match_differences(model, times, [k for k, value in model.parameters.items() if value])


def test_the_published_trajectory_of_cintron_arias():
    table = drinkfit.simulate("sanchez2007", "5,10,15,25", start=0)
    np.testing.assert_allclose(table["D"], [46.168, 346.862, 1074.085, 1185.011], atol=5e-4)


def test_rates_of_1e_minus_4_and_1e4_are_solved_in_few_steps():
    model = Model(
        flows=["A -> B: fast*A", "B -> A: fast*B", "B -> C: slow*B"],
        states={"A": 1, "B": 0, "C": 0},
        parameters={"fast": 1e4, "slow": 1e-4},
    )
    times, matrix = [0, 1e-4, 1, 50, 1e4], np.array([[-1e4, 1e4, 0], [1e4, -1e4 - 1e-4, 0], [0, 1e-4, 0]])
    states = Solver(model, times, max_steps=1000).solve().states
    np.testing.assert_allclose(states, [expm(matrix * t)[:, 0] for t in times], atol=1e-7)


def test_robertsons_stiff_problem_and_its_sensitivities():
    model = Model(
        equations={"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"},
        states={"a": 1, "b": 0, "c": 0},
        parameters={"k1": 0.04, "k2": 3e7, "k3": 1e4},
    )
    times, f = [0, 0.4, 40, 4e3, 4e5], model.function(model.rhs)
    reference = solve_ivp(
        lambda t, y: f(t, y, model.vector()), (0, 4e5), [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-16
    )
    np.testing.assert_allclose(Solver(model, times, rtol=1e-10).solve().states, reference.y.T, rtol=1e-7)
    assert_sensitivities_match_differences(model, times, ["k1", "k2", "k3"])


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("pulse(t, 20.3, 20.3 + 1/12)", 1 / 12),
        ("max(0, 1 - 24*abs(t - 20.3))", 1 / 24),
        ("max(0, min(1, 1e6*(t - 20.3), 1e6*(20.4 - t)))", 0.1 - 1e-6),
        ("max(0, 1 - (20*(t - 20.3))^2)", 1 / 15),
        ("exp(-((t - 20.3)/0.02)^2)", 0.02 * np.pi**0.5),
        ("max(0, sin(2*pi*t))/100", 0.5 / np.pi),
    ],
)
def test_a_short_campaign_in_a_long_run_is_not_missed(shape, area):
    model = Model(flows=[f"D ->: 6*{shape}*D"], states={"D": 1})
    assert drinkfit.simulate(model, [0, 50])["D"][1] == pytest.approx(np.exp(-6 * area), rel=1e-6)


def test_the_time_of_a_jump_has_a_sensitivity():
    model = Model(flows=["D ->: k*step(t - tau)*D"], states={"D": 1}, parameters={"k": 0.3, "tau": 2002})
    solution = Solver(model, [2000, 2005], wrt=["tau", "k"]).solve()
    np.testing.assert_allclose(solution.sensitivities[1, 0], np.exp(-0.9) * np.array([0.3, -3]), rtol=1e-7)


def test_a_blow_up_is_reported_with_its_time_and_parameters():
    model = Model(equations={"D": "k*D^2"}, states={"D": 1}, parameters={"k": 1})
    with pytest.raises(SolveError, match=r"t = 1:.*k = 1"):
        drinkfit.simulate(model, [0, 2])
    batch = Solver(model, [0, 2]).solve_many([[0.25], [1.0]])
    assert list(batch.status != 0) == [False, True]
    np.testing.assert_allclose(batch.states[:, 1, 0], [2, np.nan], rtol=1e-7)


def test_the_step_limit_and_negative_initial_values_are_errors(relapse):
    with pytest.raises(SolveError, match="step limit"):
        drinkfit.simulate(relapse, [0, 25], max_steps=5)
    with pytest.raises(SolveError, match=r"S\(0\) = -1"):
        drinkfit.simulate(relapse, [0, 25], values={"d0": 2})


def test_times_keep_their_order_and_ranges_their_end(relapse):
    table = drinkfit.simulate(relapse, [10, 0, 10, 5])
    assert table.equals(drinkfit.simulate(relapse, [0, 5, 10]).iloc[[2, 0, 2, 1]].reset_index(drop=True))
    assert list(drinkfit.simulate(relapse, "0:0.4:0.1")["time"]) == [0, 0.1, 0.2, 0.3, 0.4]
    assert list(drinkfit.simulate(relapse, "0:5:2")["time"]) == [0, 2, 4, 5]


@pytest.mark.parametrize("times", ["5:0:1", "0:1:0", "0:1e12:1", "a", "0:nan:1", "1:2:3:4", []])
def test_bad_times_are_refused(relapse, times):
    with pytest.raises(InputError, match="times"):
        drinkfit.simulate(relapse, times)


def test_tiny_amounts_from_an_empty_start_are_resolved_or_draw_a_warning():
    times, cell = np.arange(0, 21, 5), {"equations": {"A": "volume - A"}, "parameters": {"volume": 1e-15}}
    found = drinkfit.simulate(Model(**cell, states={"A": 0}), times)
    np.testing.assert_allclose(found["A"], -1e-15 * np.expm1(-times), rtol=1e-8)
    cell["equations"]["B"] = "0"
    with pytest.warns(drinkfit.DrinkfitWarning, match="set atol to") as caught:
        drinkfit.simulate(mixed := Model(**cell, states={"A": 0, "B": 1}), times)
    advised = float(str(caught[0].message).split()[-1].rstrip("."))
    np.testing.assert_allclose(drinkfit.simulate(mixed, times, atol=advised)["A"], found["A"], rtol=1e-6)
