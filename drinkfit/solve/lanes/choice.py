"""Whether a batch is solved in lanes. Its numbers are the same either way, so only the time counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from drinkfit.model.model import Model
from drinkfit.model.ordering import parts_of
from drinkfit.solve.lanes.code import LANES
from drinkfit.solve.lanes.dopri5 import DOPRI5, SCALAR_SLOPES
from drinkfit.solve.lanes.machine import Routine
from drinkfit.solve.lanes.slopes import lane_slopes

# Rough seconds on one core; only their ratios matter.
_A_STEP, _A_STEP_AND_PART = 150e-9, 5e-9  # of one trajectory, and for each distinct part of its equations
_LOADING = 0.003
_COMPILING_SLOPES, _COMPILING_A_PART = 0.02, 3e-4
_COMPILING_DOPRI5 = 0.05  # a sixth of its time, as it serves every model from then on
_MAX_STATES_WITH_INPUTS = 12  # beyond which moving the states in and out of the lanes costs what they gain


@dataclass
class _Account:
    """A model's equations, and the time that this process has spent on them one trajectory at a time."""

    equations: tuple[tuple[sp.Expr, ...], ...]  # the derivatives, the states and the parameters
    spent: float = 0.0

    @cached_property
    def parts(self) -> int:
        return len(list(parts_of(self.equations[0])))

    @cached_property
    def slopes(self) -> Routine | None:
        return lane_slopes(*self.equations)

    def compiling(self) -> float:
        """Return the time that is yet to be spent before the lanes can run."""
        is_new = self.slopes is not None and not self.slopes.is_ready()
        of_slopes = is_new * (_COMPILING_SLOPES + _COMPILING_A_PART * self.parts)
        return of_slopes + (0.0 if DOPRI5.is_ready() else _COMPILING_DOPRI5)


_account = lru_cache(maxsize=256)(_Account)


def slopes_for_lanes(model: Model, runs: int, steps: Callable[[], int]) -> int | None:
    """Return the `slopes` for `solve_in_lanes`, or None if one trajectory at a time is the quicker.

    Code is compiled once the model's batches, with this one, would take as long without it. So small jobs compile
    nothing, and many small batches do in the end. `steps` counts those of one trajectory.
    """
    if runs < LANES // 2:
        return None
    account = _account((model.rhs, model.state_symbols, model.parameter_symbols))
    if account.spent < _LOADING or account.spent < account.compiling():
        account.spent += runs * steps() * (_A_STEP + _A_STEP_AND_PART * account.parts)
        if account.spent < _LOADING or account.spent < account.compiling():
            return None
    if account.slopes is not None:
        return account.slopes.address
    return SCALAR_SLOPES if len(model.states) <= _MAX_STATES_WITH_INPUTS else None
