"""Figures of a model's analysis: bifurcations, indices, sweeps and surfaces."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from drinkfit.analysis.bifurcate import Bifurcation
from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.rows import rounded
from drinkfit.figures.style import BLUE, COLOURS, GREY, VERMILION, Figure, panels
from drinkfit.model.parser import join_name, split_name
from drinkfit.model.strata.levels import named_among

_MARKERS = {"fold": "o", "transcritical": "s", "hopf": "^", "corner": "D"}
_DASHES = ("-", "--", ":", "-.")


def plot_bifurcation(result: Bifurcation, states: Sequence[str] | str | None = None) -> Figure:
    """Draw a bifurcation diagram: stable branches solid, unstable ones dashed, and bistable ranges shaded.

    Args:
        result: What `bifurcate` returned.
        states: The state to draw, or several whose sum is drawn; by default the drinkers.

    Returns:
        A Matplotlib figure.
    """
    known = result.states or result.model.states
    shown = [states] if isinstance(states, str) else list(states or result.model.drinkers or known[:1])
    for name in (name for name in shown if name not in known):
        raise InputError(f"The diagram has no state '{shorten(name, 40)}'. {suggest(name, known)}")
    figure, (axes,) = panels(1, 3.8)
    keys = {"stable": Line2D([], [], color=BLUE), "unstable": Line2D([], [], color=VERMILION, linestyle="--")}
    for branch, stable in zip(result.branches, result.stable, strict=True):
        heights = branch[shown].sum(axis=1)
        for is_stable, places in groupby(range(len(stable)), stable.__getitem__):
            rows = list(places)
            part = heights.iloc[rows[0] : rows[-1] + 2]
            axes.plot(part.index, part, "-" if is_stable else "--", color=BLUE if is_stable else VERMILION)
    for point in result.points:
        height = sum(point.state[name] for name in shown)
        (keys[point.kind],) = axes.plot(point.value, height, _MARKERS[point.kind], color="black", markersize=5)
    for low, high in result.bistable:
        axes.axvspan(low, high, color=GREY, alpha=0.15, linewidth=0)
        keys["bistable"] = Line2D([], [], color=GREY, alpha=0.15, linewidth=9)
    when = ", mean over a cycle" if result.periodic else " at equilibrium"
    axes.set(xlabel=result.parameter, ylabel=" + ".join(shown) + when + " (share)" * result.in_shares)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_curves(table: pd.DataFrame, columns: Sequence[str] | str, by: str | Sequence[str] | None = None) -> Figure:
    """Draw columns of a table over time, each in a panel of its own.

    Args:
        table: A table with a column `time`, as from `simulate` or `sweep`.
        columns: The column or columns to draw. With strata, D stands for all of its own, and several states share a
            panel for each stratum.
        by: The column or columns whose values tell the curves apart, such as a swept parameter.

    Returns:
        A Matplotlib figure.
    """
    columns = [columns] if isinstance(columns, str) else columns
    columns = [own for name in columns for own in named_among(name, map(str, table.columns)) or [name]]
    if not by and len({split_name(name)[0] for name in columns}) > 1 and all("[" in name for name in columns):
        return _by_stratum(table, columns)
    figure, places = panels(len(columns))
    keys = [by] if isinstance(by, str) else list(by or ())
    groups = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    for axes, column in zip(places, columns, strict=True):
        for index, (values, rows) in enumerate(groups):
            colour, dashes = COLOURS[index % len(COLOURS)], _DASHES[index // len(COLOURS) % 4]
            axes.plot(rows["time"], rows[column], dashes, color=colour, label=", ".join(map(rounded, values)))
        axes.set(xlabel="time", ylabel=column)
    if keys and len(groups) <= 28:
        handles = places[0].get_legend_handles_labels()
        figure.legend(*handles, title=", ".join(keys), loc="outside right upper", frameon=False)
    return figure


def _by_stratum(table: pd.DataFrame, columns: Sequence[str]) -> Figure:
    """Draw a panel for each stratum, with a curve for each of its columns."""
    stems, strata = (list(dict.fromkeys(part)) for part in zip(*map(split_name, columns), strict=True))
    figure, places = panels(len(strata), 2.2)
    for axes, levels in zip(places, strata, strict=True):
        for index, stem in enumerate(stems):
            if (name := join_name(stem, levels)) in columns:
                axes.plot(table["time"], table[name], color=COLOURS[index % len(COLOURS)], label=stem)
        axes.set(title=", ".join(levels), xlabel="time")
    figure.legend(*places[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def plot_r0(table: pd.DataFrame) -> Figure:
    """Draw a sweep of R0: a curve over one parameter, or a surface over two, with R0 = 1 marked.

    Args:
        table: What `sweep` returned without times.

    Returns:
        A Matplotlib figure.
    """
    *names, column = table.columns
    figure, (axes,) = panels(1, 3.8)
    if len(names) == 1:
        axes.plot(table[names[0]], table[column], color=BLUE)
        axes.axhline(1, color=GREY, linestyle="--")
        axes.set(xlabel=names[0], ylabel="R0")
        return figure
    if len(names) != 2 or table[names].nunique().min() < 2:
        raise InputError("R0 can be drawn over one parameter, or over two with two or more values each.")
    grid = table.pivot_table(index=names[1], columns=names[0], values=column, dropna=False)
    heights = np.ma.masked_invalid(grid.to_numpy())
    axes.grid(False)
    figure.colorbar(axes.contourf(grid.columns, grid.index, heights, 14, cmap="viridis"), label="R0")
    if heights.min() < 1 < heights.max():
        axes.clabel(axes.contour(grid.columns, grid.index, heights, [1], colors="white"), fmt="R0 = 1")
    axes.set(xlabel=names[0], ylabel=names[1])
    return figure
