"""What SBML files mean, against closed forms; and what is refused."""

import math
import subprocess
import sys

import libsbml
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import drinkfit
from drinkfit import DrinkfitWarning, InputError
from drinkfit.cli import app
from drinkfit.exchange.sbml.library import read_document
from drinkfit.exchange.sbml.translation import SbmlSymbol, translate

T = np.linspace(0, 2, 5)
DECAY = {"species": {"A": 6, "B": 0}, "parameters": {"k": 0.5}, "reactions": {"r": ({"A": -1, "B": 1}, "k*A")}}
math_of = libsbml.parseL3Formula


def course(path, times=T):
    """Return the columns of `simulate --observables`, solved in SciPy so that nothing needs compiling."""
    model = drinkfit.load_model(path)
    rates, p = model.function(model.rhs), model.vector()
    span = (0, times[-1])
    y = solve_ivp(lambda t, y: rates(t, y, p), span, model.initial_state(), t_eval=times, rtol=1e-10, atol=1e-12).y
    reported = model.function(list(model.reported.values()))(times, y.T, p)
    return dict(zip([*model.states, *model.reported], [*y, *reported.T], strict=True))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_the_command_has_a_column_for_each_amount_parameter_and_compartment(sbml):
    path = sbml(**DECAY, compartments={"c": 2})
    result = CliRunner().invoke(app, ["simulate", str(path), "--times", "0,2", "--observables", "--format", "csv"])
    header, _, last = result.stdout.split()
    assert header == "time,A,B,k,c,r_A,r_B,r"
    left = 6 * math.exp(-0.5)
    close([float(x) for x in last.split(",")], [2, left, 6 - left, 0.5, 2, 1, 1, left / 4])


def test_simple_reactions_become_flows_and_symbols_are_mapped(sbml):
    path = sbml(**DECAY)
    found = translate(read_document(path), str(path))
    assert found.declaration["flows"] == ["A -> B: k*A/c"]
    assert found.symbols["A"] == SbmlSymbol("(A/c)", "A", state="A")
    assert found.symbols["k"] == SbmlSymbol("k", "k", parameter="k")


@pytest.mark.parametrize("only_amounts", [False, True])
def test_a_symbol_is_a_concentration_unless_it_has_only_substance_units(sbml, only_amounts):
    species = {"A": {"initialConcentration": 3, "hasOnlySubstanceUnits": only_amounts}, "B": 0}
    found = course(sbml(**DECAY | {"species": species}, compartments={"c": 2}))
    close(found["A"], 6 * np.exp(-(0.5 if only_amounts else 0.25) * T))


@pytest.mark.parametrize("growth", [{"rate": {"c": "1", "R": "2"}}, {"rate": {"R": "2"}, "assign": {"c": "2 + time"}}])
def test_a_growing_compartment_dilutes_amounts_and_not_ruled_concentrations(sbml, growth):
    fixed = {"initialConcentration": 5, "boundaryCondition": True, "constant": True}
    species = {"A": 6, "B": 0, "K": fixed, "R": {"initialConcentration": 1}, "Q": 0}
    rules = growth | {"assign": growth.get("assign", {}) | {"Q": "K"}}
    found = course(sbml(**DECAY | {"species": species}, compartments={"c": 2}, **rules))
    close(found["A"], 6 * np.sqrt(2 / (2 + T)))
    close(found["R"], (1 + 2 * T) * (2 + T))
    close([found["K"], found["Q"]], 10)


def test_reactions_leave_boundary_species_alone(sbml):
    found = course(sbml(**DECAY | {"species": {"A": {"initialAmount": 6, "boundaryCondition": True}, "B": 0}}))
    close([found["A"], found["B"]], [6 + 0 * T, 3 * T])


def test_local_parameters_hide_others_and_stay_apart(sbml):
    reactions = {"a": ({"A": 1}, "k*b_k*B", {"k": 2, "b_k": 3, "B": 5}), "a_b": ({"B": 1}, "k", {"k": 7})}
    found = course(sbml(species={"A": 0, "B": 0}, parameters={"k": 100, "a_k": 9}, reactions=reactions))
    close([found["A"], found["B"]], [30 * T, 7 * T])
    close([found["k"][0], found["a_k"][0]], [100, 9])


def test_stoichiometries_and_conversion_factors(sbml):
    def edit(model):
        model.setConversionFactor("f")
        model.getSpecies("B").setConversionFactor("g")

    parts = {"species": {"A": 50, "B": 0}, "parameters": {"f": 2, "g": 10, "x": None}}
    reactions = {"r": ({"A": -3, "B": 1}, "1")}
    found = course(sbml(edit, **parts, reactions=reactions, assign={"r_B": "time", "x": "r_A*r"}))
    close([found["A"], found["B"], found["x"]], [50 - 6 * T, 5 * T**2, 3 + 0 * T])


