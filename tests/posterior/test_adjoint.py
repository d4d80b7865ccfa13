"""The gradient by the adjoint, against that by sensitivities and against differences."""

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit.posterior import density as module
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.solve.adjoint import ADJOINT_SOLVE
from drinkfit.solve.integrate import INTEGRATE
from drinkfit.solve.stepping import HEADER, IS_STIFF, RECORDED_STATES

VALUES = {"beta": 0.6, "phi": 0.2, "fast": 1.0, "cut": 0.4, "when": 6.3, "d0": 0.05}


def model_of(uptake="beta", **values):
    return drinkfit.Model(
        flows=[f"S -> D: {uptake}*S*D/(S + D + T)", "D -> T: phi*D", "T -> S: fast*T"],
        states={"S": "1 - d0", "D": "d0", "T": 0},
        parameters=VALUES | values,
        inputs={"price": {"times": [0, 3, 8, 12], "values": [1, 1.2, 0.9, 1.1]}},
        drinkers=["D"],
    )


JUMP = "beta*(1 - cut*step(t - when))"
MODELS = {
    "plain": model_of(),
    "jump": model_of(JUMP),
    "input": model_of("beta*price^cut"),
    "stiff": model_of(JUMP, fast=1e5),
    "many steps": model_of("beta*(1 + cut*sin(20*t))"),
}


def study_of(model, names=("",), **entries):
    periods = ["2000", "2002-2003", "2007", "2015"]
    rows = [{"period": period, "series": "y", "prevalence": 0.2, "se": 0.05} for period in periods]
    data = pd.concat(pd.DataFrame(rows).assign(group=group) for group in names)
    used = {
        symbol.name for e in (*model.rhs, *(() if "initial" in entries else model.initial)) for symbol in e.free_symbols
    }
    priors = {name: f"LogNormal(log({value}), 0.01)" for name, value in model.parameters.items() if name in used}
    observe = {"y": "(D + phi*T)/(1 + phi)"}
    return drinkfit.Study(model=model, data=data, observe=observe, priors=priors, solver={"rtol": 1e-9}, **entries)


@pytest.mark.parametrize("name", MODELS)
def test_the_adjoint_equals_the_sensitivities(name):
    model, times = MODELS[name], [0, 1, 1.01, 6, 10, 15]
    plain, full = drinkfit.Solver(model, times, rtol=1e-9), drinkfit.Solver(model, times, wrt=VALUES, rtol=1e-11)
    ADJOINT_SOLVE.load()
    p, record, gradient = model.vector(), np.empty((9000, HEADER + 3 * RECORDED_STATES)), np.empty(len(VALUES))
    weights = np.random.default_rng(0).normal(size=(len(times), 3))
    INTEGRATE.function(plain.address, plain.sizes, plain.settings, p, plain.elapsed, np.empty_like(weights), record)
    assert record[1 : 1 + int(record[0, 0]), IS_STIFF].any() == (name == "stiff")
    assert ADJOINT_SOLVE.function(
        plain.address, full.sizes, plain.settings, p, plain.elapsed, record, weights, gradient
    )
    expected = np.tensordot(weights, full.solve().sensitivities)
    np.testing.assert_allclose(gradient * p, expected * p, rtol=1e-6, atol=1e-8)


LATER = "beta*(1 - cut*step(t - 2000 - when))"
STUDIES = {
    "jump": lambda: study_of(model_of(LATER)),
    "many steps": lambda: study_of(MODELS["many steps"]),
    "groups": lambda: study_of(model_of(LATER), "ab", groups={"pooled": ["beta"], "separate": ["d0"]}),
    "at rest": lambda: study_of(model_of(LATER, fast=5.0), initial="steady"),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_density_is_the_same_by_either_gradient(name, monkeypatch):
    make = STUDIES[name]
    design, densities = Design(make()), []
    for threshold in (1, 1000):
        monkeypatch.setattr(module, "ADJOINT_FROM", threshold)
        densities.append(Density(design, prior=0.0))
    point = design.space.unconstrain(design.space.draw_prior(1, np.random.default_rng(0))[0])
    (height, gradient), (expected, slopes) = (density(point) for density in densities)
    assert height == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    assert densities[0].many([point]) == [height]
    steps = 1e-5 * np.eye(len(point))
    differences = (densities[0].many(point + steps) - densities[0].many(point - steps)) / 2e-5
    np.testing.assert_allclose(gradient, differences, rtol=1e-3, atol=1e-2)
