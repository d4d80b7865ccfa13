"""The figure of a model's inputs."""

import numpy as np

from drinkfit.figures.style import BLUE, Figure, panels, plain, time_axis
from drinkfit.runs.run import Run

_FEW_POINTS = 60  # up to this many are marked


def plot_inputs(run: Run) -> Figure:
    """Draw each input over the time of a fit, dashed where it is held level beyond its ends."""
    study, first, last = run.study, run.study.start, float(run.design.times[-1])
    figure, grid = panels(len(study.model.inputs), 2.6)
    for axes, (name, series) in zip(grid, study.model.inputs.items(), strict=True):
        points = series.times[(first <= series.times) & (series.times <= last)]
        times = np.union1d(points, [first, last])
        given = times[(series.times[0] <= times) & (times <= series.times[-1])]
        style = "steps-post" if series.steps else "default"
        axes.plot(times, series(times), color=BLUE, drawstyle=style, linestyle="--", linewidth=1)
        axes.plot(given, series(given), color=BLUE, drawstyle=style)
        if len(points) <= _FEW_POINTS:
            axes.plot(points, series(points), "o", color=BLUE, markersize=3)
        axes.set_ylabel(plain(name))
        time_axis(axes, first, study.model.time_unit)
        axes.set_xlabel(study.clock.label, parse_math=False)
    return figure
