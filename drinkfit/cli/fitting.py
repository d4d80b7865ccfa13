"""The commands that read surveys and fit them."""

from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.cli.common import (
    Format,
    Group,
    Output,
    RunFolder,
    Seed,
    StudyFile,
    show,
    tell,
)
from drinkfit.cli.flags import (
    SAMPLING,
    SAVING,
    BatchFlags,
    MaxTime,
    SamplingFlags,
    SavingFlags,
    Scheduler,
    Workers,
)

_Studies = dict[str, "drinkfit.Study"]
RequireConvergence = Annotated[
    bool, Option("--require-convergence", help="Exit with 3 if a fit has not converged. It is saved all the same.")
]
_NOT_CONVERGED = 3


def fit(
    study: StudyFile,
    out: Annotated[Path, Option(metavar="DIR", help="The run folder to write.")],
    sampling: SamplingFlags = SAMPLING,
    require_convergence: RequireConvergence = False,
    seed: Seed = None,
    saving: SavingFlags = SAVING,
    format: Format = None,
    output: Output = None,
) -> None:
    """Fit a study and write a run folder."""
    loaded = drinkfit.load_study(study)
    _announce(loaded)
    run = drinkfit.fit(loaded, out, seed=seed, **sampling._asdict(), **saving._asdict())
    _conclude(run, out, format, output, require_convergence)


def extend(
    run: RunFolder,
    out: Annotated[Path | None, Option(metavar="DIR", help="The run folder to write. Default: the same.")] = None,
    draws: Annotated[
        int | None, Option(help="Draws to add to each chain. Default: as many again, and on until the checks pass.")
    ] = None,
    max_time: MaxTime = None,
    require_convergence: RequireConvergence = False,
    saving: SavingFlags = SAVING,
    format: Format = None,
    output: Output = None,
) -> None:
    """Make a run's chains longer, from where they stopped."""
    longer = drinkfit.extend(run, out, draws=draws, max_time=max_time, **saving._asdict())
    _conclude(longer, out or run, format, output, require_convergence)


def fit_many(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="Study files.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the run folders.")],
    by_group: Annotated[bool, Option("--by-group", help="Fit each group of the study's [groups] alone.")] = False,
    data: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Fit the study to this instead; repeatable.")
    ] = None,
    sampling: SamplingFlags = SAMPLING,
    require_convergence: RequireConvergence = False,
    seed: Seed = None,
    saving: SavingFlags = SAVING,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Fit many studies, groups or data sets. Run it again to resume."""
    named = {str(path.with_suffix("")): drinkfit.load_study(path) for path in studies}
    if data:
        named = _each(named, lambda study: {str(path): study.replace(data=path) for path in data})
    if by_group:
        if not all(study.groups.names for study in named.values()):
            raise InputError("--by-group needs a [groups] table in the study. It may be empty.")
        named = _each(named, lambda study: {group: study.for_group(group) for group in study.groups.names})
    table = drinkfit.fit_many(
        named,
        out,
        **sampling._asdict(),
        seed=seed,
        **saving._asdict(),
        executor=BatchFlags(workers, scheduler).executor(),
    )
    show(table, format, output)
    if table["status"].str.startswith("failed").any():
        raise Exit(1)
    if require_convergence and (table["status"] != "converged").any():
        raise Exit(_NOT_CONVERGED)


def _each(named: _Studies, split: Callable[["drinkfit.Study"], _Studies]) -> _Studies:
    prefixes = {name: f"{name}: " * (len(named) > 1) for name in named}
    return {prefixes[name] + part: own for name, study in named.items() for part, own in split(study).items()}


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder to write. Default: a new demo-run folder.")
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 1,
    require_convergence: RequireConvergence = False,
    saving: SavingFlags = SAVING,
    format: Format = None,
    output: Output = None,
) -> None:
    """Fit and forecast the bundled survey: drinking in the United States, 2002-2019."""
    from drinkfit.reporting.findings import forecast_findings

    if out is None:
        folders = (Path(f"demo-run-{number}" if number > 1 else "demo-run") for number in count(1))
        out = next(folder for folder in folders if saving.overwrite or not folder.exists())
    _announce(drinkfit.demo_study())
    run = drinkfit.demo(out, seed=seed, **saving._asdict())
    _conclude(run, out, format, output, require_convergence, forecast_findings(drinkfit.forecast(run)))


def report(
    run: RunFolder,
    output: Annotated[Path | None, Option(metavar="FILE", help="Default: report.html in the run folder.")] = None,
    export: Annotated[Path | None, Option(metavar="DIR", help="Also write every table and figure here.")] = None,
    group: Group = None,
) -> None:
    """Build a run's report again, and export its tables and figures."""
    if group is not None and output is None:
        raise InputError("The report of one group needs its own file. Add --output, such as --output women.html.")
    source = run if group is None else drinkfit.load_run(run).for_group(group)
    tell(f"Open {drinkfit.report(source, output, export=export)} in a browser.")


def _announce(study: "drinkfit.Study") -> None:
    rows = sum(len(series.rows) for series in study.series)
    for text in filter(None, (study.doc, *study.notes)):
        tell(text)
    tell(f"Fitting {study.model.name} to {rows} observations.")


def _conclude(
    run: "drinkfit.Run", out: Path, format: Format, output: Output, is_strict: bool, more: Sequence[str] = ()
) -> None:
    from drinkfit.reporting.findings import fit_findings, level_findings

    show(run.summary, format, output)
    tell(*level_findings(run))
    tell(" ".join(run.chains.steps) or "The sampler ran once, as it was set.")
    if run.diagnostics.converged:  # otherwise the library has warned
        tell(str(run.diagnostics))
    tell(*fit_findings(run), *more, *drinkfit.check(run).notes)
    page = out / "report.html"
    if Path(run.folder or out) != out:  # a script must not go on to read that folder
        raise InputError(f"The run is not in {out}, but in {run.folder}. Move it, or use it from there.")
    tell(f"Saved in {out}." + (f" Open {page} in a browser." if page.exists() else ""))
    if is_strict and not run.diagnostics.converged:
        raise Exit(_NOT_CONVERGED)
