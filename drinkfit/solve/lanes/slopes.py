"""A model's derivatives for all lanes at once, from the same lines as its scalar function.

The function is `slopes(t, phase, z, p, out)`. Each argument is the address of `Vectors`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf, nan

import sympy as sp

from drinkfit.model.codegen import define
from drinkfit.model.inputs.series import Input, Slope
from drinkfit.model.ordering import key_of, parts_of
from drinkfit.solve.generate import derivative_lines
from drinkfit.solve.lanes.code import VECTOR, Code, Operand, Traced, Vectors
from drinkfit.solve.lanes.machine import Routine

_LLVM_NAMES = {"abs": "fabs", "arctan": "atan"}


def lane_slopes(rhs: Sequence[sp.Expr], y: Sequence[sp.Symbol], p: Sequence[sp.Symbol]) -> Routine | None:
    """Return the function, not yet compiled. A model with inputs has none, as each lane looks up its own time."""
    has_inputs = any(isinstance(part, Input | Slope) for part in parts_of(rhs))
    return None if has_inputs else Routine(partial(_write, rhs, y, p), 5, __name__, key_of((rhs, y, p)))


def _write(rhs: Sequence[sp.Expr], y: Sequence[sp.Symbol], p: Sequence[sp.Symbol], code: Code, *rows: Traced) -> None:
    t, phase, z, parameters, out = map(Vectors, rows)
    record = define("slopes", "t, phase, z, p, out", derivative_lines(rhs, y, p), {"xp": _Functions(code)})
    record(t[0], phase[0], z, parameters, out)


class _Functions:
    """What generated lines take from NumPy."""

    inf, nan = inf, nan

    def __init__(self, code: Code) -> None:
        self._code = code

    def __getattr__(self, name: str) -> Callable[[Operand], Traced]:
        """LLVM has the functions of one number, most of them under NumPy's names."""
        return lambda x: self._code.intrinsic(_LLVM_NAMES.get(name, name), self._code.cast(x, VECTOR))

    def minimum(self, a: Operand, b: Operand) -> Traced:
        first = self._code.cast(a, VECTOR)
        return self._code.where((first <= b) | ~first.equals(first), first, b)

    def maximum(self, a: Operand, b: Operand) -> Traced:
        first = self._code.cast(a, VECTOR)
        return self._code.where((first >= b) | ~first.equals(first), first, b)

    def sign(self, x: Traced) -> Traced:
        return self._code.where(x > 0.0, 1.0, self._code.where(x < 0.0, -1.0, x))
