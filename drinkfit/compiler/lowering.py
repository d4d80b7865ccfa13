"""Generated arithmetic to LLVM's instructions, without Numba, whose analysis of a long function takes many seconds.

It takes assignments, `if`, `for` over a range and a bare `return`; numbers, elements of arguments, operators and
NumPy's functions of one or two numbers; and calls of compiled functions that return a float. They mean what they do to
Numba, except that `chained(change, slope)` is their product, or 0 if the change is 0.
"""

import ast
import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from numba import types

FLOAT, INTEGER, TRUTH = "double", "i64", "i1"
ENTRY = "entry_point"
HELPER_PREFIX = "drinkfit_helper_"

_MAX_SHORT = 30_000  # characters of a function that is worth the full optimiser
_BLOCK = 300  # instructions of a longer one between breaks

_TYPES = {types.float64: FLOAT, types.int64: INTEGER}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_COMPARISONS = {
    ast.Eq: ("oeq", "eq"),
    ast.NotEq: ("une", "ne"),
    ast.Lt: ("olt", "slt"),
    ast.LtE: ("ole", "sle"),
    ast.Gt: ("ogt", "sgt"),
    ast.GtE: ("oge", "sge"),
}
_FUNCTIONS = {name: f"llvm.{name}.f64" for name in ("exp", "log", "sqrt", "sin", "cos", "floor")}
_FUNCTIONS |= {"abs": "llvm.fabs.f64", "tanh": "tanh", "arctan": "atan"}


class NotArithmeticError(Exception):
    """The lines need more than this module can translate."""


class Assembly(NamedTuple):
    """A module in LLVM's language with the function ENTRY, and the signatures of the helpers that it calls by name."""

    text: str
    helpers: dict[str, Any]
    is_long: bool


class _Value(NamedTuple):
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"


def lowered(arguments: str, lines: Sequence[str], signature: Any, namespace: Mapping[str, Any]) -> Assembly:
    """Translate the body of a function that returns nothing, or raise NotArithmeticError."""
    if signature.return_type != types.void:
        raise NotArithmeticError("a result")
    text, typed = "\n".join(lines), dict(zip(arguments.split(", "), signature.args, strict=True))
    function = _Function(typed, namespace, is_long=len(text) > _MAX_SHORT)
    function.block(ast.parse(text).body)
    return function.assembly()


def _constant(value: float) -> _Value:
    return _Value(FLOAT, f"0x{struct.pack('>d', value).hex()}")


def _refuse(node: object) -> NoReturn:
    raise NotArithmeticError(type(node).__name__)


