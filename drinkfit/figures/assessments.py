"""Figures of profiles and calibration."""

from scipy import stats

from drinkfit.assessment.calibrate import RANKS, Calibration
from drinkfit.estimation.profile import Profile
from drinkfit.figures.style import (
    BLUE,
    GREY,
    VERMILION,
    Figure,
    legend,
    panels,
    plain,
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
