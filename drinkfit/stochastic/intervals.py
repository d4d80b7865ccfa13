"""Bounds on an expression while t stays in an interval and all else is fixed: interval arithmetic."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np
import sympy as sp

from drinkfit.compiler.cache import inner
from drinkfit.model.codegen import source
from drinkfit.model.conditions import Floor, Step, Switch
from drinkfit.model.functions import TIME
from drinkfit.model.inputs.series import Input

Interval = tuple[float, float]


@inner
def _times(x: float, y: float) -> float:
    return 0.0 if x == 0 or y == 0 else x * y  # an end may be infinite where the values are not


@inner
def product(a: Interval, b: Interval) -> Interval:
    w, x, y, z = _times(a[0], b[0]), _times(a[0], b[1]), _times(a[1], b[0]), _times(a[1], b[1])
    return (np.nan, np.nan) if np.isnan(w + z) and np.isnan(x + y) else (min(w, x, y, z), max(w, x, y, z))


@inner
def power(a: Interval, exponent: float) -> Interval:
    low, high = a if exponent % 1 == 0 else (max(a[0], 0.0), max(a[1], 0.0))
    x, y = low**exponent, high**exponent
    if low < 0 <= high and exponent < 0:
        return -np.inf, np.inf
    return min(x, y, 0.0 if low < 0 < high else np.inf), max(x, y)


@inner
def wave(a: Interval, shift: float) -> Interval:
    """Bound cos(x - shift)."""
    first, last = (a[0] - shift) / (2 * np.pi), (a[1] - shift) / (2 * np.pi)
    x, y = np.cos(a[0] - shift), np.cos(a[1] - shift)
    low = -1.0 if np.ceil(first - 0.5) <= last - 0.5 else min(x, y)
    return low, 1.0 if np.ceil(first) <= last else max(x, y)


NAMESPACE = {"xp": np, "product": product, "power": power, "wave": wave}
_RISING = {
    sp.exp: "xp.exp({})",
    sp.log: "xp.log(max({}, 0.0))",
    sp.tanh: "xp.tanh({})",
    sp.sign: "xp.sign({})",
    sp.atan: "xp.arctan({})",
    Floor: "xp.floor({})",
    Step: "1.0 * ({} >= 0.0)",
    Switch: "1.0 * ({} >= 0.0)",
}


class Bounds:
    """Writes `lines` that work out (low, high) pairs while t lies between the variables `t` and `until`."""

    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        self.lines: list[str] = []
        self._names, self._known = names, {TIME: "(t, until)"}

    def of(self, expression: sp.Expr) -> str:
        """Return the variable that holds the expression's bounds."""
        if expression not in self._known:
            pair = self._pair(expression)
            self._known[expression] = f"b{len(self.lines)}"
            self.lines.append(f"b{len(self.lines)} = {pair}")
        return self._known[expression]

    def _pair(self, node: sp.Expr) -> str:
        if not node.has(TIME):
            return "({0}, {0})".format(source(node, self._names))
        if node.is_Pow and node.exp.has(TIME):
            logarithm = self.of(sp.log(node.base, evaluate=False))
            exponent = f"product({logarithm}, {self.of(node.exp)})"
            return f"(xp.exp({exponent}[0]), xp.exp({exponent}[1]))"
        parts = [self.of(argument) for argument in node.args]
        if isinstance(node, Input):
            return f"{node.known.token}.bounds({parts[0]})"
        if node.is_Mul:
            return reduce("product({}, {})".format, parts)
        if node.is_Pow:
            return f"power({parts[0]}, {parts[1]}[0])"
        if node.func in (sp.sin, sp.cos):
            return f"wave({parts[0]}, {math.pi / 2 if node.func is sp.sin else 0.0!r})"
        if node.func is sp.Abs:
            return "(max({0}[0], -{0}[1], 0.0), max(-{0}[0], {0}[1]))".format(*parts)
        # What is left rises with each of its arguments.
        form = "{}" if node.is_Add else {sp.Min: "min({})", sp.Max: "max({})", **_RISING}[node.func]
        ends = [(" + " if node.is_Add else ", ").join(f"{part}[{end}]" for part in parts) for end in (0, 1)]
        return f"({form.format(ends[0])}, {form.format(ends[1])})"
