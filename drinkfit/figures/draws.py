"""Figures of a run's draws: against the prior, along the chains, and in pairs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from drinkfit.base.errors import InputError
from drinkfit.figures.style import BLUE, COLOURS, FEW_GROUPS, GREY, VERMILION, Figure, legend, plain
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import interval, scalars, thin

_MAX_PANELS = 40
_MAX_PAIRED = 6
_POINTS = 1000


def _shown(run: Run) -> list[str]:
    """Return the labels worth a panel: not a trend's increments, nor each of many groups' values."""
    labels = [label for label in run.labels.values() if label.name not in run.study.varying.innovations]
    few = [label for label in labels if label.group is None or len(run.study.groups.names) <= FEW_GROUPS]
    return [str(label) for label in few or labels][:_MAX_PANELS]


def _grid(names: list[str]) -> tuple[Figure, list[Axes]]:
    across = min(4, len(names))
    down = -(-len(names) // across)
    figure = Figure(figsize=(9.5, 0.4 + 1.7 * down), layout="constrained")
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(down, across, place)
        axes.set_title(plain(name, 30), loc="left", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def plot_parameters(run: Run) -> Figure:
    """Draw each parameter's posterior over its prior.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    names, both = _shown(run), [scalars(run.tree[group].to_dataset()) for group in ("prior", "posterior")]
    figure, grid = _grid(names)
    for name, axes in zip(names, grid, strict=True):
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        prior, posterior = (draws[name][np.isfinite(draws[name])] for draws in both)
        if not (prior.size and posterior.size):
            continue
        ends = np.array([interval(prior, 0.8), interval(posterior, 0.99)])
        margin = 1e-6 * (abs(ends).max() or 1)
        edges = np.linspace(ends.min() - margin, ends.max() + margin, 41)
        for draws, colour, text in ((prior, GREY, "prior"), (posterior, BLUE, "posterior")):
            axes.stairs(
                np.histogram(draws, edges)[0] / draws.size, edges, fill=True, color=colour, alpha=0.55, label=text
            )
    legend(figure, grid[0])
    return figure


def plot_traces(run: Run) -> Figure:
    """Draw each chain's draws in order. Chains that have converged overlap, and show no trend.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    names, found = _shown(run), scalars(run.posterior)
    figure, grid = _grid(names)
    places = thin(np.arange(run.posterior.sizes["draw"]), 300)
    for name, axes in zip(names, grid, strict=True):
        for chain, (colour, draws) in enumerate(zip(COLOURS, found[name], strict=False), 1):
            axes.plot(places, draws[places], color=colour, linewidth=0.6, alpha=0.7, label=f"chain {chain}")
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.set_xlabel("draw", fontsize=9)
    legend(figure, grid[0])
    return figure


def plot_pairs(run: Run) -> Figure:
    """Draw the draws of up to six parameters against each other, the most correlated if there are more.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    found = {name: x.ravel() for name, x in scalars(run.posterior).items() if name in run.design.space.labels}
    names = [name for name in _shown(run) if name in found]
    if len(names) < 2:
        raise InputError("The run has one parameter, so there are no pairs.")
    ranks = np.array([found[name].argsort().argsort() for name in names])
    strength = abs(np.corrcoef(ranks) - np.eye(len(names))).max(1)
    names = [names[k] for k in sorted(np.argsort(-strength)[:_MAX_PAIRED])]
    side, diverging = len(names) - 1, run.tree["sample_stats"]["diverging"].to_numpy().ravel()
    figure = Figure(figsize=(min(9.5, 2 + 1.7 * side), 1 + 1.5 * side), layout="constrained")
    grid = figure.subplots(side, side, squeeze=False, sharex="col", sharey="row")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = found[names[column]], found[names[row + 1]]
        axes.plot(thin(x, _POINTS), thin(y, _POINTS), ".", color=BLUE, ms=2, alpha=0.35, label="draws")
        axes.plot(
            x[diverging][:200],
            y[diverging][:200],
            "x",
            color=VERMILION,
            ms=4,
            label="divergent" * bool(diverging.any()),
        )
        axes.set_xlabel(plain(names[column], 22), fontsize=9)
        axes.set_ylabel(plain(names[row + 1], 22), fontsize=9)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    legend(figure, grid[0, 0])
    return figure
