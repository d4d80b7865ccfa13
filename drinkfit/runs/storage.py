"""Run folders: written whole or not at all, and opened without the files that they were made from."""

import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import read_text
from drinkfit.posterior.space import gather
from drinkfit.runs.netcdf import read_tree, write_tree
from drinkfit.runs.run import Run
from drinkfit.study.study import MAX_RECORD_BYTES, Study

if TYPE_CHECKING:
    from drinkfit.transport.mixture import Transport

RunLike = Run | str | os.PathLike[str]

FORMAT = 3
_OWN = ("posterior.nc", "summary.csv", "report.html", "run.json", "r0_curve.csv", "transport.npz")


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot take a run, before any time is spent on it."""
    try:
        path = folder.resolve()
        if path == Path.cwd() or (path.exists() and not path.is_dir()):
            raise InputError(f"{folder} is a file or the working folder. Name a new folder for the run.")
        if path.exists() and any(path.iterdir()):
            if not (path / "run.json").is_file():
                raise InputError(f"{folder} holds files that are not a run. Name a new or empty folder.")
            if not overwrite:
                raise InputError(f"{folder} already holds a run. Name another folder, or add --overwrite.")
        parent = next(parent for parent in path.parents if parent.exists())
    except OSError as error:
        raise InputError(f"{shorten(folder)} cannot be used: {error.strerror}. Name another folder.") from None
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{folder} cannot be created, as {parent} is not a writable folder. Name another.")


def write_run(run: Run, folder: Path, texts: Mapping[str, str], overwrite: bool) -> None:
    """Write a run beside its destination, then rename it into place. The user's own files there are kept."""
    check_destination(folder, overwrite)
    folder = folder.resolve()
    draft, old = (folder.with_name(f".drinkfit-{stage}-{secrets.token_hex(4)}") for stage in ("new", "old"))
    record = {
        "format_version": FORMAT,
        **run.record,
        "converged": run.diagnostics.converged,
        "study": run.study.to_dict(),
    }
    try:
        draft.mkdir(parents=True)
        write_tree(run.tree, draft / "posterior.nc")
        run.summary.to_csv(draft / "summary.csv", index=False)
        if run.transport is not None:
            np.savez_compressed(draft / "transport.npz", **run.transport._asdict())
        for name, text in {**texts, "run.json": json.dumps(record, indent=1, allow_nan=False)}.items():
            (draft / name).write_text(text, encoding="utf-8")
        if folder.exists():
            shutil.copytree(
                folder,
                draft,
                symlinks=True,
                dirs_exist_ok=True,
                ignore=lambda at, _: _OWN if Path(at) == folder else (),
            )
            folder.rename(old)
        draft.rename(folder)
    except OSError as error:
        raise InputError(f"{folder} could not be written: {error}. Free some space or name another folder.") from None
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def load_run(folder: RunLike) -> Run:
    """Open a run folder. The model, data and study files that it was made from are not needed."""
    if isinstance(folder, Run):
        return folder
    path = Path(folder)
    if not (path / "run.json").is_file():
        raise InputError(f"{path} is not a run folder: it has no run.json. Name the folder that a fit wrote.")
    text, name = read_text(path / "run.json", max_bytes=MAX_RECORD_BYTES), "run.json"
    try:
        record = json.loads(text)
        if record.pop("format_version") not in range(1, FORMAT + 1):
            raise InputError(f"{path} was written by a later drinkfit. Upgrade drinkfit to open it.")
        study = Study.from_dict(record.pop("study"))
        name = "posterior.nc"
        tree = read_tree(path / name)
        name = "summary.csv"
        summary = pd.read_csv(path / name, dtype=str, keep_default_na=False)
        for column in summary.columns[1:]:  # Python's float keeps every digit under every pandas
            summary[column] = [float(cell or "nan") for cell in summary[column]]
        name, transport = "transport.npz", None
        if record.get("sampling", {}).get("method", {}).get("name") == "transport" and (path / name).exists():
            transport = _read_transport(path / name, gather(study, tree["posterior"].to_dataset()).shape[-1])
        record.pop("converged", None)
        run = Run(study, tree, summary, record, transport, str(path))
        name = ""
        run.values(), run.diagnostics, run.notes
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        problem = shorten(f"{type(error).__name__}: {error}")
        raise InputError(f"{path / name} is damaged ({problem}). Restore it from a copy, or fit again.") from None
    return run


def _read_transport(path: Path, size: int) -> "Transport":
    from drinkfit.transport.mixture import Transport

    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        return Transport.from_arrays(saved, size)
