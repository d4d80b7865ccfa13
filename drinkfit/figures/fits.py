"""Figures of a run. They are built without pyplot, so no window opens and no global state changes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from drinkfit.base.errors import InputError
from drinkfit.figures.strata import MAX_MULTIPLES, multiples
from drinkfit.figures.style import (
    BLUE,
    COLOURS,
    FEW_GROUPS,
    GREY,
    VERMILION,
    Figure,
    legend,
    panels,
    plain,
    tidy,
    time_axis,
)
from drinkfit.forecasting.drift import with_drift
from drinkfit.model.document import to_number
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import interval
from drinkfit.study.evidence.totals import exposures
from drinkfit.study.series import Series
from drinkfit.study.strata.rows import levels_of
from drinkfit.study.study import Study
from drinkfit.surveys.distributions import LINKS

_CURVE_DRAWS = 1000
_SMALL_PANELS = 60


def plot_fit(run: Run) -> Figure:
    """Draw each series over the posterior bands, and beside it the misses in standard errors.

    Up to four groups share the panels. With more, each of the first 60 pairs of series and group has a small one.
    A triangle is a bound, and points to what it hides. Counts with an exposure are shown for each person.
    Strata have a small panel each.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    study, fitted, design = run.study, _per_person(run), run.design
    groups, times = study.groups.names or ("",), np.linspace(study.start, design.rows["last"].max(), 200)
    estimates = fitted[design.owner >= len(study.surveyed)]
    values = run.values(_CURVE_DRAWS if len(groups) <= FEW_GROUPS else 200)
    local = design.space.local(values)
    if any(levels_of(series.name, study.model.strata)[1] for series in study.series):
        return _by_stratum(run, times, values)
    if len(groups) > FEW_GROUPS:
        return _small_panels(run, times, local)
    heights = [2.8] * len(study.surveyed) + [0.6 + 0.35 * min(len(estimates), 40)] * bool(len(estimates))
    figure = Figure(figsize=(9.5, 0.7 + sum(heights)), layout="constrained")
    cells = figure.add_gridspec(len(heights), 2, width_ratios=[2, 1], height_ratios=heights)
    grid = np.array([[figure.add_subplot(cells[row, side]) for side in (0, 1)] for row in range(len(study.surveyed))])
    if len(estimates):
        _outside(figure.add_subplot(cells[-1, :]), run)
    for member, group in enumerate(groups):
        curves, truths = (design.curves(local[:, member], times, true=true) for true in (False, True))
        moved = with_drift(run, values, member, times, curves)
        for index, (series, (main, side)) in enumerate(zip(study.surveyed, grid, strict=True)):
            rows, scale = fitted[(design.owner == index) & (design.member == member)], 100 if series.is_share else 1
            _bands(main, series, rows, times, curves[..., index], COLOURS[member], group)
            if series.drift != 0:
                label = None if member else "with drift"
                main.plot(times, scale * np.median(moved[..., index], 0), "--", color=COLOURS[member], label=label)
            if series.truth != series.prediction:
                label = None if member else "without breaks and misreporting"
                main.plot(times, scale * np.median(truths[..., index], 0), ":", color=COLOURS[member], label=label)
            has_errors = fitted["residual"][design.owner == index].notna().any()
            misses = rows["residual"] if has_errors else scale * (rows["value"] - rows["mean"])
            misses = misses.where(rows["bound"] == "")
            side.plot(rows["time"], misses, "o", color=COLOURS[member] if group else VERMILION, markersize=4)
            if member:
                continue
            main.set_title(plain(f"{series.name}: {series.entry['model']}"), loc="left")
            main.set_ylabel(unit_of(series, study))
            if has_errors:
                side.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
            side.axhline(0, color=GREY, linewidth=1)
            unit = ", in standard errors" if has_errors else ", in points" if series.is_share else ""
            side.set_ylabel(f"data − model{unit}")
    for axes in grid.flat:
        tidy(axes)
        clock_axis(axes, study)
    legend(figure, max(grid[:, 0], key=lambda axes: len(axes.get_legend_handles_labels()[0])))
    return figure


def clock_axis(axes: Axes, study: Study) -> None:
    """Label the x axis with the study's time."""
    time_axis(axes, study.start, study.model.time_unit)
    axes.set_xlabel(study.clock.label, parse_math=False)


