"""A fit for each of many studies, as one batch."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

from drinkfit.batch import Executor, Result
from drinkfit.errors import DrinkfitError, InputError, warn
from drinkfit.files import file_stems
from drinkfit.inference.design import Design
from drinkfit.inference.fit import assemble, draw_chains
from drinkfit.inference.samplers import Chains, Settings
from drinkfit.inference.storage import check_destination, load_run
from drinkfit.inference.study import Study, StudyLike, load_study
from drinkfit.runs import Folder, save_run

_CHECKPOINT = ".checkpoint"


def fit_many(
    studies: Mapping[str, StudyLike],
    out: Folder,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.9,
    sampler: str = "nutpie",
    seed: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Fit each named study into a run folder under `out`; return their summaries with `study, folder, status`.

    A fit that fails has one row, with the cause as its status. Called again, the batch resumes.
    """
    loaded, executor = [load_study(study) for study in studies.values()], executor or Executor()
    if not loaded:
        raise InputError("The batch holds no study. Name at least one.")
    executor = replace(executor, checkpoint=executor.checkpoint or Path(out, _CHECKPOINT))
    settings = Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed))
    folders = [Path(out, name) for name in file_stems(list(studies))]
    records = [study.to_dict() for study in loaded]
    pending = [k for k, record in enumerate(records) if not _is_done(folders[k], record, settings)]
    for k in pending:
        check_destination(folders[k], overwrite)
    outcomes = executor.map(partial(_sample, records, settings), len(loaded), ("fit", records, settings))
    tables = []
    for k, name in enumerate(studies):
        try:
            if k not in pending:
                run = load_run(folders[k])
            elif k in outcomes.failures:
                raise DrinkfitError(outcomes.failures[k])
            else:
                run = assemble(Design(loaded[k]), settings, _chains(outcomes.results[k]))
                save_run(run, folders[k], report=report, overwrite=overwrite)
            table, status = run.summary, "converged" if run.diagnostics.converged else "not converged"
        except DrinkfitError as error:
            table, status = pd.DataFrame({"parameter": [""]}), f"failed: {error}"
        if status != "converged":
            warn(f"{name}: {status}")
        tables.append(table.assign(study=name, folder=folders[k].name, status=status))
    table = pd.concat(tables, ignore_index=True)
    return table[["study", *(c for c in table if c not in ("study", "folder", "status")), "folder", "status"]]


def _is_done(folder: Path, study: dict, settings: Settings) -> bool:
    try:
        record = json.loads((folder / "run.json").read_bytes())
        wanted = {**asdict(settings), "study": json.loads(json.dumps(study))}
        return all(record[key] == value for key, value in wanted.items())
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _sample(records: list[dict], settings: Settings, place: int) -> Result:
    found = draw_chains(Design(Study.from_dict(records[place])), settings, False)
    return {"values": found.values, "counts": json.dumps(found.counts), **found.statistics}


def _chains(result: Result) -> Chains:
    statistics = {name: array for name, array in result.items() if name not in ("values", "counts")}
    return Chains(result["values"], statistics, json.loads(str(result["counts"])))
