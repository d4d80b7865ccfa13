import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import drinkfit
from drinkfit import InputError
from drinkfit.base.compat import arviz

FORMATS = Path(__file__).parent.parent / "formats"


def test_a_run_opens_after_its_inputs_are_gone(tmp_path, examples, example_run):
    shutil.copytree(examples, tmp_path / "inputs")
    drinkfit.fit(tmp_path / "inputs" / "relapse_study.toml", tmp_path / "run", seed=1, progress=False)
    shutil.rmtree(tmp_path / "inputs")
    assert {p.name for p in (tmp_path / "run").iterdir()} == {"posterior.nc", "summary.csv", "report.html", "run.json"}
    run = drinkfit.load_run(tmp_path / "run")
    assert run.study.model == example_run.study.model
    pd.testing.assert_frame_equal(run.summary, example_run.summary)
    pd.testing.assert_frame_equal(run.fitted(), example_run.fitted())
    opened = arviz.from_netcdf(tmp_path / "run" / "posterior.nc")
    assert set(opened.posterior.data_vars) == {"beta", "rho", "phi", "d0", "R0"}
    for group in ("log_likelihood", "prior_predictive", "posterior_predictive"):
        assert opened[group]["y"].shape[2] == 50
    assert arviz.loo(run.idata).n_data_points == 50


def test_a_run_of_format_1_still_opens(tmp_path):
    run = drinkfit.load_run(FORMATS / "run_1")
    assert list(run.study.priors) == ["beta", "d0", "extra_error_prevalence"]
    assert run.summary["mean"][0] == pytest.approx(float(run.posterior["beta"].mean()))
    assert len(run.fitted()) == 4
    assert "Findings" in drinkfit.report(run, tmp_path / "report.html").read_text("utf-8")
    drinkfit.save_run(run, tmp_path / "again", report=False)
    xr.testing.assert_equal(drinkfit.load_run(tmp_path / "again").tree, run.tree)


def test_a_run_of_format_2_still_opens():
    run = drinkfit.load_run(FORMATS / "run_2")
    assert (run.study.groups.names, run.study.groups.pooled) == (("a", "b"), ("beta",))
    assert run.study.series[0].is_correlated
    assert run.summary.set_index("parameter")["mean"]["beta[b]"] == pytest.approx(
        float(run.posterior["beta"][..., 1].mean())
    )
    assert (len(run.fitted()), len(run.r0_curve([2001, 2003])), list(run.study.scenarios)) == (8, 4, ["treatment"])


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
def test_a_run_of_format_3_still_opens():
    run = drinkfit.load_run(FORMATS / "run_3")
    assert list(run.study.model.states) == ["S[young]", "S[adult]", "D[young]", "D[adult]"]
    assert run.summary.set_index("parameter")["mean"]["eps"] == pytest.approx(float(run.posterior["eps"].mean()))
    assert run.transport is not None
    assert len(run.fitted()) >= 6
    declared = run.study.to_dict()
    assert declared["constraints"] == ["beta[young] > beta[adult]"]
    assert list(declared["evidence"]) == ["1/(phi + mu)"]
    assert list(drinkfit.appraise(run).table["scenario"]) == ["baseline", "tax"]


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
@pytest.mark.parametrize("origin", sorted(folder.name for folder in FORMATS.glob("run_*")))
def test_a_run_of_any_format_is_extended(origin, tmp_path):
    run = drinkfit.load_run(FORMATS / origin)
    drinkfit.extend(run, tmp_path / "run", draws=50, report=False, progress=False)
    longer = drinkfit.load_run(tmp_path / "run").posterior
    earlier = longer.isel(draw=slice(-50))
    xr.testing.assert_equal(earlier.drop_vars("R0"), run.posterior.drop_vars("R0"))
    np.testing.assert_allclose(earlier["R0"], run.posterior["R0"], rtol=1e-12)  # it is worked out again
    assert longer.sizes["draw"] == run.posterior.sizes["draw"] + 50