def test_level_2_stoichiometry_math(sbml):
    def edit(model):
        model.getReaction(0).getProduct(0).createStoichiometryMath().setMath(math_of("4*k"))

    close(course(sbml(edit, **DECAY, level=(2, 4)))["B"], 12 * (1 - np.exp(-0.5 * T)))


def test_level_1_formulas_rules_and_denominators(tmp_path):
    (tmp_path / "old.sbml").write_text(
        """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
        <listOfCompartments><compartment name="c"/></listOfCompartments>
        <listOfSpecies><species name="A" compartment="c" initialAmount="0"/></listOfSpecies>
        <listOfParameters><parameter name="x" value="0"/><parameter name="y" value="1"/></listOfParameters>
        <listOfRules><parameterRule name="x" formula="log(y) + log10(100) + sqr(3)"/>
        <parameterRule name="y" type="rate" formula="y"/></listOfRules>
        <listOfReactions><reaction name="r"><listOfProducts>
        <speciesReference species="A" stoichiometry="3" denominator="2"/></listOfProducts>
        <kineticLaw formula="pow(k, 2)"><listOfParameters><parameter name="k" value="2"/></listOfParameters>
        </kineticLaw></reaction></listOfReactions></model></sbml>"""
    )
    found = course(tmp_path / "old.sbml")
    close([found["A"], found["x"]], [6 * T, T + 11])


def test_initial_assignments_see_the_start_of_everything(sbml):
    parts = DECAY | {"parameters": {"k": 0.5, "p": None, "q": None}, "compartments": {"c": 2}}
    path = sbml(**parts, assign={"q": "A + 1 + time"}, initial={"p": "q*r", "B": "p"})
    found = course(path)
    close(found["p"], 6)
    close(found["B"][0], 12)
    close(drinkfit.load_model(path, values="k=1").initial_state(), [6, 24])


def test_rate_of(sbml):
    parts = DECAY | {"parameters": {"k": 0.5, "x": None, "y": None, "z": None}, "compartments": {"c": 2}}
    rules = {"rate": {"c": "1"}, "assign": {"x": "rateOf(A)", "y": "rateOf(k) + rateOf(c)"}}
    found = course(sbml(**parts, **rules, initial={"z": "rateOf(A)"}))
    slope = -1.5 * 6 * math.sqrt(2) * (2 + T) ** -2.5
    close([found["x"], found["y"], found["z"]], [slope, 1 + 0 * T, slope[0] + 0 * T])


def test_functions_are_written_out_with_their_own_arguments(sbml):
    functions = {"f": "lambda(x, y, x - y)", "g": "lambda(y, x, f(y, x)^2/f(x, 1))"}
    path = sbml(parameters={"x": 5, "y": 3, "z": None}, functions=functions, assign={"z": "g(x + time, y)"})
    close(course(path)["z"], (2 + T) ** 2 / 2)


