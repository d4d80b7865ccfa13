"""Models written as SBML: valid, the same in their mathematics alone, and the same when they come back."""

import json
import subprocess
import sys

import libsbml
import numpy as np
import pytest
from typer.testing import CliRunner

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model
from drinkfit.cli import app
from drinkfit.exchange.sbml.translation import translate
from drinkfit.exchange.sbml.writer import ids_of, to_document
from drinkfit.model.model import BUILTIN_MODELS

AWKWARD = {
    "name": "odd & <b>",
    "doc": 'a "quoted" &amp; \\beta\nline \x01 é',
    "time_unit": "month",
    "people": "S + D",
    "drinkers": ["D"],
    "inputs": {
        "price": {"times": [2, 10, 20], "values": [1, 1.1, 1.4]},
        "law": {"times": [0, 5, 12], "values": [0, 1, 0.5], "steps": True},
    },
    "states": {"S": "1 - d0", "D": "d0", "Z": "1/70"},
    "parameters": {"λ": {"value": "1/7", "prior": "HalfNormal(1)"}, "lambda": 0.2, "time": 0.1, "pi": 3, "d0": 1e-20},
    "define": {"f": "λ*price^-0.5*(1 - pulse(t, 3, 5)/2)*expit(law) + max(0, t - 9, 1e-3)*time + 2^3^-1*abs(S - 1)"},
    "equations": {
        "S": "-f*S*D + lambda*D*step(t - 2)",
        "D": "f*S*D - lambda*D*step(t - 2)",
        "Z": "-D^2/pi/logit(0.6 + D/9)*piecewise(log(t - 5), above(t, 6)*(1 - at_least(t, 9)), atan(sqrt(D)))",
    },
}
AGED = {
    "drinkers": ["D"],
    "flows": ["S -> D: beta*S*mix(D/(S + D))", "D -> S: 0.2*D"],
    "strata": {"age": {"levels": ["12-17", "18+"], "ageing": [6], "contact": [[0.7, 0.3], [0.1, 0.9]]}},
    "states": {"S": 0.45, "D": 0.05},
    "parameters": {"beta": {"value": {"12-17": 0.6, "18+": 0.2}}},
}
DECLARED = {"awkward": AWKWARD, "aged": AGED}


def model_named(name):
    return Model(**DECLARED[name]) if name in DECLARED else drinkfit.load_model(name)


