"""A model's flows, in people per unit of time, as one compiled C function.

The function is `kernel(task, t, until, y, p, size, out)`. `y` holds numbers of people, and `size` is how many of them
make one unit of the model's states. A flow f then moves people at the rate size * f(y / size), which is right for mass
action and for frequency dependence alike. Nobody leaves an empty state.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from numba import types

from drinkfit.compiler.cache import generated
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.model.codegen import assignments, indent
from drinkfit.model.flows import Flow
from drinkfit.model.functions import TIME
from drinkfit.stochastic.intervals import NAMESPACE, Bounds

RATES = 0  # out: each flow's rate at t
CEILINGS = 1  # out: what each flow's rate does not exceed from t to until

_SIGNATURE = types.void(types.int64, types.float64, types.float64, DOUBLES, DOUBLES, types.float64, DOUBLES)


@lru_cache(maxsize=256)
def rate_kernel(flows: Sequence[Flow], y: Sequence[sp.Symbol], p: Sequence[sp.Symbol]) -> Any:
    """Compile the flows, or fetch them from the cache."""
    names = {TIME: "t"} | {s: f"y{i}" for i, s in enumerate(y)} | {s: f"p{j}" for j, s in enumerate(p)}
    place = {s.name: i for i, s in enumerate(y)}

    def store(values: Sequence[str]) -> list[str]:
        guards = ["" if flow.source is None else f" if y{place[flow.source]} > 0.0 else 0.0" for flow in flows]
        return [
            f"out[{j}] = size * {value}{guard}" for j, (value, guard) in enumerate(zip(values, guards, strict=True))
        ]

    body = [*(f"p{j} = p[{j}]" for j in range(len(p))), "unit = 1.0 / size"]
    body += [f"y{i} = y[{i}] * unit" for i in range(len(y))]
    if any(flow.rate.has(TIME) for flow in flows):
        bounds = Bounds(names)
        highs = [f"{bounds.of(flow.rate)}[1]" for flow in flows]
        body += [f"if task == {CEILINGS}:", *indent([*bounds.lines, *store(highs), "return"])]
    body += assignments(((f"r{j}", flow.rate) for j, flow in enumerate(flows)), names, "c")
    body += store([f"r{j}" for j in range(len(flows))])
    return generated(__name__, "task, t, until, y, p, size, out", body, _SIGNATURE, NAMESPACE)
