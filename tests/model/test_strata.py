"""Stratified models, against the same models written out by hand."""

import pickle
import tomllib

import numpy as np
import pytest
import sympy as sp

import drinkfit
from drinkfit import InputError, Model
from drinkfit.base.errors import DrinkfitWarning
from drinkfit.model.display import as_latex, as_text
from drinkfit.model.flows import named_flow
from drinkfit.model.model import BUILTIN_MODELS
from drinkfit.model.parser import substitute
from drinkfit.projection.outcomes import default_prevalence

AGED = """
people = "S + D"
drinkers = ["D"]
flows = ["-> S: born", "S -> D: beta*S*mix(D/N)", "D -> S: phi*D", "S ->: mu*S", "D ->: mu*D"]

[strata.age]
levels = ["young", "adult"]
ageing = [8]
contact = [[0.7, 0.3], [0.1, 0.9]]

[define]
N = "S + D"

[states]
S = 0.45
D = { initial = { young = 0.08, adult = 0.04 } }

[parameters]
born = { value = { young = 0.02, adult = 0 } }
beta = { value = { young = 0.6, adult = 0.2 } }
phi = 0.2
mu = 0.02
"""
SEX = {"levels": ["f", "m"], "contact": [[0.6, 0.4], [0.25, 0.75]]}
AGED_MODEL = Model.from_toml(AGED)


def aged(**changes):
    return Model(**tomllib.loads(AGED) | changes)


def slopes(model, y):
    return model.function(model.rhs)(0.0, np.asarray(y, float), model.vector())


def value(model, text, y):
    return model.function([model.expression(text)])(0.0, np.asarray(y, float), model.vector())[0]


def by_hand(y, beta=(0.6, 0.2), phi=(0.2, 0.2)):
    s, d = np.reshape(y, (2, 2))
    new = np.array(beta) * s * (np.array([[0.7, 0.3], [0.1, 0.9]]) @ (d / (s + d))) - np.array(phi) * d
    older = np.array([-1, 1]) / 8
    return np.concatenate([[0.02, 0] - new - 0.02 * s + older * s[0], new - 0.02 * d + older * d[0]])


def test_names_may_carry_levels():
    model = Model.from_toml(
        """
        flows = ["S[f,12-17] -> D[f, 26+]: born[26+]*S[f,12-17]"]
        [states]
        S[f,12-17] = 1
        "D[f,26+]" = 0
        [parameters]
        born[26+] = 0.5
        """
    )
    assert model.states == ("S[f,12-17]", "D[f,26+]")
    assert model.with_values("born[26+]=2").parameters == {"born[26+]": 2}
    assert model.expression(as_text(model.rhs[1])) == model.rhs[1]
    assert as_latex(model.expression("D[f, 26+]")) == r"D_{\textrm{f,26+}}"
    assert substitute("f*D[f,young] + D", {"f": "g", "D": "E", "young": "x"}) == "g*D[f,young] + E"
    with pytest.raises(InputError, match=r"unknown name 'D\[m,26\+\]'"):
        model.expression("D[m,26+]")


def test_trajectories_and_gradients_equal_those_by_hand():
    from scipy.integrate import solve_ivp

    def solved(young):
        return solve_ivp(lambda _, y: by_hand(y, (young, 0.2)), (0, 20), start, rtol=1e-11, atol=1e-13).y[:, -1]

    model, start = AGED_MODEL, [0.45, 0.45, 0.08, 0.04]
    assert model.states == ("S[young]", "S[adult]", "D[young]", "D[adult]")
    assert list(model.parameters) == ["born[young]", "born[adult]", "beta[young]", "beta[adult]", "phi", "mu"]
    found = drinkfit.Solver(model, [0, 20], wrt=["beta[young]"], rtol=1e-10).solve(model.vector())
    assert found.states[-1] == pytest.approx(solved(0.6), rel=1e-7)
    assert found.sensitivities[-1].ravel() == pytest.approx((solved(0.6001) - solved(0.5999)) / 2e-4, rel=1e-5)


def test_r0_equals_that_by_hand():
    new = np.diag([0.6, 0.2]) @ np.array([[0.7, 0.3], [0.1, 0.9]])
    sizes = np.array([0.02 / 0.145, 0.125 / 0.145])
    transfers = np.array([[0.345, 0], [-0.125, 0.22]])
    expected = max(np.linalg.eigvals(new * np.outer(sizes, 1 / sizes) @ np.linalg.inv(transfers)).real)
    assert drinkfit.r0(AGED_MODEL) == pytest.approx(expected, rel=1e-9)


