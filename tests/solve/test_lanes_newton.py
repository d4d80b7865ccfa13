"""Searches for equilibria in vector lanes, and the cache of their machine code."""

import numpy as np
import pytest
from numba.core.registry import cpu_target

import drinkfit
from drinkfit.analysis.system import System
from drinkfit.compiler import cache
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.lanes import machine
from drinkfit.solve.lanes.code import Array
from drinkfit.solve.lanes.newton import AtRest, come_to_rest, near_endemic

FLOWS = ["S -> D: beta*S*D", "D -> R: phi*D", "R -> S: eta*R"]


@pytest.fixture(scope="module")
def searches():
    """Return the equations, and 100 searches with their endemic equilibria in closed form. The fifth has no rates."""
    model = drinkfit.Model(
        flows=FLOWS, states={"S": 0.9, "D": 0.1, "R": 0}, parameters={"beta": 2, "phi": 1, "eta": 1}, drinkers=["D"]
    )
    system, rng = System(model), np.random.default_rng(0)
    phi, eta = 10 ** rng.uniform(-2, 2, (2, 100))
    p = model.vector({"beta": phi * rng.uniform(1.2, 5, 100), "phi": phi, "eta": eta})
    p[4] = np.nan
    free = p[:, 1] / p[:, 0]
    exact = np.column_stack([free, (1 - free) * eta / (phi + eta), (1 - free) * phi / (phi + eta)])
    equations = AtRest(model_kernel(model).function.address, 0.0, system.laws, system.dropped)
    return equations, p, np.ones((100, 3)) / 3 @ system.laws.T, exact


def test_the_searches_end_at_the_equilibrium(searches):
    equations, p, totals, exact = searches
    starts = np.tile([1, 1e-6, 1e-6], (100, 1))
    rough = near_endemic(equations, p, totals, starts, np.array([0, 1, 0]))
    np.testing.assert_allclose(rough, exact, rtol=1e-6)
    np.testing.assert_allclose(come_to_rest(equations, p, totals, 1.001 * exact), exact, rtol=1e-12)


def test_a_search_does_not_depend_on_its_neighbours(searches):
    equations, p, totals, _ = searches
    starts = np.random.default_rng(1).random((100, 3))
    alone = [come_to_rest(equations, p[[row]], totals[[row]], starts[[row]])[0] for row in range(100)]
    np.testing.assert_array_equal(come_to_rest(equations, p, totals, starts), alone)
    assert come_to_rest(equations, p[:0], totals[:0], starts[:0]).shape == (0, 3)


def doubled(written):
    """Run a routine as a new process would, and note each time that it is compiled."""

    def write(code, address):
        written.append(1)
        Array(address)[0] *= 2.0

    number, routine = np.array([21.0]), machine.Routine(write, 1, machine.__name__, "doubled")
    routine(number)
    del cache._generated[routine._name]
    return number[0]


def test_machine_code_is_cached_for_one_processor_and_checked(tmp_path, monkeypatch):
    monkeypatch.setenv("DRINKFIT_CACHE", str(tmp_path))
    written = []
    assert (doubled(written), doubled(written), len(written)) == (42, 42, 1)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert (doubled(written), len(written)) == (42, 2)
    codegen = cpu_target.target_context.codegen()
    system = codegen.magic_tuple()[0]
    monkeypatch.setattr(codegen, "magic_tuple", lambda: (system, "generic", ""))
    assert (doubled(written), len(written), len(list(tmp_path.iterdir()))) == (42, 3, 2)
