"""Compiled work ends at Ctrl-C, and what would not fit in memory is refused."""

import numpy as np
import pytest

import drinkfit
from drinkfit import InputError, Model, Solver

FORCED = Model(equations={"D": "cos(2*pi*t) - D + 1"}, states={"D": 1})


@pytest.mark.parametrize("runs", [None, 2000])
def test_an_adaptive_solve_of_hours_is_interrupted(expect_interrupt, runs):
    solver = Solver(FORCED, [0, 1e9], max_steps=10**9)
    Solver(FORCED, [0, 1]).solve_many(np.empty((1, 0)))  # so that the interrupt does not meet the compiler
    with expect_interrupt():
        solver.solve() if runs is None else solver.solve_many(np.empty((runs, 0)))


def test_fixed_steps_are_interrupted(expect_interrupt):
    drinkfit.simulate("sandow2023", [0, 1], method="nsfd")
    with expect_interrupt():
        drinkfit.simulate("sandow2023", [0, 1e8], method="nsfd", step=1)


def test_a_long_solve_has_the_numbers_of_one_in_a_batch():
    solver = Solver(FORCED, [0, 700.3, 2000])
    states = solver.solve().states
    assert np.array_equal(states, solver.solve_many(np.empty((1, 0))).states[0])
    assert states[-1, 0] == pytest.approx(1 + 1 / (1 + 4 * np.pi**2), rel=1e-6)


def test_too_many_values_are_refused():
    with pytest.raises(InputError, match="limit of 250,000,000 values"):
        Solver(FORCED, "0:100000:1").solve_many(np.empty((10_000, 0)))
