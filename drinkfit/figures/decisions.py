"""The figures of an appraisal, and of the values of information."""

from itertools import cycle

from matplotlib.axes import Axes

from drinkfit.figures.style import COLOURS, GREY, Figure, legend, panels, plain
from drinkfit.projection.appraisal.appraise import Appraisal
from drinkfit.projection.appraisal.frontier import EFFICIENT
from drinkfit.projection.appraisal.worth import Worth
from drinkfit.sampling.diagnostics import thin

_MOST_POINTS, _MOST_BARS = 1000, 10
_WILLINGNESS = "willingness to pay for a unit of effect"


def plot_appraisal(result: Appraisal) -> Figure:
    """Draw the cost-effectiveness plane, and beside it the acceptability curves with their frontier.

    Args:
        result: The appraisal, from `appraise`. With fixed values it has only the plane.

    Returns:
        The Matplotlib figure.
    """
    is_uncertain = len(result.draws) > len(result.table)
    figure, grid = panels(1 + is_uncertain, 3.9)
    baseline, *others = result.table["scenario"]
    colours = {baseline: "black", **dict(zip(others, cycle(COLOURS[:-1]), strict=False))}
    _plane(grid[0], result, colours)
    if is_uncertain:
        _acceptability(grid[1], result, colours)
    legend(figure, grid[0])
    return figure


def _plane(axes: Axes, result: Appraisal, colours: dict[str, str]) -> None:
    for row in result.table.itertuples():
        own, colour = result.draws[result.draws["scenario"] == row.scenario], colours[str(row.scenario)]
        cloud = thin(own[["extra_effect", "extra_cost"]].to_numpy(), _MOST_POINTS)
        axes.scatter(cloud[:, 0], cloud[:, 1], s=5, color=colour, alpha=0.25, linewidths=0)
        mean = [row.extra_effect], [row.extra_cost]
        axes.scatter(*mean, s=50, color=colour, edgecolors="black", zorder=3, label=plain(str(row.scenario), 30))
    frontier = result.table[result.table["status"] == EFFICIENT].sort_values("extra_cost")
    if len(frontier) > 1:
        axes.plot(frontier["extra_effect"], frontier["extra_cost"], color="black", linewidth=1.2, label="frontier")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(0, color=GREY, linewidth=0.8)
    if result.willingness is not None:
        axes.axline((0, 0), slope=result.willingness, color=GREY, linestyle="--", label="willingness to pay")
    axes.set(xlabel="effect beyond the baseline's", ylabel="cost beyond the baseline's")


def _acceptability(axes: Axes, result: Appraisal, colours: dict[str, str]) -> None:
    for name, rows in result.acceptability.groupby("scenario", sort=False):
        axes.plot(rows["willingness"], rows["p_best"], color=colours[str(name)], linewidth=1.2)
        chosen = rows["p_best"].where(rows["chosen"])
        axes.plot(rows["willingness"], chosen, color=colours[str(name)], linewidth=6, alpha=0.35)
    if result.willingness is not None:
        axes.axvline(result.willingness, color=GREY, linestyle="--")
    axes.set(xlabel=_WILLINGNESS, ylabel="probability of being best", ylim=(-0.03, 1.03))
    axes.set_title("thick: the highest expected net benefit", fontsize="medium", color="#555555")
    axes.locator_params("x", nbins=5)


def plot_worth(result: Worth) -> Figure:
    """Draw the value of perfect information by the willingness to pay, and beside it what each thing is worth.

    Args:
        result: The values, from `worth`. The ten largest for parameters and for waves are shown, with 95% intervals.

    Returns:
        The Matplotlib figure.
    """
    rows = result.table.groupby("kind", sort=False).head(_MOST_BARS)
    figure, (left, right) = panels(2, max(3.6, 0.24 * len(rows)))
    figure.set_figwidth(11)
    curve = result.appraisal.acceptability.drop_duplicates("willingness")
    left.plot(curve["willingness"], curve["evpi"], color="black")
    left.axvline(result.willingness, color=GREY, linestyle="--")
    left.set(xlabel=_WILLINGNESS, ylabel="value of perfect information", ylim=(0, None))
    left.locator_params("x", nbins=5)
    colours = rows["kind"].map({"EVPI": GREY, "EVPPI": COLOURS[0], "EVSI": COLOURS[1]})
    right.barh(range(len(rows)), rows["value"], xerr=2 * rows["error"], color=list(colours), error_kw={"linewidth": 1})
    right.set_yticks(range(len(rows)), [plain(text, 55) for text in rows["learning"]], fontsize="small")
    right.invert_yaxis()
    right.set(xlabel=f"value at a willingness of {result.willingness:,.10g}", xlim=(0, None))
    return figure
