"""PEtab problems as studies, against closed forms and the petab library."""

import json
import socket
import sys
from unittest import mock

import numpy as np
import pytest
from petab.v1.math import sympify_petab
from petab.v1.priors import Prior
from petab_problems import FULL, TABLES, YAML, concentrations, full_log_likelihood, sbml, write

import drinkfit
from drinkfit import InputError, Study
from drinkfit.cli import main
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design

MEASURED = "observableId|preequilibrationConditionId|simulationConditionId|time|measurement|noiseParameters\n"
PARAMETERS = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate"
PRIORS = f"{PARAMETERS}|objectivePriorType|objectivePriorParameters\n"


def observing(formula, noise="0.5", transformation="lin"):
    header = "observableId|observableFormula|noiseFormula|observableTransformation"
    return {"observables": f"{header}\nseen|{formula}|{noise}|{transformation}"}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return drinkfit.load_study(write(tmp_path_factory.mktemp("full"), **FULL))


def test_the_log_likelihood_is_the_specifications(full):
    assert drinkfit.loglik(full).log_likelihood == pytest.approx(full_log_likelihood(), abs=1e-7)
    moved = {"on": 3, "off": 0.1, "strong": 0.2, "b0": 4, "gain": 0.5, "sd": 2}
    assert drinkfit.loglik(full, moved).log_likelihood == pytest.approx(full_log_likelihood(**moved), abs=1e-6)


