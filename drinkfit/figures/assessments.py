"""Figures of searches, profiles and calibration."""

import numpy as np
from scipy import stats

from drinkfit.assessment.calibrate import RANKS, Calibration
from drinkfit.estimation.estimate import Estimate
from drinkfit.estimation.multistart import SAME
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


def plot_waterfall(result: Estimate | Profile) -> Figure:
    """Draw how far below the best value each search ended, in order. A level stretch is one optimum, found repeatedly.

    Args:
        result: What `estimate` or `profile` returned.

    Returns:
        The Matplotlib figure.
    """
    figure, (axes,) = panels(1)
    drops, at_rest = result.searches["below_best"].to_numpy(), result.searches["at_rest"].to_numpy()
    ranks, is_best, has_ended = np.arange(1, len(drops) + 1), drops < SAME, np.isfinite(drops)
    for chosen, label, colour, marker in (
        (is_best, "reached the best value", VERMILION, "o"),
        (~is_best & at_rest, "came to rest lower", BLUE, "o"),
        (~is_best & ~at_rest & has_ended, "ran out of steps", GREY, "x"),
    ):
        if chosen.any():
            axes.plot(
                ranks[chosen], drops[chosen], marker, color=colour, markersize=3, label=f"{label} ({chosen.sum()})"
            )
    axes.set_yscale("symlog", linthresh=10 * SAME, linscale=0.5)
    axes.set_ylim(-3 * SAME, 2 * max(drops[has_ended].max(), 1))
    axes.locator_params("x", integer=True)
    failed = f"; {(~has_ended).sum()} more found no valid start" * (not has_ended.all())
    axes.set(xlabel=f"searches, the best first{failed}", ylabel="log-density below the best")
    axes.set_title(
        "The best fit is confirmed" if result.confirmed else "The best fit is not confirmed", loc="left", fontsize=10
    )
    legend(figure, axes)
    return figure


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
