"""What is said of slow work. Each block waits for its line, so nothing depends on the machine's speed."""

import time

import pytest

from drinkfit.base import activity
from drinkfit.base.activity import PATIENCE, doing, heeding_progress
from drinkfit.base.threads import threaded


def heard(capsys):
    for _ in range(6000):
        if text := capsys.readouterr().err:
            return text
        time.sleep(0.01)
    pytest.fail("Nothing was said.")


def test_the_innermost_work_is_named_once_and_long_work_again(monkeypatch, capsys):
    monkeypatch.setenv(PATIENCE, "0")
    with doing("Fitting"):
        assert heard(capsys) == "Fitting...\n"
        with doing("Sampling", is_shown=True), doing("Compiling"):
            assert heard(capsys) == "Compiling...\n"
        monkeypatch.setattr(activity, "_REMINDER", 0.0)
        assert heard(capsys).startswith("Fitting... (")
        watch = activity._watch
    watch.join(60)
    assert not watch.is_alive()


def test_work_within_the_patience_is_silent(monkeypatch, capsys):
    monkeypatch.setenv(PATIENCE, "3600")
    with doing("Fitting"):
        time.sleep(0.2)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("progress", [True, False])
def test_the_switch_for_progress_reaches_other_threads(progress):
    def is_watched(*_):
        with doing("Compiling"):
            return activity._watch is not None

    @heeding_progress
    def fit(*, progress=True):
        return threaded(is_watched, [None], 1)

    assert fit(progress=progress) == [progress]
    assert is_watched()


def test_a_command_says_what_it_does_on_a_pipe_and_apart_from_its_results(command):
    done = command("simulate", "sanchez2007", "--times", "0,1", "--format", "csv", **{PATIENCE: "0"})
    assert done.stderr.startswith("Running simulate...\n")
    assert done.stdout.startswith("time,")
