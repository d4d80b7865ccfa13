"""Printed equations to a starter model file."""

import pytest
import sympy as sp
from typer.testing import CliRunner

import drinkfit
from drinkfit import InputError, Model
from drinkfit.cli import app

EXPECTED = Model(
    equations={"S": "Lambda - beta_1*S*D/N - mu*S + phi*D", "D": "beta_1*S*D/N - (mu + phi)*D"},
    define={"N": "S + D"},
    states={"S": 1, "D": 0},
    parameters=dict.fromkeys(["Lambda", "beta_1", "mu", "phi"], 0.1),
)
GAIN, LOSS = r"\Lambda - \frac{\beta_1SD}{N}", r"- \mu S(t) + \phi D"
SECOND = r"\beta_{1} S \frac{D}{N} - \left(\mu + \phi\right) D"
LAYOUTS = {
    "align": rf"""We study, for $N = 1$ too, % not this: x' = 1
        \begin{{align}} \frac{{dS}}{{dt}} &= {GAIN} \nonumber \\ % births
        &\quad {LOSS}, \label{{eq:s}} \\[2mm] \frac{{dD}}{{dt}} &= {SECOND}. \tag{{2}} \end{{align}}
        where \[ N = S + D, \quad t \geq 0. \]""",
    "aligned": rf"$$\begin{{aligned}} S'(t) &= {GAIN} {LOSS}, & D'(t) &= {SECOND} \\ N &= S + D \end{{aligned}} (3)$$",
    "cases": rf"""\begin{{cases}} \dot S = {GAIN}
        {LOSS} & \text{{(at risk)}} \\ \dot D = {SECOND} \quad\text{{and}}\quad N(t) = S + D \end{{cases}}""",
    "eqnarray": rf"""\begin{{eqnarray*}} dS/dt & = & {GAIN} \\ & & {LOSS} \\ dD/dt & = & {SECOND} \\ N & = & S + D
        \\ dN/dt & = & \Lambda - \mu N \end{{eqnarray*}}""",
    "array": rf"""\begin{{equation}} \left\{{ \begin{{array}}{{r@{{}}l}} S' &= {GAIN} {LOSS} \\ D' &= {SECOND} \\
        N &:= S + D \end{{array}} \right. \end{{equation}}""",
    "printed": "The model is:\ndS\ndt = Λ − β₁SD/N   (1)\n − μS + φD,\nD′ = β₁SD/N − (μ + φ)D.  (2)\nwhere N = S + D",
    "typed": "dS/dt = Lambda - beta_1 S D/N - muS + phi D; dD/dt = beta_1SD/N - (mu + phi) D; N = S + D",
    "code": "dS/dt = Lambda - beta_1*S*D/N -\n  mu*S + phi*D\ndD/dt = beta_1*S*D/N - (mu + phi)*D\nN = S + D",
}


def converted(folder, text, encoding="utf-8"):
    (folder / "in.tex").write_text(text, encoding=encoding)
    conversion = drinkfit.convert(folder / "in.tex", folder / "out.toml")
    return drinkfit.load_model(conversion.path), " ".join(conversion.notes)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_model(tmp_path, layout):
    model, notes = converted(tmp_path, LAYOUTS[layout], "utf-16" if layout == "printed" else "utf-8")
    assert (model.states, dict(model.parameters)) == (EXPECTED.states, dict(EXPECTED.parameters))
    assert [sp.expand(one - other) for one, other in zip(model.rhs, EXPECTED.rhs, strict=True)] == [0, 0]
    assert "placeholders" in notes
    assert model.describe("mu") == "placeholder"


def test_values_functions_and_letters_are_told_apart(tmp_path):
    model, notes = converted(
        tmp_path,
        r"""\begin{align} s' &= \pi - f(i)s - ds + u(t)e^{-kt} \\ i' &= f(i)s - \varphi i - \phi i + ri(1 - s) \\
        f(i) &= \frac{ai^q}{1 + I^{\text{max}}}, \quad s(0) = s_0 > 0, i(0) = 10^{-2}, d = \frac{1}{50} \end{align}""",
    )
    assert model.to_dict()["equations"] == {
        "s": "pi - f*s - d*s + u*exp(-k*t)",
        "i": "f*s - varphi*i - phi*i + r*i*(1 - s)",
    }
    assert set(model.parameters) == {"pi", "d", "u", "k", "varphi", "phi", "r", "a", "q", "I_max", "s_0"}
    assert (model.parameters["d"], model.initial_state()[1]) == (0.02, 0.01)
    assert "u(t) varies in time" in notes
    assert "raised q was read as a power" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S' = −βSD\nD' = βSD − γD(t − τ)", r"line 2: D\(t - tau\) is a delay"),
        (r"\[ D^\alpha S = -\beta S \]", "fractional derivative"),
        (r"\[ S' = -\int_0^t S(u) du \]", "integral"),
        ("S' = Λ − βSD\nN − μS", "line 2: this is not an equation"),
        ("S' = −0,5 S", "Decimals take a point"),
        ("S' = −βS/N D", "two readings"),
        ("dSdt=b(λ+μ)S,dDdt=λSμD", "lost in copying"),
        ("S' = −aS\nS' = −bS", "another equation on line 1"),
        ("−dS/dt = aS", "neither one name nor the derivative"),
        ("S(t + 1) = S − aS", "a step"),
        ("S' = −ϕS − φS", "two shapes"),
        ("S' = −аS", "neither a Latin nor a Greek"),
        ("S' = −erf(S)", "unknown function"),
        (r"\[ b = \begin{cases} 1 & t < 2 \\ 0 & t > 2 \end{cases} \]", "step"),
        ("S' = −aS\na = 0.5 per day", "a word or a unit"),
        ("a = 1", "no differential equation"),
        ("", "no differential equation"),
    ],
)
def test_what_cannot_be_converted_is_refused_and_nothing_is_written(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        converted(tmp_path, text)
    assert not (tmp_path / "out.toml").exists()


def test_the_command_goes_by_the_endings_and_keeps_what_is_there(tmp_path):
    source, target = tmp_path / "in.TXT", tmp_path / "out.toml"
    source.write_text(LAYOUTS["printed"], encoding="utf-8")
    with pytest.raises(InputError, match=r"\.tex to \.toml"):
        drinkfit.convert(source, tmp_path / "out.csv")
    target.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        drinkfit.convert(source, target)
    assert CliRunner().invoke(app, ["convert", str(source), str(target), "--overwrite"]).exit_code == 0
    assert drinkfit.load_model(target).states == ("S", "D")
