"""Kinds of model beyond the five papers: tallies, changing populations, corners, roots and cycles."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model
from drinkfit.analysis.longrun import LongRun
from drinkfit.analysis.threshold import Threshold
from drinkfit.model.display import as_text
from drinkfit.reporting.analyses import analysis_record, analysis_text, bifurcation_record

pytestmark = pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")


def follow(model, times, start=None):
    f, p = model.function(model.rhs), model.vector()
    start = model.initial_state() if start is None else start
    return solve_ivp(lambda t, y: f(t, y, p), (0, times[-1]), start, "LSODA", times, rtol=1e-9, atol=1e-30).y.T


def indices(*arguments, **options):
    return drinkfit.local_sensitivity(*arguments, wide=True, **options).set_index("parameter").iloc[:, 0]


def said(result):
    return " ".join(result.notes)


def points(result):
    return [(point.kind, pytest.approx(point.value, abs=1e-8)) for point in result.points]


COUNTED = Model(
    equations={
        "entered": "g*D",
        "S": "births - beta*S*D/N - mu*S + w*T",
        "D": "beta*S*D/N - (mu + d + g)*D",
        "T": "g*D - (mu + w)*T",
        "Z": "d*D",
        "cost": "exp(-0.03*t)*T + 0.01*entered",
    },
    define={"N": "S + D + T"},
    states={"entered": 50, "S": 90000, "D": 8000, "T": 2000, "Z": 700, "cost": 0},
    parameters={"births": 2000, "beta": 0.4, "mu": 0.02, "d": 0.01, "g": 0.2, "w": 0.3},
    drinkers=["D"],
)


def counted_drinkers(births, beta, mu, d, g, w):
    others, susceptible = 1 + g / (mu + w), (mu + d + g) / beta
    return births / (mu * others / (1 - susceptible) + d)


def test_tallies_prevent_no_equilibrium_index_or_bifurcation():
    analysis, values = drinkfit.analyze(COUNTED), dict(COUNTED.parameters)
    assert analysis.equilibria[-1].state["D"] == pytest.approx(counted_drinkers(**values)) == pytest.approx(23129.25)
    assert list(analysis.table) == ["kind", "stable", "S", "D", "T"]
    assert analysis.notes[1:] == ("Left out, as tallies that nothing depends on: entered, Z, cost.",)
    for name, index in indices(COUNTED, "D*").items():
        up, down = (counted_drinkers(**values | {name: values[name] * np.exp(h)}) for h in (1e-5, -1e-5))
        assert index == pytest.approx(np.log(up / down) / 2e-5, abs=1e-8)
    diagram = drinkfit.bifurcate(COUNTED, "beta", "0.1:0.4")
    assert points(diagram) == [("transcritical", 0.23)]
    assert diagram.branches[1]["D"].max() == pytest.approx(23129.25)
    json.dumps([analysis_record(analysis), bifurcation_record(diagram)], allow_nan=False)
    with pytest.raises(InputError, match="Z only keeps a tally"):
        indices(COUNTED, "Z*")


def test_tallies_prevent_no_global_index():
    result = drinkfit.global_sensitivity(COUNTED, "D*", method="prcc", samples=40, seed=0)
    expected = np.maximum(counted_drinkers(**result.inputs.to_dict("series")), 0)
    np.testing.assert_allclose(result.outputs["D*"], expected, rtol=1e-8)
    with pytest.raises(InputError, match="Z only keeps a tally"):
        drinkfit.global_sensitivity(COUNTED, "(Z/D)*")


def two_sexes(quitting, **quitters):
    return Model(
        flows=["Sm -> Dm: Sm*(0.8*Dm + 0.2*Df)", "Sf -> Df: Sf*(0.2*Dm + 0.3*Df)", *quitting],
        states={"Sm": 0.3, "Dm": 0.2, "Sf": 0.45, "Df": 0.05, **quitters},
        parameters={"g": 0.2},
        drinkers=["Dm", "Df"],
    )


@pytest.mark.parametrize(
    ("model", "men", "women", "is_divided"),
    [
        (two_sexes(["Dm -> Q: g*Dm", "Df -> Q: g*Df"], Q=0), 0.5, 0.5, False),
        (two_sexes(["Dm -> Q: g*Dm", "Df -> Q: g*Df"], Q=0.2), 0.6, 0.6, True),
        (two_sexes(["Dm -> A: g*Dm", "Df -> B: g*Df", "A -> Q: A", "B -> Q: B"], A=0.2, B=0.1, Q=0), 0.7, 0.6, False),
        (
            two_sexes(["Dm -> Q: g*Dm", "Df -> Q: g*Df", "Q -> Dm: Q*Dm", "Q -> Df: Q*Df"], Q=0),
            0.5,
            0.5,
            False,
        ),
    ],
)
def test_people_return_to_the_class_that_they_came_from(model, men, women, is_divided):
    analysis = drinkfit.analyze(model)
    free = analysis.equilibria[0].state
    assert (free["Sm"], free["Sf"]) == pytest.approx((men, women))
    matrix = np.array([[0.8 * men, 0.2 * men], [0.2 * women, 0.3 * women]]) / 0.2
    assert analysis.r0 == pytest.approx(np.linalg.eigvals(matrix).max())
    assert ("several classes" in said(analysis)) == is_divided


GROWING = Model(
    equations={
        "A": "b*N + gamma*R - dA*A - beta*A*(M + R)/N",
        "M": "beta*A*(M + R)/N - (d + alpha)*M",
        "R": "alpha*M - (gamma + d)*R",
    },
    define={"N": "A + M + R"},
    states={"A": 362, "M": 581, "R": 57},
    parameters={"b": 0.01, "gamma": 0.00144, "dA": 0.008, "d": 0.009, "beta": 0.0284534, "alpha": 0.000110247},
    drinkers=["M", "R"],
)


@pytest.mark.parametrize("births", [0.01, 0.008, 0.006])
def test_a_population_that_grows_or_shrinks_is_analysed_in_shares(births):
    model = GROWING.with_values({"b": births})
    analysis, last = drinkfit.analyze(model), follow(model, [3000])[0]
    assert analysis.in_shares
    assert "shares" in said(analysis)
    np.testing.assert_allclose([e.vector for e in analysis.equilibria], [[1, 0, 0], last / last.sum()], atol=1e-7)
    leaving = 0.009 + births - 0.008
    assert analysis.r0 == pytest.approx(0.0284534 * (1 + 0.000110247 / (leaving + 0.00144)) / (leaving + 0.000110247))
    if births != 0.008:
        assert f"number of drinkers is {0.0284534 * (1 + 0.000110247 / 0.01044) / 0.009110247:.6g}." in said(analysis)
    assert analysis.centre_manifold.value == pytest.approx(0.0284534 / analysis.r0)


def test_shares_carry_through_to_diagrams_and_indices():
    analysis = drinkfit.analyze(GROWING)
    np.testing.assert_allclose(analysis.equilibria[1].vector, [0.3647, 0.6294, 0.0059], atol=5e-5)
    assert points(drinkfit.bifurcate(GROWING, "beta", (0, 0.05))) == [("transcritical", 0.0284534 / analysis.r0)]
    settled = LongRun(GROWING, 0, ["beta"]).settle(GROWING.vector({"beta": [0.005, 0.0284534]}))
    np.testing.assert_allclose(settled.states, [e.vector for e in analysis.equilibria], atol=1e-10)
    assert settled.ended.tolist() == [True, False]
    up, down = (GROWING.with_values({"b": 0.01 * np.exp(h)}) for h in (1e-3, -1e-3))
    high, low = (last[1] / last.sum() for last in (follow(model, [3000])[0] for model in (up, down)))
    with pytest.warns(DrinkfitWarning, match="shares"):
        assert indices(GROWING, "M*")["b"] == pytest.approx(np.log(high / low) / 2e-3, abs=1e-4)
    assert indices(GROWING)["b"] == pytest.approx(np.log(drinkfit.r0(up) / drinkfit.r0(down)) / 2e-3, abs=1e-5)


def test_a_share_that_grows_because_others_die_faster_has_an_infinite_r0():
    flows = ["S -> D: 0.001*S*D/(S + D)", "S ->: 0.05*S", "D ->: 0.01*D"]
    analysis = drinkfit.analyze(Model(flows=flows, states={"S": 9, "D": 1}, drinkers=["D"]))
    assert analysis.r0 == np.inf
    assert [(e.state["D"], e.stable) for e in analysis.equilibria] == [(0, False), (pytest.approx(1), True)]


@pytest.mark.parametrize("births", [0.03, 0.01])
def test_mass_action_in_a_changing_population_has_no_shares_and_no_r0(births):
    flows = ["-> S: b*(S + D)", "S -> D: S*D", "D -> S: 0.3*D", "S ->: 0.02*S", "D ->: 0.02*D"]
    model = Model(flows=flows, states={"S": 0.9, "D": 0.1}, parameters={"b": births}, drinkers=["D"])
    analysis = drinkfit.analyze(model)
    assert (analysis.r0, analysis.in_shares) == (None, False)
    assert "only if every flow scales" in said(analysis)
    for refused in (drinkfit.r0, lambda m: indices(m, "D*"), lambda m: drinkfit.sweep(m, f"b={births}")):
        with pytest.raises(InputError, match="does not come to rest"):
            refused(model)


def drinking(incidence, quitting="g*D", **parameters):
    return Model(
        flows=["-> S: mu", f"S -> D: {incidence}", f"D -> S: {quitting}", "S ->: mu*S", "D ->: mu*D"],
        states={"S": 0.9, "D": 0.1},
        parameters={"beta": 0.15, "g": 0.2, "mu": 0.02} | parameters,
        drinkers=["D"],
    )


@pytest.mark.parametrize(
    ("model", "r0", "is_stable"),
    [
        (drinking("beta*sqrt(S*D)"), None, False),
        (drinking("beta*S*D^q", q=0.9), None, False),
        (drinking("beta*S*D^q", q=1), 0.15 / 0.22, True),
        (drinking("beta*S*D^q", q=1.05), 0, True),
        (drinking("beta*S*(D/(S + D))^1.5", beta=2), 0, True),
        (drinking("-beta*S*D*log(D)"), None, False),
        (drinking("beta*S*D", "g*sqrt(D)", beta=2), None, True),
        (drinking("beta*S*max(0, D - k)", beta=2, k=0.05), 0, True),
        (drinking("beta*S*max(0, D)", beta=0.3), 0.3 / 0.22, False),
        (drinking("beta*S*abs(D)", beta=0.3), 0.3 / 0.22, False),
        (drinking("beta*min(S, D)", "min(g*D, c)", c=0.01), 0.15 / 0.22, True),
        (drinking("beta*S*D", "min(g*D, c)", c=0), 0.15 / 0.02, False),
        (drinking("S*min(beta*D, 3*beta*D)"), 0.15 / 0.22, True),
    ],
)
def test_r0_and_stability_rest_on_no_derivative_that_does_not_exist(model, r0, is_stable):
    analysis = drinkfit.analyze(model)
    free = analysis.equilibria[0]
    assert (analysis.r0, free.state, free.stable) == (pytest.approx(r0), pytest.approx({"S": 1, "D": 0}), is_stable)
    assert (model.function(model.rhs)(0, np.array([1, 1e-40]), model.vector())[1] < 0) == is_stable
    assert (free.eigenvalues == ()) == (r0 is None) == ("no derivative" in said(analysis))
    assert ("bistable" in said(analysis)) == (is_stable and any(e.stable for e in analysis.equilibria[1:]))
    assert r0 is None or analysis.formula.r0 is not None


@pytest.mark.parametrize(("contact", "edge"), [("sqrt(D*H)", 0.5**0.5), ("min(D, H)", 1), ("max(D, H)", 0.5)])
def test_stability_is_found_where_the_slope_depends_on_the_direction(contact, edge):
    # At the edge of stability H = D/2, and contact must make up for the loss of D at the rate 1/2.
    flows = [f"S -> D: beta*S*{contact}", "D -> H: 0.5*D", "H -> S: H"]
    model = Model(flows=flows, states={"S": 1, "D": 0, "H": 0}, parameters={"beta": 1}, drinkers=["D", "H"])
    for factor in (0.95, 1.05):
        analysis = drinkfit.analyze(model, values={"beta": factor * edge})
        assert (analysis.r0, analysis.equilibria[0].stable) == (None, factor < 1)


def test_a_root_in_the_incidence_makes_nothing_bistable():
    model = drinking("beta*sqrt(S*D)")
    diagram = drinkfit.bifurcate(model, "beta", "0.01:0.5")
    assert (diagram.points, diagram.bistable) == ((), ())
    assert [(stable.any(), stable.all()) for stable in diagram.stable] == [(False, False), (True, True)]
    beta = diagram.branches[1].index
    np.testing.assert_allclose(diagram.branches[1]["D"], beta**2 / (beta**2 + 0.22**2), rtol=1e-8)
    settled = LongRun(model, 0, ["beta"]).settle(model.vector({"beta": beta[::20]}))
    np.testing.assert_allclose(settled.states, diagram.branches[1][::20], rtol=1e-8)
    assert not settled.bistable.any()
    with pytest.raises(InputError, match="no derivative"):
        indices(model)


@pytest.mark.parametrize("quitting", ["g*min(D, 0.1)", "g*(D - max(0, D - 0.1))", "g*(D + 0.1 - abs(D - 0.1))/2"])
def test_continuation_passes_a_corner(quitting):
    diagram = drinkfit.bifurcate(drinking("beta*S*D", quitting), "beta", "0.01:0.4")
    fold = 0.06 + 0.04 * 2**0.5  # where beta D (1 - D) = 0.02 (1 + D) has a double root
    assert points(diagram) == [("fold", fold), ("transcritical", 0.22), ("fold", 0.22 / 0.9)]
    np.testing.assert_allclose(diagram.bistable, [[fold, 0.22 / 0.9]], atol=1e-8)
    assert diagram.kinds == ("drinking-free", "endemic")
    assert [note.endswith("established drinking there.") for note in diagram.notes] == [True, False]


def test_of_two_stable_endemic_states_the_one_that_is_reached_counts():
    model, beta = drinking("beta*S*D", "g*min(D, 0.1)"), np.array([0.224, 0.24, 0.25])
    high = [np.roots([b, 0.02 - b, 0.02]).max() for b in beta]
    for start, expected in [(0.001, [*(1 - 0.22 / beta[:2]), high[2]]), (0.5, high)]:
        moved = model.with_values({"S": 1 - start, "D": start})
        settled = LongRun(moved, 0, ["beta"]).settle(moved.vector({"beta": beta}))
        np.testing.assert_allclose(settled.states[:, 1], expected, rtol=1e-9)
        assert settled.bistable.tolist() == [True, True, False]


def test_a_corner_that_changes_nothing_is_passed_without_a_point():
    diagram = drinkfit.bifurcate(drinking("beta*S*D", "g*D + 3*max(0, D - 0.2)"), "beta", "0.1:1")
    assert points(diagram) == [("transcritical", 0.22)]
    assert (diagram.kinds, diagram.notes) == (("drinking-free", "endemic"), ())
    assert diagram.branches[1]["D"].max() == pytest.approx(np.roots([1, 2.22, -0.6]).max())


def test_branch_points_away_from_r0_of_1_are_reported():
    model = Model(
        flows=[
            *["S -> A: 0.5*S*(A + C)", "U -> C: 0.75*U*(A + C)", "A -> S: 0.22*A", "C -> U: 0.2*C"],
            *["S -> U: b*S*(U + C)", "A -> C: 2*b*A*(U + C)", "U -> S: 0.32*U", "C -> A: 0.3*C", "C -> S: 0.02*C"],
        ],
        states={"S": 0.8, "A": 0.15, "U": 0.04, "C": 0.01},
        parameters={"b": 0.25},
        drinkers=["A", "U", "C"],
    )
    diagram = drinkfit.bifurcate(model, "b", "0:0.6")
    assert points(diagram) == [("transcritical", 0.32 / (0.44 + 2 * 0.56)), ("transcritical", 0.32)]
    assert (diagram.table["R0"].tolist(), len(diagram.branches)) == (pytest.approx([0.5 / 0.22] * 2), 4)


def test_a_rate_that_is_0_leaves_a_true_and_tidy_formula():
    equations = {"S": "-(a + beta*D)*S + g*D", "D": "(a + beta*D)*S - g*D"}
    parameters = {"a": 0, "beta": 0.015, "g": 0.04}
    model = Model(equations=equations, states={"S": 0.86, "D": 0.14}, parameters=parameters, drinkers=["D"])
    text = analysis_text(drinkfit.analyze(model), "table")
    assert text.startswith("R0 = beta/g = 0.375\n")
    assert "F = [beta]\n" in text
    decimals = drinkfit.analyze(drinking("0.7*beta*S*D", "(g + 0.3)*D")).formula
    assert as_text(decimals.r0) == "0.7*beta/(g + mu + 0.3)"


def test_a_net_flow_that_runs_backwards_is_a_way_out():
    assert drinkfit.r0(drinking("beta*S*D - 0.5*D", "0*D")) < 1


SURGES = Model(
    flows=["-> S: mu", "S -> D: beta*S*D*(1 + v*D)", "D -> R: D", "R -> S: w*R", *(f"{x} ->: mu*{x}" for x in "SDR")],
    states={"S": 0.9, "D": 0.05, "R": 0.05},
    parameters={"mu": 0.01, "beta": 1.3, "v": 40, "w": 0.04},
    drinkers=["D"],
)


def test_unstable_endemic_states_do_not_keep_drinking_alive():
    model = SURGES.with_values({"beta": 1})
    analysis = drinkfit.analyze(model)
    assert follow(model, [3000])[0, 1] < 1e-10
    assert [e.stable for e in analysis.equilibria] == [True, False, False]
    assert "Drinking dies out" in said(analysis)
    assert "does not end" not in said(analysis)
    assert "bistable" not in said(analysis)


def test_a_target_at_equilibrium_in_a_cycling_model_is_its_mean_or_refused():
    times = np.linspace(0, 1, 40001)
    path, bump = follow(SURGES, 1000 + 3000 * times), np.sin(np.pi * times) ** 4
    long_run = LongRun(SURGES, 0, ["beta"], [SURGES.expression("D^2")])
    settled = long_run.settle(SURGES.vector({"beta": [1.3, 1.0]}))
    assert (settled.cycling.tolist(), settled.ended.tolist()) == ([True, False], [False, True])
    np.testing.assert_allclose(settled.states[0], bump @ path / bump.sum(), rtol=1e-4)
    assert settled.observed[0, 0] == pytest.approx(bump @ path[:, 1] ** 2 / bump.sum(), rel=1e-4)
    with pytest.raises(InputError, match="oscillates"):
        indices(SURGES, "D*")
    result = drinkfit.global_sensitivity(SURGES, "(D^2)*", method="prcc", percent=2, samples=20, seed=0)
    assert "In 100.00% of runs the model cycles" in said(result)
    assert result.outputs.iloc[:, 0].mean() == pytest.approx(settled.observed[0, 0], rel=0.05)


def test_rare_surges_just_above_the_threshold_are_a_cycle():
    settled = LongRun(SURGES, 0, ["beta"], [SURGES.expression("D^2")]).settle(SURGES.vector({"beta": [1.0105, 1.013]}))
    assert settled.cycling.all()
    _, drinkers, former = settled.states.T
    np.testing.assert_allclose(drinkers, 0.05 * former, rtol=1e-4)  # on average, as many leave R as enter it
    assert 0 < drinkers[0] < drinkers[1]


def test_a_cycle_beside_a_stable_free_state_is_bistability():
    # A predator with an Allee effect: it cannot invade, and once it is common it cycles.
    equations = {"S": "S*(1 - S/K) - 3*S*D/(1 + S)", "D": "3*S*D/(1 + S)*D/(D + 0.02) - D"}
    model = Model(equations=equations, states={"S": 0.6, "D": 0.3}, parameters={"K": 2.1}, drinkers=["D"])
    path = follow(model, np.linspace(800, 1000, 2000))[:, 1]
    assert 0.05 < path.min() < 0.7 * path.max()
    assert "bistable: a few drinkers die out, but drinking can persist in a cycle" in said(drinkfit.analyze(model))
    settled = LongRun(model, 0, ()).settle(model.vector()[None])
    assert (settled.bistable[0], settled.cycling[0], settled.ended[0]) == (True, True, False)
    assert settled.states[0, 1] == pytest.approx(path.mean(), rel=0.03)


def seasonal(season="cos(2*pi*t)", births="mu", **parameters):
    return Model(
        equations={
            "S": f"{births} - contact*S*D - mu*S + g*D",
            "L": "contact*S*D - (k + mu)*L",
            "D": "k*L - (g + mu)*D",
        },
        define={"contact": f"beta*(1 + eps*({season}))"},
        states={"S": 0.9, "L": 0.05, "D": 0.05},
        parameters={"mu": 0.02, "beta": 1.6, "eps": 0.5, "k": 4, "g": 2} | parameters,
        drinkers=["L", "D"],
    )


def floquet_r0(model, period):
    """The divisor of contact at which a small introduction just repeats itself after a period."""
    f, p, tiny = model.function(model.rhs), model.vector(), 1e-30

    def advance(y, divisor):
        q = p / np.where(np.array(list(model.parameters)) == "beta", divisor, 1)
        options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-45, "first_step": 1e-3}
        return solve_ivp(lambda t, y: f(t, y.reshape(-1, 3), q).ravel(), (0, period), y.ravel(), **options).y[:, -1]

    one, two = advance(np.array([[1, 0, 0], [2, 0, 0.0]]), 1)[::3]
    free = (2 * one - two) / (1 - two + one)  # S obeys a linear equation

    def growth(log):
        ends = advance(np.array([[free, tiny, tiny**2], [free, tiny**2, tiny]]), np.exp(log)).reshape(2, 3)
        return np.log(abs(np.linalg.eigvals(ends[:, 1:] / tiny)).max())

    return np.exp(brentq(growth, -0.7, 0.7, xtol=1e-7))


@pytest.mark.parametrize(
    ("model", "period"),
    [
        (seasonal(), 1),
        (seasonal("sin(2*pi*(t - 0.3)/P)", P=5, eps=0.9), 5),
        (seasonal("cos(2*pi*t) + sin(3*pi*t)"), 2),
        (seasonal("max(0, sin(2*pi*t))^2"), 1),
        (seasonal(births="mu*(1 + 0.9*cos(2*pi*t - 1))", mu=1.5, beta=4), 1),
    ],
)
def test_the_periodic_threshold_is_that_of_floquet(model, period):
    threshold = Threshold(model)
    assert threshold.periods(model.vector()[None])[0] == pytest.approx([period])
    assert threshold.value() == pytest.approx(floquet_r0(model, period), rel=2e-6)


def test_the_verdict_follows_the_periodic_threshold():
    model = seasonal()
    analysis = drinkfit.analyze(model)
    assert (analysis.r0, analysis.frozen_r0, analysis.period) == pytest.approx((0.777466, 1.182208, 1), abs=1e-6)
    assert follow(model, [60])[0, 2] < 1e-8
    assert [(e.kind, e.stable) for e in analysis.equilibria] == [("drinking-free", True)]
    assert "Drinking dies out" in said(analysis)
    assert analysis_text(analysis, "table").startswith("Periodic R0 = 0.777466\nFrozen R0 = beta*k*")
    with pytest.warns(DrinkfitWarning, match="periodic"):
        assert drinkfit.r0(model, time=0.4) == pytest.approx(analysis.r0, rel=1e-6)
    assert drinkfit.sweep(model, "beta=1.6,3.2")["R0"].tolist() == pytest.approx([analysis.r0, 2 * analysis.r0])
    up, down = (drinkfit.r0(model, values={"eps": 0.5 * np.exp(h)}) for h in (0.01, -0.01))
    assert indices(model)[["beta", "eps"]].tolist() == pytest.approx([1, np.log(up / down) / 0.02], abs=1e-5)
    with pytest.raises(InputError, match="periodic"):
        indices(model, "D*")

    diagram = drinkfit.bifurcate(model, "beta", "1:3")
    assert [(point.kind, point.value) for point in diagram.points] == [
        ("transcritical", pytest.approx(1.6 / analysis.r0))
    ]
    mean = follow(model.with_values({"beta": 3}), 40 + np.arange(50) / 50).mean(0)
    np.testing.assert_allclose(diagram.branches[1].loc[3.0], mean, rtol=1e-4)


def test_waves_without_a_common_period_give_the_mean_rate_in_one_stage():
    assert drinkfit.r0(drinking("beta*(1 + 0.5*sin(t) + 0.4*cos(sqrt(2)*t))*S*D")) == pytest.approx(0.15 / 0.22, 1e-4)


def test_other_time_dependence_is_frozen_and_said():
    model = drinking("beta*(1 + 0.5*sin(t))*(1 + step(t - 10))*S*D")
    with pytest.warns(DrinkfitWarning, match="in other ways are frozen at t = 20"):
        assert drinkfit.r0(model, time=20) == pytest.approx(0.3 / 0.22)
    assert "frozen at t = 0" in said(drinkfit.analyze(drinking("beta*exp(-t)*S*D")))
    assert drinkfit.analyze(seasonal(eps=0)).period is None


def test_a_jump_of_the_rates_within_the_range_is_not_passed_off_as_a_bifurcation():
    flows = ["S -> D: piecewise(0.6, above(q, 2), 0.1)*S*D", "D -> S: 0.2*D"]
    model = Model(flows=flows, states={"S": 0.9, "D": 0.1}, parameters={"q": 2.5}, drinkers=["D"])
    with pytest.warns(DrinkfitWarning, match="rates jump as q"):
        drinkfit.bifurcate(model, "q", (1.5, 3.5))
    assert not any("jump" in note for note in drinkfit.bifurcate(model, "q", (2.5, 3.5)).notes)
