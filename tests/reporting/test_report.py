"""The report, its exports, and what notebooks show."""

import io
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from PIL import Image

import drinkfit
from drinkfit.model.mathml import equations_html

HOSTILE = r"<script>$\bad{ & _x%"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, relapse):
    folder = tmp_path_factory.mktemp("report")
    study = drinkfit.Study(
        name=HOSTILE,
        model=relapse,
        data=drinkfit.synth(relapse, "2000:2012:2", observe={HOSTILE: "D/N"}, seed=0),
        observe={HOSTILE: "D/N"},
        priors={"beta": "LogNormal(-0.5, 0.5)", "rho": "LogNormal(-2, 0.1)"},
        scenarios={HOSTILE: "phi*2"},
    )
    drinkfit.fit(study, folder / "run", seed=0, report=False, progress=False)
    drinkfit.report(folder / "run", export=folder / "out")
    return folder


def test_the_report_is_whole_offline_and_opens_with_its_findings(folder):
    page = (folder / "run" / "report.html").read_text("utf-8")
    sections = "findings model data fit estimates sampling r0 informed sensitivity scenarios methods"
    assert re.findall(r'<h2 id="(\w+)"', page) == sections.split()
    assert "Read these findings with care: some estimates are mostly prior." in page
    assert "The data said little about rho" in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)', page))
    assert not re.search("<script|Not available", page)


def test_a_fit_that_has_not_converged_says_so_first(tmp_path, example_run):
    with pytest.warns(drinkfit.DrinkfitWarning):
        drinkfit.fit(example_run.study, tmp_path / "run", draws=4, tune=10, chains=1, seed=0, progress=False)
    assert "cannot be trusted yet" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_every_table_and_figure_is_exported(folder):
    stems = {
        ending: {path.stem for path in (folder / "out").glob(f"*.{ending}")}
        for ending in ["csv", "md", "tex", "pdf", "svg", "png"]
    }
    assert stems["csv"] == stems["md"] == stems["tex"] >= {"estimates", "equilibria", "scenarios", "sensitivity"}
    assert stems["pdf"] == stems["svg"] == stems["png"] >= {"flows", "fit", "traces", "pairs", "scenarios"}


@pytest.mark.parametrize("plot", ["plot_fit", "plot_pairs"])
def test_a_figure_in_the_page_has_the_pixels_that_matplotlib_saves(example_run, plot):
    figure, saved = getattr(drinkfit, plot)(example_run), io.BytesIO()
    getattr(drinkfit, plot)(example_run).savefig(saved, format="png", dpi=150)
    assert Image.open(io.BytesIO(figure.png(150))).tobytes() == Image.open(saved).convert("RGB").tobytes()
    assert figure.dpi == 100


def test_a_report_and_sobol_indices_need_none_of_the_slowest_imports(folder):
    code = (
        "import sys, drinkfit; drinkfit.report(sys.argv[1], sys.argv[2]);"
        "drinkfit.global_sensitivity('sanchez2007', 'D*', samples=8);"
        "print({'SALib', 'arviz', 'pymc', 'scipy.optimize', 'scipy.stats'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, folder / "run", folder / "again.html"], capture_output=True)
    assert done.stdout.strip() == b"set()", done.stderr


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_exported_tables_compile(folder):
    inputs = "".join(rf"\input{{out/{path.name}}}\par" for path in (folder / "out").glob("*.tex"))
    (folder / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    assert subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=folder, capture_output=True).returncode == 0


def test_notebooks_get_html_in_which_text_stays_text(folder):
    run = drinkfit.load_run(folder / "run")
    for thing in (run, run.study, run.study.survey, drinkfit.project(run)):
        assert "&lt;script&gt;" in thing._repr_html_()
        assert "<script>" not in thing._repr_html_()
    assert "R0 = beta/(mu + phi) = 3.25" in drinkfit.analyze("sanchez2007")._repr_html_()
    assert drinkfit.plot_flows("sandow2023")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("formula", "reads"),
    [
        ("S*beta - (mu + lambda)*S", "βS−(λ+μ)S"),
        ("-beta*(S + 1)/(mu + 2)", "−β(S+1)μ+2"),
        ("(-2)^mu - 1/S^2", "(−2)μ−1S2"),
        ("max(S, 0)/2 + exp(-t)", "0.5max(0,S)+exp(−t)"),
    ],
)
def test_typeset_equations_keep_their_signs_and_brackets(formula, reads):
    model = drinkfit.Model(equations={"S": formula}, states={"S": 1}, parameters={"beta": 1, "mu": 2, "lambda": 1})
    (line,) = equations_html(dict(model.written), model.states)
    assert "".join(ElementTree.fromstring(line).itertext()) == f"dSdt={reads}"


def test_missing_values_of_any_kind_are_empty_cells():
    table = pd.DataFrame(
        {"n": pd.array([1, None], "Int64"), "x": [0.1, None], "name": ["a", None], "ok": [True, False]}
    )
    assert drinkfit.format_table(table, "csv") == "n,x,name,ok\n1,0.1,a,true\n,,,false\n"
