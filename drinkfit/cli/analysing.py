"""The commands that analyse a model."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.cli.common import (
    Changes,
    Format,
    ModelName,
    Output,
    Plot,
    Preset,
    Start,
    chosen_format,
    chosen_model,
    draw,
    emit,
    pairs,
    show,
    tell,
)

Time = Annotated[float, Option(help="When to freeze rates that change with time and are not periodic.")]


def analyze(
    model: ModelName,
    vary: Annotated[str | None, Option(metavar="NAME", help="The parameter moved to R0 = 1.")] = None,
    time: Time = 0.0,
    symbolic_seconds: Annotated[float, Option(help="The time allowed for a formula of R0.")] = 3.0,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Derive R0, the equilibria and the bifurcation at R0 = 1."""
    from drinkfit.reporting.analyses import analysis_record, analysis_text, equilibria_table

    result = drinkfit.analyze(
        chosen_model(model, preset, changes), vary=vary, time=time, symbolic_seconds=symbolic_seconds
    )
    kind = chosen_format(format, output)
    if kind == "csv":
        show(equilibria_table(result), format, output)
    else:
        emit(
            json.dumps(analysis_record(result), indent=1) + "\n" if kind == "json" else analysis_text(result, kind),
            output,
        )
    for note in result.notes:
        tell(note)


def bifurcate(
    model: ModelName,
    vary: Annotated[str, Option(metavar="NAME", help="The parameter to move.")],
    span: Annotated[str, Option("--range", metavar="LO:HI", help="Its range.")],
    branches: Annotated[bool, Option("--branches", help="Tabulate the branches, not the points.")] = False,
    plot: Plot = None,
    time: Time = 0.0,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Follow the equilibria; find transcritical, fold and Hopf points."""
    from drinkfit.reporting.analyses import bifurcation_record, branches_table, points_table

    result = drinkfit.bifurcate(chosen_model(model, preset, changes), vary, span, time=time)
    if plot:
        draw(drinkfit.plot_bifurcation(result), plot)
    if chosen_format(format, output) == "json":
        emit(json.dumps(bifurcation_record(result), indent=1) + "\n", output)
    else:
        show((branches_table if branches else points_table)(result), format, output)
    for note in result.notes:
        tell(note)


def sweep(
    model: ModelName,
    vary: Annotated[list[str], Option(metavar="NAME=FIRST:LAST:STEP", help="A range or a list 1,2,5; repeatable.")],
    times: Annotated[str | None, Option(metavar="FIRST:LAST:STEP", help="Give trajectories instead of R0.")] = None,
    start: Start = None,
    plot: Plot = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Compute R0 or trajectories over a grid of parameter values."""
    chosen, grid = chosen_model(model, preset, changes), pairs(vary)
    table = drinkfit.sweep(chosen, grid, times, start=start)
    if plot:
        draw(drinkfit.plot_curves(table, chosen.states, list(grid)) if times else drinkfit.plot_r0(table), plot)
    show(table, format, output)


def steps(
    model: ModelName,
    step: Annotated[list[float], Option(metavar="H", help="A step length; repeatable.")],
    times: Annotated[str, Option(metavar="FIRST:LAST:STEP", help="Where to measure the error.")] = "0:25:1",
    method: Annotated[list[str] | None, Option(help="nsfd, euler, rk4 or sandow; repeatable.")] = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Compare the fixed-step methods with the adaptive solution."""
    chosen = chosen_model(model, preset, changes)
    show(drinkfit.compare_steps(chosen, times, step, methods=method or ("nsfd", "euler", "rk4")), format, output)


def reproduce(
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help="sandow2023, adu2017, bhunu2012, nelson2017 or cintron2008.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write the figures and tables here.")] = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Set the papers' printed claims beside what their equations give."""
    show(drinkfit.reproduce(paper, out), format, output)
