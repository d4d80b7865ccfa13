import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import drinkfit
from drinkfit import InputError, Model
from drinkfit.model.display import as_text, latex_names
from drinkfit.model.flows import equations_from
from drinkfit.model.model import BUILTIN_MODELS
from drinkfit.model.parser import parse
from drinkfit.model.priors import parse_prior

TEXT = 'drinkers = ["D"]\nflows = [\n  "S -> D: {rate}",\n]\n[states]\nS = 0.9\nD = 0.1\n[parameters]\nbeta = 0.5\n'


@pytest.mark.parametrize(
    ("text", "value"),
    [("2^3^2", 512), ("-2**2", -4), ("2^-1", 0.5), ("8/4/2", 1), ("1 − 2×3", -5), ("min(3, 1e-1, 2)", 0.1)],
)
def test_arithmetic_follows_the_usual_rules(text, value):
    assert float(parse(text, {})) == value


def test_special_names_are_plain_and_distinct():
    model = Model.from_toml(
        '[equations]\nS = "-lambda*S"\nI = "-Lambda*I"\nN = "-λ*N"\nE = "-gamma*E"\n'
        "[states]\nS = 1\nI = 1\nN = 1\nE = 1\n[parameters]\nlambda = 1\nLambda = 2\nλ = 3\ngamma = 4\n"
    )
    np.testing.assert_allclose(drinkfit.simulate(model, [0, 1]).iloc[1, 1:], np.exp([-1, -2, -3, -4]), rtol=1e-8)
    symbols = latex_names([*model.states, *model.parameters])
    assert len(set(symbols.values())) == 8
    assert symbols["Lambda"] == r"\Lambda"


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("bta*S*D", "Did you mean 'beta'"),
        ("__import__('os')", "unknown function"),
        ("9**9**9**9", "too large"),
        ("(9*S)^999999999", "too large"),
        ("exp(999*999*999*log(9*S))", "too large"),
        ("S.real", "should end"),
        ("beta 2", "operator is missing"),
        ("beta*(S", "is missing"),
        ("S/0", "divides by zero"),
        ("1e999*S", "too large"),
        ("sqrt(-1)*S", "not a real number"),
        ("step(D - 0.3)", "no states"),
        ("(" * 100 + "S" + ")" * 100, "nested"),
        ("S+" * 30_000 + "S", "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_expression_quotes_its_line(rate, message):
    with pytest.raises(InputError, match=message) as caught:
        Model.from_toml(TEXT.format(rate=rate))
    assert "line 3" in str(caught.value)
    assert rate[:50] in str(caught.value)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('[define]\na = "b"\nb = "a"', r"line 1[12]: .*circular"),
        ('[define]\na = "9"\nb = "a^a"\nc = "b^b"', "line 13: .*too large"),
        ('[define]\na0 = "S"\n' + "".join(f'a{i + 1} = "a{i}*(D + a{i})"\n' for i in range(60)), "written out"),
        ("S = 1", "already declared"),
        ("t = 1", "reserved"),
        ("mu = nan", "finite"),
        ("mu = true", "finite"),
        ("mu = 0,1", "point, not a comma"),
        ("[presets.a]\nbeat = 1", "Did you mean 'beta'"),
        ("[observable]\na = 1", "Did you mean 'observables'"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a." * 20000 + "a = 1", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_declaration_names_the_cause(extra, message):
    with pytest.raises(InputError, match=message):
        Model.from_toml(TEXT.format(rate="beta*S*D") + extra)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, examples, relapse, encoding):
    path = tmp_path / "relapse.toml"
    path.write_bytes((examples / "relapse.toml").read_text().replace("\n", "\r\n").encode(encoding))
    assert drinkfit.load_model(path) == relapse


def test_a_model_is_immutable_and_presets_come_before_values(relapse):
    changed = relapse.with_values({"phi": "1/4", "R": 0.1}, preset="bistable")
    assert (changed.parameters["beta"], changed.parameters["phi"], relapse.parameters["beta"]) == (0.8, 0.25, 0.65)
    np.testing.assert_allclose(changed.initial_state(), [0.98, 0.02, 0.1])
    with pytest.raises(AttributeError):
        relapse.name = "other"
    with pytest.raises(TypeError):
        relapse.parameters["beta"] = 1


def test_a_model_travels_to_a_spawned_worker_as_its_declaration(relapse):
    assert b"sympy" not in pickle.dumps(relapse)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(drinkfit.simulate, relapse, [0, 5]).result().equals(drinkfit.simulate(relapse, [0, 5]))


@pytest.mark.parametrize("name", [name for name in BUILTIN_MODELS if name != "uptake"])  # which has no R0
def test_equations_give_the_same_flows_and_r0(name):
    model = drinkfit.load_model(name)
    declaration = model.to_dict()
    del declaration["flows"]
    twin = Model(**declaration, equations={state: as_text(model.written[state]) for state in model.states})
    assert {(f.source, f.target) for f in twin.flows} == {(f.source, f.target) for f in model.flows}
    for recovered, original in zip(equations_from(twin.flows, twin.states), model.rhs, strict=True):
        assert sp.expand(recovered - original) == 0
    assert drinkfit.r0(twin) == pytest.approx(drinkfit.r0(model), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("LogNormal(mu=log(0.5), sigma=0.7)", stats.lognorm(0.7, scale=0.5)),
        ("TruncatedNormal(2, 1, lower=0)", stats.truncnorm(-2, np.inf, 2, 1)),
        ("Normal(0, 1, lower=10)", stats.truncnorm(10, np.inf)),
        ("HalfNormal(2)", stats.halfnorm(scale=2)),
        ("Beta(mu=0.5, sigma=sqrt(0.05))", stats.beta(2, 2)),
        ("Gamma(mu=2, sigma=1)", stats.gamma(4, scale=0.5)),
        ("Exponential(5)", stats.expon(scale=0.2)),
        ("Uniform(2, 5)", stats.uniform(2, 3)),
    ],
)
def test_priors_have_scipys_quantiles(text, reference):
    np.testing.assert_allclose(parse_prior(text).quantile([0.1, 0.9]), reference.ppf([0.1, 0.9]), rtol=1e-9)


@pytest.mark.parametrize(
    "text", ["Lognormal(0, 1)", "Normal(sd=1)", "Normal(0, -1)", "Beta(2)", "Uniform(1, 1)", "Normal(beta)", "Normal("]
)
def test_bad_priors_are_refused(text):
    with pytest.raises(InputError):
        parse_prior(text)
