"""An input's numbers, and the function of time that stands for them in expressions.

In generated source an input is spelled by its `token`: a part that the name and the kind decide, and then a hash of the
numbers. The compiler leaves that hash out, so that all numbers share one piece of machine code.
"""

import hashlib
import re
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from drinkfit.model.functions import symbol

TOKEN = re.compile(r"(input_[0-9a-f]{12})_[0-9a-f]{24}")
_functions: dict[str, type["Input"]] = {}  # by token


class InputSeries:
    """A known series: straight between its points or in steps, and level beyond its ends. Call it with times."""

    def __init__(self, name: str, times: ArrayLike, values: ArrayLike, steps: bool, is_dated: bool = False) -> None:
        self.name, self.steps, self.is_dated = name, steps, is_dated
        self.times, self.values = np.array(times, float), np.array(values, float)
        self.times.flags.writeable = self.values.flags.writeable = False
        kind = hashlib.sha256(repr((name, steps)).encode()).hexdigest()[:12]
        numbers = hashlib.sha256(self.times.tobytes() + self.values.tobytes()).hexdigest()[:24]
        self.token = f"input_{kind}_{numbers}"

    def __call__(self, t: ArrayLike) -> np.ndarray:
        if self.steps:
            return self.values[np.maximum(np.searchsorted(self.times, np.asarray(t), "right") - 1, 0)]
        return np.asarray(np.interp(np.asarray(t, float), self.times, self.values))

    def slope(self, t: ArrayLike) -> np.ndarray:
        """Return the slope just after each time, of a series that is straight between its points."""
        return self._slopes()[np.searchsorted(self.times, np.asarray(t), "right")]

    def _slopes(self) -> np.ndarray:
        return np.concatenate([[0.0], np.diff(self.values) / np.diff(self.times), [0.0]])

    @property
    def knots(self) -> np.ndarray:
        """The times at which the series jumps or bends."""
        changes = np.diff(self.values, prepend=self.values[0]) if self.steps else np.diff(self._slopes())
        return self.times[changes != 0]

    def at(self, time: sp.Expr) -> sp.Expr:
        """Return the series at a symbolic time."""
        if self.token not in _functions:
            slope = type(f"slope_of_{self.token}", (Slope,), {"known": self})
            _functions.setdefault(self.token, type(self.token, (Input,), {"known": self, "slope": slope}))
        return _functions[self.token](time)

    def __repr__(self) -> str:
        return f"<Input {self.name}: {self.summary()}>"

    def summary(self) -> str:
        """Say in a few words what the series holds."""
        if len(self.times) == 1:
            return f"always {self.values[0]:g}"
        return (
            f"{len(self.times):,} points from t = {self.times[0]:g} to {self.times[-1]:g}, "
            f"{'in steps' if self.steps else 'joined by lines'}; values {self.values.min():g} to {self.values.max():g}"
        )


class Input(sp.Function):
    """An input as a function of time. Each series has a subclass, which is named by its token."""

    is_real = True
    known: ClassVar[InputSeries]
    slope: ClassVar[type["Slope"]]

    @classmethod
    def eval(cls, time: sp.Expr) -> sp.Expr | None:
        return sp.Float(float(cls.known(float(time)))) if time.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero if self.known.steps else self.slope(*self.args)

    def _sympystr(self, printer: Any) -> str:
        return self.known.name

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return InputSeries.at, (self.known, *self.args)


class Slope(sp.Function):
    """The derivative of an input. The solver stops at its jumps, so its own derivative is 0."""

    is_real = True
    known: ClassVar[InputSeries]

    @classmethod
    def eval(cls, time: sp.Expr) -> sp.Expr | None:
        return sp.Float(float(cls.known.slope(float(time)))) if time.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


def inputs_in(expressions: Iterable[sp.Expr]) -> list[InputSeries]:
    """Return the series that some expressions use, in the order of their names."""
    found = {node.known.token: node.known for expression in expressions for node in expression.atoms(Input)}
    return sorted(found.values(), key=lambda series: series.name)


def inputs_spelt_in(text: str) -> dict[str, InputSeries]:
    """Return the series whose tokens stand in generated text, in the order in which they first do."""
    return {found[0]: _functions[found[0]].known for found in TOKEN.finditer(text) if found[0] in _functions}


def with_steps_at(expression: sp.Expr, time: sp.Symbol, phase: sp.Symbol) -> sp.Expr:
    """Return the expression with its inputs in steps read at `phase`, so that they hold to the end of a stretch."""
    return expression.xreplace({e: e.xreplace({time: phase}) for e in expression.atoms(Input) if e.known.steps})


def by_name(expression: Any) -> Any:
    """Return an expression or a matrix with each input as a plain symbol, for display."""
    return expression.xreplace({node: symbol(node.known.name) for node in expression.atoms(Input)})
