"""The command for optimal control."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.base.files import write_text
from drinkfit.cli.common import (
    Changes,
    Format,
    Group,
    Output,
    Plot,
    Preset,
    chosen,
    chosen_format,
    draw,
    emit,
    parse_changes,
    show,
    tell,
)

_TABLES = {"outcomes": "table"} | {
    name: name for name in ("path", "strategies", "curves", "adjoints", "conditions", "scenario")
}


def control(
    source: Annotated[str, Argument(metavar="RUN|MODEL", help="A run folder; or a model or study, at fixed values.")],
    controls: Annotated[
        list[str], Option("--control", metavar="RATE=LO:HI", help="A rate to choose, and its bounds; repeatable.")
    ],
    cost: Annotated[str, Option(metavar="FORMULA", help="The running cost, whose integral is minimised.")],
    until: Annotated[
        str | None, Option(metavar="TIME", help="The end, a number or a date. Default: 20 units of time on.")
    ] = None,
    terminal: Annotated[str | None, Option(metavar="FORMULA", help="A further cost of the states at the end.")] = None,
    discount: Annotated[str, Option(metavar="R", help="Weight costs by (1 + R)^-t, as in 0.03 or 3%.")] = "0",
    budget: Annotated[float | None, Option(help="The most that the integral of --spending may be.")] = None,
    spending: Annotated[str | None, Option(metavar="FORMULA", help="What is spent in a unit of time.")] = None,
    cap: Annotated[str | None, Option(metavar="SHARE", help="The most that prevalence may be, as in 20%.")] = None,
    prevalence: Annotated[str | None, Option(metavar="FORMULA", help="The share that is reported and capped.")] = None,
    strategies: Annotated[bool, Option("--strategies", help="Compare every subset of the controls.")] = False,
    begin: Annotated[
        str | None, Option(metavar="TIME", help="When the plan begins. Default: the last wave, or the start.")
    ] = None,
    draws: Annotated[int, Option(help="A run's draws to use, at most.")] = 200,
    table: Annotated[
        str | None, Option(help="outcomes, path, strategies, curves, adjoints, conditions or scenario.")
    ] = None,
    save_scenario: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the plan as a scenario for project and appraise.")
    ] = None,
    group: Group = None,
    start: Annotated[float | None, Option(help="When a model's initial values hold. Default: 0.")] = None,
    preset: Preset = None,
    changes: Changes = None,
    plot: Plot = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Find the paths of some rates over time that cost least."""
    kind = chosen_format(format, output)
    attribute = chosen(table or ("strategies" if strategies else "path" if kind == "csv" else "outcomes"), _TABLES)
    if attribute == "conditions" and kind not in ("table", "latex"):
        raise InputError("The conditions are plain text or LaTeX. Leave --format out, or choose latex.")
    plan = drinkfit.control(
        source,
        controls,
        cost,
        until=until,
        terminal=terminal,
        discount=discount,
        budget=budget,
        spending=spending,
        cap=cap,
        prevalence=prevalence,
        strategies=strategies or attribute == "strategies",
        begin=begin,
        draws=draws,
        group=group,
        preset=preset,
        values=parse_changes(changes),
        start=start,
    )
    if kind == "json" and table in (None, "scenario"):
        emit(json.dumps(_record(plan), indent=1) + "\n", output)
    elif attribute == "conditions":
        emit(plan.conditions("latex" if kind == "latex" else "text"), output)
    elif attribute == "scenario":
        emit(f"{plan.scenario}\n", output)
    else:
        show(getattr(plan, attribute), format, output)
    tell(*plan.notes)
    if save_scenario:
        write_text(save_scenario, f"{plan.scenario}\n")
    if plot:
        draw(drinkfit.plot_plan(plan), plot)


def _record(plan: "drinkfit.Plan") -> dict[str, object]:
    tables = {"path": plan.path, "outcomes": plan.table, "strategies": plan.strategies}
    rows = {name: json.loads(drinkfit.format_table(x, "json")) for name, x in tables.items() if x is not None}
    checks = {"loss": plan.loss, "converged": plan.converged, "gap": plan.gap}
    return {"cost": plan.cost, **rows, **checks, "scenario": plan.scenario, "notes": plan.notes}
