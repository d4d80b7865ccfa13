"""R0 or trajectories over a grid of parameter values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.analysis.threshold import Threshold
from drinkfit.base.errors import InputError
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.solve.request import MAX_TIMES, check_times


@repeatable
def sweep(
    model: ModelLike,
    vary: Mapping[str, ArrayLike | str],
    times: ArrayLike | str | None = None,
    *,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
) -> pd.DataFrame:
    """Return R0, or with `times` the trajectories, for every combination of the values in `vary`.

    Values are arrays, or text such as "0.1:0.5:0.1". Two parameters without times give an R0 surface.
    """
    model, axes = load_model(model, preset=preset, values=values), []
    for name, given in vary.items():
        try:
            axes.append(check_times(given, None)[0])
        except InputError as error:
            raise InputError(f"{name}: {str(error).replace('times', 'values')}") from None
    grid = None if times is None else check_times(times, start)[0]
    if not axes or np.prod([float(len(axis)) for axis in axes]) * (1 if grid is None else len(grid)) > MAX_TIMES:
        raise InputError(f"A sweep needs a parameter to vary, and has at most {MAX_TIMES:,} rows.")
    columns = {name: mesh.ravel() for name, mesh in zip(vary, np.meshgrid(*axes, indexing="ij"), strict=True)}
    p = model.vector(columns)
    if grid is None:
        return pd.DataFrame(
            columns | {"R0_ngm" if "R0" in vary else "R0": Threshold(model.with_present(vary), start or 0.0).r0(p)}
        )

    from drinkfit.solve.solver import Solver

    solver = Solver(model, grid, start=start, rtol=1e-10)
    solution = solver.solve_many(p)
    if np.any(solution.status):
        solver.solve(p[np.argmax(solution.status != 0)])  # raises, with the cause
    labels = {name: np.repeat(column, len(grid)) for name, column in columns.items()} | {"time": np.tile(grid, len(p))}
    return pd.DataFrame(labels | dict(zip(model.states, solution.states.reshape(-1, len(model.states)).T, strict=True)))
