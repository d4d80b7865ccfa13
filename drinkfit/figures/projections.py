"""The figure of a projection."""

from itertools import cycle

from drinkfit.figures.style import COLOURS, GREY, Figure, legend, panels, plain, time_axis
from drinkfit.projection.project import BASELINE, Projection


def plot_projection(result: Projection) -> Figure:
    """Draw each scenario's prevalence with its 95% band, and beside it the difference from the baseline.

    Args:
        result: The projection, from `project`.

    Returns:
        The Matplotlib figure.
    """
    parts = list(result.curves.groupby("scenario", sort=False))
    figure, grid = panels(min(len(parts), 2), 3.6)
    colours = cycle(COLOURS[:-1])
    for name, rows in parts:
        colour = "black" if name == BASELINE else next(colours)
        shown = (
            rows if name == BASELINE else rows[rows["time"].shift(-1, fill_value=rows["time"].max()) >= result.begin]
        )
        columns = [("median", "lower", "upper"), ("averted", "averted_lower", "averted_upper")]
        for axes, (middle, low, high), sign in zip(grid, columns, (100, -100), strict=False):
            axes.fill_between(
                shown["time"], sign * shown[low], sign * shown[high], color=colour, alpha=0.15, linewidth=0
            )
            axes.plot(shown["time"], sign * shown[middle], color=colour, label=plain(str(name)))
    for axes, label in zip(grid, (f"{result.prevalence}, percent", "less the baseline, in points"), strict=False):
        axes.axvline(result.begin, color=GREY, linestyle=":")
        axes.set_ylabel(plain(label))
        time_axis(axes, result.begin, result.time_unit)
        if result.time_label:
            axes.set_xlabel(result.time_label)
    legend(figure, grid[0])
    return figure
