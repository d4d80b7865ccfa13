"""Formulas as they are printed: each has the plain one's meaning, or is refused."""

import pickle
import random
import re
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model
from drinkfit.model.display import as_latex, as_text
from drinkfit.model.model import BUILTIN_MODELS

RATES = "beta beta_1 beta_bar delta2 mu phi tau nu rho a b c d k x y Lambda long_name"


def model_of(parameters=RATES, **entries):
    rates = dict.fromkeys(parameters.split(), 0.5)
    states = dict.fromkeys(["S", "D", "E", "I_h"], 1)
    return Model(states=states, parameters=rates, **{"flows": ["S -> D: S"], "define": {"N": "S + D"}} | entries)


MODEL = model_of()


@pytest.mark.parametrize(
    ("printed", "plain"),
    [
        ("βSD", "beta*S*D"),
        ("beta S D", "beta*S*D"),
        ("β S(t) D(t)/N(t) − μS(t)", "beta*S*D/N - mu*S"),
        ("[a + b]{c + d}", "(a + b)*(c + d)"),
        ("beta[S+D]", "beta*(S + D)"),
        ("μ(S + D)(1 − a)", "mu*(S + D)*(1 - a)"),
        ("𝛽𝑆𝐷∕𝑁 ‐ 𝜙𝐷²", "beta*S*D/N - phi*D^2"),
        ("β₁S∙D⁻¹ + δ2Iₕ", "beta_1*S/D + delta2*I_h"),
        ("β\u200bS\u2062D\ufeff +\u2009µ\u00a0Ｓ", "beta*S*D + mu*S"),
        ("βe^(−μt)S + ln(D)", "beta*exp(-mu*t)*S + log(D)"),
        ("2e-3 S + 2×10⁻³ D + ½E", "0.002*S + 0.002*D + E/2"),
        ("x^2 y + x^2(1 - y) + S²(t)D", "x^2*y + x^2*(1 - y) + S^2*D"),
        ("-d S", "-d*S"),
        (r"\frac{\beta S(t) D(t)}{N} - \left(\mu + \phi\right) \cdot D", "beta*S*D/N - (mu + phi)*D"),
        (r"\beta_1SD + {\delta }_{2}{I}_{\mathrm{h}} + \bar\beta I^2_h", "beta_1*S*D + delta2*I_h + beta_bar*I_h^2"),
        (r"\beta x^2y - dS", "beta*x^2*y - d*S"),
        (r"\frac{a}{b}c + a/\frac{b}{c} + \frac12 S + {a \over b}", "a*c/b + a*c/b + S/2 + a/b"),
        (r"\mathrm{e}^{-kt}\,\sin^2(2\pi t)\textrm{long\_name}", "exp(-k*t)*sin(2*pi*t)^2*long_name"),
        (r"\sqrt[3]{D}\log_{10}(S) + \big|S - D\big|\max\{S, D\}", "D^(1/3)*log(S)/log(10) + abs(S - D)*max(S, D)"),
        ("\beta S \frac{D}{N} \times \tau\rho\nu", "beta*S*D/N*tau*rho*nu"),  # as double quotes leave it
    ],
)
def test_a_printed_formula_means_the_plain_one(printed, plain):
    with warnings.catch_warnings(action="error"):
        assert MODEL.expression(printed) == MODEL.expression(plain)


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("a/b c", "two readings, a/(b*c) and a/b*c"),
        ("βS/ND", "two readings, beta*S/(N*D) and beta*S/N*D"),
        ("1/2(S + D)", "two readings"),
        ("x^2y", "two readings, x^(2*y) and x^(2)*y"),
        ("e^-kt", "two readings, exp(-k*t) and exp(-k)*t"),
        (r"\ln S D", "two readings, log(S*D) and log(S)*D"),
        ("2E-3 S", "two readings"),
        ("beta(t) S", "is a parameter, which is constant"),
        ("N(D) S", "value of a function"),
        ("S(0)", "value of a function"),
        ("beta(S, D)", "value of a function"),
        ("(a + b)(t)", "can follow only a name"),
        ("S[a]", "no such level"),
        ("S[young]", "unknown name 'S[young]'"),
        ("beta[12-17] S", "unknown name 'beta[12-17]'"),
        ("(S + D)[12-17]", "operator is missing"),
        ("μ S D2", "unknown name 'D2'"),
        ("μ (S + D) (2.1)", "operator is missing"),
        (r"2\frac{1}{2}", "operator is missing"),
        ("a \u00ad b", "soft hyphen"),
        ("taux*S", "unknown name 'taux'|If it is a product, write tau*x"),
        ("rhoo S", "Did you mean 'rho'"),
        ("SS", "If it is a product, write S*S"),
        ("βStDt", "lost the brackets"),
        (r"\frac{dS}{dt}", "derivative cannot stand"),
        ("S' + D", "derivative cannot stand"),
        ("S^*D", "raised star"),
        ("S^{(1)}", "label"),
        ("D(t - tau)", 'D(t - tau) is a delay|D_lag1 = "3/tau*(D - D_lag1)"'),
        (r"\beta S D\left[t-\omega\right]", "is a delay|3/omega"),
        (r"\int_0^t D(s)\,ds", "integral"),
        (r"\sum_i D_i", "over an index"),
        (r"\input{secret}", r"\input is not known"),
        ("[" * 200 + "S" + "]" * 200, "nested"),
        (r"\sqrt" * 500 + " S", "nested"),
        ("a^" * 900 + "b c", "nested"),
        (r"a \over " * 400 + "b", "nested"),
        ("β " * 3000, "longer than"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_could_be_misread_is_refused(printed, message):
    with pytest.raises(InputError) as caught:
        MODEL.expression(printed)
    assert all(part in str(caught.value) for part in message.split("|"))


@pytest.mark.parametrize(
    ("printed", "plain", "doubt"),
    [
        ("beta(S + D)", "beta*(S + D)", "as a product"),
        ("N(S/D)", "N*S/D", "as a product"),
        ("beta_1S", "beta_1*S", "not declared"),
        ("beta*SD", "beta*S*D", "not declared"),
        (r"\beta{S + D}", "beta*(S + D)", "does not print"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(printed, plain, doubt):
    with pytest.warns(DrinkfitWarning, match=doubt):
        assert MODEL.expression(printed) == MODEL.expression(plain)


@pytest.mark.parametrize(
    ("parameters", "printed", "message"),
    [
        ("beta SD", "βSD", r"beta\*SD and beta\*S\*D|beta\*S\*D and beta\*SD"),
        ("beta SD", r"\beta SD", "two readings"),
        ("beta h beta_h", "βh S", "two readings"),
        ("beta β", r"\beta S", "two readings"),
        ("beta1 beta_1", "β₁S", "two readings"),
        ("e k", "S e^(-k t)", "two readings"),
        ("e", "2e-3 S", "two readings"),
        ("beta beta_s", "betaS", "Did you mean 'beta_s'"),
        ("D²", "D² S", "also reads as a power"),
        ("xi", "x_{i} S", "unknown name"),
        ("a aa aaa", "a" * 40, "two readings"),  # in billions of ways
    ],
)
def test_the_declared_names_can_make_a_formula_ambiguous(parameters, printed, message):
    with pytest.raises(InputError, match=message):
        model_of(parameters).expression(printed)


def test_declared_names_keep_their_own_meanings():
    model = model_of("beta β ϕ φ e ln SD β₁ 𝛾 gamma fit")
    for name in model.parameters:
        assert model.expression(name).name == name
        assert model.expression(f"{name} S") == model.expression(f"{name}*S")
    assert model.expression("𝛽 ﬁt") == model.expression("β*fit")
    assert model.expression("e^2*2e-3") == 0.002 * model.expression("e") ** 2
    assert model.expression("ln ln(S)") == model.expression("ln*log(S)")
    assert model_of("D²").expression("D²").name == "D²"
    with pytest.warns(DrinkfitWarning, match="not 2.718"):
        assert not model.expression("e^(-t)").has(sp.exp)


def test_two_shapes_of_a_letter_are_not_merged():
    flows = [r"S -> D: \phi S", r"D -> S: \varphi D"]
    with pytest.raises(InputError, match="two shapes"):
        model_of("phi", flows=flows)
    assert model_of("phi", flows=["S -> D: φS + phi D", r"D -> S: \phi D"]).transcriptions[1].plain == "phi*D"
    assert model_of("phi varphi", flows=flows).to_dict()["flows"] == ["S -> D: phi*S", "D -> S: varphi*D"]


def test_a_new_line_before_u_is_not_taken_for_nu_in_silence():
    assert model_of("u").expression("D +\nu S") == model_of("u").expression("D + u*S")
    with pytest.raises(InputError, match="single quotes"):
        model_of("u nu").expression("D +\nu S")
    with pytest.warns(DrinkfitWarning, match="single quotes"):
        model_of("u nu").expression("\nu*S")


FILE = r"""
[equations]
{key} = "\mu N - \beta S \frac{{D}}{{N}} - \mu S + \phi D"
dD/dt = "\beta S \frac{{D}}{{N}} - \tau D"
[define]
N(t) = 'S(t) + D(t)'
[states]
S(0) = 0.9
D = "1 − 0.9"
[parameters]
"\beta" = "5×10⁻¹"
\mu = '\frac{{1}}{{50}}'
phi = 0.2
tau = 0.22
"""
KEYS = (
    r"""dS/dt;d S(t) / d t;S';S′(t);Ṡ;𝑑𝑆∕𝑑𝑡;\dot{S};\dot S(t);S^{\prime};\frac{dS}{dt};\frac{d}{dt} S;{dS \over dt}"""
)
KEYS += r";\dfrac{\mathrm{d}S(t)}{\mathrm{d}t};\frac{\partial S}{\partial t};\frac{\mathrm{dS}}{\mathrm{dt}}"


@pytest.mark.parametrize("key", KEYS.split(";"))
def test_a_key_may_be_a_derivative_with_any_quotes(key):
    plain = Model(
        equations={"S": "mu*N - beta*S*D/N - mu*S + phi*D", "D": "beta*S*D/N - tau*D"},
        define={"N": "S + D"},
        states={"S": 0.9, "D": "1 − 0.9"},
        parameters={"beta": 0.5, "mu": 0.02, "phi": 0.2, "tau": 0.22},
    )
    for quote in ("" if key[0] != "{" else '"', '"', "'" if "'" not in key else '"'):
        assert Model.from_toml(FILE.format(key=quote + key + quote)) == plain


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("S''", "only first derivatives"),
        (r"'\frac{d^2S}{dt^2}'", "only first derivatives"),
        (r"'{}^C D_t^\alpha S(t)'", "fractional"),
        (r"\frac{d^\alpha S}{dt^\alpha}", "fractional"),
        ("dZ/dt", "'Z' is not a state"),
        ("dS/dx", "is not a state"),
        ("D", "given twice"),
    ],
)
def test_a_bad_key_is_refused_at_its_line(key, message):
    with pytest.raises(InputError, match=f"line [34].*{message}"):
        Model.from_toml(FILE.format(key=key))


def test_a_fault_found_later_quotes_the_printed_line():
    text = 'flows = [\n"S → : μS",\n"S -> : μS/0",\n]\n[states]\nS = 1\n[parameters]\nmu = 1'
    with pytest.raises(InputError, match=r"line 3: .*divides by zero.*\n.*μS/0"):
        Model.from_toml(text)


@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_plain_models_are_untouched_and_their_latex_reads_back(name):
    model = drinkfit.load_model(name)
    assert model.transcriptions == ()
    for state, rate in zip(model.states, model.rhs, strict=True):
        assert sp.expand(model.expression(as_latex(model.written[state])) - rate) == 0


def test_the_description_shows_each_reading():
    model = Model.from_toml(FILE.format(key="S'")).with_values("S=0.8")
    readings = drinkfit.describe_model(model).query("kind == 'reading'").set_index("symbol")
    assert readings.loc["dD/dt", ["doc", "formula"]].tolist() == [r"\beta S \frac{D}{N} - \tau D", "beta*S*D/N - tau*D"]
    assert pickle.loads(pickle.dumps(model)) == model


def test_strata_take_the_notation():
    def stratified(rate, share):
        return Model(
            flows=[f"S -> D: {rate}"],
            strata={"age": {"levels": ["young", "18-25"], "contact": [[0.7, 0.3], [0.1, 0.9]]}},
            define={"N": "S + D"},
            observables={"use": share},
            states={"S": 0.45, "D": 0.05},
            parameters={"beta": {"value": {"young": 0.6, "18-25": 0.2}}},
        )

    model = stratified("βS(t) mix(D/N)[1 − D[young]]", r"(\frac{D}{N})[18-25]")
    assert model == stratified("beta*S*mix(D/N)*(1 - D[young])", "(D/N)[18-25]")
    assert model.expression("2D[young]²") == model.expression("2*D[young]^2")
    assert model.expression(as_latex(model.written["D[young]"])) == model.rhs[model.states.index("D[young]")]


def test_targets_and_projections_take_the_notation():
    def project(prevalence, cost):
        changed = {"more": "phi*2"}
        return drinkfit.project("sanchez2007", changed, until=5, prevalence=prevalence, accumulate={"cost": cost})

    printed, plain = project(r"\frac{D(t)}{S + D + R}", "φD"), project("D/(S + D + R)", "phi*D")
    assert printed.table.equals(plain.table)
    indices = [drinkfit.local_sensitivity("sanchez2007", f"x={text}") for text in ("β/[μ + φ]", "beta/(mu + phi)")]
    assert indices[0].equals(indices[1])


def test_a_study_takes_the_notation(tmp_path):
    rows = "".join(f"{year},use,{age},0.1,500\n" for year in (0, 1, 2) for age in ("young", "adult"))
    (tmp_path / "survey.csv").write_text(f"time,series,group,prevalence,n\n{rows}")

    def study(share, constraint, evidence):
        (tmp_path / "study.toml").write_text(
            f'''model = "sanchez2007"
            data = "survey.csv"
            constraints = ["{constraint}"]
            strata.age.levels = ["young", "adult"]
            observe.use = "{share}"
            priors = {{ beta = "HalfNormal(1)", q = "Beta(2, 2)" }}
            evidence."{evidence}" = {{ value = 4, lower = 3, upper = 5 }}''',
            encoding="utf-8",
        )
        loaded = drinkfit.load_study(tmp_path / "study.toml")
        return [one.prediction for one in loaded.series], [one.margin for one in loaded.constraints]

    printed = study(r"\frac{q[D + R]}{S + D + R}", r"\beta \geq 2\mu", "1/[β + μ]")
    assert printed == study("q*(D + R)/(S + D + R)", "beta >= 2*mu", "1/(beta + mu)")


def test_presets_and_contacts_take_the_notation():
    def model(key, stay):
        strata = {"age": {"levels": ["a1", "a2"], "ageing": [stay], "contact": {"assortativity": stay}}}
        return model_of("mu", flows=["S -> D: S*mix(D/N)"], strata=strata, presets={"low": {key: 0.1}})

    assert model(r"\mu", r"\frac{\mu}{2}") == model("mu", "mu/2")


def test_the_chain_in_the_message_has_the_mean_delay():
    with pytest.raises(InputError) as caught:
        MODEL.expression("D(t - tau)")
    chain = dict(re.findall(r'(D_lag\d) = "(.*?)"', str(caught.value)))
    model = Model(equations={"D": "0"} | chain, states={"D": 1} | dict.fromkeys(chain, 0), parameters={"tau": 2})
    times = np.arange(6.0)
    np.testing.assert_allclose(drinkfit.simulate(model, times)["D_lag3"], stats.erlang(3, scale=2 / 3).cdf(times), 1e-7)


# Each name as it is typed, printed, copied from a PDF, and set in LaTeX.
NAMES = [
    ("beta", "β", "𝛽", r"\beta "),
    ("beta_1", "β₁", "𝛽1", r"\beta_{1}"),
    ("phi", "φ", "𝜙", r"\phi "),
    ("Lambda", "Λ", "𝛬", r"\Lambda "),
    ("a", "a", "𝑎", "a "),
    ("S", "S", "𝑆(𝑡)", "S(t)"),
    ("D", "D(t)", "𝐷", "D "),
    ("I_h", "Iₕ", "𝐼ℎ", r"I_\mathrm{h}"),
]
# The same for each operation, after its plain form.
FORMS = [
    ("({} + {})", "({} + {})", "[{} + {}]", "{{{}+{}}}", r"\left({} + {}\right)"),
    ("({} - {})", "({} - {})", "({} − {})", "({}–{})", r"\bigl[{} - {}\bigr]"),
    ("({}*{})", "{} {}", "{}{}", "{}\u2062{}", "{}{}"),
    ("({}*{})", "{}*{}", "{}·{}", "{} × {}", r"{}\cdot {}"),
    ("({}/(1 + {}))", "({}/(1 + {}))", "[{}/(1 + {})]", "({}∕(1+{}))", r"\frac{{{}}}{{1 + {}}}"),
    ("({} + {})^2", "({} + {})^2", "({} + {})²", "[{}+{}]²", "({} + {})^{{2}}"),
    ("exp(-{}*{})", "e^(-{} {})", "e^(−{}{})", "exp[−{}{}]", "e^{{-{}{}}}"),
    ("log(2 + {}*{})", "ln(2 + {} {})", "ln(2 + {}{})", "ln(2+{}{})", r"\ln\left(2 + {}{}\right)"),
    ("max({}, {})", "max({}, {})", "max{{{}, {}}}", "max({},{})", r"\max\{{{}, {}\}}"),
]


def random_formula(rng, depth):
    """Return one formula in plain text, and in each notation."""
    if depth == 0 or rng.random() < 0.15:
        name = rng.choice(NAMES)
        return [name[0], *name]
    one, other = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    return [form.format(a, b) for form, a, b in zip(rng.choice(FORMS), one, other, strict=True)]


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_formula_in_each_notation_parses_back_to_itself(seed):
    rng, model = random.Random(seed), model_of("beta beta_1 phi Lambda a")
    point = {symbol: rng.uniform(0.2, 0.9) for symbol in (*model.state_symbols, *model.parameter_symbols)}
    for _ in range(25):
        plain, *printed = random_formula(rng, 3)
        expression = model.expression(plain)
        expected = complex(expression.xreplace(point))
        for text in (*printed, as_text(expression), as_latex(expression)):
            assert complex(model.expression(text).xreplace(point)) == pytest.approx(expected, rel=1e-10), text


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
def test_any_jumble_is_read_or_refused():
    rng = random.Random(0)
    parts = [*"SDβabet()[]{}^_|/*-+,2²₁'. \\$", "(t)", "ln", "exp", r"\frac", r"\sqrt", r"\mathrm", r"\bar", r"\over"]
    read = 0
    for _ in range(4000):
        text = "".join(rng.choices(parts, k=rng.randint(1, 7)))
        try:
            expression = MODEL.expression(text)
        except InputError:
            continue
        read += 1
        assert MODEL.plain(MODEL.plain(text)) == MODEL.plain(text), text
        assert isinstance(expression, sp.Expr)
    assert read > 100
