"""The commands for chance and networks."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

import drinkfit
from drinkfit.base.errors import InputError, shorten
from drinkfit.cli.common import (
    Changes,
    Events,
    Format,
    MaxEvents,
    ModelName,
    Output,
    Plot,
    Population,
    Preset,
    Seed,
    Start,
    TableFormat,
    Threads,
    chosen,
    chosen_model,
    draw,
    pairs,
    show,
    tell,
)
from drinkfit.cli.flags import (
    BATCH,
    BatchFlags,
)

_TABLES = {name: name for name in ("bands", "summary", "histogram", "extinction", "final", "paths")}
Table = Annotated[str, Option(help="bands, summary, histogram, extinction, or every run: final or paths.")]
Level = Annotated[float, Option(help="The share of runs between lower and upper.")]
Bins = Annotated[int, Option(help="The most bins of a histogram.")]
States = Annotated[
    list[str] | None, Option(metavar="NAME", help="A state to draw, or whose extinction counts; repeatable.")
]
Graph = Annotated[Path | None, Option(metavar="FILE", help="An edge list, in place of Watts-Strogatz graphs.")]


class NetworkFlags(NamedTuple):
    """The settings of the network model. The last six are text, as `network` takes a list or a range for each."""

    nodes: Annotated[int | None, Option(help="People in a Watts-Strogatz graph. Default: 1000.")] = None
    neighbours: Annotated[int | None, Option(help="Their mean number of contacts. Default: 6.")] = None
    initial: Annotated[int | None, Option(help="Problem drinkers at the start. Default: 5.")] = None
    p: Annotated[str | None, Option("--p", help="The probability that an edge is rewired. Default: 0.1.")] = None
    beta: Annotated[str | None, Option(help="The rate of starting, for each drinking neighbour. Default: 0.12.")] = None
    phi: Annotated[str | None, Option(help="The rate of recovery. Default: 0.7.")] = None
    rho: Annotated[str | None, Option(help="The rate of relapse, for each drinking neighbour. Default: 0.9.")] = None
    rho_after: Annotated[str | None, Option(help="The same from the time tau. Default: 0.12.")] = None
    tau: Annotated[str | None, Option(help="When the rate of relapse changes. Default: inf, never.")] = None

    def numbers(self) -> dict[str, Any]:
        """Return the settings that were given, where each must be one number."""
        numbers: dict[str, float] = {}
        for name, text in self._asdict().items():
            try:
                numbers |= {} if text is None else {name: float(text)}
            except ValueError:
                raise InputError(f"{name} is '{shorten(text, 40)}'. Give one number, and a range by --vary.") from None
        return numbers


_NETWORK = NetworkFlags()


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
    settings: NetworkFlags = _NETWORK,
    runs: Annotated[int, Option(metavar="K", help="Runs at each setting.")] = 20,
    table: Table = "summary",
    state: States = None,
    level: Level = 0.95,
    bins: Bins = 20,
    plot: Plot = None,
    threads: Threads = None,
    batch: BatchFlags = BATCH,
    seed: Seed = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Run drinking on a small-world network or your own. A list or range for p, a rate or tau makes a sweep."""
    chosen(table, _TABLES)
    result = drinkfit.network(
        graph,
        times,
        **settings._asdict(),
        runs=runs,
        seed=seed,
        threads=threads,
        executor=batch.executor(),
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
    settings: NetworkFlags = _NETWORK,
    plot: Plot = None,
    threads: Threads = None,
    batch: BatchFlags = BATCH,
    seed: Seed = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Divide the variance of the network model between its parameters and chance."""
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
        executor=batch.executor(),
        **settings.numbers(),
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
    tell(f"{len(result.final):,} runs, seed {result.seed}.", *result.notes)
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
