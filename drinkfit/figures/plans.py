"""The figure of an optimal plan."""

from drinkfit.figures.style import BLUE, COLOURS, GREY, Figure, legend, panels, plain, time_axis
from drinkfit.projection.control.result import Plan
from drinkfit.projection.project import BASELINE


def plot_plan(result: Plan) -> Figure:
    """Draw each control with its bounds, and prevalence with the plan and without; or the states, if there is none.

    Args:
        result: The plan, from `control`.

    Returns:
        The Matplotlib figure.
    """
    figure, grid = panels(len(result.bounds) + 1)
    path, last = result.path, grid[-1]
    times = path.iloc[:, 0]
    for axes, (name, bounds) in zip(grid, result.bounds.items(), strict=False):
        axes.step(times, path[name], where="post", color=BLUE)
        reach = 5 * max(path[name].max() - path[name].min(), abs(path[name]).max())
        for bound in bounds:  # but not one so far off that it would flatten the path
            if not reach or abs(path[name] - bound).min() <= reach:
                axes.axhline(bound, color=GREY, linestyle=":", zorder=1)
        axes.set_ylabel(plain(name))
    if result.curves.empty:
        for name, colour in zip(path.columns[1 + len(result.bounds) :], COLOURS, strict=False):
            last.plot(times, path[name], color=colour, label=plain(name))
        last.set_ylabel("states")
    else:
        is_share = result.curves["upper"].max() <= 1
        factor = 100 if is_share else 1
        for scenario, rows in result.curves.groupby("scenario", sort=False):
            colour = "black" if scenario == BASELINE else BLUE
            band = factor * rows["lower"], factor * rows["upper"]
            last.fill_between(rows["time"], *band, color=colour, alpha=0.15, linewidth=0)
            last.plot(rows["time"], factor * rows["mean"], color=colour, label=scenario)
        if result.cap is not None:
            last.axhline(factor * result.cap, color=GREY, linestyle="--", label="cap", zorder=1)
        last.set_ylabel("prevalence, percent" if is_share else "prevalence")
    for axes in grid:
        time_axis(axes, times.iloc[0], result.time_unit)
        if result.time_label:
            axes.set_xlabel(result.time_label)
    legend(figure, last)
    return figure
