"""Trajectories as tables."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.errors import InputError, suggest
from drinkfit.model.model import ModelLike, Values, load_model
from drinkfit.solve.solver import Solver

METHODS = ("adaptive",)


def simulate(
    model: ModelLike,
    times: ArrayLike | str,
    *,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    method: str = "adaptive",
    observables: bool = False,
    rtol: float = 1e-10,
    atol: float | None = None,
    max_steps: int = 1_000_000,
) -> pd.DataFrame:
    """Solve a model; return `time`, a column a state and, if asked, a column an observable.

    `times` is an array, or text such as "0:25:1" (which includes 25) or "1,2,5". The initial values hold
    at `start`, by default the earliest time.
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    model = load_model(model, preset=preset, values=values)
    solver = Solver(model, times, start=start, rtol=rtol, atol=atol, max_steps=max_steps)
    states = solver.solve().states
    names, blocks = ["time", *model.states], [solver.times[:, None], states]
    if observables:
        names += model.observables
        blocks.append(model.function(list(model.observables.values()))(solver.times, states, model.vector()))
    return pd.DataFrame(np.hstack(blocks), columns=names)
