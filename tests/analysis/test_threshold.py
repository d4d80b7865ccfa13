import numpy as np
import pytest

import drinkfit
from drinkfit import InputError, Model
from drinkfit.analysis.threshold import Threshold

VALUES = {"beta": 0.3, "phi": 0.5, "rho": 0.4, "mu": 0.1, "p": 0.25}


def model(states, **dynamics):
    return Model(states=states, parameters=VALUES, drinkers=["D"], define={"N": "+".join(states)}, **dynamics)


@pytest.mark.parametrize(
    ("name", "preset", "value"),
    [
        ("bhunu2012", "table1", 9.39628),
        ("bhunu2012", "no_quitting", 10.33120),
        ("bhunu2012", "dependent_quit", 10.23237),
        ("bhunu2012", "moderate_quit", 9.47027),
        ("adu2017", "table1", 0.86154),
        ("adu2017", "table2", 20),
        ("sanchez2007", "cintron2008", 3.25),
        ("sanchez2007", "backward", 0.8 / 0.84),
        ("sandow2023", "table1", 0.17508),
        ("sandow2023", "table2", 0.3 / 0.140146 + 0.01 * 0.14 / (0.140146 * 0.023046)),
    ],
)
def test_r0_of_the_papers(name, preset, value):
    assert drinkfit.r0(name, preset=preset) == pytest.approx(value, abs=5e-6)


BIRTHS = ["-> S: mu*N", "S ->: mu*S", "D ->: mu*D", "T ->: mu*T"]
TREATMENT = {"S": 0.9, "D": 0.1, "T": 0}
CASES = {
    "closed": (model({"S": 0.6, "D": 0.1, "R": 0.3}, flows=["S -> D: beta*S*D", "D -> R: phi*D"]), 0.6),
    "no immunity": (model({"S": 6, "D": 4}, flows=["S -> D: beta*S*D", "D -> S: phi*D"]), 6),
    "abstainers": (model({"S": 6, "D": 1, "A": 3}, flows=["S -> D: beta*S*D/N", "D -> S: phi*D"]), 0.42),
    "relapse": (model(TREATMENT, flows=["S -> D: beta*S*D/N", "D -> T: phi*D", "T -> D: rho*T", *BIRTHS]), 1.5),
    "relapse, as equations": (
        model(
            TREATMENT,
            equations={
                "S": "mu*N - beta*S*D/N - mu*S",
                "D": "beta*S*D/N + rho*T - (mu + phi)*D",
                "T": "phi*D - (rho + mu)*T",
            },
        ),
        1.5,
    ),
    "split exit": (
        model(
            TREATMENT,
            equations={"S": "(1 - p)*phi*D - beta*S*D", "D": "beta*S*D + rho*T - phi*D", "T": "p*phi*D - rho*T"},
        ),
        0.8,
    ),
    "a spontaneous rate of 0": (
        model({"S": 6, "D": 4}, flows=["S -> D: (p + beta*D)*S", "D -> S: phi*D"]).with_values({"p": 0}),
        6,
    ),
    "latent": (model(TREATMENT, flows=["S -> T: beta*S*D/N", "T -> D: rho*T", *BIRTHS]), 0.3 * 0.8 / 0.1),
    "no susceptible state": (model({"D": 0.1}, equations={"D": "beta*(1 - D)*D - phi*D"}), 0.6),
    "logistic": (
        model({"S": 0.01, "D": 0.1}, equations={"S": "rho*S*(1 - S/5) - beta*S*D", "D": "beta*S*D - phi*D"}),
        3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_r0_has_its_closed_form(case):
    assert drinkfit.r0(CASES[case][0]) == pytest.approx(CASES[case][1], rel=1e-10)


def test_r0_of_many_draws():
    adu = drinkfit.load_model("adu2017")
    b, mu, alpha = np.random.default_rng(0).lognormal(-1, 2, (3, 500))
    found = Threshold(adu).r0(adu.vector({"b": b, "mu": mu, "alpha": alpha}))
    np.testing.assert_allclose(found, alpha * b / mu / (mu + 1.05), rtol=1e-10)


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (["S -> D: (p + beta*D)*S", "D -> S: phi*D"], "without contact"),
        (["-> S: mu*N", "S -> D: beta*S*D", "D -> T: phi*D"], "come to rest"),
    ],
)
def test_without_a_drinking_free_state_there_is_no_r0(flows, message):
    with pytest.raises(InputError, match=message):
        drinkfit.r0(model(TREATMENT, flows=flows))


def test_a_large_model_gets_its_number_and_no_search_for_a_formula(monkeypatch):
    from drinkfit.analysis import formula, threshold

    contact = np.random.default_rng(0).uniform(0.1, 1, (8, 8)).round(3)
    model = drinkfit.Model(
        flows=["S -> D: beta*S*mix(D/(S + D))", "D -> S: phi*D"],
        states={"S": 0.9, "D": 0.1},
        parameters={"beta": 0.3, "phi": 0.5},
        drinkers=["D"],
        strata={"age": {"levels": list("abcdefgh"), "contact": contact.tolist()}},
    )
    found = threshold.Threshold(model)
    assert found.value() == pytest.approx(0.6 * np.linalg.eigvals(contact).real.max())
    monkeypatch.setattr(formula, "_deadline", None)  # which a search would call
    assert formula.r0_formula(found, 3.0).r0 is None