def test_equations_give_what_flows_give():
    declared = tomllib.loads(AGED)
    del declared["flows"]
    declared["define"]["force"] = "beta*mix(D/N)"
    model = Model(**declared, equations={"S": "born - force*S + phi*D - mu*S", "D": "beta*S*mix(D/N) - (phi + mu)*D"})
    assert slopes(model, [0.3, 0.5, 0.1, 0.2]) == pytest.approx(by_hand([0.3, 0.5, 0.1, 0.2]))
    assert drinkfit.r0(model) == pytest.approx(drinkfit.r0(AGED_MODEL))


def test_crossed_matrices_multiply():
    model = aged(strata={"sex": SEX, **tomllib.loads(AGED)["strata"]})
    assert model.states[4:] == ("D[f,young]", "D[f,adult]", "D[m,young]", "D[m,adult]")
    s, d = np.random.default_rng(0).random((2, 4))
    contact = np.kron(SEX["contact"], [[0.7, 0.3], [0.1, 0.9]])
    older = np.kron(np.eye(2), [[-1, 0], [1, 0]]) / 8
    expected = np.tile([0.6, 0.2], 2) * s * (contact @ (d / (s + d))) - 0.22 * d + older @ d
    assert slopes(model, [*s, *d])[4:] == pytest.approx(expected)
    assert value(model, "D[young]/N[young]", [*s, *d]) == pytest.approx(d[::2].sum() / (s + d)[::2].sum())
    assert value(model, "D[adult, m]", [*s, *d]) == d[3]
    assert named_flow(model.flows, "D[f] -> S") == model.expression("phi*D[f,young] + phi*D[f,adult]")


@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_identical_strata_of_any_size_give_the_plain_model(name):
    plain = drinkfit.load_model(name)
    model = Model(model=name, strata={"sex": SEX | {"population": [300, 700]}})
    assert any("mix(" in note for note in model.strata.notes)
    scales = np.array([300, 700]) / plain.initial_state().sum()
    assert model.initial_state() == pytest.approx(np.outer(plain.initial_state(), scales).ravel())
    y = np.random.default_rng(1).random(len(plain.states)) * plain.initial_state().sum()
    assert slopes(model, np.outer(y, scales).ravel()) == pytest.approx(np.outer(slopes(plain, y), scales).ravel())
    assert value(model, "prevalence", np.outer(y, scales).ravel()) == pytest.approx(value(plain, "prevalence", y))
    preset = "social" if name == "uptake" else None  # which has an R0
    assert drinkfit.r0(model, preset=preset) == pytest.approx(drinkfit.r0(plain, preset=preset), rel=1e-8)


def test_a_built_in_model_gets_its_contacts_and_births():
    age = {"levels": ["12-17", "18+"], "ageing": [6], "contact": {"assortativity": "eps"}, "population": [0.2, 0.8]}
    model = Model(model="sanchez2007", strata={"age": age}, parameters={"eps": 0.3, "phi": {"12-17": 0.5, "18+": 0.1}})
    s, d, r = y = np.random.default_rng(2).random((3, 2))
    n = y.sum(0)
    met = 0.3 * d / n + 0.7 * d.sum() / n.sum()
    own = [[0.1 * n.sum(), 0] - 0.65 * s * met, 0.65 * s * met + 0.1 * r * met - [0.5, 0.1] * d]
    own.append([0.5, 0.1] * d - 0.1 * r * met)
    assert slopes(model, y.ravel()) == pytest.approx((own - 0.1 * y + np.outer(y[:, 0], [-1, 1]) / 6).ravel())


def test_only_the_named_flows_are_mixed():
    model = Model(model="sanchez2007", strata={"sex": SEX | {"mixed": ["S->D"]}})
    assert named_flow(model.flows, "S[f] -> D").has(model.expression("D[m]"))
    assert not named_flow(model.flows, "R[f] -> D").has(model.expression("D[m]"))


def test_a_force_a_counter_and_an_incidence_follow_the_contact_term():
    plain = Model(
        flows=["S -> D: force*S", "D -> S: phi*D/(1 + D)", "-> C: force*S"],
        define={"force": "beta*D/N", "N": "S + D"},
        observables={"incidence": "beta*S*D/N", "prevalence": "D/N"},
        states={"S": 0.9, "D": 0.1, "C": 0},
        parameters={"beta": 0.5, "phi": 0.2},
        drinkers=["D"],
    )
    model, y = Model(model=plain, strata={"sex": SEX}), [0.8, 0.5, 0.2, 0.5, 0, 0]
    force = 0.5 * (0.6 * 0.2 + 0.4 * 0.5)
    assert [value(model, x, y) for x in ("force[f]", "incidence[f]", "prevalence[f]")] == pytest.approx(
        [force, 0.8 * force, 0.2]
    )
    assert slopes(model, y)[[2, 4]] == pytest.approx([0.8 * force - 0.2 * 0.2 / 1.2, 0.8 * force])


