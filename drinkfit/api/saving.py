"""Saving a run: the draws first, wherever there is room for them, and then the report."""

import contextlib
import os
import tempfile
from dataclasses import replace
from itertools import count
from pathlib import Path

from drinkfit.base.errors import InputError, warn
from drinkfit.base.files import write_text
from drinkfit.reporting.tables import format_table
from drinkfit.runs.destination import Destination
from drinkfit.runs.run import Run
from drinkfit.runs.storage import write_run

Folder = str | os.PathLike[str]


def save_run(run: Run, out: Folder, *, report: bool = True, overwrite: bool = False) -> None:
    """Write a run folder, whole or not at all. Other files in the folder are left as they are.

    Args:
        run: What `fit`, `extend` or `load_run` returned.
        out: The folder: a new one, an empty one, or with `overwrite` one that holds a run.
        report: Whether to write report.html in the folder.
        overwrite: Whether to replace a run that is already in the folder.
    """
    write_run(run, Destination.checked(Path(out), overwrite))
    _add_derived_files(run, Path(out), report)


def save_somewhere(run: Run, destination: Destination, report: bool) -> Run:
    """Save a run that exists nowhere else, and return it with the folder that took it."""
    folder = destination.folder
    try:
        write_run(run, destination)
    except InputError as error:
        folder = _save_elsewhere(run, folder, error)
        warn(f"{error} This run is saved in {folder} instead.")
    run = replace(run, folder=str(folder))
    _add_derived_files(run, folder, report)
    return run


def _save_elsewhere(run: Run, wanted: Path, cause: InputError) -> Path:
    name = wanted.resolve().name
    for parent in (wanted.resolve().parent, Path.cwd(), Path(tempfile.gettempdir())):
        for folder in (parent / f"{name}-{number}" for number in count(2)):
            try:
                folder.mkdir()  # which only one process can
                write_run(run, Destination(folder, None))
                return folder
            except FileExistsError:
                continue
            except (OSError, InputError):
                with contextlib.suppress(OSError):
                    folder.rmdir()
                break
    raise InputError(f"{cause} No other folder could take the run. Free some space, and fit again.")


def _add_derived_files(run: Run, folder: Path, report: bool) -> None:
    """Write what can be made again from the draws. Those are saved by now, so no fault here loses a fit."""
    without = f"The run is saved without its report, in {folder}. To make it, run: drinkfit report {folder}"
    try:
        if run.has_r0_curve:
            write_text(folder / "r0_curve.csv", format_table(run.r0_curve(), "csv"))
        if report:
            from drinkfit.reporting.report import render_report

            write_text(folder / "report.html", render_report(run))
    except KeyboardInterrupt:
        warn(without)
        raise
    except Exception as error:
        warn(f"The report failed ({error if isinstance(error, InputError) else repr(error)}). {without}")
