"""Trajectories as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, SolveError, suggest, warn
from drinkfit.model.inputs.coverage import warn_if_missed
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.solve import fixed
from drinkfit.solve.request import check_times
from drinkfit.solve.solver import Solver
from drinkfit.solve.switching import solve_switching

METHODS = ("adaptive", *fixed.METHODS)


def simulate(
    model: ModelLike,
    times: ArrayLike | str,
    *,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    method: str = "adaptive",
    step: float | None = None,
    observables: bool = False,
    rtol: float = 1e-10,
    atol: float | None = None,
    max_steps: int = 1_000_000,
) -> pd.DataFrame:
    """Solve a model's equations. This is `drinkfit.simulate` without chance."""
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    model = load_model(model, preset=preset, values=values)
    grid, start = check_times(times, start)
    if method != "adaptive":
        step = min(np.diff(np.union1d(grid, start)), default=1.0) if step is None else step
        states = fixed.solve_fixed(model, grid, start, method, step)
        if states.min() < 0 and _of_people(model, states).min() < 0:
            message = f"{method} with step {step:g} gave negative states. Use a shorter step, or nsfd."
            warn(message)
    elif step is None and model.switches:
        states = solve_switching(model, grid, start, rtol, atol, max_steps)
    elif step is None:
        states = Solver(model, grid, start=start, rtol=rtol, atol=atol, max_steps=max_steps).solve().states
    else:
        raise InputError("The adaptive method chooses its own steps. Leave step out, or name another method.")
    if method == "adaptive" and atol is None:
        _warn_if_unresolved(model, start, states, rtol)
    warn_if_missed(model, start, grid.max())
    names, blocks = ["time", *model.states], [grid[:, None], states]
    if observables:
        reported = model.reported
        names += reported
        blocks.append(model.function(list(reported.values()))(grid, states, model.vector()))
    return pd.DataFrame(np.hstack(blocks), columns=names)


def _warn_if_unresolved(model: Model, start: float, states: np.ndarray, rtol: float) -> None:
    """Warn if all that starts empty stays near the default tolerance, which the other states have set."""
    initial = model.initial_state()
    is_scaled = all(value.is_zero for value in model.initial) and not model.switches  # by Solver
    if initial.all() or is_scaled:
        return
    largest, limit = abs(states[:, initial == 0]).max(), rtol * min(initial[initial > 0], default=1.0)
    if not 0 < largest < limit:
        return
    slopes = model.function(model.rhs)(start, initial, model.vector())
    if abs(slopes[initial == 0]).max() < limit:  # or else they rose and died away between the times
        warn(
            f"The states that start at 0 stay below {largest:.2g}, which is too small for the solver's default "
            f"tolerance. If they matter, set atol to {rtol * largest:.0e}."
        )


def compare_steps(
    model: ModelLike,
    times: ArrayLike | str,
    steps: float | Sequence[float],
    *,
    methods: str | Sequence[str] = ("nsfd", "euler", "rk4"),
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
) -> pd.DataFrame:
    """Measure the fixed-step methods against the adaptive solution.

    Args:
        model: A built-in model's name, a model file, or a model.
        times: Where to measure: an array, or text such as "0:25:1".
        steps: One step length or several.
        methods: One or several of "nsfd", "euler", "rk4" and "sandow".
        preset: A named set of values in the model.
        values: Parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When the initial values hold. By default the earliest time.

    Returns:
        A row for each method and step: `method`, `step`, `error`, `minimum` and `note`. Both numbers are of the states
        that count people. `error` is the largest miss, as a share of the adaptive solution's largest value.
    """
    model = load_model(model, preset=preset, values=values)
    solver = Solver(model, times, start=start, rtol=1e-12)
    exact, rows = _of_people(model, solver.solve().states), []
    for method in [methods] if isinstance(methods, str) else methods:
        if method not in fixed.METHODS:
            raise InputError(f"There is no fixed-step method '{method}'. {suggest(method, fixed.METHODS)}")
        for step in map(float, np.ravel(steps)):
            try:
                states = _of_people(model, fixed.solve_fixed(model, solver.times, solver.start, method, step))
                note = "negative states" if states.min() < 0 else ""
                rows.append((method, step, abs(states - exact).max() / abs(exact).max(), states.min(), note))
            except SolveError as error:
                rows.append((method, step, np.nan, np.nan, str(error)))
    return pd.DataFrame(rows, columns=["method", "step", "error", "minimum", "note"])


def _of_people(model: Model, states: np.ndarray) -> np.ndarray:
    """Keep the columns that count people: a cost may dwarf them, and a balance may fall below 0."""
    return states[:, [model.states.index(name) for name in model.person_states]]
