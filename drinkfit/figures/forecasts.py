"""Figures of forecasts and backtests."""

import numpy as np
import pandas as pd

from drinkfit.figures.style import BLUE, COLOURS, GREY, MAX_PANELS, VERMILION, Figure, legend, panels, plain, time_axis
from drinkfit.forecasting.backtest import Backtest
from drinkfit.forecasting.baselines import BASELINES
from drinkfit.forecasting.forecast import Forecast

_SHADES = {0.95: "#d6e8f3", 0.8: "#a9cfe6", 0.5: "#74b2d7"}  # the widest first, as each is drawn over the last


def _tracks(table: pd.DataFrame) -> list[tuple[tuple[str, ...], pd.DataFrame]]:
    """Return the rows of each series and group, as far as a figure has panels."""
    return list(table.groupby([key for key in ("series", "group") if key in table], sort=False))[:MAX_PANELS]


def plot_forecast(result: Forecast) -> Figure:
    """Draw a fan chart of each series: the underlying value through the data and beyond, and the coming surveys.

    The first 30 pairs of series and group have a panel each.

    Args:
        result: What `forecast` returned.

    Returns:
        The figure.
    """
    fans, observed, coming = _tracks(result.fan), dict(_tracks(result.observed)), dict(_tracks(result.table))
    figure, grid = panels(len(fans))
    for axes, (names, fan) in zip(grid, fans, strict=True):
        scale, data, ahead = 100 if names[0] in result.shares else 1, observed[names], coming[names]
        for level, shade in _SHADES.items():
            band = fan[fan["level"] == level]
            label = "50%, 80% and 95% bands" if level == 0.8 else None
            axes.fill_between(
                band["time"], scale * band["lower"], scale * band["upper"], color=shade, lw=0, label=label
            )
        axes.plot(band["time"], scale * band["median"], color=BLUE, label="underlying value")
        errors = 1.96 * scale * data["se"].fillna(0)
        label = "data, 95% interval" if errors.any() else "data"
        axes.errorbar(data["time"], scale * data["value"], errors, fmt="o", color="black", ms=3, lw=1, label=label)
        reach = scale * np.array([ahead["median"] - ahead["lower"], ahead["upper"] - ahead["median"]])
        label = f"coming surveys, {100 * result.level:g}%"
        axes.errorbar(ahead["time"], scale * ahead["median"], reach, fmt="D", color=VERMILION, ms=3, lw=1, label=label)
        axes.axvline(data["time"].max(), color=GREY, linestyle=":", linewidth=1)
        aside = "\nthe bands leave out breaks and misreporting" * (names[0] in result.corrected)
        axes.set_title(plain(": ".join(names)) + aside, loc="left", fontsize=10)
        axes.set_ylabel("percent" if scale == 100 else "value")
        time_axis(axes, data["time"].min(), "")
        axes.set_xlabel(result.time_label, parse_math=False)
    legend(figure, grid[0])
    return figure


def plot_backtest(result: Backtest) -> Figure:
    """Draw each method's earliest forecast of each held-out point, with its 90% interval.

    A mixture's members are left out.

    Args:
        result: What `backtest` returned.

    Returns:
        The figure.
    """
    methods = [result.forecasts["method"].iloc[0], *BASELINES]
    parts = _tracks(result.forecasts[result.forecasts["method"].isin(methods)])
    figure, grid = panels(len(parts))
    for axes, (names, rows) in zip(grid, parts, strict=True):
        scale = 100 if names[0] in result.shares else 1
        gap = np.diff(np.unique(rows["time"])).min(initial=10) / 6 if rows["time"].nunique() > 1 else 0.1
        for place, (method, own) in enumerate(rows.groupby("method", sort=False)):
            own = own.drop_duplicates("time")
            x = own["time"] + (place - 1) * gap
            axes.vlines(
                x,
                scale * own["lower"],
                scale * own["upper"],
                color=COLOURS[place],
                alpha=0.6,
                linewidth=3,
                label=method,
            )
        axes.plot(own["time"], scale * own["value"], "_", color="black", markersize=16, mew=2, label="observed")
        axes.set_title(plain(": ".join(names)), loc="left", fontsize=10)
        axes.set_ylabel("percent" if scale == 100 else "value")
        time_axis(axes, rows["time"].min(), "")
    legend(figure, grid[0])
    return figure
