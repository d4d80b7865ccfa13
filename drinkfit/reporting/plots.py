"""Figures of a run. They are built without pyplot, so no window opens and no global state changes."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drinkfit.inference.design import Design
from drinkfit.inference.diagnostics import interval
from drinkfit.inference.run import Run
from drinkfit.reporting.style import BLUE, GREY, VERMILION, tidy

_CURVE_DRAWS = 1000


def plot_fit(run: Run) -> Figure:
    """Draw each series over the posterior bands, and beside it the misses in standard errors."""
    study, fitted, design = run.study, run.fitted(), Design(run.study)
    values = run.values()
    times = np.linspace(study.start, design.times[-1], 200)
    curves = design.curves(values[:: max(1, len(values) // _CURVE_DRAWS)], times)
    figure = Figure(figsize=(9.5, 0.5 + 3 * len(study.series)), layout="constrained")
    panels = figure.subplots(len(study.series), 2, squeeze=False, width_ratios=[2, 1])
    label = "year" if 1800 < study.start < 2300 else f"time ({study.model.time_unit})".removesuffix(" ()")
    for index, (series, (main, side)) in enumerate(zip(study.series, panels, strict=True)):
        rows = fitted[design.owner == index]
        is_share = (series.rows["kind"] != "value").all()
        scale = 100 if is_share else 1
        curve, observed = scale * curves[..., index], scale * rows["value"]
        main.fill_between(times, *interval(curve), color=BLUE, alpha=0.25, linewidth=0, label="model, 95% band")
        main.plot(times, np.median(curve, axis=0), color=BLUE, label="model, median")
        ends = scale * rows["lower"], scale * rows["upper"]
        main.vlines(rows["time"], *ends, color=GREY, alpha=0.35, linewidth=6, label="95% of predicted data")
        errors = 1.96 * scale * rows["se"].fillna(0)
        main.errorbar(
            rows["time"],
            observed,
            errors,
            fmt="o",
            color="black",
            markersize=3.5,
            linewidth=1,
            label="data, 95% interval",
        )
        main.set_title(f"{series.name}: {series.entry['model']}", loc="left", parse_math=False)
        main.set_ylabel("percent" if is_share else "value")

        has_errors = rows["residual"].notna().any()
        if has_errors:
            side.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        side.axhline(0, color=GREY, linewidth=1)
        misses = rows["residual"] if has_errors else observed - scale * rows["mean"]
        side.plot(rows["time"], misses, "o", color=VERMILION, markersize=4)
        side.set_ylabel("data − model" + (", in standard errors" if has_errors else ""))
        for axes in (main, side):
            tidy(axes)
            axes.set_xlabel(label, parse_math=False)
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            axes.ticklabel_format(useOffset=False)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def plot_parameters(run: Run) -> Figure:
    """Draw each parameter's posterior over its prior."""
    names = [str(name) for name in run.posterior.data_vars]
    across = min(4, len(names))
    down = -(-len(names) // across)
    figure = Figure(figsize=(9.5, 0.4 + 1.8 * down), layout="constrained")
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(down, across, place)
        axes.set_title(name, loc="left", parse_math=False, fontsize=10)
        axes.set_yticks([])
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.spines[["top", "right", "left"]].set_visible(False)
        prior, posterior = (run.tree[group][name].to_numpy().ravel() for group in ("prior", "posterior"))
        prior, posterior = prior[np.isfinite(prior)], posterior[np.isfinite(posterior)]
        if not (prior.size and posterior.size):
            continue
        ends = np.array([interval(prior, 0.8), interval(posterior, 0.99)])
        margin = 1e-6 * (abs(ends).max() or 1)
        edges = np.linspace(ends.min() - margin, ends.max() + margin, 41)
        for draws, colour, text in ((prior, GREY, "prior"), (posterior, BLUE, "posterior")):
            axes.stairs(
                np.histogram(draws, edges)[0] / draws.size,
                edges,
                fill=True,
                color=colour,
                alpha=0.55,
                label=text,
            )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
