"""The commands for chance and networks."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.cli.common import (
    Changes,
    Checkpoint,
    Events,
    Format,
    MaxEvents,
    ModelName,
    Output,
    Plot,
    Population,
    Preset,
    Scheduler,
    Seed,
    Start,
    TableFormat,
    Threads,
    Workers,
    chosen,
    chosen_model,
    draw,
    executor,
    pairs,
    show,
    tell,
)

_TABLES = {name: name for name in ("bands", "summary", "histogram", "extinction", "final", "paths")}
Table = Annotated[str, Option(help="bands, summary, histogram, extinction, or every run: final or paths.")]
Level = Annotated[float, Option(help="The share of runs between lower and upper.")]
Bins = Annotated[int, Option(help="The most bins of a histogram.")]
States = Annotated[
    list[str] | None, Option(metavar="NAME", help="A state to draw, or whose extinction counts; repeatable.")
]
Graph = Annotated[Path | None, Option(metavar="FILE", help="An edge list, in place of Watts-Strogatz graphs.")]
Nodes = Annotated[int | None, Option(help="People in a Watts-Strogatz graph. Default: 1000.")]
Neighbours = Annotated[int | None, Option(help="Their mean number of contacts. Default: 6.")]
Initial = Annotated[int | None, Option(help="Problem drinkers at the start. Default: 5.")]
_P = Option("--p", help="The probability that an edge is rewired. Default: 0.1.")
_BETA = Option(help="The rate of starting, for each drinking neighbour. Default: 0.12.")
_PHI = Option(help="The rate of recovery. Default: 0.7.")
_RHO = Option(help="The rate of relapse, for each drinking neighbour. Default: 0.9.")
_RHO_AFTER = Option(help="The same from the time tau. Default: 0.12.")
_TAU = Option(help="When the rate of relapse changes. Default: inf, never.")


def ensemble(
    model: ModelName,
    times: Annotated[
        str | None, Option(metavar="FIRST:LAST:STEP", help="Default: 0:25:1, or none with --events.")
    ] = None,
    runs: Annotated[int, Option(metavar="K", help="Independent runs.")] = 100,
    events: Events = None,
    population: Population = None,
    start: Start = None,
    observables: Annotated[bool, Option("--observables", help="Summarise the observables too.")] = False,
    table: Table = "bands",
    state: States = None,
    level: Level = 0.95,
    bins: Bins = 20,
    plot: Plot = None,
    max_events: MaxEvents = None,
    threads: Threads = None,
    seed: Seed = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Run a model one person at a time: bands, histograms and the chance of extinction."""
    if chosen(table, _TABLES) == "bands" and events is not None and times is None:
        table = "summary"
    result = drinkfit.ensemble(
        chosen_model(model, preset, changes),
        "0:25:1" if times is None and events is None else times,
        runs=runs,
        events=events,
        population=population,
        start=start,
        observables=observables,
        max_events=max_events,
        seed=seed,
        threads=threads,
    )
    _report(result, table, state, level, bins, plot, format, output)


def network(
    graph: Graph = None,
    times: Annotated[str, Option(metavar="FIRST:LAST:STEP", help="The steps to record; or a list.")] = "4000",
    nodes: Nodes = None,
    neighbours: Neighbours = None,
    p: Annotated[str | None, _P] = None,
    beta: Annotated[str | None, _BETA] = None,
    phi: Annotated[str | None, _PHI] = None,
    rho: Annotated[str | None, _RHO] = None,
    rho_after: Annotated[str | None, _RHO_AFTER] = None,
    tau: Annotated[str | None, _TAU] = None,
    initial: Initial = None,
    runs: Annotated[int, Option(metavar="K", help="Runs at each setting.")] = 20,
    table: Table = "summary",
    state: States = None,
    level: Level = 0.95,
    bins: Bins = 20,
    plot: Plot = None,
    threads: Threads = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Run drinking on a small-world network or your own. A list or range for p, a rate or tau makes a sweep."""
    chosen(table, _TABLES)
    result = drinkfit.network(
        graph,
        times,
        nodes=nodes,
        neighbours=neighbours,
        p=p,
        beta=beta,
        phi=phi,
        rho=rho,
        rho_after=rho_after,
        tau=tau,
        initial=initial,
        runs=runs,
        seed=seed,
        threads=threads,
        executor=executor(workers, scheduler, checkpoint),
    )
    _report(result, table, state, level, bins, plot, format, output)


def network_sensitivity(
    target: Annotated[list[str], Option(help="D@100, prevalence@0:100:10, or a formula at a time; repeatable.")],
    method: Annotated[str, Option(help="sobol or prcc.")] = "sobol",
    vary: Annotated[
        list[str] | None, Option(metavar="NAME[=RANGE]", help="LO:HI, a percentage or a prior; repeatable.")
    ] = None,
    percent: Annotated[float, Option(help="The default range, round each value.")] = 25,
    samples: Annotated[int, Option(metavar="N", help="The size of the design.")] = 256,
    replicates: Annotated[int, Option(help="Runs at each of its points.")] = 4,
    graph: Graph = None,
    nodes: Nodes = None,
    neighbours: Neighbours = None,
    p: Annotated[float | None, _P] = None,
    beta: Annotated[float | None, _BETA] = None,
    phi: Annotated[float | None, _PHI] = None,
    rho: Annotated[float | None, _RHO] = None,
    rho_after: Annotated[float | None, _RHO_AFTER] = None,
    tau: Annotated[float | None, _TAU] = None,
    initial: Initial = None,
    plot: Plot = None,
    threads: Threads = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    seed: Seed = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Divide the variance of the network model between its parameters and chance."""
    settings: dict[str, Any] = {"nodes": nodes, "neighbours": neighbours, "initial": initial, "p": p, "tau": tau}
    settings |= {"beta": beta, "phi": phi, "rho": rho, "rho_after": rho_after}
    result = drinkfit.network_sensitivity(
        target,
        graph,
        method=method,
        vary={name.replace("-", "_"): text or None for name, text in pairs(vary).items()},
        percent=percent,
        samples=samples,
        replicates=replicates,
        seed=seed,
        threads=threads,
        executor=executor(workers, scheduler, checkpoint),
        **{name: value for name, value in settings.items() if value is not None},
    )
    show(result.table, format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_indices(result.table), plot)


def _report(
    result: "drinkfit.Ensemble",
    table: str,
    states: list[str] | None,
    level: float,
    bins: int,
    plot: Path | None,
    format: TableFormat | None,
    output: Path | None,
) -> None:
    if states and not plot and table != "extinction":
        raise InputError("--state applies to --plot and to --table extinction. Add one, or leave it out.")
    arguments = {"bands": level, "summary": level, "histogram": bins, "extinction": states}
    found = getattr(result, table)
    show(found(arguments[table]) if table in arguments else found, format, output)
    tell(f"{len(result.final):,} runs, seed {result.seed}.")
    if plot is None:
        return
    if table == "extinction":
        draw(drinkfit.plot_extinction(result, states), plot)
    elif table in ("bands", "paths"):
        draw(drinkfit.plot_bands(result, states, level), plot)
    elif result.swept and table != "histogram":
        draw(drinkfit.plot_summary(result, states), plot)
    else:
        draw(drinkfit.plot_histogram(result, states, bins), plot)
