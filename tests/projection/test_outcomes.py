"""Projections count people, and only people. The models are invented, and checked against SciPy."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit import InputError, Model, SolveError
from drinkfit.projection.outcomes import Departures, default_prevalence, people_affected

COUNTERS = Model(
    equations={
        "C": "g*D",
        "Z": "d*D",
        "S": "L - b*S*D/N - mu*S + w*T",
        "D": "b*S*D/N - (mu + d + g)*D",
        "T": "g*D - (mu + w)*T",
    },
    define={"N": "S + D + T"},
    states={"C": 300, "Z": 50, "S": 4000, "D": 900, "T": 100},
    parameters={"L": 90, "b": 0.5, "mu": 0.015, "d": 0.02, "g": 0.25, "w": 0.2},
    drinkers=["D"],
)


def solved(slopes, start):
    return solve_ivp(slopes, (0, 20), start, rtol=1e-11, atol=1e-12, method="DOP853").y[:, -1]


def medians(result, scenario):
    return result.table.query("scenario == @scenario").set_index("outcome")["median"].to_dict()


def test_counters_and_the_dead_are_not_people():
    def expected(g):
        def slopes(_, y):
            s, d, t = y[:3]
            new = 0.5 * s * d / (s + d + t)
            living = [90 - new - 0.015 * s + 0.2 * t, new - (0.035 + g) * d, g * d - 0.215 * t]
            return [*living, d, 0.015 * (s + d + t) + 0.02 * d, 0.02 * d, g * d]

        y = solved(slopes, [4000, 900, 100, 0, 0, 0, 0])
        names = ("prevalence at 20", "person-time units", "deaths", "excess deaths", "treated")
        return dict(zip(names, [y[1] / y[:3].sum(), *2 * y[3:]], strict=True))

    result = drinkfit.project(COUNTERS, ["more: g*1.5"], accumulate="treated=D -> T", until=20, population=10_000)
    assert medians(result, "baseline") == pytest.approx(expected(0.25), rel=1e-6)
    assert medians(result, "more") == pytest.approx(expected(0.375), rel=1e-6)
    assert not any("assumed" in note for note in result.notes)


def test_awareness_is_not_people_and_the_assumption_is_said():
    model = Model(
        equations={"S": "g*H - b*S*H*exp(-M)", "H": "b*S*H*exp(-M) - g*H", "M": "m*H - k*M"},
        states={"S": 0.8, "H": 0.2, "M": 3},
        parameters={"b": 0.9, "g": 0.2, "m": 0.7, "k": 0.3},
        drinkers=["H"],
    )

    def slopes(_, y):
        return [0.9 * (1 - y[0]) * y[0] * np.exp(-y[1]) - 0.2 * y[0], 1.4 * y[0] - 0.3 * y[1], y[0]]

    result = drinkfit.project(model, "more: m*2", until=20)
    assert list(medians(result, "more").values()) == pytest.approx(solved(slopes, [0.2, 3, 0])[::2], rel=1e-6)
    assert model.people_note in result.notes


def test_an_eliminated_class_is_people():
    model = Model(
        equations={"D": "b*D*(1 - D - R) - (g + mu)*D", "R": "g*D - mu*R"},
        states={"D": 0.2, "R": 0.1},
        parameters={"b": 0.6, "g": 0.1, "mu": 0.05},
        drinkers=["D"],
    )
    y = solved(lambda _, y: [y[0] * (0.6 * (1 - y[0] - y[1]) - 0.15), 0.1 * y[0] - 0.05 * y[1], y[0]], [0.2, 0.1, 0])
    result = drinkfit.project(model, until=20, population=1000)
    assert list(medians(result, "baseline").values()) == pytest.approx([y[0], 1000 * y[2]], rel=1e-6)
    assert "Deaths are not counted" in " ".join(result.notes)


def small(flows, drinkers="D", **more):
    states = dict.fromkeys(name for flow in flows for name in flow.split(":")[0].replace("->", " ").split())
    parameters = dict.fromkeys(["L", "b", "g", "d", "mu", "nu", "a"], 0.1) | {"e": {"value": 1, "doc": "emigration"}}
    return Model(flows=flows, states=dict.fromkeys(states, 1), parameters=parameters, drinkers=drinkers.split(), **more)


TWO = ["S -> D: b*S*D", "D -> S: g*D", "S ->: mu*S", "D ->: (mu + d)*D"]
OTHER = ["X -> Y: b*X*Y", "Y -> X: g*Y", "X ->: nu*X", "Y ->: (nu + d)*Y"]
AGED = {"deaths": "mu*(S + D) + nu*(X + Y) + d*(D + Y)", "excess deaths": "d*(D + Y)"}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (small(TWO + OTHER, "D Y"), AGED),
        (small(["-> S: L", "S -> X: a*S", "D -> Y: a*D", *TWO, *OTHER], "D Y"), AGED),
        (
            small(["R ->: (mu + nu)*R", "D -> R: a*D", "R -> D: a*R", "-> S: L", *TWO]),
            {"deaths": "mu*(S + D + R) + d*D + nu*R", "excess deaths": "d*D + nu*R"},
        ),
        (
            small([*TWO, "S ->: e*S", "D -> Abroad: a*D"]),
            {"deaths": "mu*(S + D) + d*D", "excess deaths": "d*D", "emigrants": "e*S + a*D"},
        ),
        (
            small(["S -> D: b*S*D/N", "D -> Dead: d*D"], define={"N": "S + D + Dead"}),
            {"deaths": "d*D", "excess deaths": "d*D"},
        ),
        (
            small(["-> D: b*D*(P - D)/P", "D ->: (mu + d)*D", "-> P: L", "P ->: mu*P + d*D"]),
            {"deaths": "mu*P + d*D", "excess deaths": "d*D"},
        ),
        (
            small(TWO + OTHER, "D Y", people="a*(S + D) + X + Y"),
            {"deaths": "a*mu*(S + D) + nu*(X + Y) + d*(a*D + Y)", "excess deaths": "d*(a*D + Y)"},
        ),
    ],
    ids=["groups", "ages", "former drinkers first", "emigration", "dead in N", "total as a state", "weights"],
)
def test_deaths_are_those_of_people_against_their_own_non_drinkers(model, expected):
    rates = Departures(model, model.flows).rates
    assert {name: sp.expand(rate) for name, rate in rates.items()} == {
        name: sp.expand(model.expression(text)) for name, text in expected.items()
    }


def test_a_move_that_is_written_as_an_exit_and_an_entry_is_pointed_out():
    model = small([*TWO, "D ->: a*D", "-> R: a*D", "R ->: mu*R"])
    assert "Deaths are too many if those who enter R" in " ".join(Departures(model, model.flows).notes)


def test_person_time_is_that_of_the_group_whose_share_is_projected():
    model = small(TWO + OTHER, "D Y")
    for text, people in {"D/(S + D)": "D", default_prevalence(model): "D + Y", "0.5": "0.5*(S + D + X + Y)"}.items():
        assert sp.expand(people_affected(model, model.expression(text), model.people) - model.expression(people)) == 0


def test_a_run_carries_the_cautions_of_its_study(example_run, monkeypatch):
    monkeypatch.setattr(drinkfit.Study, "cautions", property(lambda _: ("Mind the windows.",)))
    assert "Mind the windows." in drinkfit.project(example_run, draws=5).notes


def test_python_takes_the_text_of_the_flags():
    remedy = drinkfit.smallest_change("sanchez2007", "beta", "10%", until=30, values="phi=0.11")
    assert remedy.factor == drinkfit.smallest_change("sanchez2007", "beta", 0.1, until=30, values={"phi": 0.11}).factor
    with pytest.raises(InputError, match="or 5%"):
        drinkfit.smallest_change("sanchez2007", "beta", "ten")
    with pytest.raises(InputError, match="A scenario is text"):
        drinkfit.project("sanchez2007", [2])


def test_a_projection_that_cannot_be_made_is_refused():
    seasonal = Model(equations={"D": "cos(2*pi*t) - D + 1"}, states={"D": 1})
    with pytest.raises(SolveError, match="limit of 1,000,000 steps"):
        drinkfit.project(seasonal, prevalence="D", until=1e9)
    with pytest.raises(SolveError, match="population is below"):
        drinkfit.project(COUNTERS, ["more: g*1.5"], accumulate="treated=D -> T", until=1300, values="L=0")
