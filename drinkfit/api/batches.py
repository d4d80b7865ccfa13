"""A fit for each of many studies, as one batch."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

from drinkfit.api.saving import Folder, save_somewhere
from drinkfit.base.batch import Executor, Result
from drinkfit.base.errors import DrinkfitError, InputError, warn
from drinkfit.base.files import file_stems
from drinkfit.posterior.design import Design
from drinkfit.runs.destination import Destination
from drinkfit.runs.fit import assemble, draw_chains
from drinkfit.runs.storage import expected_size, load_run
from drinkfit.sampling.chains import Chains
from drinkfit.sampling.samplers import sampler_for
from drinkfit.sampling.settings import Settings
from drinkfit.study.study import Study, StudyLike, load_study
from drinkfit.transport.mixture import Transport

_CHECKPOINT = ".checkpoint"
_STATISTIC = "statistic_"


def fit_many(
    studies: Mapping[str, StudyLike],
    out: Folder,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    sampler: str = "auto",
    max_time: float | None = None,
    seed: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Fit each of several studies into a run folder of its own. Called again, the batch resumes.

    Args:
        studies: Studies or their files, by the names that their folders get.
        out: The folder for the run folders.
        draws: Draws kept from each chain.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains of each fit.
        target_accept: The acceptance rate that the steps are tuned to. By default the sampler chooses.
        sampler: As in `fit`.
        max_time: Seconds after which each fit's sampling ends.
        seed: The seed of every fit. By default a fresh one, which a resumed batch keeps.
        report: Whether to write report.html in each folder.
        overwrite: Whether to replace runs of other studies or settings in those folders.
        executor: Where the fits run. By default one after another, here.

    Returns:
        The runs' summaries, one under another, with the columns `study`, `folder` and `status`. A fit that failed
        has one row, with the cause as its status.
    """
    loaded, executor = [load_study(study) for study in studies.values()], executor or Executor()
    if not loaded:
        raise InputError("The batch holds no study. Name at least one.")
    executor = replace(executor, checkpoint=executor.checkpoint or Path(out, _CHECKPOINT))
    settings = Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed), max_time)
    sampler_for(settings)
    folders = [Path(out, name) for name in file_stems(list(studies))]
    records = [study.to_dict() for study in loaded]
    pending = {
        k: Destination.checked(folders[k], overwrite, expected_size(loaded[k], settings))
        for k, record in enumerate(records)
        if not _is_done(folders[k], record, settings)
    }
    outcomes = executor.map(partial(_sample, settings), {k: records[k] for k in pending}, ("fit", records, settings))
    tables = []
    for k, name in enumerate(studies):
        try:
            if k not in pending:
                run = load_run(folders[k])
            elif k in outcomes.failures:
                raise DrinkfitError(outcomes.failures[k])
            else:
                run = assemble(Design(loaded[k]), settings, _chains(outcomes.results[k]))
                run = save_somewhere(run, pending[k], report)
                folders[k] = Path(run.folder or "")
            table, status = run.summary, "converged" if run.diagnostics.converged else "not converged"
        except DrinkfitError as error:
            table, status = pd.DataFrame({"parameter": [""]}), f"failed: {error}"
        if status != "converged":
            warn(f"{name}: {status}" + (f". {run.diagnostics.problems[-1]}" if status == "not converged" else ""))
        tables.append(table.assign(study=name, folder=os.path.relpath(folders[k], out), status=status))
    table = pd.concat(tables, ignore_index=True)
    return table[["study", *(c for c in table if c not in ("study", "folder", "status")), "folder", "status"]]


def _is_done(folder: Path, study: dict, settings: Settings) -> bool:
    try:
        record = json.loads((folder / "run.json").read_bytes())
        wanted = asdict(settings)
        if "asked" not in record:  # format 2, which had defaults where the sampler now chooses
            chosen = {key: value for key, value in wanted.items() if value not in (None, "auto")}
            is_same = all(record[key] == value for key, value in chosen.items())
        else:
            is_same = record.get("first_asked", record["asked"]) | {"max_time": None} == wanted | {"max_time": None}
        return is_same and _comparable(Study.from_dict(record["study"]).to_dict()) == _comparable(study)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _comparable(study: dict) -> dict:
    """Return a study's record as JSON has it, without what formats 1 and 2 did not note of the data."""
    return json.loads(json.dumps(study | {"data": study["data"] | {"time_unit": None}}))


def _sample(settings: Settings, record: dict) -> Result:
    found = draw_chains(Design(Study.from_dict(record)), settings, False)
    maps = found.transport._asdict() if found.transport else {}
    statistics = {_STATISTIC + name: array for name, array in found.statistics.items()}
    return {"values": found.values, "account": json.dumps(found.account()), **statistics, **maps}


def _chains(result: Result) -> Chains:
    statistics = {key.removeprefix(_STATISTIC): array for key, array in result.items() if key.startswith(_STATISTIC)}
    transport = Transport.from_arrays(result, result["values"].shape[-1]) if "weights" in result else None
    return Chains.from_account(result["values"], statistics, transport, json.loads(str(result["account"])))
