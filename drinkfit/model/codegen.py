"""SymPy expressions to Python source that NumPy, Numba and PyTensor can all run.

The source holds only numbers, operators, the functions below and names chosen here. No text of the
user's ever reaches it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.model.conditions import Floor, Step, Switch
from drinkfit.model.inputs.series import Input, Slope, inputs_spelt_in
from drinkfit.model.ordering import without_ties

_CALLS = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    sp.atan: "arctan",
    Floor: "floor",
}
_SPECIAL = {sp.loggamma: "gammaln", sp.polygamma: "digamma"}


def source(expression: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
    """Write one expression. `xp` stands for the array library, and `names` spell the symbols."""
    if expression.is_Symbol:
        return names[expression]
    if expression.is_number:
        value = complex(expression)
        real = value.real if value.imag == 0 else np.nan
        return f"({real!r})" if np.isfinite(real) else f"({'-' * (real < 0)}xp.{abs(real)})"
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_Number and expression.exp < 0):
        above: list[str] = []
        below: list[str] = []
        for factor in sp.Mul.make_args(expression):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(source(sp.Pow(factor.base, -factor.exp), names))
            else:
                above.append(source(factor, names))
        return f"({' / '.join([' * '.join(above) or '1.0', *below])})"
    parts = [source(argument, names) for argument in expression.args]
    kind = expression.func
    if expression.is_Add:
        return f"({' + '.join(parts)})"
    if expression.is_Pow:
        if expression.exp == sp.S.Half:
            return f"xp.sqrt({parts[0]})"
        return f"({parts[0]} ** {int(expression.exp) if expression.exp.is_Integer else parts[1]})"
    if kind in (sp.Min, sp.Max):
        call = "minimum" if kind is sp.Min else "maximum"
        return "".join(f"xp.{call}({part}, " for part in parts[:-1]) + parts[-1] + ")" * (len(parts) - 1)
    if isinstance(expression, Input | Slope):
        return f"{expression.known.token}{'.slope' * isinstance(expression, Slope)}({parts[0]})"
    if kind in (Step, Switch):
        return f"(1.0 * ({parts[0]} >= 0.0))"
    if kind is sp.Heaviside:  # the slope of min or max; at a tie each side gets half
        return f"(0.5 * ({parts[0]} >= 0.0) + 0.5 * ({parts[0]} > 0.0))"
    if kind in (sp.Abs, sp.sign):  # SymPy makes these out of sqrt(x**2)
        return f"xp.{kind.__name__.lower()}({parts[0]})"
    if kind is sp.DiracDelta:
        return "0.0"
    if kind in _SPECIAL:
        return f"{_SPECIAL[kind]}({parts[-1]})"
    return f"xp.{_CALLS[kind]}({parts[0]})"


def assignments(targets: Iterable[tuple[str, sp.Expr]], names: Mapping[sp.Symbol, str], prefix: str) -> list[str]:
    """Write `target = expression` lines, with shared parts worked out once under names from `prefix`."""
    pairs = list(targets)
    temporaries = sp.numbered_symbols("#", real=True)  # fixed names keep the source, and so its rounding, fixed
    shared, reduced = sp.cse(without_ties([expression for _, expression in pairs]), symbols=temporaries)
    known = dict(names)
    lines = []
    for index, (temporary, expression) in enumerate(shared):
        lines.append(f"{prefix}{index} = {source(expression, known)}")
        known[temporary] = f"{prefix}{index}"
    return lines + [f"{pair[0]} = {source(value, known)}" for pair, value in zip(pairs, reduced, strict=True)]


def indent(lines: Iterable[str]) -> list[str]:
    """Return the lines as the body of a block."""
    return [f"    {line}" for line in lines] or ["    pass"]


def define(name: str, arguments: str, body: Sequence[str], namespace: Mapping[str, Any]) -> Any:
    """Turn generated lines into a function."""
    scope = {"__name__": __name__, **namespace}
    exec(compile("\n".join([f"def {name}({arguments}):", *indent(body)]), "<drinkfit>", "exec"), scope)
    return scope[name]


def function_of(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], xp: Any = np, **special: Any
) -> Callable[..., list[Any]]:
    """Return a function of one argument a symbol, which gives a list with one value an expression."""
    names = {s: f"a{i}" for i, s in enumerate(symbols)}
    results = [f"r{i}" for i in range(len(expressions))]
    body = assignments(zip(results, expressions, strict=True), names, "c")
    body.append(f"return [{', '.join(results)}]")
    return define("formula", ", ".join(names.values()), body, {"xp": xp, **special, **inputs_spelt_in(" ".join(body))})


def vectorise(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], **special: Any
) -> Callable[..., np.ndarray]:
    """Return a NumPy function of one array a symbol, with the expressions along a new last axis.

    Invalid arithmetic gives NaN or infinity without a warning; callers check their results.
    """
    formula = function_of(expressions, symbols, **special)

    def evaluate(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        result = np.empty((*np.broadcast_shapes(*{array.shape for array in arrays}), len(expressions)))
        with np.errstate(all="ignore"):
            for index, value in enumerate(formula(*arrays)):
                result[..., index] = value
        return result

    return evaluate


def columns(array: np.ndarray) -> np.ndarray:
    """Put the last axis first, so that `*columns(array)` passes one argument a state or parameter."""
    return np.moveaxis(array, -1, 0)
