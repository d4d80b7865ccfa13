"""Known values by group, a start that is equilibrated under other conditions, and modes on a log scale."""

import pickle

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict

MODEL = Model(
    flows=["S -> D: dose*a*S", "D -> S: b*D"],
    states={"S": "s0", "D": 1},
    parameters={"a": 0.8, "b": 0.6, "s0": 2, "dose": 1, "earlier": 0.3, "rests": 1, "resets": 0},
)
GROUPS = {  # dose, earlier dose, whether it equilibrates, whether S is then reset
    "plain": (0.5, 0.3, 0, 0),
    "rested": (1, 0.3, 1, 0),
    "reset": (2, 0.1, 1, 1),
}
TIMES, VALUES = np.array([0, 0.5, 2]), np.array([1.1, 1.4, 1.6])
ENTRIES = {
    "model": MODEL,
    "data": pd.DataFrame(
        [{"time": t, "series": "D", "group": g, "value": y} for g in GROUPS for t, y in zip(TIMES, VALUES, strict=True)]
    ),
    "observe": {"D": {"model": "D", "likelihood": "normal", "sigma": "0.3*dose"}},
    "priors": dict.fromkeys(["a", "b", "s0"], "LogNormal(0, 0.5)"),
    "groups": {
        "fixed": {
            name: {group: own[place] for group, own in GROUPS.items()}
            for place, name in enumerate(["dose", "earlier", "rests", "resets"])
        }
    },
    "equilibrate": {"values": {"dose": "earlier"}, "reset": {"S": "resets"}, "when": "rests"},
    "solver": {"rtol": 1e-10},
}


def exact(a, b, s0):
    total = 0
    for dose, earlier, rests, resets in GROUPS.values():
        d = (s0 + 1) * earlier * a / (earlier * a + b) if rests else 1
        people, speed = s0 + d if resets else s0 + 1, dose * a + b
        level = people * dose * a / speed
        total += stats.norm(level + (d - level) * np.exp(-speed * TIMES), 0.3 * dose).logpdf(VALUES).sum()
    return total


@pytest.fixture(scope="module")
def study():
    return Study(**ENTRIES)


def test_every_path_gives_the_closed_form(study):
    design, points = Design(study), np.log([[0.8, 0.6, 2], [0.003, 0.001, 1.2], [300, 500, 0.4]])
    expected = np.array([exact(*np.exp(point)) for point in points])
    np.testing.assert_allclose(predict(design, np.exp(points), np.random.default_rng(0)).total, expected, rtol=1e-6)
    heights, gradients = Density(design, prior=0, stretch=0).gradients(points)
    np.testing.assert_allclose(np.diff(heights), np.diff(expected), rtol=1e-6)
    for point, gradient in zip(points, gradients, strict=True):
        slopes = [(exact(*np.exp(point + h)) - exact(*np.exp(point - h))) / 2e-6 for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5)
    model = drinkfit.pymc_model(study)
    in_pymc = pytensor.function(model.value_vars, model.observedlogp, mode=pytensor.compile.Mode("py", None))
    assert in_pymc(*points[0]) == pytest.approx(expected[0], rel=1e-7)


def test_it_is_saved_and_split_by_group(study):
    assert pickle.loads(pickle.dumps(study)).to_dict() == study.to_dict()
    parts = [Design(study.for_group(group)) for group in GROUPS]
    totals = [predict(part, np.array([[0.8, 0.6, 2]]), np.random.default_rng(0)).total[0] for part in parts]
    assert sum(totals) == pytest.approx(exact(0.8, 0.6, 2), rel=1e-7)


def test_the_rank_test_sees_the_conditions(study):
    assert drinkfit.identify(study).table["identifiable"].all()
    at_rest = study.for_group("rested").replace(equilibrate={})  # a level curve shows one number
    assert "determine 1 of the 3" in drinkfit.identify(at_rest).notes[0]


def test_a_model_that_never_rests_is_refused(study):
    growing = study.for_group("rested")
    with pytest.raises(drinkfit.SolveError, match="no state of rest"):
        Design(growing).solver(TIMES).solve(growing.model.vector({"b": -1}))


def test_the_mode_on_a_log_scale_is_not_drawn_down_by_a_log_uniform_prior(study):
    flat = study.replace(priors=dict.fromkeys(["a", "b", "s0"], "LogUniform(0.01, 100)"))
    on_logs, point = flat.replace(log_scale=["a", "b", "s0"]), np.array([-4.0, -5, -3])
    likelihood = Density(Design(flat), prior=0, stretch=0)(point)[1]
    np.testing.assert_allclose(Density(Design(on_logs), stretch=0)(point)[1], likelihood, atol=1e-9)
    np.testing.assert_allclose(Density(Design(on_logs))(point)[1], Density(Design(flat))(point)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"groups": {"fixed": {"dos": {"plain": 1}}}}, "Did you mean 'dose'"),
        ({"groups": {"fixed": {"dose": {"plane": 1}}}}, "Did you mean 'plain'"),
        ({"groups": {"fixed": {"dose": 1}}}, "must be a table"),
        ({"groups": {"fixed": {"a": {"plain": 1}}}}, "also has a prior"),
        ({"constraints": ["a > dose"]}, "fixed by group"),
        ({"evidence": {"a*dose": {"value": 1, "se": 1}}}, "differs between the groups"),
        ({"initial": "steady"}, "both set the start"),
        ({"equilibrate": {"values": {"dose": "S"}}}, "formula in the model's parameters"),
        ({"equilibrate": {"reset": ["R"]}}, "not a state"),
        ({"equilibrate": {"when": "a"}}, "a fixed parameter"),
        ({"equilibrate": [{}] * 6}, "1 to 3 stages"),
        ({"log_scale": ["dose"]}, "not estimated"),
        ({"log_scale": ["a"], "priors": {"a": "Normal(1, 1)"}}, "allows negative values"),
    ],
)
def test_faults_are_named(entries, message):
    with pytest.raises(InputError, match=message):
        Study(**ENTRIES | entries)
