"""The figure of a prior check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from drinkfit.assessment.prior_check import STAY, PriorCheck
from drinkfit.figures.fits import clock_axis, label_rows, row_scales, unit_of
from drinkfit.figures.style import BLUE, FEW_GROUPS, GREY, Figure, legend, panels, plain
from drinkfit.posterior.r0 import r0_name
from drinkfit.study.evidence.censoring import signs
from drinkfit.study.series import Series

_SERIES_PANELS, _MAX_ROWS = 9, 8
_WIDE = 30  # the ratio of a band's top to the largest observation, beyond which an axis is logarithmic
_SHOWN = ["observed", "median", "lower", "upper", "lower_50", "upper_50"]


def plot_prior_check(result: PriorCheck) -> Figure:
    """Draw the data over what the priors predict for them, and beside that R0, the mean stays and outside estimates.

    The first nine pairs of series and group are drawn, and up to eight quantities of each kind.

    Args:
        result: What `prior_check` returned.

    Returns:
        The figure.
    """
    study, table = result.study, result.predictions.copy()
    table[_SHOWN] = table[_SHOWN].div(row_scales(study), axis=0)
    table["sign"] = np.concatenate([signs(series.rows).str[:1] for series in study.series])
    owner = np.repeat(range(len(study.series)), [len(series.rows) for series in study.series])
    is_surveyed, groups = owner < len(study.surveyed), table.get("group", pd.Series("", table.index))
    tracks = list(table[is_surveyed].groupby([owner[is_surveyed], groups[is_surveyed]], sort=False))[:_SERIES_PANELS]
    estimates = table.assign(label=(table["series"] + " " + groups).str.strip())[~is_surveyed].head(_MAX_ROWS)
    names = [name for name in result.table["quantity"].unique() if name.startswith(STAY)]
    r0, stays = (_summaries(result, kind) for kind in ([r0_name(study)], names))
    unit = f" ({study.model.time_unit})".removesuffix(" ()")
    lists = [("R0", r0), (f"mean stay{unit}", stays), ("outside estimates", estimates)]
    lists = [(title, rows) for title, rows in lists if len(rows)]

    figure, axes = panels(len(tracks) + len(lists), 2.8)
    for ((index, group), rows), own in zip(tracks, axes, strict=False):
        _track(own, study.series[index], rows.sort_values("time"))
        own.set_title(plain(study.series[index].name + f" ({group})" * bool(group), 36), loc="left")
        own.set_ylabel(unit_of(study.series[index], study))
        clock_axis(own, study)
    for (title, rows), own in zip(lists, axes[len(tracks) :], strict=True):
        _intervals(own, rows)
        own.set_title(plain(title), loc="left")
        if rows is r0:
            own.axvline(1, color=GREY, linestyle="--", linewidth=1)
    legend(figure, axes[0])
    return figure


def _summaries(result: PriorCheck, names: list[str]) -> pd.DataFrame:
    labels = [str(label) for name in names for label in result.study.groups.labels(name)[:FEW_GROUPS]]
    draws = result.draws[[label for label in labels if label in result.draws]]
    levels = {"median": 0.5, "lower": 0.025, "upper": 0.975, "lower_50": 0.25, "upper_50": 0.75}
    table = pd.DataFrame({key: draws.quantile(level, interpolation="nearest") for key, level in levels.items()})
    table = table[np.isfinite(table).all(axis=1)].head(_MAX_ROWS)
    return table.assign(label=[label.removeprefix(STAY) for label in table.index], observed=np.nan)


def _track(axes: Axes, series: Series, rows: pd.DataFrame) -> None:
    time, at = rows["time"], rows[_SHOWN] * (100 if series.is_share else 1)
    for (low, high), alpha, label in ((("lower", "upper"), 0.15, "95%"), (("lower_50", "upper_50"), 0.3, "50%")):
        style = {"color": BLUE, "alpha": alpha, "label": f"prior, {label}"}
        if time.nunique() > 1:
            axes.fill_between(time, at[low], at[high], linewidth=0, **style)  # type: ignore[arg-type]
        else:
            axes.vlines(time, at[low], at[high], linewidth=10, **style)  # type: ignore[arg-type]
    axes.plot(time, at["median"], "-" if time.nunique() > 1 else "_", color=BLUE, label="prior, median")
    for sign, marker, face in (("", "o", "black"), ("<", "v", "white"), (">", "^", "white")):
        own, label = rows["sign"] == sign, "" if sign else "data"
        axes.plot(time[own], at["observed"][own], marker, color="black", markerfacecolor=face, ms=3.5, label=label)
    size = abs(at["observed"]).max()
    if size > 0 and at["upper"].max() > _WIDE * size:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(size)))


def _intervals(axes: Axes, rows: pd.DataFrame) -> None:
    places = np.arange(len(rows))
    axes.hlines(places, rows["lower"], rows["upper"], color=BLUE, alpha=0.15, linewidth=9)
    axes.hlines(places, rows["lower_50"], rows["upper_50"], color=BLUE, alpha=0.3, linewidth=9)
    axes.plot(rows["median"], places, "|", color=BLUE, markersize=9, markeredgewidth=2)
    axes.plot(rows["observed"], places, "o", color="black", markersize=3.5)
    label_rows(axes, list(rows["label"]))
    low, high = rows[["lower", "observed"]].min(axis=None), rows[["upper", "observed"]].max(axis=None)
    if 0 < 10 * low < high:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=6))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
