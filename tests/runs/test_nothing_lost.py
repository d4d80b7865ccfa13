import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import drinkfit
from drinkfit import DrinkfitWarning, InputError
from drinkfit.runs import storage

FILES = {"posterior.nc", "summary.csv", "run.json"}


@pytest.fixture
def folder(tmp_path, example_run):
    drinkfit.save_run(example_run, tmp_path / "run", report=False)
    return tmp_path / "run"


@pytest.fixture
def fit(examples):
    return lambda out, **more: drinkfit.fit(examples / "relapse_study.toml", out, seed=2, progress=False, **more)


def names(folder):
    return {path.name for path in folder.iterdir()}


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_nothing_is_overwritten_unasked(folder, example_run):
    with pytest.raises(InputError, match="not a run"):
        drinkfit.save_run(example_run, folder.parent, report=False, overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        drinkfit.save_run(example_run, folder, report=False)


def test_overwriting_keeps_the_folder_and_an_open_log_and_drops_the_old_report(folder, example_run):
    (folder / "report.html").write_text("of the old run")
    before = folder.stat().st_ino  # a mount point cannot be replaced
    with (folder / "fit.log").open("w") as log:
        print("before", file=log, flush=True)
        drinkfit.save_run(example_run, folder, report=False, overwrite=True)
        print("after", file=log)
    assert (folder / "fit.log").read_text().split() == ["before", "after"]
    assert (folder.stat().st_ino, names(folder)) == (before, {*FILES, "fit.log"})


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_run_that_arrives_during_a_fit_is_kept_too(tmp_path, example_run, fit, monkeypatch, overwrite):
    from drinkfit.api import fitting

    def with_a_rival(*arguments, sample=fitting.fit_study):
        drinkfit.save_run(example_run, tmp_path / "run", report=False)
        return sample(*arguments)

    monkeypatch.setattr(fitting, "fit_study", with_a_rival)
    with pytest.warns(DrinkfitWarning, match="Another run was saved.*run-2 instead"):
        run = fit(tmp_path / "run", report=False, overwrite=overwrite)
    assert [drinkfit.load_run(place).settings.seed for place in (tmp_path / "run", run.folder)] == [1, 2]


def test_a_full_disk_is_refused_first(tmp_path, fit, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"1\.0 MB free, and the run needs about"):
        fit(tmp_path / "run")


def test_draws_go_elsewhere_when_the_disk_fills_meanwhile(tmp_path, fit, monkeypatch):
    def write(tree, path, write=storage.write_tree):
        if "disk" in path.parts:
            raise OSError(errno.ENOSPC, "")
        write(tree, path)

    monkeypatch.setattr(storage, "write_tree", write)
    monkeypatch.chdir(tmp_path)
    with pytest.warns(DrinkfitWarning, match="No space left.*run-2 instead"):
        run = fit(tmp_path / "disk" / "run", report=False)
    assert (names(tmp_path / "disk"), names(Path(run.folder))) == (set(), FILES)


def test_an_interrupt_while_writing_keeps_the_old_run(folder, example_run, monkeypatch):
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupt)
    with pytest.raises(KeyboardInterrupt):
        drinkfit.save_run(example_run, folder, report=False, overwrite=True)
    assert names(folder) == FILES
    xr.testing.assert_equal(drinkfit.load_run(folder).posterior, example_run.posterior)


def test_a_save_that_stopped_between_two_files_is_finished_on_opening(folder, fit, monkeypatch):
    def move(path, target, move=Path.replace):
        return interrupt() if path.name == "summary.csv" else move(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", move)
        fit(folder, overwrite=True)
    assert (drinkfit.load_run(folder).settings.seed, names(folder)) == (2, FILES)


def test_an_interrupt_in_the_report_keeps_the_draws(tmp_path, fit, monkeypatch):
    monkeypatch.setattr("drinkfit.reporting.report.contents", interrupt)
    with pytest.raises(KeyboardInterrupt), pytest.warns(DrinkfitWarning, match="saved without its report"):
        fit(tmp_path / "run")
    assert drinkfit.load_run(tmp_path / "run").diagnostics.converged


def test_a_fault_in_the_report_keeps_the_draws(tmp_path, example_run, monkeypatch):
    monkeypatch.setattr("drinkfit.reporting.report.contents", lambda run: 1 / 0)
    with pytest.warns(DrinkfitWarning, match="saved without its report"):
        drinkfit.save_run(example_run, tmp_path / "run")
    pd.testing.assert_frame_equal(drinkfit.load_run(tmp_path / "run").summary, example_run.summary)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_keeps_the_draws(tmp_path, examples, example_run):
    line = [sys.executable, "-m", "drinkfit", "fit", examples / "relapse_study.toml", "--out=run", "--no-report"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert (process.returncode, names(tmp_path / "run")) == (0, FILES)


@pytest.mark.skipif(sys.platform == "win32", reason="cannot ask whether a process lives")
def test_drafts_of_dead_processes_are_cleared(tmp_path, example_run):
    code = "import os, pathlib; from drinkfit.runs.destination import Destination as D\n"
    code += "D(pathlib.Path('run'), None).fill(lambda _: os._exit(0))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert len(names(tmp_path / "run")) == 1
    for name, age in ((".drinkfit-new-old", 0), (".drinkfit-new-busy", None)):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, None if age is None else (age, age))
    drinkfit.save_run(example_run, tmp_path / "run", report=False)
    assert (names(tmp_path), names(tmp_path / "run")) == ({"run", ".drinkfit-new-busy"}, FILES)