def edited(tmp_path, model, edit):
    document = to_document(model)
    edit(document.getModel())
    libsbml.writeSBMLToFile(document, str(tmp_path / "edited.xml"))
    return drinkfit.load_model(tmp_path / "edited.xml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*BUILTIN_MODELS, *DECLARED])
def test_a_model_is_valid_and_comes_back_the_same(tmp_path, name):
    model = model_named(name)
    drinkfit.convert(model, tmp_path / "a.xml")
    document = libsbml.readSBML(str(tmp_path / "a.xml"))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    back = drinkfit.load_model(tmp_path / "a.xml")
    assert back == model
    assert {*ids_of(model).values(), "community"} <= {*back.states, *back.reported}
    drinkfit.convert(tmp_path / "a.xml", tmp_path / "a.toml")
    assert drinkfit.load_model(tmp_path / "a.toml").to_dict() == model.to_dict()


@pytest.mark.parametrize("name", [*BUILTIN_MODELS, *DECLARED])
def test_the_mathematics_alone_has_the_same_rates(name):
    model = model_named(name)
    plain = Model(**translate(to_document(model), name).declaration)
    times = np.arange(0, 25.0)
    states = np.random.default_rng(0).uniform(0.1, 1, (len(times), len(model.states)))
    found, expected = (each.function(each.rhs)(times, states, each.vector()) for each in (plain, model))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(plain.initial_state(), model.initial_state(), rtol=1e-13)
    assert plain.time_unit == model.time_unit


@pytest.mark.filterwarnings("error")
def test_edited_values_win_and_all_else_stays(tmp_path):
    def edit(sbml):
        sbml.getParameter("lambda").setValue(0.9)
        sbml.getSpecies("Z").setInitialAmount(4)

    assert edited(tmp_path, Model(**AWKWARD), edit) == Model(**AWKWARD).with_values({"lambda": 0.9, "Z": 4})


def test_edited_mathematics_wins_and_keeps_what_fits(tmp_path):
    def edit(sbml):
        sbml.getReaction("D_to_R").getKineticLaw().setMath(libsbml.parseL3Formula("phi*D^2"))
        sbml.removeReaction("R_to_D")
        sbml.removeParameter("rho")

    original = drinkfit.load_model("sanchez2007")
    with pytest.warns(DrinkfitWarning, match="was edited.*the prior of rho; the preset forward"):
        model = edited(tmp_path, original, edit)
    assert model.rhs[2] == model.expression("phi*D^2 - mu*R")
    assert (model.drinkers, model.time_unit, model.credit) == (("D",), "year", original.credit)
    assert model.observables == original.observables
    assert model.to_dict()["parameters"]["beta"] == original.to_dict()["parameters"]["beta"]


def test_an_edited_input_is_no_longer_the_stored_series(tmp_path):
    with pytest.warns(DrinkfitWarning, match="was edited"):
        model = edited(tmp_path, Model(**AWKWARD), lambda s: s.getRule("law").setMath(libsbml.parseL3Formula("2")))
    assert (list(model.inputs), model.expression("law")) == (["price"], 2)
    assert "λ" in model.priors


def test_an_edited_stratified_model_keeps_its_names(tmp_path):
    with pytest.warns(DrinkfitWarning, match="the strata"):
        model = edited(tmp_path, Model(**AGED), lambda sbml: sbml.removeReaction(0))
    assert (model.strata, model.states) == (None, Model(**AGED).states)
    assert len(model.flows) == len(Model(**AGED).flows) - 1


@pytest.mark.parametrize("text", ["{", "[]", json.dumps({"name": "x", "inputs": {"p": {"file": "other.csv"}}})])
def test_a_damaged_annotation_leaves_the_mathematics(tmp_path, text):
    note = f'<d:declaration xmlns:d="urn:drinkfit:model">{text}</d:declaration>'
    original = drinkfit.load_model("sanchez2007")
    with pytest.warns(DrinkfitWarning, match="annotation is damaged"):
        model = edited(tmp_path, original, lambda sbml: sbml.setAnnotation(note))
    assert (model.rhs, model.drinkers) == (original.rhs, ())


def test_the_command_takes_a_built_in_model_a_preset_and_values(tmp_path):
    line = ["convert", "sanchez2007", str(tmp_path / "a.SBML"), "--preset", "daily", "--set", "phi=0.25"]
    assert CliRunner().invoke(app, line).exit_code == 0
    assert drinkfit.load_model(tmp_path / "a.SBML") == drinkfit.load_model(
        "sanchez2007", preset="daily", values="phi=0.25"
    )
    with pytest.raises(InputError, match="already exists"):
        drinkfit.convert("uptake", tmp_path / "a.SBML")


def test_nothing_is_written_that_could_not_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr("drinkfit.exchange.sbml.reader.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        drinkfit.convert("uptake", tmp_path / "a.xml")
    assert not (tmp_path / "a.xml").exists()


def test_strata_can_be_added_to_an_sbml_file(tmp_path):
    drinkfit.convert("sanchez2007", tmp_path / "a.xml")
    strata = {"sex": {"levels": ["f", "m"]}}
    assert Model(model=tmp_path / "a.xml", strata=strata).rhs == Model(model="sanchez2007", strata=strata).rhs


@pytest.mark.examples
def test_a_run_reopens_without_the_file_or_libsbml(tmp_path):
    drinkfit.convert("sanchez2007", tmp_path / "a.xml")
    drinkfit.synth(tmp_path / "a.xml", "0:20:2", seed=1).to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "study.toml").write_text('model = "a.xml"\ndata = "survey.csv"\n[observe]\nprevalence = "D/N"\n')
    CliRunner().invoke(app, ["fit", str(tmp_path / "study.toml"), "--out", str(tmp_path / "run"), "--seed", "1"])
    (tmp_path / "a.xml").unlink()
    script = (
        "import sys; sys.modules['libsbml'] = None; import drinkfit\n"
        "assert drinkfit.load_run('run').study.model == drinkfit.load_model('sanchez2007')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
