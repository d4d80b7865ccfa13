"""R0 or trajectories over a grid of parameter values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.analysis.threshold import Threshold, warn_of_definition
from drinkfit.base.errors import InputError, warn
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.model.strata.rates import with_parameters
from drinkfit.solve.request import MAX_TIMES, check_times


@repeatable
def sweep(
    model: ModelLike,
    vary: Mapping[str, ArrayLike | str] | Sequence[str] | str,
    times: ArrayLike | str | None = None,
    *,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
) -> pd.DataFrame:
    """Compute R0, or trajectories, for every combination of some parameters' values.

    Args:
        model: A built-in model's name, a model file or a `Model`.
        vary: Each parameter's values, as an array or as text such as "0.1:0.5:0.1" or "1,2,5". One text such as
            "beta=0.1:0.5:0.1", or a list of them, does as well.
        times: The times of the trajectories. Without them the result is R0.
        preset: One of the model's named sets of values.
        values: Values that replace those of parameters, or the initial values of states.
        start: When the initial values hold; for R0, when to freeze rates that change with time and are not periodic.

    Returns:
        A column for each varied parameter, and then `R0`, or `time` and a column a state. Where R0 is not defined
        it is NaN, and a warning says why.

    Examples:
        >>> import drinkfit
        >>> drinkfit.sweep("sanchez2007", "beta=0.1,0.4")["R0"].round(6).tolist()
        [0.5, 2.0]
    """
    model, axes = load_model(model, preset=preset, values=values), []
    if not isinstance(vary, Mapping):
        entries = (entry.partition("=") for entry in ([vary] if isinstance(vary, str) else vary))
        vary = {name.strip(): text for name, _, text in entries}
    for name, given in vary.items():
        try:
            axes.append(check_times(given, None)[0])
        except InputError as error:
            raise InputError(f"{name}: {str(error).replace('times', 'values')}") from None
    grid = None if times is None else check_times(times, start)[0]
    if not axes or np.prod([float(len(axis)) for axis in axes]) * (1 if grid is None else len(grid)) > MAX_TIMES:
        raise InputError(f"A sweep needs a parameter to vary, and has at most {MAX_TIMES:,} rows.")
    columns = {name: mesh.ravel() for name, mesh in zip(vary, np.meshgrid(*axes, indexing="ij"), strict=True)}
    model, held = with_parameters(model, columns)
    varied = {own: column for name, column in columns.items() for own in held[name]}
    p = model.vector(varied)
    if grid is None:
        threshold = Threshold(model.with_present(varied), start or 0.0)
        numbers = threshold.r0(p)
        if (undefined := np.isnan(numbers)).any():
            reason = threshold.obstacle(p[undefined.argmax()])
            if undefined.all():
                raise InputError(reason)
            where = ", ".join(f"{name} = {column[undefined.argmax()]:g}" for name, column in columns.items())
            warn(f"{undefined.sum():,} of {len(p):,} rows have no R0. At {where}: {reason}")
        warn_of_definition(threshold)
        return pd.DataFrame(columns | {"R0_ngm" if "R0" in vary else "R0": numbers})

    from drinkfit.solve.solver import Solver

    solver = Solver(model, grid, start=start, rtol=1e-10)
    solution = solver.solve_many(p)
    if np.any(solution.status):
        solver.solve(p[np.argmax(solution.status != 0)])  # raises, with the cause
    labels = {name: np.repeat(column, len(grid)) for name, column in columns.items()} | {"time": np.tile(grid, len(p))}
    return pd.DataFrame(labels | dict(zip(model.states, solution.states.reshape(-1, len(model.states)).T, strict=True)))