def unit_of(series: Series, study: Study) -> str:
    """Return the label of a series' axis."""
    unit = "percent" if series.is_share else "per person" if "exposure" in series.rows else "value"
    unit = f"per {to_number(series.entry['per']):,g}" if "per" in series.entry else unit
    if not series.period:
        return unit
    length = f"{series.period.length:.3g} {study.clock.unit or 'time unit'}" + "s" * (series.period.length != 1)
    return f"{'total' if unit == 'value' else unit} in {length}"


def label_rows(axes: Axes, labels: list[str]) -> None:
    """Name the rows of a list of intervals inside the panel, where a long name takes no room from its neighbours."""
    for place, label in enumerate(labels):
        axes.annotate(plain(label, 44), (0.01, place), (0, 6), axes.get_yaxis_transform(), "offset points", fontsize=9)
    axes.set_yticks([])
    axes.set_ylim(len(labels) - 0.5, -0.8)


def _per_person(run: Run) -> pd.DataFrame:
    """Return the fitted rows on the scale of the curves."""
    fitted = run.fitted()
    for column in ("value", "se", "mean", "lower", "upper"):
        fitted[column] /= row_scales(run.study)
    return fitted if "bound" in fitted else fitted.assign(bound="")


def row_scales(study: Study) -> np.ndarray:
    """Return how many times its series' curve each row is: by its exposure, and by the years that it sums."""
    scales = []
    for series in study.series:
        years = series.rows["last"] - series.rows["first"] + 1 if series.period and series.period.sums_windows else 1
        scales.append(exposures(series.rows) * years)
    return np.concatenate(scales)


def _outside(axes: Axes, run: Run) -> None:
    """Draw the posterior of each quantity that has an outside estimate, in that estimate's standard errors."""
    design, labels = run.design, list[str]()
    for row in np.flatnonzero(design.owner >= len(run.study.surveyed)):
        series, place = run.study.series[design.owner[row]], len(labels)
        link = LINKS[str(series.likelihood.link)].apply
        scores = (link(run.predicted[0][:, row].clip(*series.likelihood.bounds)) - link(design.y[row])) / design.aux[
            row
        ]
        axes.hlines(place, *interval(scores), color=BLUE, alpha=0.5, linewidth=3)
        axes.plot(np.median(scores), place, "o", color=BLUE, markersize=4)
        labels.append(f"{series.entry['model']} = {design.y[row]:.3g} {design.rows['group'][row]}".strip())
    axes.axvspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=1)
    label_rows(axes, labels)
    axes.set_title("outside estimates", loc="left")
    axes.set_xlabel("model − estimate, in standard errors of the estimate")
    tidy(axes)


def _bands(
    axes: Axes, series: Series, rows: pd.DataFrame, times: np.ndarray, curve: np.ndarray, colour: str, group: str
) -> None:
    scale, first = 100 if series.is_share else 1, not axes.has_data()
    labels = ["model, 95% band", "95% of predicted data", "data, 95% interval"] if first else [""] * 3
    axes.fill_between(times, *interval(scale * curve), color=colour, alpha=0.25, linewidth=0, label=labels[0])
    axes.plot(times, scale * np.median(curve, axis=0), color=colour, label=plain(group) or "model, median")
    ends = scale * rows["lower"], scale * rows["upper"]
    axes.vlines(rows["time"], *ends, color=GREY, alpha=0.3, linewidth=5, label=labels[1])
    ink = colour if group else "black"
    for bound, marker in (("at most", "v"), ("at least", "^")):
        if len(own := rows[rows["bound"] == bound]):
            axes.plot(own["time"], scale * own["value"], marker, color=ink, ms=4, markerfacecolor="white")
    rows = rows[rows["bound"] == ""]
    errors = 1.96 * scale * rows["se"].fillna(0)
    axes.errorbar(rows["time"], scale * rows["value"], errors, fmt="o", color=ink, ms=3, lw=1, label=labels[2])


