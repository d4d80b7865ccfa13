"""The random walk between a model and its data, given the rows that were seen."""

import numpy as np
import pandas as pd

from drinkfit.posterior.design import Block, Design
from drinkfit.runs.run import Run
from drinkfit.study.correlation import years_of
from drinkfit.study.evidence.totals import exposures
from drinkfit.study.joint_likelihoods import CORRELATED
from drinkfit.surveys.distributions import LINKS, Link

_MATRIX_CELLS = 2_000_000


def drifting(design: Design) -> list[Block]:
    """Return the blocks, each one group's rows of a series, that have drift."""
    series = design.study.series
    return [block for block in design.blocks if block.kind == CORRELATED and series[block.series].drift != 0]


def link_of(design: Design, block: Block) -> Link:
    """Return the scale on which a block drifts."""
    return LINKS[str(design.study.series[block.series].likelihood.link)]


def shifted(design: Design, block: Block, curve: np.ndarray, walk: np.ndarray) -> np.ndarray:
    """Return a curve of the model, moved by the block's walk."""
    link = link_of(design, block)
    return link.invert(link.apply(curve.clip(*design.bounds[block.series])) + walk)


def draw_walk(
    design: Design, block: Block, values: np.ndarray, means: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the walk at `times` for each draw, (draws, times), given the block's rows. `means` are `design.means`.

    A free walk and free errors are drawn, and the walk is corrected by its regression on what the two leave of the
    real misses. That is an exact conditional draw (Matheron's rule).
    """
    link, rows = link_of(design, block), design.rows.iloc[block.rows]
    spread, drift, _ = design.spreads(values)[:, block.group, block.series].T
    predicted = (means + design.pull * (1 - 2 * means))[:, block.rows].clip(*design.bounds[block.series])
    misses = link.apply(design.y[block.rows]) - link.apply(predicted)

    grid = np.unique(np.concatenate([times, *years_of(rows)]))
    elapsed, averages = grid - design.study.start, _averages(rows, grid)
    steps = np.sqrt(np.diff(elapsed, prepend=0)) * rng.standard_normal((len(values), len(grid)))
    walk = drift[:, None] * steps.cumsum(1)
    stated, extra = (rng.standard_normal(misses.shape) @ _root(matrix) for matrix in block.matrices[:2])
    left = misses - walk @ averages.T - stated - spread[:, None] * extra

    seen = np.flatnonzero(averages.any(0))
    with_rows = averages[:, seen] @ np.minimum.outer(elapsed[seen], elapsed)
    for part in np.array_split(np.arange(len(values)), 1 + len(values) * block.matrices.size // _MATRIX_CELLS):
        weighted = np.linalg.solve(block.covariance(spread[part], drift[part]), left[part, :, None])[..., 0]
        walk[part] += drift[part, None] ** 2 * weighted @ with_rows
    return walk[:, np.searchsorted(grid, times)]


def with_drift(run: Run, values: np.ndarray, group: int, times: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return one group's curves, (draws, times, series), with each drifting series moved by its walk."""
    design, moved = run.design, curves.copy()
    if blocks := [block for block in drifting(design) if block.group == group]:
        means, rng = design.means(values), np.random.default_rng([run.record["seed"], group])
        for block in blocks:
            walk = draw_walk(design, block, values, means, times, rng) / _curves_a_row(design, block, times)
            moved[..., block.series] = shifted(design, block, curves[..., block.series], walk)
    return moved


def _curves_a_row(design: Design, block: Block, times: np.ndarray) -> np.ndarray | float:
    """Return how many times larger a walk is in the rows than in the curve, which is for one person and one period."""
    series, rows = design.study.series[block.series], design.rows.iloc[block.rows].sort_values("time")
    if link_of(design, block) is not LINKS["identity"]:
        return 1.0
    years = rows["last"] - rows["first"] + 1 if series.period and series.period.sums_windows else 1
    return np.interp(times, rows["time"], exposures(rows) * years)


def underlying(design: Design, values: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return what each row measures, (draws, rows): the model with its drift, and without any error of the survey."""
    means, found = design.means(values), design.means(values, true=True)
    for block in drifting(design):
        rows = design.rows.iloc[block.rows]
        times = np.unique(np.concatenate(years_of(rows)))
        walk = draw_walk(design, block.part(known), values, means, times, rng)
        found[:, block.rows] = shifted(design, block, found[:, block.rows], walk @ _averages(rows, times).T)
    return found


def _averages(rows: pd.DataFrame, times: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a path at `times` into the mean over each row's window."""
    return np.array([np.isin(times, own) / len(own) for own in years_of(rows)])


def _root(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric root of a covariance, which may be singular."""
    sizes, directions = np.linalg.eigh(matrix)
    return directions * np.sqrt(sizes.clip(0)) @ directions.T
