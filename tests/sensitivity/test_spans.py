import numpy as np
import pytest

import drinkfit
from drinkfit import DrinkfitWarning, InputError

# D = a/(b - a) (exp(-a t) - exp(-b t))
CHAIN = drinkfit.Model(
    flows=["S -> D: a*S", "D -> R: b*D"], states={"S": 1, "D": 0, "R": 0}, parameters={"a": 0.2, "b": 0.5}
)
EXACT = {
    "max(D)@30": lambda a, b: (a / b) ** (b / (b - a)),
    "argmax(D)@30": lambda a, b: np.log(b / a) / (b - a),
    "integral(b*D)@2:9": lambda a, b: (
        (b * (np.exp(-2 * a) - np.exp(-9 * a)) - a * (np.exp(-2 * b) - np.exp(-9 * b))) / (b - a)
    ),
}


def indices(f):
    return [
        f(0.2 * (1 + 1e-20j), 0.5).imag / f(0.2, 0.5) / 1e-20,
        f(0.2, 0.5 * (1 + 1e-20j)).imag / f(0.2, 0.5) / 1e-20,
    ]


@pytest.mark.parametrize("target", EXACT)
def test_local_indices_equal_the_closed_forms(target):
    np.testing.assert_allclose(drinkfit.local_sensitivity(CHAIN, target)["index"], indices(EXACT[target]), atol=1e-5)


def test_a_peak_without_an_end_is_sought_until_the_model_settles():
    with pytest.warns(DrinkfitWarning, match="is taken from 0 to 128"):
        table = drinkfit.local_sensitivity(CHAIN, "max(D)")
    np.testing.assert_allclose(table["index"], indices(EXACT["max(D)@30"]), atol=1e-5)


def test_sampled_values_equal_the_closed_forms():
    from drinkfit.sensitivity.evaluate import Evaluator
    from drinkfit.sensitivity.targets import parse_targets

    samples = np.random.default_rng(0).uniform([0.1, 0.4], [0.3, 2], (50, 2))
    found = Evaluator(CHAIN, ["a", "b"], parse_targets(CHAIN, [*EXACT, "max(R)@5"]), 0.0)(samples)
    np.testing.assert_allclose(found.values[:, :3].T, [f(*samples.T) for f in EXACT.values()], rtol=1e-6)
    assert found.notes == ("In 100% of runs max(R)@5 has no peak before 5, so the end counts as one.",)
    table = drinkfit.global_sensitivity(CHAIN, "max(D)", method="prcc", samples=64, seed=0).table
    assert np.sign(table["prcc"]).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("target", "message"),
    [("integral(D)", "give the end"), ("max(D)@9:2", "rising times"), ("max(D)@0:9:1", "give the end")],
)
def test_a_span_that_is_unclear_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        drinkfit.local_sensitivity(CHAIN, target)


def test_the_larger_of_two_is_still_a_formula():
    both = drinkfit.local_sensitivity(CHAIN, ["max(D, R)@9", "R@9"], wide=True)
    np.testing.assert_allclose(both.iloc[:, 1], both.iloc[:, 2])
