"""Sensitivity with replicates, and designs on an executor."""

import pytest

import drinkfit
from drinkfit import Executor, InputError

# X(1) is Poisson with mean a + b, so its variance is Var(a) + Var(b) from the parameters and E(a + b) from chance.
ARRIVALS = drinkfit.Model(flows=["-> X: a + b"], states={"X": 0}, parameters={"a": 1, "b": 1, "idle": 1})
VARY = {"a": (0, 12), "b": (0, 6), "idle": (0, 1)}
pytestmark = pytest.mark.filterwarnings("ignore:The indices have not converged")


@pytest.mark.parametrize("replicates", [2, 8])
def test_sobol_sets_chance_apart(replicates):
    table = drinkfit.stochastic_sensitivity(
        ARRIVALS, "X@1", vary=VARY, samples=8192, replicates=replicates, seed=0
    ).table
    for column, exact in (("S1", [12 / 24, 3 / 24, 0]), ("ST", [12 / 24, 3 / 24, 0]), ("chance", 9 / 24)):
        assert (abs(table[column] - exact) < 2 * table[f"{column}_conf"]).all()
        assert table[f"{column}_conf"].max() < 0.04


@pytest.mark.filterwarnings("ignore:There is no variation")
def test_prcc_sets_chance_apart():
    table = drinkfit.stochastic_sensitivity(ARRIVALS, "X@0,1", method="prcc", vary=VARY, samples=4096, seed=0)
    found = table.table[table.table["time"] == 1].set_index("parameter")
    assert found["prcc"]["a"] > found["prcc"]["b"] > 0.5 > 0.06 > abs(found["prcc"]["idle"])
    assert found["chance"]["a"] == pytest.approx(9 / 24, abs=0.02)
    assert set(table.table["note"][table.table["time"] == 0]) == {"no variation"}


def test_the_network_design_does_not_depend_on_workers():
    vary = {"phi": (0.1, 1), "p": (0, 1), "tau": (0, 20)}
    options = {"method": "prcc", "vary": vary, "nodes": 60, "initial": 20, "samples": 128, "seed": 0}
    here, there = (drinkfit.network_sensitivity("prevalence@15", executor=e, **options) for e in (None, Executor(2)))
    assert here.table.equals(there.table)
    found = here.table.set_index("parameter")
    assert found["upper"]["phi"] < 0 < found["lower"]["tau"] and 0 < found["chance"]["phi"] < 0.5


def test_a_deterministic_design_does_not_depend_on_workers(tmp_path):
    here, there, resumed = (
        drinkfit.global_sensitivity("sanchez2007", ["R0", "D@1:100:1"], method="prcc", samples=1500, seed=0, executor=e)
        for e in (None, Executor(2, checkpoint=tmp_path), Executor(checkpoint=tmp_path))
    )
    assert len(list(tmp_path.glob("*/*.npz"))) > 1
    assert here.table.equals(there.table) and here.table.equals(resumed.table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"targets": "D*"}, "at a time"),
        ({"replicates": 1}, "replicates is 1"),
        ({"method": "morris"}, "sobol or prcc"),
        ({"vary": {"p": (0, 2)}}, "from 0 to 1"),
        ({"vary": {"tau": None}}, "Give it a range"),
        ({"gamma": 1}, "no setting 'gamma'"),
    ],
)
def test_bad_designs_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        drinkfit.network_sensitivity(**{"targets": "D@5", **options})


@pytest.mark.parametrize("line", ["sensitivity sanchez2007 --method sobol", "network-sensitivity --nodes 50"])
def test_the_commands(command, line):
    result = command(*f"{line} --target D@3 --vary beta --samples 16 --replicates 2 --seed 1 --format csv".split())
    assert result.stdout.startswith("target,parameter,S1,S1_conf,ST,ST_conf,chance,chance_conf")