def test_a_model_with_an_eliminated_class():
    declared = {"equations": {"D": "beta*D*(1 - D - R) - phi*D", "R": "phi*D - mu*R"}, "drinkers": ["D"]}
    declared |= {"states": {"D": 0.1, "R": 0}, "parameters": {"beta": 0.5, "phi": 0.2, "mu": 0.1}}
    model = Model(**declared, observables={"prevalence": "D"}, strata={"sex": SEX | {"population": [1, 3]}})
    y = [0.2, 1.2, 0.1, 0.3]  # shares of 0.2 and 0.4 drink
    assert slopes(model, y)[0] == pytest.approx(0.5 * (0.6 * 0.2 + 0.4 * 0.4) * 0.7 - 0.04)
    assert value(model, "prevalence", y) == pytest.approx(0.35)
    assert drinkfit.r0(model) == pytest.approx(2.5)
    unobserved = Model(**declared, strata={"sex": SEX})
    assert value(unobserved, default_prevalence(unobserved), [0.2, 0.4, 0.1, 0.1]) == pytest.approx(0.3)
    with pytest.raises(InputError, match="cannot age"):
        Model(**declared, strata={"age": {"levels": ["a", "b"], "ageing": [5]}})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("D", 0.3),
        ("D/N", 0.3 / 1.1),
        ("D/S", 0.3 / 0.8),
        ("logit(D/N)", np.log(0.3 / 0.8)),
        ("beta*D", 0.1),
        ("beta*D/N", 0.1 / 1.1),
        ("beta*D[adult]", 0.04),
        ("(D/N)[young]", 0.25),
        ("D[young]/D", 1 / 3),
        ("D - D[young]", 0.2),
        ("D[young]/N", 0.1 / 1.1),
        ("log(D)", np.log(0.3)),
        ("1 - S/N", 0.3 / 1.1),
        ("D[young,adult]", 0.3),
        ("total(D)/total(N)", 0.3 / 1.1),
        ("total(D)/N", 0.3 / 1.1),
        ("total(D/N)", 0.25 + 2 / 7),
        ("mean(D)", (0.4 * 0.1 + 0.7 * 0.2) / 1.1),
        ("(beta*S*mix(D/N))[young]", 0.18 * (0.7 * 0.25 + 0.3 * 2 / 7)),
        ("beta[young]/(phi[young] + mu)", 0.6 / 0.22),
    ],
)
def test_formulas_over_strata(text, expected):
    assert value(AGED_MODEL, text, [0.3, 0.5, 0.1, 0.2]) == pytest.approx(expected)


def test_a_parameter_with_several_values_is_not_averaged():
    for text in ("beta", "beta*D[young]/N"):
        with pytest.raises(InputError, match=r"differs between levels. Name one, as in beta\[young\]"):
            AGED_MODEL.expression(text)


def test_values_are_set_in_one_stratum_or_all():
    y = [0.3, 0.5, 0.1, 0.2]
    model = aged(observables={"quits": "phi*D"}, presets={"calm": {"beta": 0.1, "phi": {"adult": 0.4}}})
    changed = model.with_values(["phi[young]=0.5", "beta=0.3", "D=0.01"])
    assert slopes(changed, y) == pytest.approx(by_hand(y, (0.3, 0.3), (0.5, 0.2)))
    assert changed.initial_state() == pytest.approx([0.45, 0.45, 0.01, 0.01])
    assert value(changed, "quits", y) == pytest.approx(0.09)
    assert slopes(model.with_values(preset="calm"), y) == pytest.approx(by_hand(y, (0.1, 0.1), (0.2, 0.4)))
    assert pickle.loads(pickle.dumps(changed)) == changed == Model(**changed.to_dict())
    with pytest.raises(InputError, match="no level 'old'"):
        model.with_values("phi[old]=1")


def test_flows_and_formulas_may_name_levels():
    model = Model(
        flows=["D[town] -> D[country]: m*D", "-> D[town]: k*total(D)", "D ->: k*D[town]"],
        strata={"place": {"levels": ["town", "country"]}},
        states={"D": 1},
        define={"k": {"town": "2*m", "country": "3*m"}},
        parameters={"m": 0.1},
        observables={"urban": "D[town]/D"},
    )
    assert slopes(model, [1, 3]) == pytest.approx([-0.1 + 0.8 - 0.2, 0.1 - 0.3])
    assert model.observables["urban"].subs(dict(zip(model.state_symbols, [1, 3], strict=True))) == sp.Rational(1, 4)


