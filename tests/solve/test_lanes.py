"""Trajectories in vector lanes have the numbers of those that are solved one at a time."""

import numpy as np
import pytest

import drinkfit
from drinkfit import Model, Solver
from drinkfit.solve import solver as solving
from drinkfit.solve.lanes import choice
from drinkfit.solve.lanes.dopri5 import SCALAR_SLOPES, solve_in_lanes
from drinkfit.solve.lanes.machine import Routine
from drinkfit.solve.lanes.slopes import lane_slopes
from drinkfit.study.evidence.steady import Steady, solver_of

RATES = {
    "breaks": "b*(1 + pulse(t, 3*c, 7))*(1 + 0.5*sin(4*c*t)) + min(t, 5*b)/9",
    "functions": "exp(-c*D) + log(1 + S)*sqrt(b) + tanh(t - 4)^2 + atan(D) + cos(S)^7 + abs(S - D) + max(D, c/3)",
    "powers": "b*D^0.7 + S^c + 2^D + 10^(-S) + (1 + D)^(-3) + sqrt((S - c)^2) + floor(3*b)",
    "inputs": "b*price^c + ban",
}
INPUTS = {
    "price": {"times": [0.3, 2, 2.5, 8], "values": [1, 2, 0.5, 1]},
    "ban": {"times": [0, 3.37, 6], "values": [0, 5, 1], "steps": True},
}


def model_of(kind):
    return Model(
        flows=[f"S -> D: ({RATES[kind]})*S*D", "D -> S: c*D"],
        states={"S": "1 - b/10", "D": "b/10"},
        parameters={"b": 0.9, "c": 0.8},
        inputs=INPUTS if kind == "inputs" else {},
    )


def around(model, runs):
    return model.vector() * np.random.default_rng(0).uniform(0.5, 1.5, (runs, len(model.parameters)))


def slopes_of(model):
    routine = lane_slopes(model.rhs, model.state_symbols, model.parameter_symbols)
    return routine.address if routine else SCALAR_SLOPES


def in_lanes(solver, p):
    """Return the states, and which runs the lanes solved themselves."""
    out, status = np.full((len(p), len(solver.elapsed), len(solver.model.states)), np.nan), np.full(len(p), -1)
    problem = solver.sizes, solver.settings, p, solver.elapsed
    solve_in_lanes(solver.address, slopes_of(solver.model), *problem, out, status, np.zeros(1, np.int64))
    return out, status == 0


@pytest.mark.parametrize("kind", RATES)
@pytest.mark.parametrize(("times", "options"), [("0:10:0.05", {"rtol": 1e-4}), ([9.5], {"start": -1, "atol": 1e-9})])
def test_every_kind_of_rate_gives_the_same_bits(kind, times, options):
    solver = Solver(model := model_of(kind), times, **options)
    states, is_solved = in_lanes(solver, p := around(model, 101))
    assert is_solved.mean() > 0.95  # the last few may be left over
    assert np.array_equal(states[is_solved], [solver.solve(row).states for row in p[is_solved]])


def test_the_start_alone_gives_the_initial_values(monkeypatch, relapse):
    monkeypatch.setattr(solving, "slopes_for_lanes", lambda *_: SCALAR_SLOPES)
    p = around(relapse, 40)
    np.testing.assert_allclose(Solver(relapse, [3]).solve_many(p).states[:, 0], relapse.initial_state(p), rtol=1e-15)


def test_a_steady_start_gives_the_same_bits(relapse):
    solver = solver_of(relapse, "0:5:1", Steady(relapse, 0.0, list(relapse.parameters)))
    states, is_solved = in_lanes(solver, p := around(relapse, 40))
    assert is_solved.any()
    assert np.array_equal(states[is_solved], [solver.solve(row).states for row in p[is_solved]])


def test_stiff_and_failing_runs_end_as_they_do_alone_whatever_their_neighbours(monkeypatch):
    model = Model(
        equations={"A": "k*(B - A) + g*A^2", "B": "A - B + sin(w*t)^2"},
        states={"A": "a", "B": 1},
        parameters={"k": 1, "g": 0, "w": 1, "a": 2},
    )
    p, solver = around(model, 120), Solver(model, "0:10:1", max_steps=3000)
    stiff, exploding, too_fast, negative, missing = (slice(first, None, 12) for first in range(5))
    p[stiff, 0], p[exploding, 1], p[too_fast, 2], p[negative, 3], p[missing, 0] = 1e6, 5, 1e4, -1, np.nan
    monkeypatch.setattr(solving, "slopes_for_lanes", lambda *_: None)
    plain = solver.solve_many(p, threads=1)
    assert plain.status[:6].tolist() == [0, 2, 3, 1, 2, 0]
    assert not in_lanes(solver, p)[1].reshape(-1, 12)[:, :5].any()
    for seed, (slopes, threads) in enumerate([(slopes_of(model), 1), (slopes_of(model), 3), (SCALAR_SLOPES, 2)]):
        monkeypatch.setattr(solving, "slopes_for_lanes", lambda *_, slopes=slopes: slopes)
        order = np.random.default_rng(seed).permutation(len(p))
        found = solver.solve_many(p[order], threads=threads)
        np.testing.assert_array_equal(found.states, plain.states[order])
        np.testing.assert_array_equal(found.status, plain.status[order])


def test_only_enough_work_compiles_and_small_batches_add_up(monkeypatch):
    monkeypatch.setattr(Routine, "is_ready", lambda _: False)
    choice._account.cache_clear()
    model = drinkfit.load_model("sanchez2007")
    chosen = [choice.slopes_for_lanes(model, 1000, lambda: 40) for _ in range(20)]
    assert chosen[:3] == [None] * 3
    assert chosen[-1] == slopes_of(model)
    assert choice.slopes_for_lanes(model, 3, lambda: 10**6) is None
    choice._account.cache_clear()
    assert choice.slopes_for_lanes(model, 10_000, lambda: 90) == slopes_of(model)
