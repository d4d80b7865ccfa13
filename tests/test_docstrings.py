"""`help()` is enough to use each public function, and results look alike."""

import dataclasses
import doctest
import inspect
import re

import pytest

import drinkfit

PUBLIC = {name: getattr(drinkfit, name) for name in drinkfit.__all__}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{key}": method
    for name, kind in CLASSES.items()
    for key, method in inspect.getmembers(kind, inspect.isroutine)
    if key[0] != "_" and callable(method) and (getattr(method, "__module__", None) or "").startswith("drinkfit")
}
RESULTS = """Analysis Appraisal Backtest Bifurcation Calibration Checks Ensemble Estimate Forecast
Identification Profile Projection Remedy Run Sensitivity Survey Worth""".split()  # noqa: SIM905
MAIN = """analyze bifurcate ensemble estimate fit forecast global_sensitivity identify load_model load_study
local_sensitivity project r0 read_survey simulate smallest_change synth""".split()  # noqa: SIM905


def entries(thing, heading):
    """Return the names that a section of a docstring explains."""
    section = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+): \S", section[1], re.MULTILINE)) if section else set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_each_argument_and_its_result(name):
    function = FUNCTIONS[name]
    signature, text = inspect.signature(function), inspect.getdoc(function)
    assert text
    assert entries(function, "Args") == signature.parameters.keys() - {"self"}
    is_told_at_once = "." in name and text.startswith("Return ")  # enough for a method
    assert signature.return_annotation in (None, "None") or "\nReturns:\n" in text or is_told_at_once


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_each_field(name):
    kind = CLASSES[name]
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    explained = entries(kind, "Attributes") | entries(kind, "Args")
    assert {field for field in fields if field[0] != "_"} <= explained
    members = [key for key, member in vars(kind).items() if key[0] != "_" and hasattr(member, "__get__")]
    assert kind.__doc__
    assert [key for key in members if not getattr(kind, key).__doc__] == []


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_a_table_and_notes(name):
    kind = CLASSES[name]
    assert {"table", "notes"} <= {*dir(kind), *(field.name for field in dataclasses.fields(kind))}


@pytest.mark.parametrize("name", MAIN)
def test_a_main_function_has_an_example(name):
    assert re.search(r"^Examples:\n    (.*\n)*?\s*>>> ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
@pytest.mark.parametrize("name", [name for name, x in (FUNCTIONS | CLASSES).items() if ">>>" in (x.__doc__ or "")])
def test_an_example_runs_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest((FUNCTIONS | CLASSES)[name].__doc__, {}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(example).failed == 0
