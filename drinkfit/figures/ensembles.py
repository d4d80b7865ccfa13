"""Figures of many stochastic runs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.rows import rounded
from drinkfit.figures.style import COLOURS, GREY, Figure, panels, plain
from drinkfit.model.strata.levels import named_among
from drinkfit.stochastic.result import Ensemble

_MAX_PATHS = 100
_MARKERS = "os^Dv><"

States = str | Sequence[str] | None


def plot_bands(
    result: Ensemble, states: States = None, level: float = 0.95, reference: pd.DataFrame | None = None
) -> Figure:
    """Draw each state's mean and band over time; without a sweep, up to 100 runs too.

    Args:
        result: The runs, from `ensemble` or `network`.
        states: One state or several, with a panel each. By default all.
        level: The share of runs inside the band.
        reference: A table from `simulate`, drawn for comparison.

    Returns:
        The Matplotlib figure.
    """
    shown, bands = _shown(result, states), result.bands(level)
    figure, places = panels(len(shown))
    for axes, name in zip(places, shown, strict=True):
        if not result.swept:
            for run, rows in result.paths[result.paths["run"] <= _MAX_PATHS].groupby("run"):
                axes.plot(rows["time"], rows[name], color=GREY, linewidth=0.4, alpha=0.5, label="runs" * (run == 1))
        for index, label, rows in _curves(bands[bands["state"] == name], result.swept):
            _band(axes, rows, "time", "mean", index, label or f"mean, and {100 * level:g}% of runs")
        if reference is not None:
            axes.plot(reference["time"], reference[name], "--", color="black", label="equations", zorder=4)
        axes.set(xlabel="time", ylabel=name)
    return _with_legend(figure, result.swept)


def plot_histogram(result: Ensemble, states: States = None, bins: int = 20) -> Figure:
    """Draw the distribution of each state where the runs stopped.

    Args:
        result: The runs, from `ensemble` or `network`.
        states: One state or several, with a panel each. By default all.
        bins: The most bins for a state.

    Returns:
        The Matplotlib figure.
    """
    shown, table = _shown(result, states), result.histogram(bins)
    figure, places = panels(len(shown))
    for axes, name in zip(places, shown, strict=True):
        for index, label, rows in _curves(table[table["state"] == name], result.swept):
            edges = [*rows["lower"], *rows["upper"].iloc[-1:]] or [0]
            axes.stairs(rows["runs"], edges, fill=True, alpha=0.6, color=COLOURS[index], label=label)
        axes.set(xlabel=f"{name} at the stop", ylabel="runs")
        axes.locator_params(nbins=5, integer=True, min_n_ticks=2)
    return _with_legend(figure, result.swept)


def plot_extinction(result: Ensemble, states: States = None) -> Figure:
    """Draw the probability that nobody is in some states, with its 95% interval.

    Args:
        result: The runs, from `ensemble` or `network`.
        states: One state or several. By default the drinkers.

    Returns:
        The Matplotlib figure.
    """
    table, (figure, (axes,)) = result.extinction(states), panels(1, 3.8)
    if table["time"].isna().all():
        raise InputError("The runs share no time to draw. Give times that come before they stop.")
    names = _longest_first(table, result.swept)
    across, others = _axis(axes, table, names if names and table["time"].nunique() == 1 else ["time", *result.swept])
    for index, label, rows in _curves(table, others):
        _band(axes, rows, across, "probability", index, label)
    axes.set_ylabel(plain(f"probability that {' + '.join(_shown(result, states or result.drinkers))} = 0"))
    return _with_legend(figure, others)


def plot_summary(result: Ensemble, states: States = None, across: str | None = None) -> Figure:
    """Draw a sweep: each state's final mean ± one standard deviation.

    Args:
        result: A sweep, from `network`.
        states: One state or several, with a panel each. By default all.
        across: The setting on the x axis. By default the one with the most values.

    Returns:
        The Matplotlib figure.
    """
    if not result.swept:
        raise InputError("A summary is drawn over a sweep. Give a setting several values, or draw the histogram.")
    if across not in (None, *result.swept):
        raise InputError(f"'{shorten(across, 40)}' is not swept. {suggest(str(across), result.swept)}")
    shown, table = _shown(result, states), result.summary()
    table = table.assign(lower=(table["mean"] - table["sd"]).clip(lower=0), upper=table["mean"] + table["sd"])
    order = sorted(_longest_first(table, result.swept), key=lambda name: name != across)
    figure, places = panels(len(shown))
    for axes, name in zip(places, shown, strict=True):
        across, others = _axis(axes, table, order)
        for index, label, rows in _curves(table[table["state"] == name], others):
            _band(axes, rows, across, "mean", index, label)
        axes.set_ylabel(f"{name} at the stop, mean ± sd")
    return _with_legend(figure, order[1:])


def _shown(result: Ensemble, states: States) -> Sequence[str]:
    given = [states] if isinstance(states, str) else states or ()
    states = [state for name in given for state in named_among(name, result.columns) or [name]]
    for name in states:
        if name not in result.columns:
            raise InputError(f"There is no state '{shorten(name, 40)}'. {suggest(name, result.columns)}")
    return states or result.columns


def _longest_first(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: -table[name][np.isfinite(table[name])].nunique())


def _axis(axes: Axes, table: pd.DataFrame, names: Sequence[str]) -> tuple[str, Sequence[str]]:
    """Put the first of `names` on the x axis, on a log scale if its values suit one. Return it, and the others."""
    values = table[names[0]]
    if values.min() > 0 and values.median() < values[np.isfinite(values)].max() / 8:
        axes.set_xscale("log")
    axes.set_xlabel(names[0])
    return names[0], names[1:]


def _curves(table: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[int, str, pd.DataFrame]]:
    groups = list(table.groupby(list(by))) if by else [((), table)]
    if len(groups) > len(COLOURS):
        raise InputError(f"A panel has at most {len(COLOURS)} curves, and this would have {len(groups)}. Sweep less.")
    for index, (values, rows) in enumerate(groups):
        yield index, ", ".join(map(rounded, values)), rows


def _band(axes: Axes, rows: pd.DataFrame, x: str, y: str, index: int, label: str) -> None:
    marker = _MARKERS[index] if x != "time" or len(rows) == 1 else ""
    axes.fill_between(rows[x], rows["lower"], rows["upper"], color=COLOURS[index], alpha=0.18, linewidth=0)
    axes.plot(rows[x], rows[y], color=COLOURS[index], marker=marker, markersize=4, label=label, zorder=3)


def _with_legend(figure: Figure, by: Sequence[str]) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, title=", ".join(by), loc="outside lower center", ncols=5, frameon=False)
    return figure