def test_entry_at_every_age_and_ageing_counters_are_pointed_out():
    parameters = tomllib.loads(AGED)["parameters"] | {"born": 0.02}
    with pytest.warns(DrinkfitWarning, match="enter S in every level of age"):
        assert len([f for f in aged(parameters=parameters).flows if not f.source]) == 2
    age = tomllib.loads(AGED)["strata"]["age"]
    first = aged(parameters=parameters, strata={"age": age | {"births": "first"}})
    assert [(f.target, as_text(f.rate)) for f in first.flows if not f.source] == [("S[young]", "2*born")]
    counted = {"flows": [*tomllib.loads(AGED)["flows"], "-> C: phi*D"], "states": {"S": 1, "D": 0.1, "C": 0}}
    with pytest.warns(DrinkfitWarning, match="not people: C"):
        aged(**counted)
    assert not any(f.source == "C[young]" for f in aged(**counted, strata={"age": age | {"ageless": ["C"]}}).flows)


def test_mix_and_total_are_functions_only_where_called():
    model = Model(flows=["D ->: mix*total*mix(D)"], states={"D": 1}, parameters={"mix": 2, "total": 3})
    assert slopes(model, [1]) == [-6]


@pytest.mark.parametrize(
    "text",
    [
        "0.7,0.3\n0.1,0.9\n",
        "# contacts\nwho,Adult,Young\nAdult,0.9,0.1\nYoung,0.3,0.7\n\nSource: invented\n",
        "Mixing by age\n;young;adult\nyoung;0,7;0,3\nadult;0,1;0,9\n",
        '"","V1","V2"\n"1",0.7,0.3\n"2",0.1,0.9\n',
        ",0,1\n0,70%,30%\n1,10%,90%\n",
        "young,,who,adult,note\n0.7,,young,0.3,checked\n0.1,,adult,0.9,\n",
        "adult  young\n0.9  0.1\n0.3  0.7\n",
    ],
)
def test_contact_files(tmp_path, text):
    (tmp_path / "contact.csv").write_text(text, encoding="utf-16")
    (tmp_path / "m.toml").write_text(AGED.replace("[[0.7, 0.3], [0.1, 0.9]]", '{ file = "contact.csv" }'))
    assert drinkfit.load_model(tmp_path / "m.toml").rhs == AGED_MODEL.rhs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.7,0.3\n", "1 row.s. of numbers for 2 levels"),
        ("0.7,0.3\n0.1,0.9\n0.5,0.5\n", "3 row.s. of numbers"),
        ("young,0.7,0.3\nadult,0.1\n", "line 2: a row needs 2 numbers"),
        ("young,old\n0.7,0.3\n0.1,0.9\n", "'old' is not a level"),
        ("0.7,NA\n0.1,0.9\n", "line 1: 'NA' is not a number"),
        ("0.7,-0.3\n0.1,0.9\n", "cannot be -0.3"),
        ("0.7;1,300\n0.1;0.9\n", "decimals or thousands"),
    ],
)
def test_faulty_contact_files(tmp_path, text, message):
    (tmp_path / "contact.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        aged(strata={"age": {"levels": ["young", "adult"], "contact": tmp_path / "contact.csv"}})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ageing = [8]", "ageing = [8, 9]", "line 8.*list of 1"),
        ("ageing = [8]", "ageing = [0]", "above 0"),
        ("ageing = [8]", "aging = [8]", "Did you mean 'ageing'"),
        ("[0.1, 0.9]]", "[0.1]]", "2 rows of 2"),
        ("[0.1, 0.9]]", '["phi - 1", 0.9]]', "cannot be negative"),
        ("[0.1, 0.9]]", '["D", 0.9]]', "without states"),
        ("[[0.7, 0.3], [0.1, 0.9]]", "{ assortativity = 2 }", "from 0"),
        (", adult = 0.2", "", "no value for adult"),
        ("adult = 0.2", "adlt = 0.2", "Did you mean 'adult'"),
        ("adult = 0.04", "adult = -0.04", "cannot be negative"),
        ("adult = 0.2", 'adult = "phi"', "a parameter is a number"),
        ('"adult"]', '"young"]', "named twice"),
        ('"adult"]', '"over 18"]', "cannot be a level"),
        ("S*mix(D/N)", "S", "no contact term"),
        ("mix(D/N)", "mix(D/M)", "line 4.*unknown name 'M'"),
        ("phi*D", "phi[young]*D", "no value by that level"),
        ("[define]", "[stratified]\n[define]", "strata already"),
        ('["young", "adult"]', str([f"a{k}" for k in range(300)]), "more than 200 strata"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        Model.from_toml(AGED.replace(old, new))