def test_users_names_survive_and_stay_text(tmp_path):
    model = drinkfit.Model(
        name="<script>a</script>",
        flows=["S -> I: (lambda + λ)*S*I", "I -> S: Lambda*I"],
        states={"S": 0.9, "I": 0.1},
        parameters={"lambda": 0.3, "λ": 0.2, "Lambda": 0.1},
    )
    series = r"<b>$\bad$/x"
    data = drinkfit.synth(model, "0:10", observe={series: "I"}, seed=0)
    priors = dict.fromkeys(model.parameters, "LogNormal(-1.5, 0.05)")
    study = drinkfit.Study(model=model, data=data, observe={series: "I"}, priors=priors)
    drinkfit.fit(study, tmp_path / "run", seed=0, progress=False)
    assert list(drinkfit.load_run(tmp_path / "run").posterior.data_vars) == ["lambda", "λ", "Lambda"]
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "<b>" not in page
    assert "&lt;b&gt;" in page


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_while_sampling_leaves_nothing(tmp_path, examples, example_run):
    line = [sys.executable, "-m", "drinkfit", "fit", examples / "relapse_study.toml", "--out", "run", "--draws=240000"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        process.stderr.readline()
        time.sleep(10)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["run.json", "posterior.nc", "summary.csv"])
def test_a_damaged_run_is_named(tmp_path, example_run, name):
    drinkfit.save_run(example_run, tmp_path / "run", report=False)
    (tmp_path / "run" / name).write_text("")
    with pytest.raises(InputError, match=f"{name} is damaged"):
        drinkfit.load_run(tmp_path / "run")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        drinkfit.load_run(tmp_path)


def test_the_plot_shows_the_data_in_percent(example_run):
    points = drinkfit.plot_fit(example_run).axes[0].containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(np.asarray(points, float), example_run.study.series[0].y / 20)


@pytest.fixture
def saved(tmp_path, example_run):
    drinkfit.save_run(example_run, tmp_path / "run", report=False)
    return tmp_path / "run"


def test_another_runs_draws_are_refused(saved, tmp_path, examples):
    drinkfit.fit(examples / "relapse_study.toml", tmp_path / "other", seed=2, report=False, progress=False)
    for name in ("summary.csv", "posterior.nc"):
        shutil.copy(tmp_path / "other" / name, saved)
        with pytest.raises(InputError, match=f"{name} is damaged.*another run"):
            drinkfit.load_run(saved)


@pytest.mark.parametrize("origin", ["run_1", "run_2", None])
def test_a_shortened_summary_is_refused(saved, origin):
    if origin:
        shutil.copytree(FORMATS / origin, saved, dirs_exist_ok=True)
    lines = (saved / "summary.csv").read_text().splitlines(keepends=True)
    (saved / "summary.csv").write_text("".join(lines[:-1]))
    with pytest.raises(InputError, match=r"summary\.csv is damaged"):
        drinkfit.load_run(saved)


def test_files_that_were_only_saved_again_still_open(saved, example_run):
    (saved / "summary.csv").write_text((saved / "summary.csv").read_text(), "utf-8-sig", newline="\r\n")
    record = json.loads((saved / "run.json").read_text())
    (saved / "run.json").write_text(json.dumps(record | {"draws": 1000}), "utf-16")
    example_run.tree.assign(own=xr.DataTree(xr.Dataset({"x": 1}))).to_netcdf(saved / "posterior.nc", engine="h5netcdf")
    pd.testing.assert_frame_equal(drinkfit.load_run(saved).summary, example_run.summary)


@pytest.mark.parametrize("origin", ["run_2", None])
@pytest.mark.parametrize("key", ["format_version", "study", "notes", "versions", "counts", "draws", "seed"])
def test_a_record_that_makes_no_sense_is_named(saved, origin, key):
    if origin:
        shutil.copytree(FORMATS / origin, saved, dirs_exist_ok=True)
    record = json.loads((saved / "run.json").read_text())
    for wrong in (record | {key: None}, record | {key: "x"}, {k: x for k, x in record.items() if k != key}, [record]):
        (saved / "run.json").write_text(json.dumps(wrong))
        with pytest.raises(InputError, match=r"run\.json is damaged"):
            drinkfit.load_run(saved)


def test_arviz_finds_the_prior_sensitivity_that_check_does(saved):
    run = drinkfit.load_run(saved)
    prior, beta = run.study.priors["beta"], run.posterior["beta"]
    expected = stats.lognorm.logpdf(beta, prior.keywords["sigma"], scale=np.exp(prior.keywords["mu"]))
    np.testing.assert_allclose(run.tree["log_prior"]["beta"], expected)
    own = drinkfit.check(run).verdicts.set_index("parameter")["prior_sensitivity"]
    theirs = (arviz.psens if arviz.__version__.startswith("0.") else arviz.psense)(run.idata)
    np.testing.assert_allclose([float(theirs[name]) for name in own.index], own, rtol=0.1, atol=0.003)
    assert "log_prior" in dir(drinkfit.load_run(FORMATS / "run_2").idata)
