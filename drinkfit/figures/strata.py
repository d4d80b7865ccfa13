"""Strata as small multiples."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from drinkfit.base.errors import InputError
from drinkfit.figures.style import BLUE, COLOURS, FEW_GROUPS, GREY, Figure, legend, plain, tidy
from drinkfit.projection.project import BASELINE, Projection
from drinkfit.runs.levels import estimates_by_level
from drinkfit.runs.storage import RunLike

_ACROSS = 4
MAX_MULTIPLES = 96


def multiples(titles: Sequence[Sequence[str]], are_times: bool = True) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure with a small panel for each title. Each set of them starts a new row."""
    widest = max(map(len, titles))
    across = widest if widest <= _ACROSS + 1 else _ACROSS
    downs = [-(-len(own) // across) for own in titles]
    figure = Figure(figsize=(min(9.5, 2 + 3.4 * across), 0.9 + 2.0 * sum(downs)), layout="constrained")
    panels = []
    for row, own in zip(np.cumsum([0, *downs]), titles, strict=False):
        panels.append([figure.add_subplot(sum(downs), across, row * across + k + 1) for k in range(len(own))])
        for axes, title in zip(panels[-1], own, strict=True):
            axes.set_title(plain(title, 130 // max(across, 2)), loc="left", fontsize=9)
            axes.tick_params(labelsize=8)
            if are_times:
                axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
                axes.ticklabel_format(useOffset=False)
            tidy(axes)
    return figure, panels


def plot_levels(run: RunLike) -> Figure:
    """Draw the median and 95% interval, in each level, of the parameters that differ between strata.

    Up to four independent groups stand side by side; of more, only the medians are drawn.

    Args:
        run: A run of a stratified model, or its folder.

    Returns:
        The figure.
    """
    table = estimates_by_level(run)
    if table.empty:
        raise InputError("Nothing in this run differs between levels. Add separate, pooled or smooth under [strata].")
    parts = list(table.groupby("parameter", sort=False))[:MAX_MULTIPLES]
    figure, (panels,) = multiples([[str(name) for name, _ in parts]], are_times=False)
    for axes, (_, rows) in zip(panels, parts, strict=True):
        groups = list(rows.groupby("group", sort=False)) if "group" in rows else [("", rows)]
        levels = list(rows["level"].unique())
        for place, (group, own) in enumerate(groups):
            if len(groups) > FEW_GROUPS:
                axes.plot(range(len(levels)), own["median"], color=BLUE, alpha=0.3, linewidth=1)
                continue
            x = np.arange(len(levels)) + 0.15 * (place - (len(groups) - 1) / 2)
            axes.vlines(x, own["lower"], own["upper"], color=COLOURS[place], alpha=0.6)
            axes.plot(x, own["median"], "o", color=COLOURS[place], markersize=4, label=plain(str(group)))
        axes.set_xticks(range(len(levels)), list(map(plain, levels)), rotation=90 * (len("".join(levels)) > 20))
        axes.set_xlim(-0.5, len(levels) - 0.5)
    if panels[0].get_legend_handles_labels()[0]:
        legend(figure, panels[0])
    return figure


def plot_projection_by_stratum(result: Projection) -> Figure:
    """Draw each scenario's prevalence with its 95% band, in a panel for each stratum.

    Args:
        result: The projection of a stratified model, from `project`.

    Returns:
        The figure.
    """
    if result.strata is None:
        raise InputError("This projection has no strata, or its prevalence names some. Use plot_projection.")
    parts = list(result.strata.groupby("stratum", sort=False))[:MAX_MULTIPLES]
    figure, (panels,) = multiples([[str(name) for name, _ in parts]])
    for axes, (_, rows) in zip(panels, parts, strict=True):
        colours = cycle(COLOURS[:-1])
        for name, own in rows.groupby("scenario", sort=False):
            colour, is_changed = "black", own["time"].shift(-1, fill_value=np.inf) > result.begin
            if name != BASELINE:
                colour, own = next(colours), own[is_changed]
            axes.fill_between(own["time"], 100 * own["lower"], 100 * own["upper"], color=colour, alpha=0.15, lw=0)
            axes.plot(own["time"], 100 * own["median"], color=colour, label=plain(str(name)))
        axes.axvline(result.begin, color=GREY, linestyle=":")
    figure.supylabel(plain(f"{result.prevalence}, percent", 30), fontsize=10)
    legend(figure, panels[0])
    return figure
