"""Fitting and saving in one call: the layer that joins inference to the report."""

import os
from pathlib import Path

from drinkfit.errors import warn
from drinkfit.inference.fit import fit_study
from drinkfit.inference.run import Run
from drinkfit.inference.samplers import Settings
from drinkfit.inference.storage import check_destination, write_run
from drinkfit.inference.study import Study, StudyLike, load_study
from drinkfit.reporting.tables import format_table
from drinkfit.seeds import choose_seed

Folder = str | os.PathLike[str]


def fit(
    study: StudyLike,
    out: Folder | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.9,
    sampler: str = "nutpie",
    seed: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Fit a study, and save the run in the folder `out` if one is named.

    `sampler` is "nutpie", "pymc" or "smc". A fit that has not converged is still returned and saved, with a warning.
    """
    study = load_study(study)
    settings = Settings(draws, tune, chains, target_accept, sampler, choose_seed(seed))
    if out is not None:
        check_destination(Path(out), overwrite)
    run = fit_study(study, settings, progress)
    if out is not None:
        save_run(run, out, report=report, overwrite=overwrite)
    for note in (*study.cautions, *run.record["notes"]):
        warn(note)
    if not run.diagnostics.converged:
        warn(str(run.diagnostics))
    return run


def save_run(run: Run, out: Folder, *, report: bool = True, overwrite: bool = False) -> None:
    """Write a run folder, whole or not at all. An existing run is replaced only with `overwrite`."""
    texts = {}
    try:
        if run.has_r0_curve:
            texts["r0_curve.csv"] = format_table(run.r0_curve(), "csv")
        if report:
            from drinkfit.reporting.report import render_report

            texts["report.html"] = render_report(run)
    except Exception as error:  # a long fit is not to be lost to a fault in drawing it
        warn(f"The run is saved without its report, which failed ({error!r}). To see why, run: drinkfit report {out}")
    write_run(run, Path(out), texts, overwrite)


def demo_study() -> Study:
    """Return the bundled study: `bhunu2012` on the US National Survey on Drug Use and Health."""
    package = Path(__file__).parent
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"  # a wheel, or a checkout
    return load_study(folder / "nsduh_study.toml")


def demo(
    out: Folder | None = None,
    *,
    seed: int = 1,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Fit the bundled study. Its rates trade off along a curved ridge, hence small steps and many draws."""
    return fit(
        demo_study(),
        out,
        draws=3000,
        tune=1500,
        target_accept=0.97,
        seed=seed,
        report=report,
        overwrite=overwrite,
        progress=progress,
    )
