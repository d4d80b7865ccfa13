"""A model's equations and their derivatives as one compiled C function.

The function is `kernel(task, t, phase, z, p, column, k, out)`:

- `z` holds the n states, then n sensitivities for each of `k` parameters;
- `column[j]` is the place of parameter j among those k, or -1;
- `phase` is a time inside the current stretch between break points. step() and inputs in steps look at it
  instead of `t`, so a rate keeps its one-sided value up to the very end of a stretch.

Nothing in it depends on the values of parameters and inputs, or on which are estimated: a model is compiled once.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numba import types

from drinkfit.compiler.cache import derived
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.model.algebra.graph import ZERO, Graph, Node
from drinkfit.model.codegen import indent, listing, task
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.inputs.series import Input, inputs_in
from drinkfit.model.model import Model
from drinkfit.model.ordering import key_of, parts_of
from drinkfit.solve.breaks import break_points, longest_step
from drinkfit.solve.tasks import ADJOINT, BREAKS, DERIVATIVE, INITIAL, JACOBIAN, NEXT_POINT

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
_MAX_WRITTEN_OUT = 600  # pairs of a part of the equations and a name in it; see `by_entries`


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
    running = inputs_in(node for node in parts_of(rhs) if isinstance(node, Input) and node.args == (TIME,))
    writer, times = _Writer(y, p), [longest_step(rhs, y), *jumps, *features]
    f = [writer.graph.of(e) for e in _one_sided(rhs)]
    is_small = writer.graph.dependences(f) <= _MAX_WRITTEN_OUT
    return [
        *task(NEXT_POINT, [f"out[0] = min(out[0], {series.token}.next_point(t, phase))" for series in running]),
        *task(INITIAL, [*writer.values(initial), *writer.by_parameter(initial, len(y))]),
        *task(BREAKS, [*writer.values(times), *writer.by_parameter(jumps, len(times), first=1)]),
        *task(ADJOINT, writer.adjoint(f)),
        *(writer.by_entries(f) if is_small else writer.by_directions(f)),
    ]


def derivative_lines(rhs: Sequence[sp.Expr], y: Sequence[sp.Symbol], p: Sequence[sp.Symbol]) -> list[str]:
    """Return the arithmetic of the task DERIVATIVE without sensitivities, operation for operation."""
    return _Writer(y, p).values(_one_sided(rhs))


def _one_sided(rhs: Sequence[sp.Expr]) -> Sequence[sp.Expr]:
    """Return the equations with step() and the inputs in steps read at the phase."""
    jumps = [e for e in parts_of(rhs) if isinstance(e, Step) or (isinstance(e, Input) and e.known.steps)]
    at_phase = {jump: jump.xreplace({TIME: _PHASE}) for jump in jumps}
    return [e.xreplace(at_phase) for e in rhs] if jumps else rhs


class _Writer:
    """Writes the tasks of one model."""

    def __init__(self, y: Sequence[sp.Symbol], p: Sequence[sp.Symbol]) -> None:
        self.graph, self.n, self._blocks = Graph(), len(y), count()
        self.names = {TIME: "t", _PHASE: "phase"} | {s: f"z[{i}]" for i, s in enumerate(y)}
        self.names |= {s: f"p[{j}]" for j, s in enumerate(p)}
        self.y, self.p = ([self.graph.of(s) for s in symbols] for symbols in (y, p))

    def values(self, expressions: Sequence[sp.Expr]) -> list[str]:
        return self._list((f"out[{i}] =", self.graph.of(e)) for i, e in enumerate(expressions))

    def by_parameter(self, expressions: Sequence[sp.Expr], stride: int, first: int = 0) -> list[str]:
        """Add the derivatives by each parameter that has a column, to its block of `out`."""
        slopes = self.graph.derivatives([self.graph.of(e) for e in expressions], self.p)
        return self._by_parameter(slopes, stride, first, {})

    def adjoint(self, f: list[Node]) -> list[str]:
        n, weights = self.n, self._read(f"out[{i}]" for i in range(self.n))
        slopes = self.graph.gradient(zip(f, weights, strict=True), [*self.y, *self.p])
        of_states = [(f"out[{n + i}] =", slope) for i, slope in enumerate(slopes[:n])]
        of_parameters = [(f"out[{2 * n + j}] +=", slope) for j, slope in enumerate(slopes[n:]) if slope != ZERO]
        return self._list([*of_states, *of_parameters])

    def by_entries(self, f: list[Node]) -> list[str]:
        """Write DERIVATIVE and JACOBIAN with each derivative as a formula, which is fastest if they are few."""
        graph, n = self.graph, self.n
        # With the arguments in variables, the compiler sees what the blocks below have in common.
        known = {node: f"a{node}" for node in [*self.y, *self.p]}
        jacobian = [(i, j, d) for i, row in enumerate(graph.derivatives(f, self.y)) for j, d in sorted(row.items())]
        terms = [[f"j{i}_{j} * s{j}" for i, j, _ in jacobian if i == row] for row in range(n)]
        products = [f"at = {n} * (m + 1)", *(f"s{j} = z[at + {j}]" for j in range(n))]
        products += [f"out[at + {i}] = {' + '.join(own) or '0.0'}" for i, own in enumerate(terms)]
        values = self._list(((f"out[{i}] =", node) for i, node in enumerate(f)), known)
        return [
            *self._list((f"{name} =", node) for node, name in known.items()),
            f"if task == {DERIVATIVE}:",
            *indent([*values, "if k == 0:", "    return"]),
            *self._list(((f"j{i}_{j} =", d) for i, j, d in jacobian), known),
            *task(JACOBIAN, [f"out[{i * n + j}] = j{i}_{j}" for i, j, _ in jacobian]),
            "for m in range(k):",
            *indent(products),
            *self._by_parameter(graph.derivatives(f, self.p), n, 0, known),
        ]

    def by_directions(self, f: list[Node]) -> list[str]:
        """Write DERIVATIVE and JACOBIAN as loops that carry one direction of change through the equations.

        A total such as N makes the Jacobian dense. This code is still only a few times as long as the equations.
        """
        graph, n = self.graph, self.n
        units = self._read(f"(1.0 * (m == {i}))" for i in range(n))
        given = self._read(f"z[at + {i}]" for i in range(n))
        given += self._read(f"(1.0 * (column[{j}] == m))" for j in range(len(self.p)))
        columns = graph.changes(f, dict(zip(self.y, units, strict=True)))
        changes = graph.changes(f, dict(zip([*self.y, *self.p], given, strict=True)))
        known = {node: f"g{node}" for node in graph.invariants([*columns, *changes], [*units, *given])}
        values = self._list((f"out[{i}] =", node) for i, node in enumerate(f))
        column = self._list(((f"out[m + {i * n}] =", node) for i, node in enumerate(columns) if node != ZERO), known)
        change = self._list(((f"out[at + {i}] =", node) for i, node in enumerate(changes)), known)
        return [
            f"if task == {DERIVATIVE}:",
            *indent([*values, "if k == 0:", "    return"]),
            *self._list((f"{name} =", node) for node, name in known.items()),
            *task(JACOBIAN, [f"for m in range({n}):", *indent(column)]),
            "for m in range(k):",
            *indent([f"at = {n} * (m + 1)", *change]),
        ]

    def _by_parameter(
        self, slopes: list[dict[int, Node]], stride: int, first: int, known: dict[Node, str]
    ) -> list[str]:
        lines = []
        for j in sorted({j for row in slopes for j in row}):
            block = self._list(
                ((f"out[at + {i}] +=", row[j]) for i, row in enumerate(slopes, first) if j in row), known
            )
            lines += [f"if column[{j}] >= 0:", *indent([f"at = {stride} * (column[{j}] + 1)", *block])]
        return lines

    def _read(self, texts: Iterable[str]) -> list[Node]:
        """Return a symbol for each number that the code reads by such a text."""
        names = {symbol(f"#{text}"): text for text in texts}
        self.names |= names
        return [self.graph.of(s) for s in names]

    def _list(self, statements: Iterable[tuple[str, Node]], known: dict[Node, str] | None = None) -> list[str]:
        return listing(self.graph, statements, self.names, f"c{next(self._blocks)}_", known)
