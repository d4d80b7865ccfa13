"""The command for interventions."""

from typing import Annotated, Any

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.cli.common import (
    Changes,
    Format,
    Group,
    Output,
    Plot,
    Preset,
    chosen,
    draw,
    parse_changes,
    show,
    tell,
)


def project(
    source: Annotated[str, Argument(metavar="RUN|MODEL", help="A run folder; or a model or study, at fixed values.")],
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME:CHANGES", help="As in 'treat: phi*2 from 2020 over 5; beta=0.1'; repeatable."),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="The end, a number or a date. Default: 20 units of time on.")
    ] = None,
    prevalence: Annotated[str | None, Option(metavar="FORMULA", help="The share that is projected.")] = None,
    accumulate: Annotated[
        list[str] | None, Option(metavar="NAME=FLOW", help="Also total a flow ('D -> R') or formula; repeatable.")
    ] = None,
    population: Annotated[float | None, Option(help="People at the start, to scale the totals to.")] = None,
    lever: Annotated[str | None, Option(metavar="RATE", help="Find the smallest change in this rate instead.")] = None,
    target: Annotated[str | None, Option(help="With --lever: a prevalence such as 5%, or end.")] = None,
    probability: Annotated[float, Option(help="With --lever: how sure the target must be.")] = 0.9,
    begin: Annotated[
        str | None, Option(metavar="TIME", help="With --lever: when the change begins. Default: the last wave.")
    ] = None,
    draws: Annotated[int, Option(help="A run's draws to use, at most.")] = 1000,
    drift: Annotated[bool, Option("--drift", help="Add the drift of prevalence's series to its bands.")] = False,
    table: Annotated[str, Option(help="outcomes, or curves.")] = "outcomes",
    group: Group = None,
    start: Annotated[float | None, Option(help="When a model's initial values hold. Default: 0.")] = None,
    preset: Preset = None,
    changes: Changes = None,
    plot: Plot = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Project under scenarios, or find the smallest change that reaches a target."""
    attribute = chosen(table, {"outcomes": "table", "curves": "curves"})
    shared: dict[str, Any] = {"until": until, "prevalence": prevalence, "draws": draws, "group": group, "start": start}
    shared |= {"preset": preset, "values": parse_changes(changes)}
    if lever is not None or target is not None:
        if lever is None or target is None or scenario or accumulate or plot or drift or table != "outcomes":
            raise InputError(
                "--lever and --target go together, and without --scenario, --accumulate, --drift, --table or --plot."
            )
        remedy = drinkfit.smallest_change(source, lever, target, probability=probability, begin=begin, **shared)
        show(remedy.table, format, output)
        tell(*remedy.notes)
        return
    if begin is not None:
        raise InputError("--begin goes with --lever. Date a scenario in its own text, as in 'phi*2 from 2020'.")
    result = drinkfit.project(
        source, scenario or None, accumulate=accumulate or None, population=population, drift=drift, **shared
    )
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_projection(result), plot)
