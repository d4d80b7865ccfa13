"""The files of a run folder, which opens without those that it was made from."""

import contextlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import read_text
from drinkfit.posterior.space import gather
from drinkfit.runs import integrity
from drinkfit.runs.destination import RECORD, Destination, finish_moving
from drinkfit.runs.netcdf import read_tree, write_tree
from drinkfit.runs.run import Run
from drinkfit.sampling.settings import Settings
from drinkfit.study.study import MAX_RECORD_BYTES, Study

if TYPE_CHECKING:
    from drinkfit.transport.mixture import Transport

RunLike = Run | str | os.PathLike[str]

FORMAT = 3
_DRAWS, _SUMMARY, _MAP = "posterior.nc", "summary.csv", "transport.npz"
_FIELDS = {"draws": int, "chains": int, "tune": int, "seed": int, "sampler": str, "notes": list}
_FIELDS |= {"counts": dict, "versions": dict, "study": dict}
_FAULTS = (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, ArithmeticError, EOFError)


def expected_size(study: Study, settings: Settings) -> int:
    """Return roughly the bytes that a run will take, without its report."""
    rows = sum(len(series.rows) for series in study.series)
    numbers = 2 * rows + len(study.priors) + (1 + len(study.groups.own)) * len(study.groups.names) + 10
    return 8 * numbers * (settings.chains * settings.draws + 1000)


@announced("Saving the run")
def write_run(run: Run, destination: Destination) -> None:
    """Write all that `load_run` needs, whole or not at all."""
    destination.fill(partial(_write_files, run))


def _write_files(run: Run, folder: Path) -> None:
    write_tree(run.tree, folder / _DRAWS)
    summary = run.summary.to_csv(index=False, lineterminator="\n")
    (folder / _SUMMARY).write_text(summary, encoding="utf-8")
    record = {"format_version": FORMAT, **run.record, "converged": run.diagnostics.converged}
    record["study"] = run.study.to_dict()
    checksums = {_DRAWS: integrity.of_draws(run.tree), _SUMMARY: integrity.of_text(summary)}
    checksums[RECORD] = integrity.of_record(record)
    if run.transport is not None:
        np.savez_compressed(folder / _MAP, **run.transport._asdict())
        checksums[_MAP] = integrity.of_arrays(run.transport)
    text = json.dumps(record | {"checksums": checksums}, indent=1, allow_nan=False)
    (folder / RECORD).write_text(text, encoding="utf-8")


def load_run(folder: RunLike) -> Run:
    """Open a run folder of any released format. The model, data and study files that it was made from are not needed.

    The folder's files are checked against each other, and one that is damaged or belongs to another run is refused.

    Args:
        folder: The folder that `fit` or `save_run` wrote. A `Run` is returned as it is.

    Returns:
        The run.
    """
    if isinstance(folder, Run):
        return folder
    path = Path(folder)
    with _reading(path):
        finish_moving(path)
    record, checksums = _read_record(path)

    def verify(name: str, checksum: int) -> None:
        if checksums and checksum != checksums.get(name):
            raise integrity.MismatchError("it was changed, or is from another run than run.json")

    with _reading(path / RECORD):
        study = Study.from_dict(record.pop("study"))
    with _reading(path / _DRAWS):
        tree = read_tree(path / _DRAWS)
        verify(_DRAWS, integrity.of_draws(tree))
        size = gather(study, tree["posterior"].to_dataset()).shape[-1]
    with _reading(path / _SUMMARY):
        text = read_text(path / _SUMMARY, max_bytes=MAX_RECORD_BYTES)
        verify(_SUMMARY, integrity.of_text(text))
        summary = _parse_summary(text)
    transport = None
    with _reading(path / _MAP):
        if _MAP in checksums and (path / _MAP).exists():  # without it, only `extend` and `compare` have more to do
            transport = _read_transport(path / _MAP, size)
            verify(_MAP, integrity.of_arrays(transport))
    run = Run(study, tree, summary, record, transport, str(path))
    with _reading(path / _SUMMARY):
        integrity.check_summary(run)
    with _reading(path / RECORD):
        run.diagnostics, run.notes, run.settings  # noqa: B018 - each fails on a record that makes no sense
    return run


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one message that names it."""
    try:
        yield
    except (*_FAULTS, zipfile.BadZipFile, zlib.error) as error:
        is_worded = isinstance(error, InputError | integrity.MismatchError)
        problem = shorten(error if is_worded else f"{type(error).__name__}: {error}", 300)
        state = f"is damaged ({problem})" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Restore it from a copy, or fit again.") from None


def _read_record(folder: Path) -> tuple[dict[str, Any], dict[str, int]]:
    """Return what run.json says of the run, and the checksums of the files, of which formats 1 and 2 have none."""
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json. Name the folder that a fit wrote.")
    with _reading(folder / RECORD):
        record = json.loads(read_text(folder / RECORD, max_bytes=MAX_RECORD_BYTES))
        version = record["format_version"]
        if not isinstance(version, int) or version < 1:
            raise integrity.MismatchError("format_version is not the number of a format")
    if version > FORMAT:
        raise InputError(f"{folder} was written by a later drinkfit. Upgrade drinkfit to open it.")
    with _reading(folder / RECORD):
        checksums = record.pop("checksums") if version >= 3 else {}
        if version >= 3 and integrity.of_record(record) != checksums[RECORD]:
            raise integrity.MismatchError("it was changed after it was saved")
        for key, kind in _FIELDS.items():
            if not isinstance(record.get(key), kind):
                raise integrity.MismatchError(f"'{key}' is missing or of the wrong kind")
    return {key: value for key, value in record.items() if key not in ("format_version", "converged")}, checksums


def _parse_summary(text: str) -> pd.DataFrame:
    summary = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    for column in summary.columns[1:]:  # Python's float keeps every digit under every pandas
        summary[column] = [float(cell or "nan") for cell in summary[column]]
    return summary


def _read_transport(path: Path, size: int) -> "Transport":
    from drinkfit.transport.mixture import Transport

    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        return Transport.from_arrays(saved, size)
