"""The commands that say what the data can and cannot tell."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.cli.common import (
    Changes,
    Format,
    Output,
    Plot,
    RunFolder,
    Seed,
    StudyFile,
    Threads,
    chosen,
    draw,
    parse_changes,
    show,
    tell,
)
from drinkfit.cli.flags import (
    BATCH,
    REFITS,
    BatchFlags,
    SamplingFlags,
)

Starts = Annotated[int | None, Option(help="Searches. Default: until the best is confirmed, or a budget ends.")]


def identify(
    study: StudyFile,
    at: Annotated[str, Option(help="Where to work out the precision: prior, or mode.")] = "prior",
    table: Annotated[str, Option(help="parameters, or advice: which further data would help most.")] = "parameters",
    seed: Seed = 0,
    format: Format = None,
    output: Output = None,
) -> None:
    """Say before fitting what a study's observations can determine, and how well."""
    attribute = chosen(table, {"parameters": "table", "advice": "advice"})
    result = drinkfit.identify(study, at=at, seed=seed)
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if len(result.advice) and table != "advice":
        best = result.advice.iloc[0]
        tell(f"Most would be gained by: {best['addition']}, above all for {best['helps_most']}. See --table advice.")


def loglik(
    study: StudyFile,
    changes: Changes = None,
    table: Annotated[str, Option(help="total, or rows: each observation's prediction and term.")] = "total",
    format: Format = None,
    output: Output = None,
) -> None:
    """Work out a study's log-likelihood at the model's own values, such as a PEtab problem's nominal ones."""
    attribute = chosen(table, {"total": "table", "rows": "rows"})
    result = drinkfit.loglik(study, parse_changes(changes))
    show(getattr(result, attribute), format, output)
    tell(*result.notes)


def prior_check(
    study: StudyFile,
    table: Annotated[str, Option(help="summary, predictions: every observation, or draws.")] = "summary",
    draws: Annotated[int, Option(help="Draws from the prior.")] = 1000,
    seed: Seed = 0,
    plot: Plot = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Say what the priors alone imply for the observations, R0 and mean durations."""
    attribute = chosen(table, {"summary": "table", "predictions": "predictions", "draws": "draws"})
    result = drinkfit.prior_check(study, draws=draws, seed=seed)
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_prior_check(result), plot)


def check(
    run: RunFolder,
    table: Annotated[str, Option(help="verdicts, correlations, predictive, or residuals.")] = "verdicts",
    format: Format = None,
    output: Output = None,
) -> None:
    """Say which estimates the data informed, and check the fit against its replicates."""
    attribute = chosen(table, {name: name for name in ("verdicts", "correlations", "predictive", "residuals")})
    loaded = drinkfit.load_run(run)
    result = drinkfit.check(loaded)
    show(loaded.fitted() if table == "residuals" else getattr(result, attribute), format, output)
    tell(str(loaded.diagnostics), *result.notes)


def estimate(
    study: StudyFile,
    method: Annotated[str, Option(help="map, mle or laplace.")] = "map",
    starts: Starts = None,
    table: Annotated[str, Option(help="estimates, modes: the distinct optima, or searches.")] = "estimates",
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the searches' waterfall as .png, .pdf or .svg.")
    ] = None,
    seed: Seed = 0,
    threads: Threads = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Estimate without sampling: the posterior's mode, maximum likelihood, or Laplace."""
    attribute = chosen(table, {"estimates": "table", "modes": "modes", "searches": "searches"})
    result = drinkfit.estimate(study, method, starts=starts, seed=seed, threads=threads)
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_waterfall(result), plot)


def profile(
    study: StudyFile,
    parameter: Annotated[list[str] | None, Option(metavar="NAME", help="Only this one, or R0; repeatable.")] = None,
    level: Annotated[float, Option(help="The coverage of the intervals.")] = 0.95,
    starts: Starts = None,
    plot: Plot = None,
    seed: Seed = 0,
    threads: Threads = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Give profile-likelihood intervals, open-ended where the data set no limit."""
    result = drinkfit.profile(study, parameter, level=level, starts=starts, seed=seed, threads=threads)
    show(result.table, format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_profile(result), plot)


def compare(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Two or more run folders.")],
    format: Format = None,
    output: Output = None,
) -> None:
    """Rank runs on the same data by leave-one-out cross-validation."""
    from drinkfit.assessment.compare import margin

    table = drinkfit.compare(runs)
    show(table, format, output)
    if close := ", ".join(table["run"][1:][table["elpd_diff"][1:] > -margin(table["diff_se"][1:])]):
        tell(f"The data do not tell {table['run'][0]} apart from {close}.")


def calibrate(
    study: StudyFile,
    simulations: Annotated[int, Option(help="Surveys to simulate and fit.")] = 200,
    truth: Annotated[Path | None, Option(metavar="STUDY", help="Another study, to simulate from.")] = None,
    sampling: SamplingFlags = REFITS,
    plot: Plot = None,
    seed: Seed = None,
    batch: BatchFlags = BATCH,
    format: Format = None,
    output: Output = None,
) -> None:
    """Test a study's intervals on surveys simulated from its prior."""
    result = drinkfit.calibrate(
        study,
        simulations=simulations,
        truth=truth,
        **sampling._asdict(),
        seed=seed,
        executor=batch.executor(),
    )
    show(result.table, format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_calibration(result), plot)
