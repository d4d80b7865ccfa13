"""Conditions in expressions: comparisons that are 1 or 0, rounding down, and a choice between formulas."""

from collections.abc import Collection, Iterable
from itertools import product
from typing import Any

import sympy as sp

_MAX_TRIED = 8  # comparisons in one condition, whose every combination is tried


class Level(sp.Function):
    """A function that is level between its jumps, so that its derivative is 0 wherever it has one."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Step(Level):
    """1 where the argument is at least 0, else 0. The solver knows the time of the jump in advance."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(1 if x >= 0 else 0) if x.is_Number and x is not sp.nan else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\operatorname{{step}}\left({printer._print(self.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")


class Switch(Level):
    """As Step, of any argument. The time of the jump must be found while solving."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return Step.eval(x)

    def _sympystr(self, printer: Any) -> str:
        return f"at_least({printer._print(self.args[0])}, 0)"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\left[{printer._print(self.args[0])} \geq 0\right]" + (f"^{{{exp}}}" if exp else "")


class Floor(Level):
    """The largest whole number that is no greater than the argument."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.floor(x) if x.is_Number else None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\left\lfloor {printer._print(self.args[0])}\right\rfloor" + (f"^{{{exp}}}" if exp else "")


def piecewise(*arguments: sp.Expr) -> sp.Expr:
    """Of value, condition, value, condition, ..., give the first value whose condition holds.

    A last value without a condition applies when none holds. Without one, the result is then not a number.
    """
    conditions = [*map(_truth, arguments[1::2]), sp.S.One]
    value, undecided = _first_of(list(zip(arguments[::2], conditions, strict=False)), sp.S.One)
    return value + sp.sqrt(-undecided)


def _first_of(pieces: list[tuple[sp.Expr, sp.Expr]], reached: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the first value whose condition holds, and whether none does. `reached` is 0 if an earlier one did.

    Halving the list keeps the formula of many pieces both small and shallow.
    """
    if len(pieces) == 1:
        ((value, holds),) = pieces
        return holds * _harmless(value, reached * holds), 1 - holds
    half = len(pieces) // 2
    early, none_early = _first_of(pieces[:half], reached)
    late, none_late = _first_of(pieces[half:], reached * none_early)
    return early + none_early * late, none_early * none_late


def chosen(*arguments: float) -> float:
    """`piecewise` of numbers."""
    for value, condition in zip(arguments[::2], [*arguments[1::2], 1.0], strict=False):
        if condition:
            return value
    raise ValueError("no condition holds")


def _truth(condition: sp.Expr) -> sp.Expr:
    """Return 1 where a condition is not 0, and 0 where it is."""
    marks = {jump: sp.Dummy() for jump in condition.atoms(Step, Switch)}
    logic = condition.xreplace(marks)
    if len(marks) <= _MAX_TRIED and logic.free_symbols <= set(marks.values()):
        cases = product((sp.S.Zero, sp.S.One), repeat=len(marks))
        if all(logic.xreplace(dict(zip(marks.values(), case, strict=True))) in (0, 1) for case in cases):
            return condition
    return 1 - Switch(condition) * Switch(-condition)


def _harmless(value: sp.Expr, applies: sp.Expr) -> sp.Expr:
    """Return the value unchanged where `applies` is 1, and a finite number where it is 0.

    A condition often guards its value, as t > 5 guards log(t - 5), and 0 times NaN would be NaN. So each operand
    that may be out of range, and that the condition bears on, is 1 where the value does not apply.
    """
    if not value.args or isinstance(value, Level) or not value.free_symbols & applies.free_symbols:
        return value
    parts = [_harmless(part, applies) for part in value.args]
    is_polynomial = value.is_Pow and value.exp.is_Integer and value.exp > 0
    if value.func in (sp.log, sp.exp, sp.Pow) and not is_polynomial:
        # The square keeps 1 - applies in one piece, so that no rounding comes of adding it.
        parts[0] = applies * parts[0] + (1 - applies) ** 2
    return value.func(*parts, evaluate=False) if value.func in (sp.Min, sp.Max) else value.func(*parts)


def with_known_times(expression: sp.Expr, time: sp.Symbol, unknown: Collection[Any]) -> sp.Expr:
    """Make a Step of each Switch whose time is plain: it is free of `unknown`, and linear in time or level."""

    def settle(argument: sp.Expr) -> sp.Expr:
        is_linear = not argument.has(Level) and not argument.diff(time).has(time) and argument.is_polynomial(time)
        is_plain = is_linear or not _between_steps(argument).has(time)
        return Step(argument) if is_plain and not argument.has(*unknown) else Switch(argument)

    return expression.replace(Switch, settle) if expression.has(Switch) else expression


def switches_in(expressions: Iterable[sp.Expr], time: sp.Symbol, states: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Return the parts of some expressions that jump at times which are not known before solving."""
    found = {node for expression in expressions for node in expression.atoms(Level)}
    unknown = (node for node in found if node.has(*states) or _between_steps(node).has(time))
    return sorted(unknown, key=sp.default_sort_key)


def _between_steps(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({step: sp.Dummy(real=True) for step in expression.atoms(Step)})
