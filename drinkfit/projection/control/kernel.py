"""A control problem's formulas and their derivatives as one compiled C function.

The function is `kernel(task, t, phase, y, u, p, out)`, with `phase` as in solve/generate.py. After the model's
parameters, `p` has a switch for each control: 1 if it follows `u`, and 0 if it is left as it is without a plan.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp
from numba import types

from drinkfit.compiler.cache import derived
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.model.codegen import assignments, indent
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.inputs.series import with_steps_at
from drinkfit.model.ordering import key_of
from drinkfit.projection.control.problem import ControlProblem

RATES = 0  # out: the n derivatives, then the discounted running cost and spending
SLOPES = 1  # out: the non-zero derivatives of those by the n states and m controls, as (n + 2, n + m)
MARKS = 2  # out: the capped prevalence and the discounted terminal cost
MARK_SLOPES = 3  # out: their non-zero derivatives by the states, as (2, n)

_SIGNATURE = types.void(types.int64, types.float64, types.float64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)
_PHASE = symbol("#phase")


def control_kernel(problem: ControlProblem) -> Any:
    """Compile a problem, or fetch it from the cache."""
    y, p, m = problem.model.state_symbols, problem.model.parameter_symbols, len(problem.controls)
    u, switches = ([symbol(f"#{kind}{j}") for j in range(m)] for kind in ("control", "switch"))
    acting = {
        slot: on * planned + (1 - on) * unplanned
        for slots, on, planned in zip(problem.slots, switches, u, strict=True)
        for slot, unplanned in slots.items()
    }
    rhs, totals = problem.slotted[: len(y)], map(problem.discounted, problem.slotted[len(y) :])
    rates = [_one_sided(e.xreplace(acting)) for e in (*rhs, *totals)]
    marks = [problem.prevalence, problem.discounted(problem.terminal)]

    def lines() -> list[str]:
        names = {TIME: "t", _PHASE: "phase"}
        for array, symbols in (("y", y), ("u", u), ("p", (*p, *switches))):
            names |= {s: f"{array}[{i}]" for i, s in enumerate(symbols)}
        tasks: dict[int, Iterable[tuple[int, sp.Expr]]] = {
            RATES: enumerate(rates),
            SLOPES: _slopes(rates, [*y, *u]),
            MARKS: enumerate(marks),
            MARK_SLOPES: _slopes(marks, list(y)),
        }
        body = []
        for task, entries in tasks.items():
            block = assignments(((f"out[{place}]", e) for place, e in entries), names, f"c{task}_")
            body += [f"if task == {task}:", *indent([*block, "return"])]
        return body

    key = key_of((rates, marks, y, p, m))
    return derived(__name__, "task, t, phase, y, u, p, out", key, lines, _SIGNATURE, {"xp": np})


def _one_sided(expression: sp.Expr) -> sp.Expr:
    jumps = {step: step.xreplace({TIME: _PHASE}) for step in expression.atoms(Step)}
    return with_steps_at(expression.xreplace(jumps), TIME, _PHASE)


def _slopes(expressions: list[sp.Expr], by: list[sp.Symbol]) -> list[tuple[int, sp.Expr]]:
    return [(i * len(by) + j, e.diff(x)) for i, e in enumerate(expressions) for j, x in enumerate(by) if e.has(x)]
