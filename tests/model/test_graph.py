"""The graph's values and derivatives against SymPy's own."""

import numpy as np
import pytest
import sympy as sp

from drinkfit.model.algebra.graph import ONE, Graph
from drinkfit.model.codegen import define, listing
from drinkfit.model.functions import FUNCTIONS, symbol
from drinkfit.model.ordering import key_of

X = x, y, z = tuple(map(symbol, "xyz"))
POINT = dict(zip(X, (0.3, 0.8, 1.7), strict=True))
N = x + y + z


def evaluate(graph, nodes, point=POINT):
    lines = listing(graph, [(f"r{i} =", node) for i, node in enumerate(nodes)], {s: s.name for s in X}, "c")
    lines.append(f"return [{', '.join(f'r{i}' for i in range(len(nodes)))}]")
    namespace = {"xp": np, "chained": lambda change, slope: change * slope if change else 0.0}
    with np.errstate(all="ignore"):
        return define("f", "x, y, z", lines, namespace)(*map(np.float64, point.values()))


def called(name):
    return FUNCTIONS[name].symbolic(*[x * y / N, z / N, y][: FUNCTIONS[name].fewest])


@pytest.mark.parametrize(
    "expression",
    [*map(called, FUNCTIONS), x**y, 2**x, x**-2.5, N**-2, x * x / N - 3 * y / N, sp.pi * x, sp.Max(0, x - y, z), sp.E],
    ids=[*FUNCTIONS, *map(str, range(8))],
)
def test_every_order_of_differentiation_equals_sympys(expression):
    graph = Graph()
    node, symbols = graph.of(expression * z), [graph.of(s) for s in X]
    expected = [float((expression * z).diff(s).subs(POINT)) for s in X]
    assert evaluate(graph, [node]) == pytest.approx([float((expression * z).subs(POINT))], rel=1e-12)
    (entries,) = graph.derivatives([node], symbols)
    assert evaluate(graph, [entries.get(j, 0) for j in range(3)]) == pytest.approx(expected, rel=1e-10)
    assert evaluate(graph, graph.gradient([(node, ONE)], symbols)) == pytest.approx(expected, rel=1e-10)
    along = graph.changes([node], dict(zip(symbols, symbols[::-1], strict=True)))
    assert evaluate(graph, along) == pytest.approx([np.dot(expected, list(POINT.values())[::-1])], rel=1e-10)


def test_a_power_of_an_empty_state_has_a_slope_and_spoils_no_other():
    graph, empty = Graph(), POINT | {x: 0.0}
    symbols = [graph.of(s) for s in X]
    assert evaluate(graph, graph.gradient([(graph.of(x**z), ONE)], symbols[:1]), empty) == [0]
    assert evaluate(graph, graph.gradient([(graph.of(x**z), ONE)], symbols[2:]), empty) == [0]
    along_y = graph.changes([graph.of(sp.sqrt(x) + y)], {symbols[0]: symbols[0], symbols[1]: ONE})
    assert evaluate(graph, along_y, empty) == [1]


def test_work_grows_with_the_distinct_parts_and_not_with_the_written_out_formula():
    expression, value, slope = x, POINT[x], 1.0
    for _ in range(60):  # written out, it has 2^60 parts
        expression = sp.Add(sp.Mul(y, expression, evaluate=False), sp.sin(expression, evaluate=False), evaluate=False)
        value, slope = POINT[y] * value + np.sin(value), (POINT[y] + np.cos(value)) * slope
    graph = Graph()
    node = graph.of(expression)
    assert evaluate(graph, [node, *graph.gradient([(node, ONE)], [graph.of(x)])]) == pytest.approx([value, slope])
    assert len(graph.parts) < 1000
    assert len(key_of(expression)) < 10_000


def test_keys_differ_where_expressions_do():
    parts = [x + 1, x + 1.0, x + 1 + 1e-15, y + 1, (x, (y,)), ((x,), y), (x, y), x**y, y**x, sp.sin(x), sp.cos(x)]
    assert len(set(map(key_of, parts))) == len(parts)
