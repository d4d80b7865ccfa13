"""Identifiability and expected precision, on models whose answers are known."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import sympy as sp

import drinkfit
from drinkfit import Model, Study
from drinkfit.assessment.taylor import expand, polynomial

WAVES = pd.DataFrame({"time": range(0, 24, 2), "cases": 300, "n": 2000})


def identified(model, observe, names, data=WAVES, **entries):
    priors = {name: f"LogNormal(log({model.parameters[name]}), 0.5)" for name in names}
    result = drinkfit.identify(Study(model=model, data=data, observe={"prevalence": observe}, priors=priors, **entries))
    return result, dict(zip(result.table["parameter"], result.table["identifiable"], strict=True))


def sis(contact, leaving="phi", **more):
    return Model(
        flows=[f"S -> D: ({contact})*S*D", f"D -> S: ({leaving})*D"],
        states={"S": "1 - d0", "D": "d0"},
        parameters={"beta": 0.5, "phi": 0.2, "d0": 0.05, **more},
        drinkers=["D"],
    )


def test_power_series_equal_sympys():
    x = sp.Symbol("x")
    formula = sp.exp(sp.sin(x)) / (2 + x) ** 3 + sp.log(1 + x) * sp.tanh(x) + sp.sqrt(x) * sp.cos(x) ** 2 + (1 + x) ** x
    formula += sp.atan(x**2)
    with localcontext(prec=60):
        series = expand(formula, {x: polynomial(Decimal("0.5"), Decimal(1))})
        for k in range(5):
            exact = (formula.diff(x, k) / sp.factorial(k)).subs(x, sp.S.Half).evalf(60)
            assert abs(series[k] - Decimal(str(exact))) < 1e-50


def test_bhunus_beta_and_c_count_only_as_their_product():
    declaration = drinkfit.load_model("bhunu2012").to_dict()
    declaration["parameters"]["c"] = {"value": 2}
    declaration["define"]["lambda"] = {"value": "beta*c*(D + theta*A)/N"}
    result, found = identified(Model(**declaration), "(D + A)/N", ["beta", "c", "rho", "gamma", "d0"])
    assert found == {"beta": False, "c": False, "rho": True, "gamma": True, "d0": True, "R0": True}
    assert (result.combinations, result.r0) == (("beta*c",), True)


def test_sums_powers_and_other_combinations_are_named():
    assert identified(sis("beta", "phi + 2*mu", mu=0.1), "D", ["beta", "phi", "mu"])[0].combinations == ("phi + 2*mu",)
    assert identified(sis("beta/c^2", c=1), "D", ["beta", "c"])[0].combinations == ("beta/c^(2)",)
    assert identified(sis("beta*exp(c)", c=1), "D", ["beta", "c"])[0].combinations == ("a function of beta, c",)


def test_unknown_reporting_hides_r0():
    """k*D is logistic with rate beta - phi and ceiling k(1 - phi/beta): three numbers for four parameters."""
    result, found = identified(sis("beta", k=0.5), "k*D", ["beta", "phi", "d0", "k"])
    assert not any(found.values())
    assert "3 of the 4" in result.notes[0]


def test_weak_information_is_not_absent_information():
    result, found = identified(sis("beta*(1 + 1e-18*c*D)", c=1), "D", ["beta", "phi", "c"])
    assert all(found.values())
    assert result.table.set_index("parameter")["note"]["c"] == "weakly informed"


def test_the_waves_limit_what_can_be_determined():
    varying = {"beta": {"steps": [10, 30]}}
    found = identified(sis("beta"), "D", ["beta", "phi"], time_varying=varying)[1]
    assert (found["beta_step_10"], found["beta_step_30"]) == (True, False)
    found = identified(sis("beta"), "D", ["beta", "phi", "d0"], WAVES[:2])[1]
    assert found == {"beta": False, "phi": False, "d0": True, "R0": False}


def test_the_date_of_a_jump_is_identifiable():
    assert all(identified(sis("beta*(1 - step(t - tau)/2)", tau=9), "D", ["beta", "phi", "tau"])[1].values())


def test_expected_precision_is_that_of_the_fit(examples, example_run):
    result = drinkfit.identify(examples / "relapse_study.toml", at="mode")
    np.testing.assert_allclose(result.table["expected_sd"], example_run.summary["sd"], rtol=0.1)
    larger = result.advice[result.advice["addition"].str.startswith("4 times")]
    assert len(larger) == 2
    assert larger["bits"].between(0, 4).all()  # halving the error of four parameters is at most 4 bits


def test_advice_points_to_the_series_that_is_missing():
    result, _ = identified(sis("beta", k=0.5), "k*D", ["beta", "phi", "d0", "k"])
    assert result.advice["addition"][0].startswith("observe")
    assert result.advice["then"][0] > result.advice["contraction"][0]


def test_the_command_has_the_contracts_columns(command, examples):
    lines = command("identify", examples / "relapse_study.toml", "--format", "csv").stdout.splitlines()
    assert lines[0].startswith("parameter,identifiable,")
    assert lines[1].startswith("beta,true,")
