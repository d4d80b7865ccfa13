"""SymPy expressions to Python source that NumPy, Numba and PyTensor can all run.

The source holds only numbers, operators, the functions below and names chosen here. No text of the
user's ever reaches it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.model.algebra.graph import Graph, Kind, Node, placeholder
from drinkfit.model.conditions import Floor, Step, Switch
from drinkfit.model.inputs.series import Input, Slope, inputs_spelt_in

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
_MAX_NESTING = 24  # of a line, well within what Python's parser takes


def source(expression: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
    """Write one expression. `xp` stands for the array library, and `names` spell the symbols."""
    if expression.is_Symbol:
        return names[expression]
    if expression.is_number:
        value = complex(expression)
        return _number(value.real if value.imag == 0 else math.nan)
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
    graph = Graph()
    statements = [(f"{target} =", graph.of(expression)) for target, expression in targets]
    return listing(graph, statements, names, prefix)


def listing(
    graph: Graph,
    statements: Iterable[tuple[str, Node]],
    names: Mapping[sp.Symbol, str],
    prefix: str,
    known: Mapping[Node, str] | None = None,
) -> list[str]:
    """Like `assignments`, for pairs of a line's beginning, such as `out[0] +=`, and a node.

    `known` names the nodes that earlier lines have worked out.
    """
    statements, texts = list(statements), dict(known or {})
    roots = [node for _, node in statements]
    order = graph.needed(roots, texts)
    uses = Counter([*roots, *(operand for node in order for operand in graph.parts[node].operands)])
    lines: list[str] = []
    depths: dict[Node, int] = {}
    divisors: dict[Node, str] = {}  # of the reciprocals that are used once, and so can be a plain division
    for node in order:
        kind, content, operands = graph.parts[node]
        parts = [texts[operand] for operand in operands]
        if kind is Kind.PRODUCT:
            above = " * ".join(texts[operand] for operand in operands if operand not in divisors) or "1.0"
            text = f"({' / '.join([above, *(divisors[operand] for operand in operands if operand in divisors)])})"
        else:
            text = names[content] if kind is Kind.SYMBOL else _operation(kind, content, parts)
        depth = 1 + max((depths.get(operand, 0) for operand in operands), default=-1)
        if operands and (uses[node] > 1 or depth > _MAX_NESTING):
            texts[node] = f"{prefix}{len(lines)}"
            lines.append(f"{texts[node]} = {text}")
        else:
            texts[node], depths[node] = text, depth
            if kind is Kind.RECIPROCAL:
                divisors[node] = parts[0]
        if kind is Kind.SUM and node in depths:
            depths[node] += len(operands).bit_length()
    return lines + [f"{beginning} {texts[node]}" for beginning, node in statements]


def _operation(kind: Kind, content: Any, parts: list[str]) -> str:
    if kind is Kind.NUMBER:
        return _number(float(content))
    if kind is Kind.SUM:
        return _sum(parts)
    if kind is Kind.RECIPROCAL:
        return f"(1.0 / {parts[0]})"
    if kind is Kind.CHAINED:
        return f"chained({parts[0]}, {parts[1]})"
    return source(content, {placeholder(place): part for place, part in enumerate(parts)})


def _number(value: float) -> str:
    return f"({value!r})" if math.isfinite(value) else f"({'-' * (value < 0)}xp.{abs(value)})"


def _sum(terms: list[str]) -> str:
    """Add a long sum in halves, which a processor can work on at the same time."""
    half = len(terms) // 2
    return f"({' + '.join(terms if len(terms) <= 4 else [_sum(terms[:half]), _sum(terms[half:])])})"


def indent(lines: Iterable[str]) -> list[str]:
    """Return the lines as the body of a block."""
    return [f"    {line}" for line in lines] or ["    pass"]


def task(number: int, lines: Iterable[str]) -> list[str]:
    """Return the lines as what a function does if its argument `task` is this number."""
    return [f"if task == {number}:", *indent([*lines, "return"])]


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
    places = [place for place, expression in enumerate(expressions) if expression is not sp.S.Zero]
    formula = function_of([expressions[place] for place in places], symbols, **special)

    def evaluate(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        result = np.zeros((*np.broadcast_shapes(*{array.shape for array in arrays}), len(expressions)))
        with np.errstate(all="ignore"):
            for index, value in zip(places, formula(*arrays), strict=True):
                result[..., index] = value
        return result

    return evaluate


def columns(array: np.ndarray) -> np.ndarray:
    """Put the last axis first, so that `*columns(array)` passes one argument a state or parameter."""
    return np.moveaxis(array, -1, 0)
