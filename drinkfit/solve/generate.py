"""A model's equations and their derivatives as one compiled C function.

The function is `kernel(task, t, phase, z, p, column, k, out)`:

- `z` holds the n states, then n sensitivities for each of `k` parameters;
- `column[j]` is the place of parameter j among those k, or -1;
- `phase` is a time inside the current stretch between break points. step() and inputs in steps look at it
  instead of `t`, so a rate keeps its one-sided value up to the very end of a stretch.

Nothing in it depends on the values of parameters and inputs, or on which are estimated: a model is compiled once.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numba import types

from drinkfit.compiler.cache import derived
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.model.codegen import assignments, indent
from drinkfit.model.functions import TIME, Step
from drinkfit.model.inputs.series import Input, inputs_in, with_steps_at
from drinkfit.model.model import Model
from drinkfit.model.ordering import key_of
from drinkfit.solve.breaks import break_points, longest_step
from drinkfit.solve.tasks import BREAKS, DERIVATIVE, INITIAL, JACOBIAN, NEXT_POINT

_SIGNATURE = types.void(
    types.int64,
    types.float64,
    types.float64,
    DOUBLES,
    DOUBLES,
    types.CPointer(types.int64),
    types.int64,
    DOUBLES,
)
_PHASE = sp.Dummy("phase", real=True)


class Kernel(NamedTuple):
    """A compiled model: its C function, and how many break points it reports."""

    function: Any
    breaks: int


def model_kernel(model: Model) -> Kernel:
    """Compile a model, or fetch it from the cache."""
    model.check_no_switches()
    return _kernel(model.rhs, model.initial, model.state_symbols, model.parameter_symbols)


@lru_cache(maxsize=256)
def _kernel(
    rhs: Sequence[sp.Expr], initial: Sequence[sp.Expr], y: Sequence[sp.Symbol], p: Sequence[sp.Symbol]
) -> Kernel:
    jumps, features = break_points(rhs, y)
    write = partial(_lines, rhs, initial, y, p, jumps, features)
    key = key_of((rhs, initial, y, p, jumps, features))
    function = derived(__name__, "task, t, phase, z, p, column, k, out", key, write, _SIGNATURE, {"xp": np})
    return Kernel(function, len(jumps) + len(features))


def _lines(
    rhs: Sequence[sp.Expr],
    initial: Sequence[sp.Expr],
    y: Sequence[sp.Symbol],
    p: Sequence[sp.Symbol],
    jumps: Sequence[sp.Expr],
    features: Sequence[sp.Expr],
) -> list[str]:
    n = len(y)
    names = {TIME: "t", _PHASE: "phase"} | {s: f"y{i}" for i, s in enumerate(y)}
    names |= {s: f"p{j}" for j, s in enumerate(p)}
    times = [longest_step(rhs, y), *jumps, *features]
    f = [e.xreplace({step: step.xreplace({TIME: _PHASE}) for step in e.atoms(Step)}) for e in rhs]
    running = inputs_in(node for e in rhs for node in e.atoms(Input) if node.args == (TIME,))  # and not frozen
    f = [with_steps_at(e, TIME, _PHASE) for e in f]
    jacobian = {(i, j): d for i in range(n) for j in range(n) if f[i].has(y[j]) and (d := f[i].diff(y[j])) != 0}

    def values(expressions: Sequence[sp.Expr]) -> list[str]:
        return assignments(((f"out[{i}]", e) for i, e in enumerate(expressions)), names, "c")

    def by_parameter(expressions: Sequence[sp.Expr], stride: int, first: int = 0) -> list[str]:
        lines = []
        for j, parameter in enumerate(p):
            slopes = {i: e.diff(parameter) for i, e in enumerate(expressions, first) if e.has(parameter)}
            if slopes:
                block = [f"at = {stride} * (column[{j}] + 1)"]
                block += assignments(((f"d{i}", slope) for i, slope in slopes.items()), names, "e")
                lines += [
                    f"if column[{j}] >= 0:",
                    *indent(block + [f"out[at + {i}] += d{i}" for i in slopes]),
                ]
        return lines

    products = [f"at = {n} * (m + 1)", *(f"s{j} = z[at + {j}]" for j in range(n))]
    for i in range(n):
        terms = " + ".join(f"j{i}_{j} * s{j}" for j in range(n) if (i, j) in jacobian)
        products.append(f"out[at + {i}] = {terms or '0.0'}")
    return [
        f"if task == {NEXT_POINT}:",
        *indent([*(f"out[0] = min(out[0], {series.token}.next_point(t, phase))" for series in running), "return"]),
        *(f"p{j} = p[{j}]" for j in range(len(p))),
        f"if task == {INITIAL}:",
        *indent([*values(initial), *by_parameter(initial, n), "return"]),
        f"if task == {BREAKS}:",
        *indent([*values(times), *by_parameter(jumps, len(times), first=1), "return"]),
        *(f"y{i} = z[{i}]" for i in range(n)),
        f"if task == {DERIVATIVE}:",
        *indent([*values(f), "if k == 0:", "    return"]),
        *assignments(((f"j{i}_{j}", d) for (i, j), d in jacobian.items()), names, "g"),
        f"if task == {JACOBIAN}:",
        *indent([*(f"out[{i * n + j}] = j{i}_{j}" for i, j in jacobian), "return"]),
        "for m in range(k):",
        *indent(products),
        *by_parameter(f, n),
    ]
