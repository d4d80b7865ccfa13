"""Events move people; counters count them, and costs and prices drift between them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import drinkfit
from drinkfit import InputError, Model
from drinkfit.stochastic.channels import channels_of

TALLIED = Model(
    flows=["S -> D: b*S*D/N", "D ->: (mu + d)*D", "-> C: b*S*D/N", "-> Z: d*D", "-> K: 1200*D/N"],
    define={"N": "S + D"},
    states={"S": 0.9, "D": 0.1, "C": 0, "Z": 0, "K": 5},
    parameters={"b": 0.8, "mu": 0.1, "d": 0.3},
    drinkers=["D"],
)


def test_counters_count_the_very_events_and_change_no_run():
    runs = drinkfit.ensemble(TALLIED, "0:60:20", runs=400, population=50, seed=1)
    assert (runs.paths["C"] == 45 - runs.paths["S"]).all()
    left = 50 - runs.final["S"] - runs.final["D"]
    assert (runs.final["Z"] <= left).all()
    assert runs.final["Z"].sum() / left.sum() == pytest.approx(0.75, abs=0.015)
    assert runs.table.equals(runs.summary())

    plain = TALLIED.to_dict() | {"flows": TALLIED.to_dict()["flows"][:2], "states": {"S": 0.9, "D": 0.1}}
    without = drinkfit.ensemble(Model(**plain), "0:60:20", runs=400, population=50, seed=1).paths
    assert without.equals(runs.paths[without.columns])


def test_a_cost_is_the_exact_integral_over_a_run():
    """With one drinker and nobody else, the cost runs until the one event."""
    options = {"runs": 5, "values": {"S": 0, "D": 1}, "population": 1, "seed": 1}
    stopped = drinkfit.ensemble(TALLIED, events=1, **options).final
    np.testing.assert_allclose(stopped["K"], 5 + 1200 * stopped["time"])
    paths = drinkfit.ensemble(TALLIED, "0:10:0.5", **options).paths
    ends = stopped["time"].to_numpy()[paths["run"] - 1]
    np.testing.assert_allclose(paths["K"], 5 + 1200 * np.minimum(paths["time"], ends))


def test_a_price_follows_its_equation_and_sets_the_rates():
    model = Model(
        equations={"D": "-g*P*D", "R": "g*P*D", "P": "k*(2.5 - P)"},
        states={"D": 20, "R": 0, "P": 0.4},
        parameters={"g": 0.1, "k": 0.5},
        drinkers=["D"],
    )
    runs = drinkfit.ensemble(model, "0:5:1", runs=400, seed=1)
    np.testing.assert_allclose(runs.paths["P"], 2.5 - 2.1 * np.exp(-0.5 * runs.paths["time"]), rtol=1e-3)
    stays = solve_ivp(lambda t, y: -0.1 * (2.5 - 2.1 * np.exp(-0.5 * t)) * y, (0, 5), [1], rtol=1e-9).y[0, -1]
    assert runs.final["D"].mean() == pytest.approx(20 * stays, abs=3 * np.sqrt(20 * stays * (1 - stays) / 400))
    assert model.people_note in runs.notes
    scaled = drinkfit.ensemble(model, [0, 5], runs=1, population=200, seed=1).paths
    assert scaled[["D", "P"]].iloc[0].tolist() == pytest.approx([200, 0.4])
    with pytest.raises(InputError, match="Give times"):
        drinkfit.ensemble(model, events=5)


def test_an_eliminated_class_adds_no_events_and_counts_in_the_population():
    entries = {"parameters": {"b": 0.6, "g": 0.2}, "drinkers": ["D"]}
    short = Model(equations={"D": "b*D*(1 - D) - g*D"}, states={"D": 0.2}, **entries)
    full = Model(flows=["S -> D: b*S*D", "D -> S: g*D"], states={"S": 0.8, "D": 0.2}, **entries)
    assert {event.flow.rate for event in channels_of(short).events} == set(
        map(short.expression, ["b*D*(1 - D)", "g*D"])
    )
    found, expected = (drinkfit.ensemble(x, "0:20:5", runs=20, population=30, seed=1).paths for x in (short, full))
    assert found["D"].equals(expected["D"])


def test_what_events_cannot_do_is_refused(monkeypatch):
    weighted = Model(**TALLIED.to_dict(), people="2*S + D")
    with pytest.raises(InputError, match="not a plain sum"):
        drinkfit.ensemble(weighted, [0, 1], population=100)
    monkeypatch.setattr("drinkfit.stochastic.chain.MAX_ALL_EVENTS", 10_000)
    with pytest.raises(InputError, match=r"limit of 1e\+04 events in all"):
        drinkfit.ensemble(TALLIED, [0, 60], runs=1000, population=1000, seed=1)