FORMULAS = {
    "tan(x) + sec(x)*csc(x) - cot(x)": lambda x: np.tan(x) + 1 / (np.cos(x) * np.sin(x)) - 1 / np.tan(x),
    "sinh(x) + 2*cosh(x) + tanh(x)": lambda x: np.sinh(x) + 2 * np.cosh(x) + np.tanh(x),
    "sech(x) + 2*csch(x) + 3*coth(x)": lambda x: 1 / np.cosh(x) + 2 / np.sinh(x) + 3 / np.tanh(x),
    "arcsin(x) + 3*arccos(x) + arctan(x)": lambda x: np.arcsin(x) + 3 * np.arccos(x) + np.arctan(x),
    "arcsec(1/x) + 3*arccsc(1/x) + arccot(x)": lambda x: np.arccos(x) + 3 * np.arcsin(x) + np.arctan(1 / x),
    "arcsinh(x) + arccosh(2 + x) + arctanh(x)": lambda x: np.arcsinh(x) + np.arccosh(2 + x) + np.arctanh(x),
    "arcsech(x^2) + arccsch(x) + arccoth(1/x)": lambda x: np.arccosh(x**-2) + np.arcsinh(1 / x) + np.arctanh(x),
    "ln(2 + x) + log(2, 2 + x) + log10(2 + x)": lambda x: np.log(2 + x) + np.log2(2 + x) + np.log10(2 + x),
    "root(3, 2 + x) + sqrt(abs(x)) - (-x)^2 - 2^-x": lambda x: np.cbrt(2 + x) + abs(x) ** 0.5 - x**2 - 2**-x,
    "floor(3*x) + 10*ceil(3*x)": lambda x: np.floor(3 * x) + 10 * np.ceil(3 * x),
    "quotient(7*x, 2) + 10*rem(7*x, 2)": lambda x: np.trunc(7 * x / 2) + 10 * np.fmod(7 * x, 2),
    "factorial(floor(5*x + 4))": lambda x: math.factorial(math.floor(5 * x + 4)),
    "min(x, 0.1, 2*x) + max(x)": lambda x: min(x, 0.1, 2 * x) + x,
    "1 - (x - 2) - -x/(2/x)/(3*x)": lambda x: 3 - x + x / 6,
    "(x > 0.5) + 2*(x >= 0.5) + 4*(x < 0.5) + 8*(x <= 0.5)": lambda x: 10 if x == 0.5 else 3 if x > 0.5 else 12,
    "(x == 0.5) + 2*(x != 0.5) + 4*lt(0, x, 0.6)": lambda x: 5 if x == 0.5 else 2,
    "xor(x > 0, x > 0.6, true) + 2*implies(x > 0, x > 0.6)": lambda x: 0 if x == 0.5 else 3,
    "(x < 0 || x > 0.6) + 2*(x > 0 && !(x > 0.6)) + 4*and(x - 0.5)": lambda x: 2 if x == 0.5 else 5,
    "piecewise(ln(x), x > 0.6, 1/(x + 0.75), x > 0, 7)": lambda x: np.log(x) if x > 0.6 else 0.8 if x > 0 else 7,
    "piecewise(1, x > 0, 2, x <= 0) + piecewise(3, x - 0.5, 5)": lambda x: (1 if x > 0 else 2) + (5 if x == 0.5 else 3),
    "(x < INF) + avogadro/1e23 + pi*exponentiale": lambda x: 1 + 6.02214179 + math.pi * math.e,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_mathml_of_time_and_of_constants(sbml, formula):
    points = [-0.75, 0.5, 0.875]
    functions = {"f": f"lambda(x, {formula})"}
    assign = {"y": "f(time - 1)"} | {f"y{k}": f"f({x})" for k, x in enumerate(points)}
    found = course(sbml(parameters=dict.fromkeys(assign), functions=functions, assign=assign), np.add(points, 1))
    expected = [FORMULAS[formula](x) for x in points]
    close(found["y"], expected)
    close([found[f"y{k}"][0] for k in range(3)], expected)


def test_reserved_names_and_keywords_keep_their_columns(sbml):
    parameters = {"t": 2, "lambda": 3, "exp": 5, "t_": 7, "run": 0, "x" * 80: 11}
    with pytest.warns(DrinkfitWarning, match="cannot be a name"):
        found = course(sbml(parameters=parameters, rate={"run": f"t*t_*{'x' * 80}"}))
    close(found["run"], 154 * T)
    assert [found[name][0] for name in parameters] == list(parameters.values())


@pytest.mark.filterwarnings("ignore:.*cannot be a name")
def test_a_quantity_called_time_is_never_taken_for_the_time(sbml):
    model = drinkfit.load_model(sbml(parameters={"time": 10}))
    assert model.parameters["time_"] == 10
    with pytest.raises(InputError, match="quantity called time"):
        _ = model.reported
    assert "time" not in drinkfit.load_model(sbml(parameters={"time": None}, assign={"time": "time"})).reported


def test_negative_and_infinite_values(sbml):
    parameters = {"x": -2, "y": None, "big": math.inf, "unknown": None}
    with pytest.warns(DrinkfitWarning, match="x starts below 0"):
        found = course(sbml(parameters=parameters, rate={"x": "3"}, assign={"y": "piecewise(2*x, x < big, 0)"}))
    close([found["x"], found["y"]], [3 * T - 2, 6 * T - 4])
    assert found["big"][0] == math.inf
    assert math.isnan(found["unknown"][0])


def test_a_sum_of_many_terms(sbml):
    close(course(sbml(parameters={"x": None}, assign={"x": " + ".join(["time"] * 1500)}))["x"], 1500 * T)


def test_a_choice_of_many_pieces_however_it_is_nested(sbml):
    flat = ", ".join(f"{k}, time >= {k} && time < {k + 1}" for k in range(100))
    nested = "".join(f"piecewise({k}, time < {k + 1}, " for k in range(50)) + "50" + ")" * 50
    path = sbml(parameters={"x": None, "y": None}, assign={"x": f"piecewise({flat})", "y": nested})
    found = course(path, np.array([0, 7, 33.5, 99.9, 100]))
    close([found["x"], found["y"]], [[0, 7, 33, 99, np.nan], [0, 7, 33, 50, 50]])


def _fast(model):
    model.getReaction(0).setFast(True)


def _require_comp(model):
    model.getSBMLDocument().enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    model.getSBMLDocument().setPackageRequired("comp", True)


DOUBLING = {"f0": "lambda(x, x + x)"} | {f"f{k}": f"lambda(x, f{k - 1}(f{k - 1}(x)))" for k in range(1, 40)}
REFUSED = {
    "no events": {"edit": lambda model: model.createEvent().setUseValuesFromTriggerTime(True)},
    "no algebraic rules": {"edit": lambda model: model.createAlgebraicRule().setMath(math_of("A - 1"))},
    "no fast reactions": {"edit": _fast, "level": (3, 1)},
    "watch constraints": {"edit": lambda model: model.createConstraint().setMath(math_of("A > 1"))},
    "requires the package 'comp'": {"edit": _require_comp, "level": (3, 1)},
    "no kinetic law": {"edit": lambda model: model.getReaction(0).unsetKineticLaw()},
    "no delays": {"assign": {"k": "delay(A, 1)"}},
    "circular: r -> k -> r": {"assign": {"k": "r"}, "initial": {"A": "r"}},
    "unknown name 'kk'": {"initial": {"A": "kk"}},
    "'k': it has no value": {"parameters": {"k": None}},
    "not a finite number": {"parameters": {"k": math.inf}},
    "both a rule and reactions": {"rate": {"A": "1"}},
    "an id of its own": {"parameters": {"k": 1, "A": 2}},
    "calls itself": {"functions": {"f": "lambda(x, f(x))"}, "assign": {"k": "f(1)"}},
    "'eval' has no definition": {"assign": {"k": "eval(1)"}},
    "written out": {"functions": DOUBLING, "assign": {"k": "f39(time)"}},
    "nested more than": {"assign": {"k": "exp(" * 300 + "1" + ")" * 300}},
    "more than 3,000 terms": {"assign": {"k": " + ".join(["1"] * 3100)}},
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_cannot_be_meant_is_refused_by_name(sbml, reason):
    with pytest.raises(InputError, match=rf"m\.xml, line \d+: .*{reason}"):
        drinkfit.load_model(sbml(**DECAY | REFUSED[reason]))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml>&x;</sbml>', "DOCTYPE"),
        ("<html/>", "not SBML"),
        ("<sbml><model></sbml>", "not valid XML"),
        ("", "not valid XML"),
        ('<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"/>', "no model"),
        ('<sbml level="9" version="1"><model/></sbml>', "not valid SBML"),
    ],
)
def test_other_xml_is_refused(tmp_path, text, reason):
    (tmp_path / "m.xml").write_text(text)
    with pytest.raises(InputError, match=reason):
        drinkfit.load_model(tmp_path / "m.xml")


