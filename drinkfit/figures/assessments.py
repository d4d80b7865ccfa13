"""Figures of profiles, backtests and calibration."""

import numpy as np
from scipy import stats

from drinkfit.assessment.backtest import Backtest
from drinkfit.assessment.calibrate import RANKS, Calibration
from drinkfit.estimation.profile import Profile
from drinkfit.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    MAX_PANELS,
    VERMILION,
    Figure,
    legend,
    panels,
    plain,
    time_axis,
)


def plot_profile(result: Profile) -> Figure:
    """Draw each profile, with the cutoff of its interval.

    Args:
        result: What `profile` returned.

    Returns:
        The Matplotlib figure, with a panel for each quantity.
    """
    figure, grid = panels(len(result.table), 2.4)
    for axes, row in zip(grid, result.table.itertuples(), strict=True):
        curve = result.curves[result.curves["parameter"] == row.parameter]
        axes.plot(curve["value"], curve["drop"], ".-", color=BLUE, label="profile")
        axes.axhline(result.cutoff, color=VERMILION, linestyle="--", label="limit of the interval")
        if 0 < 50 * curve["value"].min() < curve["value"].max():
            axes.set_xscale("log")
        else:
            axes.locator_params("x", nbins=4)
        axes.set(ylim=(-0.05 * result.cutoff, 1.4 * result.cutoff), ylabel="drop in log-likelihood")
        axes.set_xlabel(plain(row.parameter + (f" ({row.note})" if row.note else "")))
    legend(figure, grid[0])
    return figure


def plot_backtest(result: Backtest) -> Figure:
    """Draw each method's earliest forecast of each held-out point, with its 90% interval.

    Args:
        result: What `backtest` returned.

    Returns:
        The Matplotlib figure, with a panel for each series and group.
    """
    keys = [key for key in ("series", "group") if key in result.forecasts]
    parts = list(result.forecasts.groupby(keys, sort=False))[:MAX_PANELS]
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


def plot_calibration(result: Calibration) -> Figure:
    """Draw the histograms of ranks, the least uniform first if there are many, over the range that chance allows.

    Args:
        result: What `calibrate` returned.

    Returns:
        The Matplotlib figure, with a panel for each of up to 12 quantities.
    """
    shown = result.table if len(result.table) <= 12 else result.table.nsmallest(12, "p_value")
    figure, grid = panels(len(shown), 2.2)
    for axes, row in zip(grid, shown.itertuples(), strict=True):
        band = stats.binom.ppf([0.005, 0.995], len(result.ranks), 0.1)
        axes.axhspan(*band, color=GREY, alpha=0.2, linewidth=0, label="99% of each bar, if calibrated")
        axes.hist(
            result.ranks[row.parameter], 10, range=(0, RANKS), color=BLUE if row.passed else VERMILION, rwidth=0.9
        )
        axes.set_title(plain(f"{row.parameter}: p = {row.p_value:.2g}"), loc="left", fontsize=10)
        axes.set(xlabel="rank of the true value", ylabel="simulations")
    legend(figure, grid[0])
    return figure
