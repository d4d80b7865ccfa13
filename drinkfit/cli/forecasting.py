"""The commands that forecast, and that score forecasts."""

from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.cli.common import Format, Output, Plot, Seed, chosen, draw, show, tell
from drinkfit.cli.flags import BATCH, REFITS, BatchFlags, SamplingFlags

Members = Annotated[
    list[str],
    Argument(
        metavar="STUDY...",
        help="Study files or run folders. Several are mixed, and the word level adds a filter of the level alone.",
    ),
]


def forecast(
    studies: Members,
    horizon: Annotated[int | None, Option(help="Coming waves. Default: 3.")] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Instead, the time or date to reach.")] = None,
    every: Annotated[float | None, Option(help="The time between waves. Default: as between the latest.")] = None,
    level: Annotated[float, Option(help="The coverage of the intervals.")] = 0.9,
    table: Annotated[str, Option(help="forecast, fan, or weights.")] = "forecast",
    sampling: SamplingFlags = REFITS,
    plot: Plot = None,
    seed: Seed = None,
    batch: BatchFlags = BATCH,
    format: Format = None,
    output: Output = None,
) -> None:
    """Forecast the next surveys and the underlying prevalence, from one study or several."""
    attribute = chosen(table, {"forecast": "table", "fan": "fan", "weights": "weights"})
    result = drinkfit.forecast(
        studies,
        horizon=horizon,
        until=until,
        every=every,
        level=level,
        **sampling._asdict(),
        seed=seed,
        executor=batch.executor(),
    )
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_forecast(result), plot)


def backtest(
    studies: Members,
    first: Annotated[int | None, Option(help="Waves in the first fit. Default: half of them.")] = None,
    horizon: Annotated[int, Option(help="Waves to forecast from each origin.")] = 3,
    table: Annotated[str, Option(help="scores, forecasts, or a mixture's weights.")] = "scores",
    sampling: SamplingFlags = REFITS,
    plot: Plot = None,
    seed: Seed = None,
    batch: BatchFlags = BATCH,
    format: Format = None,
    output: Output = None,
) -> None:
    """Score forecasts of held-out waves, beside two plain baselines."""
    attribute = chosen(table, {"scores": "table", "forecasts": "forecasts", "weights": "weights"})
    result = drinkfit.backtest(
        studies,
        first=first,
        horizon=horizon,
        **sampling._asdict(),
        seed=seed,
        executor=batch.executor(),
    )
    show(getattr(result, attribute), format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_backtest(result), plot)