@pytest.mark.parametrize(
    "number",
    [
        ">1,5",
        ">1 000",
        ' type="integer">1.5',
        ' type="e-notation">1<sep/>2.5',
        ' type="integer" base="16">10',
        ">1<sep/>2",
    ],
)
def test_a_number_is_never_read_in_part(sbml, number):
    path = sbml(parameters={"x": None}, assign={"x": "7.5"})
    path.write_text(path.read_text().replace("<cn> 7.5 ", f"<cn{number}"))
    with pytest.raises(InputError, match="is not a number"):
        drinkfit.load_model(path)


@pytest.mark.parametrize("encoding", ["utf-16", "iso-8859-1", "utf-8-sig"])
def test_the_encoding_is_that_of_the_file(sbml, encoding):
    path = sbml(lambda model: model.getParameter(0).setName("décès"), **DECAY)
    path.write_bytes(path.read_text("utf-8").replace("UTF-8", encoding.removesuffix("-sig")).encode(encoding))
    assert drinkfit.load_model(path).describe("k") == "décès"


def test_libsbml_is_needed_only_for_sbml(sbml):
    script = (
        "import sys; sys.modules['libsbml'] = None; import drinkfit; drinkfit.load_model('uptake')\n"
        "try: drinkfit.load_model(sys.argv[1])\nexcept drinkfit.InputError as error: print(error)"
    )
    done = subprocess.run([sys.executable, "-c", script, sbml(**DECAY)], capture_output=True, text=True, check=True)
    assert 'pip install "drinkfit[exchange]"' in done.stdout
