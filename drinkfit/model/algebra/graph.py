"""Expressions as a graph in which every distinct part occurs once, and their derivatives by the chain rule.

SymPy works on trees, so it goes through a definition such as N again at each use. Here the work is in proportion to
the distinct parts. SymPy is asked only for the derivative of each kind of function, once. The two orders of
differentiation are those of Griewank and Walther, Evaluating Derivatives, chapter 3.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from drinkfit.model.conditions import Step

Node = int  # a place in `Graph.parts`, which is after those of its operands
ZERO, ONE = 0, 1


class Kind(Enum):
    """What a part does with its operands."""

    NUMBER = 0
    SYMBOL = 1
    SUM = 2
    PRODUCT = 3
    RECIPROCAL = 4
    FUNCTION = 5
    CHAINED = 6  # a change times a function's slope. It is 0 if the change is, even where the slope is infinite


class Operation(NamedTuple):
    """One operation. Its `content` is a number's text, a symbol, or a function of `placeholder` symbols."""

    kind: Kind
    content: Any = None
    operands: tuple[Node, ...] = ()


@cache
def placeholder(place: int) -> sp.Symbol:
    """Return the symbol that stands for a function's operand."""
    return sp.Symbol(f"#operand{place}", real=True)


class Graph:
    """A growing store of parts."""

    def __init__(self) -> None:
        self.parts: list[Operation] = []
        self._nodes: dict[Operation, Node] = {}
        self._expressions: dict[sp.Expr, Node] = {}
        self._slopes: dict[tuple[Node, int], Node] = {}
        self._symbols: list[int] = []  # for each part, a bit for each symbol that it depends on
        self._symbol_count = 0
        self.number(0.0)
        self.number(1.0)

    def of(self, expression: sp.Expr) -> Node:
        """Return the node of an expression."""
        return self._read(sp.sympify(expression, strict=True), self._expressions)

    def number(self, value: float) -> Node:
        return self._node(Operation(Kind.NUMBER, repr(value + 0.0)))

    def value(self, node: Node) -> float | None:
        """Return the number that a node is, if it is one."""
        part = self.parts[node]
        return float(part.content) if part.kind is Kind.NUMBER else None

    def sum(self, terms: Iterable[Node]) -> Node:
        kept = tuple(term for term in terms if term != ZERO)
        return self._node(Operation(Kind.SUM, None, kept)) if len(kept) > 1 else kept[0] if kept else ZERO

    def product(self, factors: Iterable[Node]) -> Node:
        """Return a product. Its coefficient is kept apart, so that a flow is shared by those who gain and lose it."""
        coefficient, rest = 1.0, []
        for factor in factors:
            if (value := self.value(factor)) is None:
                rest.append(factor)
            else:
                coefficient *= value
        if not rest or coefficient == 0:
            return self.number(coefficient)
        shape = self._node(Operation(Kind.PRODUCT, None, tuple(rest))) if len(rest) > 1 else rest[0]
        return (
            shape if coefficient == 1 else self._node(Operation(Kind.PRODUCT, None, (self.number(coefficient), shape)))
        )

    def needed(self, roots: Iterable[Node], known: Collection[Node] = ()) -> list[Node]:
        """Return the nodes that some roots are worked out from, operands first, short of those that are `known`."""
        found, waiting = set(), list(roots)
        while waiting:
            if (node := waiting.pop()) not in found and node not in known:
                found.add(node)
                waiting += self.parts[node].operands
        return sorted(found)

    def dependences(self, roots: Iterable[Node]) -> int:
        """Count the pairs of a part and a symbol in it, which is about the work of writing out every derivative."""
        return sum(self._symbols[node].bit_count() for node in self.needed(roots))

    def invariants(self, roots: Sequence[Node], changing: Iterable[Node]) -> list[Node]:
        """Return the largest parts of some roots that stay as they are while the symbols `changing` do not."""
        bits = self._bits(changing)
        moving = [node for node in self.needed(roots) if self._symbols[node] & bits]
        used = {*roots, *(operand for node in moving for operand in self.parts[node].operands)}
        return sorted(node for node in used if self.parts[node].operands and not self._symbols[node] & bits)

    def derivatives(self, outputs: Sequence[Node], symbols: Sequence[Node]) -> list[dict[int, Node]]:
        """Return each output's derivatives by the places of the symbols, without those that are always 0."""
        return self._forward(outputs, {node: {place: ONE} for place, node in enumerate(symbols)})

    def changes(self, outputs: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
        """Return how the outputs change as some symbols do: a Jacobian times a vector."""
        return [own.get(0, ZERO) for own in self._forward(outputs, {node: {0: by} for node, by in changes.items()})]

    def gradient(self, weighted: Iterable[tuple[Node, Node]], symbols: Sequence[Node]) -> list[Node]:
        """Return the derivatives of a sum over pairs of an output and its weight: a vector times a Jacobian."""
        terms, bits = defaultdict(list), self._bits(symbols)
        for output, weight in weighted:
            terms[output].append(weight)
        for node in reversed(self.needed(terms)):
            if (operands := self.parts[node].operands) and (weight := self.sum(terms[node])) != ZERO:
                for place, operand in enumerate(operands):
                    if self._symbols[operand] & bits:
                        terms[operand].append(self._chained(node, place, weight))
        return [self.sum(terms[node]) for node in symbols]

    def _forward(self, outputs: Sequence[Node], seeds: Mapping[Node, dict[int, Node]]) -> list[dict[int, Node]]:
        found = dict(seeds)
        for node in self.needed(outputs, seeds):
            terms = defaultdict(list)
            for place, operand in enumerate(self.parts[node].operands):
                for direction, change in found[operand].items():
                    terms[direction].append(self._chained(node, place, change))
            found[node] = {direction: total for direction, own in terms.items() if (total := self.sum(own)) != ZERO}
        return [found[output] for output in outputs]

    def _chained(self, node: Node, place: int, change: Node) -> Node:
        """Return a change times the derivative of a part by one of its operands."""
        kind = self.parts[node].kind
        if kind is Kind.SUM:
            return change
        if (node, place) not in self._slopes:
            self._slopes[node, place] = self._slope(node, place)
        slope = self._slopes[node, place]
        if kind is Kind.FUNCTION and self.value(slope) is None and self.value(change) is None:
            return self._node(Operation(Kind.CHAINED, None, (change, slope)))
        return self.product([slope, change])

    def _slope(self, node: Node, place: int) -> Node:
        kind, function, operands = self.parts[node]
        if kind is Kind.PRODUCT:
            return self.product(operands[:place] + operands[place + 1 :])
        if kind is Kind.RECIPROCAL:
            return self.product([self.number(-1.0), node, node])
        if kind is Kind.CHAINED:
            raise NotImplementedError("A graph has first derivatives only.")
        return self._read(_derivative(function, place), {placeholder(i): x for i, x in enumerate(operands)})

    def _read(self, expression: sp.Expr, known: dict[sp.Expr, Node]) -> Node:
        if (node := known.get(expression)) is None:
            node = known[expression] = self._combined(expression, [self._read(x, known) for x in expression.args])
        return node

    def _combined(self, expression: sp.Expr, operands: list[Node]) -> Node:
        if expression.is_Symbol:
            return self._node(Operation(Kind.SYMBOL, expression))
        if expression.is_Add:
            return self.sum(operands)
        if expression.is_number:
            value = complex(float(expression) if expression.is_Number else expression)
            return self.number(value.real if value.imag == 0 else math.nan)
        if expression.is_Mul:
            return self.product(operands)
        numbers = [argument if argument.is_Number else None for argument in expression.args]
        varying = tuple(node for node, number in zip(operands, numbers, strict=True) if number is None)
        if is_divisor := expression.is_Pow and expression.exp.is_Number and expression.exp.is_negative:
            numbers[1] = -expression.exp
        function = _function(expression.func, *numbers)
        node = varying[0] if function.is_Symbol else self._node(Operation(Kind.FUNCTION, function, varying))
        return self._node(Operation(Kind.RECIPROCAL, None, (node,))) if is_divisor else node

    def _node(self, part: Operation) -> Node:
        if (node := self._nodes.get(part)) is None:
            node = self._nodes[part] = len(self.parts)
            self.parts.append(part)
            self._symbols.append(1 << self._symbol_count if part.kind is Kind.SYMBOL else self._bits(part.operands))
            self._symbol_count += part.kind is Kind.SYMBOL
        return node

    def _bits(self, nodes: Iterable[Node]) -> int:
        bits = 0
        for node in nodes:
            bits |= self._symbols[node]
        return bits


@cache
def _function(kind: Any, *numbers: sp.Expr | None) -> sp.Expr:
    """Return a function of some numbers, and of a placeholder for each None."""
    places = iter(range(len(numbers)))
    arguments = [placeholder(next(places)) if number is None else number for number in numbers]
    return kind(*arguments, evaluate=False) if kind in (sp.Min, sp.Max) else kind(*arguments)


@cache
def _derivative(function: sp.Expr, place: int) -> sp.Expr:
    if function.is_Pow and function.base == placeholder(place):  # SymPy's e*b^e/b is 0/0 at an empty state
        return function.exp * function.base ** (function.exp - 1)
    if function.is_Pow:  # b^e log(b) tends to 0 there, so a base of 0 counts as 1 in the logarithm
        return function * sp.log(function.base + Step(function.base) * Step(-function.base))
    return function.diff(placeholder(place))