def test_the_compiled_density_has_its_slopes(full):
    design = Design(full)
    point = design.space.unconstrain(np.array([full.model.parameters[name] for name in full.priors]))

    def exact(at):
        return full_log_likelihood(**dict(zip(full.priors, design.space.constrain(at), strict=True)))

    slopes = [(exact(point + h) - exact(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    np.testing.assert_allclose(Density(design, prior=0, stretch=0)(point)[1], slopes, rtol=1e-5, atol=1e-6)


def test_simulations_are_groups_and_what_is_left_out_is_said(full):
    assert full.groups.names == (*("plain", "Plain_", "kick", "kick at rest", "plain after quiet", "Plain at rest"),)
    assert (list(full.priors), full.log_scale) == (["on", "off", "strong", "b0", "gain", "sd"], ("on", "strong", "sd"))
    assert any("Not estimated" in note and "idle" in note for note in full.notes)


def test_a_record_reopens_without_the_files(full):
    again = Study.from_dict(json.loads(json.dumps(full.to_dict())))
    assert drinkfit.loglik(again).log_likelihood == pytest.approx(full_log_likelihood(), abs=1e-7)


def test_as_a_model_it_has_a_preset_for_each_simulation(full):
    with pytest.warns(drinkfit.DrinkfitWarning):
        model = drinkfit.load_model(full.path, preset="kick")
    rested = concentrations(np.inf, 3, 0.7, 0.2)[0]
    found = drinkfit.simulate(model, [0, 1])["A"] / 2
    np.testing.assert_allclose(found, concentrations(np.array([0, 1]), rested, 1, 2.4)[0], rtol=1e-7)


def test_the_command_prints_the_total(full, capsys):
    line = ["drinkfit", "loglik", full.path, "--set", "sd=1", "--format", "json"]
    with mock.patch.object(sys, "argv", line), pytest.raises(SystemExit, match="0"):
        main()
    (row,) = json.loads(capsys.readouterr().out)
    assert row == {"log_likelihood": pytest.approx(full_log_likelihood(sd=1)), "observations": 13}


@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
def test_each_prior_is_petabs(tmp_path, scale):
    kinds = (
        "uniform normal laplace logNormal logLaplace parameterScaleUniform parameterScaleNormal parameterScaleLaplace"
    )
    rows = [f"{kind}|{scale}|0.5|4|1|1|{kind}|0.2;1.3" for kind in kinds.split()]
    path = write(tmp_path, parameters=PRIORS + "\n".join(rows), **observing(kinds.replace(" ", " + ")))
    for kind, prior in drinkfit.load_study(path).priors.items():
        x = prior.quantile([0.01, 0.3, 0.99])
        theirs = Prior(kind, (0.2, 1.3), (0.5, 4), scale).pdf(x)
        np.testing.assert_allclose(np.exp(prior.log_density(x) - prior.log_mass()), theirs, rtol=1e-6, err_msg=kind)


def test_formulas_mean_what_they_do_in_petab(tmp_path):
    formulas = [
        "-on^2 + 2^-off*3 - on/off/2 - 1e-1",
        "on^off^2",
        "log(on) + ln(off) + log10(on) + log2(off) + log(on, 3) + sqrt(on) + pow(on, 3) + exp(off)",
        "min(on, off) + 2*max(on, off) + abs(off - on) + sign(off - on)",
        "tan(on) + sec(on) + arcsin(off) + arccot(on) + sinh(on) + arctanh(off) + arccosh(1 + on)",
        "piecewise(1, time > 2 && on < off, 2, time >= 2 OR on == off, 3)",
        "piecewise(on, !(time != 2), off) + true",
    ]
    observables = "".join(f"\nf{k}|{formula}|1" for k, formula in enumerate(formulas))
    measurements = "".join(f"\nf{k}|plain|0|1" for k in range(len(formulas)))
    path = write(
        tmp_path, observables=TABLES["observables"] + observables, measurements=TABLES["measurements"] + measurements
    )
    study = drinkfit.load_study(path)
    for series, formula in zip(study.series[1:], formulas, strict=True):
        theirs = sympify_petab(formula.replace(" OR ", " || "))
        for time in (1, 2, 3):
            values = {"on": 0.8, "off": 0.6, "time": time, "t": time}
            ours, wanted = (
                float(e.subs({x: values[x.name] for x in e.free_symbols})) for e in (series.prediction, theirs)
            )
            assert ours == pytest.approx(wanted), formula


@pytest.mark.parametrize(
    ("formula", "noise", "spread"),
    [
        ("on*A + 1", "0.1 + 0.2*A", "0.1 + 0.2*(prediction - 1)/on"),
        ("on*(A + B) + off", "sqrt(A + B)", "sqrt((prediction - off)/on)"),
        ("A^2 + 3*B", "1 + 2*A^2 + 6*B", "1 + 2*prediction"),
    ],
)
def test_noise_in_the_states_of_its_observable_is_noise_in_the_prediction(tmp_path, formula, noise, spread):
    study = drinkfit.load_study(write(tmp_path, **observing(formula, noise)))
    found, wanted = (study.model.expression(text, ["prediction"]) for text in (study.series[0].entry["sigma"], spread))
    values = {
        x: {"on": 0.8, "off": 0.6, "prediction": 3, "cell": 2}[x.name] for x in found.free_symbols | wanted.free_symbols
    }
    assert float(found.subs(values)) == pytest.approx(float(wanted.subs(values)))


def test_tables_may_be_split_and_names_may_be_drinkfits_own(tmp_path):
    yaml = YAML.replace("parameters.tsv", "[parameters.tsv, more.tsv]").replace("version: 1", "version: 1.0.0")
    more = f"{PARAMETERS}\nprediction|lin|0|9|2|1\nt|lin|0|9|3|1\nchain|lin|4|4||1"
    study = drinkfit.load_study(write(tmp_path, yaml, more=more, **observing("t*A", "prediction + chain*seen")))
    assert list(study.priors) == ["on", "off", "prediction_", "t_"]
    assert study.series[0].entry["sigma"] == "prediction_ + chain_*prediction"


@pytest.mark.parametrize("name", ["parameters.tsv", "model.xml", "conditions.tsv", "measurements.tsv"])
@pytest.mark.parametrize(
    "start", ["http://127.0.0.1:9/", "HTTPS://example.invalid/", "file:///", "s3://b/", "//example.invalid/"]
)
def test_no_address_is_followed(tmp_path, name, start):
    path = write(tmp_path, YAML.replace(name, f'"{start}{name}"'))
    network = mock.patch.multiple(socket, socket=mock.DEFAULT, getaddrinfo=mock.DEFAULT)
    with network as mocks, pytest.raises(InputError, match="outside address"):
        drinkfit.load_study(path)
    assert not any(one.called for one in mocks.values())


def test_nothing_is_executed(tmp_path):
    marker = tmp_path / "marker"
    code = f"__import__('pathlib').Path('{marker}').touch()"
    tagged = YAML + f"extensions: !!python/object/apply:builtins.open ['{marker}', 'w']\n"
    for files in (
        observing(code),
        observing("A", code),
        {"conditions": f"conditionId|dose\nplain|{code}"},
        {"yaml": tagged},
    ):
        with pytest.raises(InputError):
            drinkfit.load_study(write(tmp_path, **files))
    assert not marker.exists()


TWO = "conditionId|{}\nplain|{}\nquiet|{}"
AFTER_QUIET = {"measurements": MEASURED + "seen|quiet|plain|1|1"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"yaml": "a: ["}, "line 1: this is not valid YAML"),
        ({"yaml": "[" * 600}, "nested too deep"),
        ({"yaml": "- a"}, "not a PEtab problem"),
        ({"yaml": YAML + "problems: []"}, "given twice"),
        ({"yaml": YAML.replace("version: 1", "version: 2.0.0")}, "reads PEtab version 1"),
        ({"yaml": YAML + "extensions: {sciml: {}}"}, "extensions"),
        ({"yaml": YAML + "  mapping_files: [a.tsv]"}, "'mapping_files' is not an entry"),
        ({"yaml": YAML + "- sbml_files: [model.xml]"}, "exactly one problem"),
        ({"yaml": YAML.replace("model.xml", "other.xml")}, "there is no file"),
        ({"yaml": YAML.replace("[measurements.tsv", "[measurements.tsv, measurements.tsv")}, "named twice"),
        ({"conditions": ""}, "the file is empty"),
        ({"conditions": "conditionId,dose\nplain,1"}, "part the columns with tabs"),
        ({"conditions": "conditionId\nplain|1"}, "line 2: there are more cells"),
        ({"conditions": "conditionId|dose|dose\nplain|1|2"}, "two columns dose"),
        ({"conditions": "conditionId|dose\nplain|1\nplain|2"}, "line 3: conditionId: this id is also on line 2"),
        ({"conditions": "conditionId|dos\nplain|1"}, "Did you mean 'dose'"),
        ({"conditions": "conditionId|dose\nplain|1,5"}, "neither a finite number"),
        ({"conditions": "conditionId|dose\nplain|of"}, "Did you mean 'off'"),
        ({"conditions": "conditionId|dose|a0\nplain|a0|dose"}, "circular"),
        ({"conditions": "conditionId|on\nplain|1"}, "in the parameter table too"),
        ({"conditions": "conditionId|sum\nplain|1", "model": sbml(rules={"sum": "A + B"})}, "assignment rule"),
        ({"conditions": TWO.format("shift", "", 1), **AFTER_QUIET, **observing("A + shift")}, "leaves shift empty"),
        ({"conditions": TWO.format("cell", 1, 2), **AFTER_QUIET}, "its amount or its concentration"),
        ({"conditions": TWO.format("dose", 0, 1), "model": sbml("dose*on*A*time"), **AFTER_QUIET}, "change with time"),
        ({"measurements": MEASURED + "seen||plain|inf|1", **observing("A*time")}, "no value at inf"),
        ({"measurements": MEASURED + "seen||plain|-1|1"}, "before the start"),
        ({"measurements": MEASURED + "seen||plain|1|NaN"}, "line 2: measurement: this is empty"),
        ({"measurements": MEASURED + "seen||plane|1|1"}, "Did you mean 'plain'"),
        ({"measurements": MEASURED + "sen||plain|1|1"}, "Did you mean 'seen'"),
        ({"measurements": MEASURED + "seen||plain|1|1|2"}, r"0 placeholder\(s\), not 1"),
        ({"measurements": MEASURED + "seen||plain|1|1|0", **observing("A", "noiseParameter1_seen")}, "be positive"),
        ({"measurements": MEASURED + "seen||plain|1|0", **observing("A", "1", "log")}, "on a log scale"),
        ({"measurements": MEASURED + "seen||plain|1|1\n" * 10_001}, "at most 10,000"),
        ({"measurements": MEASURED.replace("noiseP", "noisep")}, "spells the column"),
        (observing("A +"), "not a formula"),
        (observing("C"), "neither the model nor"),
        (observing("gamma(A)"), "unknown function"),
        (observing("9**9**9**9"), "not a finite number"),
        (observing("(" * 50 + "A" + ")" * 50), "levels of brackets"),
        (observing("-" * 1500 + "A"), "levels of brackets"),
        (observing("observableParameter2_seen"), "without a gap"),
        (observing("A", "B"), "only through its own observable"),
        (observing("A", "1", "sqrt"), "Choose from: lin"),
        ({"parameters": f"{PARAMETERS}\non|lin|0|1|1|0"}, "nothing is estimated"),
        ({"parameters": f"{PARAMETERS}\nA|lin|0|1|1|1"}, "not a parameter"),
        ({"parameters": f"{PARAMETERS}\non|log10|-5|3|1|1"}, "not logarithms"),
        ({"parameters": f"{PARAMETERS}\non|lin|0|inf|1|1"}, "finite range"),
        ({"parameters": f"{PARAMETERS}\non|lin|2|1|1|1"}, "above upperBound"),
        ({"parameters": f"{PRIORS}on|lin|0|1|1|1|cauchy|0;1"}, "'cauchy' is not known"),
        ({"parameters": f"{PRIORS}on|lin|0|1|1|1|normal|0"}, "two numbers"),
        ({"parameters": f"{PRIORS}on|lin|0|1|1|1|normal|0;-1"}, "must be positive"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_cannot_be_meant_is_refused_by_name(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        drinkfit.load_study(write(tmp_path, **files))


def test_a_dose_that_is_0_beforehand_may_change_with_time(tmp_path):
    model = sbml("cell*on*A*(1 + piecewise(dose, time > 1, 0))")
    study = drinkfit.load_study(write(tmp_path, model=model, conditions=TWO.format("dose", 2, 0), **AFTER_QUIET))
    assert study.entries()["equilibrate"] == [{"values": {"dose": "0"}, "reset": {}, "when": True}]


@pytest.mark.examples
def test_a_fit_is_reported_and_reopens_without_the_problem(tmp_path):
    (tmp_path / "problem").mkdir()
    path = write(tmp_path / "problem", **FULL)
    best = drinkfit.estimate(path, "mle")
    values = dict(zip(best.table["parameter"], best.table["estimate"], strict=True))
    assert best.log_likelihood == pytest.approx(full_log_likelihood(**values), abs=1e-5)
    assert best.log_likelihood > full_log_likelihood()
    assert drinkfit.identify(path).table["identifiable"].all()
    drinkfit.fit(path, tmp_path / "run", draws=400, seed=1, progress=False)
    for file in path.parent.iterdir():
        file.unlink()
    run = drinkfit.load_run(tmp_path / "run")
    draw = dict(zip(run.study.priors, run.values()[0], strict=True))
    assert run.predicted[1][0] == pytest.approx(full_log_likelihood(**draw), abs=1e-5)
    assert (tmp_path / "run" / "report.html").exists()
