import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import drinkfit


def test_help_loads_nothing_heavy():
    code = "import sys, drinkfit.cli; print([m for m in ('pymc', 'matplotlib', 'numba', 'pandas') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_is_documented():
    assert [name for name in drinkfit.__all__ if not getattr(drinkfit, name).__doc__] == []


def test_models_lists_and_describes(command):
    names = [row["name"] for row in json.loads(command("models", "--format", "json").stdout)]
    assert names == ["bhunu2012", "adu2017", "sanchez2007", "sandow2023", "uptake"]
    assert "dH/dt = H*S*alpha" in command("models", "adu2017").stdout


def test_simulate_prints_every_digit(command):
    result = command(
        "simulate", "adu2017", "--preset", "table2", "--set", "b=1/2", "--times", "0:3:1", "--format", "csv"
    )
    expected = drinkfit.simulate("adu2017", [0, 1, 2, 3], preset="table2", values={"b": 0.5})
    assert pd.read_csv(io.StringIO(result.stdout), dtype=str).map(float).equals(expected)


def test_from_a_synthetic_survey_to_a_run(command, tmp_path):
    command("synth", "sanchez2007", "--design-effect", 2, "--seed", 0, "--output", "s.csv")
    assert json.loads((tmp_path / "s.truth.json").read_text())["parameters"]["beta"] == 0.65
    assert command("data", "s.csv", "--format", "csv").stdout.startswith("time,series,group,value,se,n_eff\n")
    (tmp_path / "study.toml").write_text(
        'model = "sanchez2007"\ndata = "s.csv"\n[observe]\nprevalence = "D/N"\nformer = "R/N"'
    )
    result = command("fit", "study.toml", "--out", "run", "--no-report", "--seed", 0, "--format", "csv")
    assert result.stdout == (tmp_path / "run" / "summary.csv").read_text()
    assert result.stdout.startswith("parameter,mean,sd,lower,upper,ess_bulk,r_hat,ess_tail\nbeta,0.6")
    assert "The fit converged" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["models", "bhunu"], "Did you mean 'bhunu2012'"),
        (["models", "adu2017", "--set", "b"], "name=value"),
        (["models", "adu2017", "--preset", "table3"], "table1, table2"),
        (["models", "--output", "."], "cannot be written"),
        (["fit", "absent.toml", "--out", "run"], "absent.toml: there is no such file"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(command, arguments, message):
    result = command(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("csv", "beta1,'=a|<b>_%,-1.5e-07"),
        ("markdown", r"| beta1 | =a\|\<b\>\_% | -1.5e-07 |"),
        ("latex", r"$\beta_{1}$ & =a\textbar{}\textless{}b\textgreater{}\_\% & $-1.5 \times 10^{-7}$ \\"),
    ],
)
def test_text_stays_text_in_tables(format, expected):
    table = pd.DataFrame({"parameter": ["beta1"], "note": ["=a|<b>_%"], "value": [-1.5e-7]})
    assert expected in drinkfit.format_table(table, format).splitlines()


def test_a_seed_gives_the_same_fit_in_every_process(command, examples):
    arguments = ["fit", examples / "relapse_study.toml", "--seed", 0, "--no-report", "--format", "csv", "--out"]
    first, second = (command(*arguments, f"run{k}", PYTHONHASHSEED=str(k)).stdout for k in (1, 2))
    assert first.startswith("parameter,mean")
    assert first == second


def test_the_analyses_keep_their_formats(command, tmp_path):
    record = json.loads(command("analyze", "sanchez2007", "--preset", "backward", "--format", "json").stdout)
    assert record["R0"] == pytest.approx(0.8 / 0.84)
    assert record["formula"]["latex"] == r"\frac{\beta}{\mu + \phi}"
    assert [(e["kind"], e["stable"]) for e in record["equilibria"]] == [
        ("drinking-free", True),
        ("endemic", False),
        ("endemic", True),
    ]
    assert r"F = \left[\begin{array}{ccc}\beta &" in command("analyze", "bhunu2012", "--format", "latex").stdout
    result = command("bifurcate", "adu2017", "--vary", "alpha", "--range", "0:2", "--format", "json", "--plot", "b.pdf")
    assert [(p["kind"], p["value"]) for p in json.loads(result.stdout)["points"]] == [
        ("transcritical", pytest.approx(0.8125))
    ]
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    result = command(
        "sensitivity", "sanchez2007", "--method", "local", "--target", "R0", "--format", "csv", "--plot", "s.png"
    )
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table) == ["target", "parameter", "index"]
    assert table["index"].tolist() == pytest.approx([1, 0, -0.5, -0.5])


def test_help_lists_each_command_once_under_its_task(command):
    from drinkfit.cli import app

    text = command("--help").stdout
    listed = re.findall(r"^  ([a-z][a-z-]+)  ", text, re.MULTILINE)
    assert listed == [own.callback.__name__.replace("_", "-") for own in app.registered_commands]
    assert text.index("\nFit:") < text.index("\n  extend ") < text.index("\nCheck a fit:")
