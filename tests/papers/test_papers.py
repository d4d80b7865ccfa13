"""The figures here were recomputed apart from drinkfit, with NumPy, SciPy and SymPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit.papers.sandow2023 import _closed_form


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("papers")
    drinkfit.reproduce(out=path)
    return path


@pytest.fixture(scope="module")
def ledger(folder):
    return pd.read_csv(folder / "ledger.csv", dtype=str).set_index("claim")


@pytest.mark.parametrize(
    ("claim", "computed", "verdict"),
    [
        ("R0 by its formula, Table 1", "0.17508", "reproduced"),
        ("Table 2 from Table 1: R0 by beta1", "0.55696", "differs"),
        ("Table 2 from Table 1: R0 by mu", "-0.64416", "differs"),
        ("Table 2 from Table 1: R0 by theta", "-0.23956", "differs"),
        ("Centre-manifold coefficient a, with h0 replaced", "-0.00035116", "reproduced with stated changes"),
        ("R0, Table 1", "0.86154", "differs"),
        ("R0, Table 2", "20.00000", "differs"),
        ("Eigenvalue 1 of the free state, Table 1", "-0.2500", "reproduced"),
        ("Eigenvalue 2 of the free state, Table 1", "-0.1800", "differs"),
        ("Eigenvalue 3 of the free state, Table 1", "-0.6400", "reproduced"),
        ("Eigenvalue 4 of the free state, Table 1", "-0.3500", "reproduced"),
        ("Endemic S, Table 2", "0.80000", "reproduced"),
        ("Endemic H, Table 2", "0.81225", "differs"),
        ("Endemic T, Table 2", "2.62017", "differs"),
        ("Endemic R, Table 2", "7.48621", "differs"),
        ("alpha at which R0 = 1, Table 1", "0.8125", "differs"),
        ("phi at which R0 = 1, Table 1", "0.5200", "differs"),
        ("Section 5(b): R0 at alpha = 0.5", "14.2857", "differs"),
        ("Section 5(b): R0 at phi = 0.8", "13.0233", "differs"),
        ("R_H, eq. 5", "9.39628", "reproduced"),
        ("R_0H, case 1", "10.33120", "reproduced"),
        ("R_HA, eq. 6", "10.23237", "reproduced"),
        ("R_HD, case 3", "9.47027", "reproduced"),
        ("Lemma 2: break-even gamma", "0.00026560", "differs"),
        ("beta*, eq. 12", "0.026606", "differs"),
        ("Critical relapse rate p_cr", "1.600000", "reproduced"),
    ],
)
def test_a_claim_has_its_value_and_verdict(ledger, claim, computed, verdict):
    row = ledger.loc[claim]
    assert f"{float(row['computed']):.{len(computed.partition('.')[2])}f}" == computed
    assert row["verdict"] == verdict


def test_bhunus_printed_formulas_and_endemic_state(ledger):
    assert float(ledger["printed"]["Lemma 2: break-even gamma"]) == pytest.approx(0.035414, abs=5e-7)
    assert float(ledger["printed"]["beta*, eq. 12"]) == pytest.approx(0.023310, abs=5e-7)
    found = [round(float(ledger["computed"][f"Endemic {state}, eqs. 7 and 8"])) for state in "SDAR"]
    assert found == [600_644, 3_949_571, 503_531, 590_075]


def test_sandows_table_2(folder):
    printed, formula, equations = (
        pd.read_csv(folder / "sandow2023" / f"table2_{name}.csv", index_col=0)
        for name in ("printed", "by_printed_formula", "by_equations")
    )
    assert printed.shape == formula.shape == (12, 6)
    np.testing.assert_array_equal(equations["R0"].round(3), printed["R0"])
    np.testing.assert_allclose(formula, printed, rtol=0, atol=0.0025)
    assert 0.7 < (equations - printed).abs().max(axis=None) <= 0.75
    steady = [f"{state}*={formula}" for state, formula in _closed_form("-").items()]
    by_hand = drinkfit.local_sensitivity(
        "sandow2023", steady, preset="table2", parameters=list(printed.index), wide=True
    )
    np.testing.assert_allclose(equations.iloc[:, 1:], by_hand.iloc[:, 1:], rtol=0, atol=1e-9)


def test_the_relative_sensitivities_of_cintron_arias():
    table = drinkfit.local_sensitivity("sanchez2007", "D@5,10,15,25", parameters=["phi", "rho"], wide=True)
    expected = [[-0.49417, -0.85414, -0.66939, -0.55619], [0.00053, 0.00598, 0.03097, 0.13877]]
    np.testing.assert_allclose(table.iloc[:, 1:], expected, rtol=0, atol=5e-6)


def test_the_stochastic_figures_of_cintron_arias(ledger, folder):
    drawn = {path.stem.rstrip("ab") for path in (folder / "cintron2008").glob("*.png")}
    assert drawn == {f"figure{number}" for number in range(1, 10)}
    assert ledger["verdict"]["Fig. 6(b): mean R(T) for p above 0.1"] == "differs"
    assert all(640 < float(end) < 670 for end in ledger["computed"]["Fig. 7: mean D(T) at every p"].split(" to "))
    lag = pd.read_csv(folder / "cintron2008" / "figure2_lag.csv").set_index("time").loc[15]
    assert lag["gap"] < -4 * lag["se"]


def test_a_trial_with_our_own_inputs_has_one_verdict_whether_or_not_it_agrees(ledger):
    trials = ledger[(ledger["paper"] == "sandow2023") & ledger.index.str.match("Fig. [567]")]
    assert len(trials) == 12 and set(trials["verdict"]) == {"not checkable"}
    agrees = trials["printed"] == trials["computed"]
    assert 0 < agrees.sum() < 12 and agrees.equals(trials["note"].str.contains("trial agrees"))


def test_the_manual_counts_the_verdicts(ledger):
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text("utf-8")
    verdicts = ["reproduced", "reproduced with stated changes", "differs", "not checkable"]
    for paper, counts in pd.crosstab(ledger["paper"], ledger["verdict"])[verdicts].iterrows():
        assert f"| `{paper}` | {' | '.join(map(str, counts))} |" in page


def test_every_difference_has_a_cause_and_every_paper_a_figure(ledger, folder):
    assert ledger[ledger["verdict"] != "reproduced"]["note"].notna().all()
    assert {path.parent.name for path in folder.glob("*/*.png")} == set(ledger["paper"])
    assert set(ledger[ledger["paper"] == "nelson2017"]["verdict"]) == {"reproduced"}