class _Function:
    """Writes instructions as it goes. Each variable has a place on the stack, which LLVM turns into a register."""

    def __init__(self, arguments: Mapping[str, Any], namespace: Mapping[str, Any], is_long: bool) -> None:
        self.namespace, self.is_long, self.last_break = namespace, is_long, 0
        self.code: list[str] = []
        self.variables: dict[str, str] = {}  # their types
        self.pointers: dict[str, str] = {}  # the types of their elements
        self.declarations: dict[str, str] = {}
        self.helpers: dict[str, Any] = {}
        self.arguments = []
        for name, kind in arguments.items():
            is_pointer = isinstance(kind, types.CPointer)
            own = _TYPES.get(kind.dtype if is_pointer else kind) or _refuse(kind)
            self.arguments.append(_Value("ptr" if is_pointer else own, f"%argument.{name}"))
            if is_pointer:
                self.pointers[name] = own
            else:
                self.assign(name, self.arguments[-1])

    def assembly(self) -> Assembly:
        text = [
            *self.declarations.values(),
            f"define void @{ENTRY}({', '.join(map(str, self.arguments))}) nounwind {{",
            *(f"%variable.{name} = alloca {kind}" for name, kind in self.variables.items()),
            *self.code,
            "ret void }",
        ]
        return Assembly("\n".join(text), self.helpers, self.is_long)

    def emit(self, kind: str, instruction: str) -> _Value:
        name = f"%v{len(self.code)}"
        self.code.append(f"{name} = {instruction}")
        return _Value(kind, name)

    def block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)
            if self.is_long and len(self.code) - self.last_break > _BLOCK:
                self.pause()

    def pause(self) -> None:
        """Add a branch that is always taken, and that LLVM cannot see through.

        Its work on a run of instructions without a branch grows with the square of their number.
        """
        self.last_break, self.variables["is.going"] = len(self.code), TRUTH
        self.code.append("store volatile i1 true, ptr %variable.is.going")
        test, label = self.emit(TRUTH, "load volatile i1, ptr %variable.is.going"), f"after{self.last_break}"
        self.code += [f"br {test}, label %{label}, label %{label}.never", f"{label}.never:", "ret void", f"{label}:"]

    def statement(self, node: ast.stmt) -> None:
        label = f"at{len(self.code)}"
        match node:
            case ast.Assign([target], value):
                self.store(target, self.value(value))
            case ast.AugAssign(target, operator, value):
                change = self.value(value)
                self.store(target, self.arithmetic(operator, self.value(target), change))
            case ast.If(test, body, otherwise):
                self.code.append(f"br {self.truth(test)}, label %{label}.yes, label %{label}.no")
                for branch, statements in (("yes", body), ("no", otherwise)):
                    self.code.append(f"{label}.{branch}:")
                    self.block(statements)
                    self.code.append(f"br label %{label}.end")
                self.code.append(f"{label}.end:")
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [_] | [_, _] as limits, []), body, []):
                self.loop(label, name, [_Value(INTEGER, "0"), *map(self.integer, limits)][-2:], body)
            case ast.Return(None):
                self.code += ["ret void", f"{label}.after:"]
            case ast.Pass():
                pass
            case _:
                _refuse(node)

    def loop(self, label: str, name: str, limits: list[_Value], body: Sequence[ast.stmt]) -> None:
        self.assign(label, limits[0])
        self.code += [f"br label %{label}.test", f"{label}.test:"]
        count = self.emit(INTEGER, f"load i64, ptr %variable.{label}")
        goes_on = self.emit(TRUTH, f"icmp slt {count}, {limits[1].text}")
        self.code += [f"br {goes_on}, label %{label}.body, label %{label}.end", f"{label}.body:"]
        self.assign(name, count)
        self.block(body)
        self.assign(label, self.emit(INTEGER, f"add nsw {count}, 1"))
        self.code += [f"br label %{label}.test", f"{label}.end:"]

    def assign(self, name: str, value: _Value) -> None:
        if name in self.pointers or self.variables.setdefault(name, value.kind) != value.kind:
            raise NotArithmeticError(f"{name} changes its type")
        self.code.append(f"store {value}, ptr %variable.{name}")

    def store(self, target: ast.expr, value: _Value) -> None:
        if isinstance(target, ast.Name):
            self.assign(target.id, value)
        else:
            kind, address = self.element(target)
            self.code.append(f"store {self.cast(value, kind)}, {address}")

    def element(self, node: ast.expr) -> tuple[str, _Value]:
        """Return the type and the address of an argument's element."""
        match node:
            case ast.Subscript(ast.Name(name), index) if name in self.pointers:
                kind, place = self.pointers[name], self.integer(index)
                return kind, self.emit("ptr", f"getelementptr inbounds {kind}, ptr %argument.{name}, {place}")
        _refuse(node)

    def value(self, node: ast.expr) -> _Value:
        match node:
            case ast.Name(name) if name in self.variables:
                return self.emit(self.variables[name], f"load {self.variables[name]}, ptr %variable.{name}")
            case ast.Name(name) if self.pointers.get(name) == FLOAT:
                return _Value("ptr", f"%argument.{name}")
            case ast.BinOp(base, ast.Pow(), exponent):
                return self.power(self.real(base), exponent)
            case ast.BinOp(left, operator, right):
                return self.arithmetic(operator, self.value(left), self.value(right))
            case ast.Subscript():
                kind, address = self.element(node)
                return self.emit(kind, f"load {kind}, {address}")
            case ast.Constant(float(number)):
                return _constant(number)
            case ast.Constant(int(number)):
                return _Value(INTEGER, str(int(number)))
            case ast.UnaryOp(ast.USub(), ast.Constant(number)) if isinstance(number, int | float):
                return self.value(ast.Constant(-number))
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic(ast.Mult(), _Value(INTEGER, "-1"), self.value(operand))
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                return self.compare(type(comparison), self.value(left), self.value(right))
            case ast.Attribute(ast.Name("xp"), "inf" | "nan" as name):
                return _constant(float(name))
            case ast.Call(ast.Attribute(ast.Name("xp"), name), operands, []):
                return self.numpy(name, [self.real(operand) for operand in operands])
            case ast.Call(ast.Name(name), operands, []):
                return self.call(name, [self.value(operand) for operand in operands])
        _refuse(node)

    def real(self, node: ast.expr) -> _Value:
        return self.cast(self.value(node), FLOAT)

    def integer(self, node: ast.expr) -> _Value:
        return self.cast(self.value(node), INTEGER)

    def truth(self, node: ast.expr) -> _Value:
        return self.cast(self.value(node), TRUTH)

    def cast(self, value: _Value, kind: str) -> _Value:
        if value.kind == kind:
            return value
        casts = {(TRUTH, INTEGER): "zext", (TRUTH, FLOAT): "uitofp", (INTEGER, FLOAT): "sitofp"}
        return self.emit(kind, f"{casts.get((value.kind, kind)) or _refuse(value)} {value} to {kind}")

    def alike(self, left: _Value, right: _Value) -> tuple[_Value, _Value]:
        kind = FLOAT if FLOAT in (left.kind, right.kind) else INTEGER
        return self.cast(left, kind), self.cast(right, kind)

    def arithmetic(self, operator: ast.operator, left: _Value, right: _Value) -> _Value:
        if isinstance(operator, ast.Div):
            return self.emit(FLOAT, f"fdiv {self.cast(left, FLOAT)}, {self.cast(right, FLOAT).text}")
        (left, right), name = self.alike(left, right), _OPERATORS.get(type(operator)) or _refuse(operator)
        return self.emit(left.kind, f"{f'f{name}' if left.kind == FLOAT else f'{name} nsw'} {left}, {right.text}")

    def compare(self, comparison: Any, left: _Value, right: _Value) -> _Value:
        (left, right), (of_floats, of_integers) = self.alike(left, right), _COMPARISONS[comparison]
        test = f"fcmp {of_floats}" if left.kind == FLOAT else f"icmp {of_integers}"
        return self.emit(TRUTH, f"{test} {left}, {right.text}")

    def select(self, test: _Value, yes: _Value, no: _Value) -> _Value:
        return self.emit(yes.kind, f"select {test}, {yes}, {no}")

    def power(self, base: _Value, exponent: ast.expr) -> _Value:
        if not (isinstance(exponent, ast.Constant) and isinstance(exponent.value, int) and exponent.value > 0):
            return self.external("llvm.pow.f64", [base, self.real(exponent)])
        result = base
        for digit in f"{exponent.value:b}"[1:]:
            result = self.arithmetic(ast.Mult(), result, result)
            if digit == "1":
                result = self.arithmetic(ast.Mult(), result, base)
        return result

    def numpy(self, name: str, operands: list[_Value]) -> _Value:
        first, last = operands[0], operands[-1]
        if name in ("minimum", "maximum"):  # which pass on a NaN
            other = self.select(self.compare(ast.LtE if name == "minimum" else ast.GtE, first, last), first, last)
            return self.select(self.compare(ast.NotEq, first, first), first, other)
        if name == "sign":
            below = self.select(self.compare(ast.Lt, first, _constant(0.0)), _constant(-1.0), first)
            return self.select(self.compare(ast.Gt, first, _constant(0.0)), _constant(1.0), below)
        return self.external(_FUNCTIONS.get(name) or _refuse(name), operands)

    def call(self, name: str, operands: list[_Value]) -> _Value:
        if name == "chained":
            change, slope, zero = self.cast(operands[0], FLOAT), operands[1], _constant(0.0)
            return self.select(self.compare(ast.Eq, change, zero), zero, self.arithmetic(ast.Mult(), change, slope))
        if name in ("min", "max") and len(operands) == 2:
            first, last = self.alike(*operands)
            return self.select(self.compare(ast.Lt if name == "min" else ast.Gt, last, first), last, first)
        function: Any = self.namespace.get(name)
        if function is math.lgamma:
            return self.external("lgamma", [self.cast(operands[0], FLOAT)])
        if not hasattr(function, "py_func") or function.py_func.__annotations__.get("return") is not float:
            _refuse(function)
        kinds = {FLOAT: types.float64, INTEGER: types.int64, "ptr": types.CPointer(types.float64)}
        signature = types.float64(*(kinds.get(operand.kind) or _refuse(operand) for operand in operands))
        if self.helpers.setdefault(name, signature) != signature:
            _refuse(function)
        return self.external(HELPER_PREFIX + name, operands)

    def external(self, name: str, operands: list[_Value]) -> _Value:
        self.declarations[name] = f"declare double @{name}({', '.join(operand.kind for operand in operands)}) nounwind"
        return self.emit(FLOAT, f"call double @{name}({', '.join(map(str, operands))})")
