"""Figures of sensitivity indices."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, suggest
from drinkfit.figures.diagrams import plot_curves
from drinkfit.figures.style import BLUE, COLOURS, VERMILION, Figure, panels

if TYPE_CHECKING:
    from drinkfit.sensitivity.result import Sensitivity

_LABELS = {
    "index": "local index",
    "local": "local index",
    "prcc": "PRCC",
    "S1": "first-order index",
    "ST": "total index",
    "pawn": "PAWN distance",
    "mu_star": "mean absolute effect",
}
_MAX_POINTS = 2000


def plot_indices(table: "pd.DataFrame | Sensitivity") -> Figure:
    """Draw indices as bars with their 95% intervals, a panel a target; or as curves, if all targets are at times.

    Args:
        table: A `Sensitivity` or its table, or the tidy table of `local_sensitivity`.

    Returns:
        The Matplotlib figure.
    """
    table = table if isinstance(table, pd.DataFrame) else table.table
    table = table[table["partner"] == ""] if "partner" in table else table
    measures = [column for column in _LABELS if column in table]
    if "time" in table and table["time"].notna().all():
        named = table.assign(target=table["target"].str.partition("@")[0])
        if "chance" in table and "S1" in table:  # on the same scale as these indices, so drawn as one more curve
            chance = named.drop_duplicates(["target", "time"]).assign(parameter="(chance)")
            named = pd.concat([named, chance.assign(S1=chance["chance"], ST=chance["chance"])])
        wide = named.pivot(index=["parameter", "time"], columns="target", values=measures)
        wide.columns = labels = [f"{_LABELS[measure]} of {target}" for measure, target in wide.columns]
        return plot_curves(wide.reset_index(), labels, "parameter")
    targets = table.groupby("target", sort=False)
    figure, places = panels(len(targets), 0.9 + (0.16 + 0.06 * len(measures)) * table["parameter"].nunique())
    thickness = 0.8 / len(measures)
    for axes, (target, rows) in zip(places, targets, strict=True):
        rows = rows.sort_values("ST" if "ST" in rows else measures[0], key=abs, na_position="first")
        for place, measure in enumerate(measures):
            values, errors = rows[measure].fillna(0), rows.get(f"{measure}_conf")
            if errors is not None:
                errors = errors.replace(np.inf, 1 + values.abs().max())  # past any index
            if "lower" in rows:
                errors = np.nan_to_num(abs(rows[["lower", "upper"]].to_numpy().T - values.to_numpy()))
            colour = COLOURS[place] if len(measures) > 1 else np.where(values >= 0, BLUE, VERMILION)
            heights = np.arange(len(rows)) + 0.4 - (place + 0.5) * thickness
            axes.barh(heights, values, thickness, xerr=errors, color=colour, label=_LABELS[measure])
            if (floor := rows.get(f"{measure}_floor")) is not None:
                axes.plot(floor, heights, "o", color="black", markerfacecolor="white", ms=4, label="noise floor")
        axes.set_yticks(range(len(rows)), rows["parameter"])
        axes.locator_params("x", nbins=5)
        axes.axvline(0, color="black", linewidth=0.8)
        remark = f" (chance: {rows['chance'].iloc[0]:.0%} of variance)" if "chance" in rows else ""
        remark = " (undefined)" if rows[measures].isna().all(axis=None) else remark
        axes.set_title(str(target)[:40] + remark, loc="left")
        axes.set_xlabel(_LABELS[measures[0]] if len(measures) == 1 else "index")
    if len(measures) > 1:
        figure.legend(*places[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_scatter(result: "Sensitivity", target: str | None = None) -> Figure:
    """Draw one target against each input, for up to 2,000 runs.

    Args:
        result: A global analysis.
        target: The target's label. By default the first.

    Returns:
        The Matplotlib figure, with a panel for each input.
    """
    target = target or result.outputs.columns[0]
    if target not in result.outputs:
        raise InputError(f"'{target}' is not a target of this result. {suggest(target, result.outputs.columns)}")
    rows = np.random.default_rng(0).permutation(len(result.inputs))[:_MAX_POINTS]
    figure, places = panels(result.inputs.shape[1], 2.4)
    for axes, (name, values) in zip(places, result.inputs.items(), strict=True):
        axes.plot(values.iloc[rows], result.outputs[target].iloc[rows], ".", color=BLUE, markersize=3, alpha=0.4)
        axes.set(xlabel=name, ylabel=target[:40])
        axes.locator_params(nbins=5)
    return figure