def _small_panels(run: Run, times: np.ndarray, local: np.ndarray) -> Figure:
    study, design, fitted = run.study, run.design, _per_person(run)
    parts = [part for part in fitted.groupby([design.member, design.owner]) if not study.series[part[0][1]].outside]
    parts = parts[:_SMALL_PANELS]
    figure = Figure(figsize=(9.5, 0.8 + 1.45 * -(-len(parts) // 5)), layout="constrained")
    for place, ((member, index), rows) in enumerate(parts, 1):
        axes, series = figure.add_subplot(-(-len(parts) // 5), 5, place), study.series[index]
        _bands(axes, series, rows, times, design.curves(local[:, member], times)[..., index], BLUE, "")
        title = study.groups.names[member] + (f": {series.name}" if len(study.surveyed) > 1 else "")
        axes.set_title(plain(title), loc="left", fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=True))
        axes.tick_params(labelsize=7)
        tidy(axes)
    figure.supylabel("percent" if all(series.is_share for series in study.surveyed) else "value", fontsize=10)
    legend(figure, figure.axes[0])
    return figure


def _by_stratum(run: Run, times: np.ndarray, values: np.ndarray) -> Figure:
    """Draw a row of panels for each series and group, with one for each of its strata."""
    study, design, fitted = run.study, run.design, _per_person(run)
    parts = [part for part in fitted.groupby([design.member, design.owner]) if not study.series[part[0][1]].outside]
    rows: dict[tuple[int, str], list[tuple[str, int, pd.DataFrame]]] = {}
    for (member, index), own in parts[:MAX_MULTIPLES]:
        stem, levels = levels_of(study.series[index].name, study.model.strata)
        title = ", ".join([*study.groups.names[member : member + 1], *(levels or ["all"])])
        rows.setdefault((member, stem), []).append((f"{title}: {stem}", index, own))
    figure, panels = multiples([[title for title, _, _ in row] for row in rows.values()])
    local = design.space.local(values)
    curves = {member: design.curves(local[:, member], times) for member in {member for member, _ in rows}}
    moved = {member: with_drift(run, values, member, times, own) for member, own in curves.items()}
    for ((member, _), row), places in zip(rows.items(), panels, strict=True):
        for (_, index, own), axes in zip(row, places, strict=True):
            series = study.series[index]
            _bands(axes, series, own, times, curves[member][..., index], BLUE, "")
            if series.drift != 0:
                median = (100 if series.is_share else 1) * np.median(moved[member][..., index], 0)
                axes.plot(times, median, "--", color=BLUE, label="with drift")
        places[0].set_ylabel(unit_of(series, study), fontsize=9)
    figure.axes[-1].set_xlabel(study.clock.label, parse_math=False, fontsize=9)
    legend(figure, figure.axes[0])
    return figure


def plot_r0_curve(run: Run) -> Figure:
    """Draw R0 over time, with the rates frozen at each moment.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    table = run.r0_curve()
    figure, (axes,) = panels(1)
    parts = list(table.groupby("group", sort=False)) if "group" in table else [("median and 95% band", table)]
    for colour, (name, rows) in zip(COLOURS, parts if len(parts) <= FEW_GROUPS else [], strict=False):
        axes.fill_between(rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        axes.plot(rows["time"], rows["median"], color=colour, label=plain(str(name)))
    for place, (_, rows) in enumerate(parts if len(parts) > FEW_GROUPS else []):
        axes.plot(rows["time"], rows["median"], color=BLUE, alpha=0.4, label=None if place else "each group's median")
    axes.axhline(1, color=GREY, linestyle="--")
    axes.set_ylabel("R0")
    clock_axis(axes, run.study)
    legend(figure, axes)
    return figure


def plot_groups(run: Run) -> Figure:
    """Draw the median and 95% interval, in each group, of what differs between the groups.

    Args:
        run: What `fit` or `load_run` returned.

    Returns:
        The figure.
    """
    groups = run.study.groups.names
    names = [str(name) for name, draws in run.posterior.data_vars.items() if "group" in draws.dims][:6]
    if not names:
        raise InputError("Nothing in this run differs between groups. Add pooled or separate under [groups].")
    figure = Figure(figsize=(9.5, 1.4 + 0.17 * len(groups)), layout="constrained")
    order = np.argsort(run.posterior[names[0]].median(("chain", "draw")).to_numpy())
    for axes, name in zip(figure.subplots(1, len(names), sharey=True, squeeze=False)[0], names, strict=True):
        draws = run.posterior[name].to_numpy().reshape(-1, len(groups))[:, order]
        axes.hlines(range(len(groups)), *interval(draws), color=BLUE, alpha=0.5)
        axes.plot(np.median(draws, axis=0), range(len(groups)), "o", color=BLUE, markersize=3.5)
        axes.set_yticks(range(len(groups)), [plain(groups[place]) for place in order], fontsize=8)
        axes.set_ylim(-0.7, len(groups) - 0.3)
        axes.set_xlabel(plain(name))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        tidy(axes)
    return figure
