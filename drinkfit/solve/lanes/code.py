"""Python that writes LLVM instructions for vectors of numbers, which Numba has no type for.

Arithmetic on a `Traced` does not compute: it records each operation. `for i in code.range(n)` records a loop, and
`with code.when(x)` a branch. No operation is fused or regrouped, so a lane rounds exactly as scalar code does.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partialmethod
from typing import Any

from llvmlite import ir

LANES = 16  # more than a register holds, so that the processor has work while it waits for a division

DOUBLE, INTEGER, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
VECTOR = ir.VectorType(DOUBLE, LANES)
_INDEX = ir.IntType(32)
_ON_DOUBLES = {"add": "fadd", "sub": "fsub", "mul": "fmul", "sdiv": "fdiv"}


class Traced:
    """A double, an integer or a flag; or one of them for each lane. It mixes with Python's numbers."""

    def __init__(self, code: "Code", raw: Any) -> None:
        self.code, self.raw = code, raw
        self.is_vector = isinstance(raw.type, ir.VectorType)
        self.element = raw.type.element if self.is_vector else raw.type

    def _arithmetic(self, name: str, other: "Operand", reflected: bool = False) -> "Traced":
        a, b = self.code.alike(*((other, self) if reflected else (self, other)))
        operation = getattr(self.code.builder, _ON_DOUBLES[name] if a.element == DOUBLE else name)
        return Traced(self.code, operation(a.raw, b.raw))

    def _compare(self, relation: str, other: "Operand") -> "Traced":
        (a, b), builder = self.code.alike(self, other), self.code.builder
        compare = builder.fcmp_ordered if a.element == DOUBLE else builder.icmp_signed
        return Traced(self.code, compare(relation, a.raw, b.raw))

    __add__, __radd__ = partialmethod(_arithmetic, "add"), partialmethod(_arithmetic, "add", reflected=True)
    __sub__, __rsub__ = partialmethod(_arithmetic, "sub"), partialmethod(_arithmetic, "sub", reflected=True)
    __mul__, __rmul__ = partialmethod(_arithmetic, "mul"), partialmethod(_arithmetic, "mul", reflected=True)
    __truediv__, __rtruediv__ = partialmethod(_arithmetic, "sdiv"), partialmethod(_arithmetic, "sdiv", reflected=True)
    __and__, __or__ = partialmethod(_arithmetic, "and_"), partialmethod(_arithmetic, "or_")
    __lt__, __le__ = partialmethod(_compare, "<"), partialmethod(_compare, "<=")
    __gt__, __ge__ = partialmethod(_compare, ">"), partialmethod(_compare, ">=")
    equals = partialmethod(_compare, "==")

    def __neg__(self) -> "Traced":
        return Traced(self.code, self.code.builder.fneg(self.raw))

    def __invert__(self) -> "Traced":
        return Traced(self.code, self.code.builder.not_(self.raw))

    def __abs__(self) -> "Traced":
        return self.code.intrinsic("fabs", self)

    def __pow__(self, exponent: "Operand") -> "Traced":
        if not (isinstance(exponent, int) and exponent > 0):
            return self.code.intrinsic("pow", self, exponent)
        result = self  # by squaring, in the order of compiler/lowering.py
        for digit in f"{exponent:b}"[1:]:
            result = result * result * self if digit == "1" else result * result
        return result

    def __rpow__(self, base: float) -> "Traced":
        return self.code.intrinsic("pow", base, self)

    def __bool__(self) -> bool:
        raise TypeError("A value is not known until the code runs. Use code.when or code.where.")

    def whole(self) -> "Traced":
        """Return a double as an integer."""
        return Traced(self.code, self.code.builder.fptosi(self.raw, INTEGER))

    def count(self) -> "Traced":
        """Return how many lanes of a flag are set."""
        return self.code.intrinsic("ctpop", self.bits())

    def any(self) -> "Traced":
        """Return whether a flag is set in any lane."""
        return self.bits() > 0

    def bits(self) -> "Traced":
        """Return the lanes' flags as the bits of an integer."""
        builder = self.code.builder
        return Traced(self.code, builder.zext(builder.bitcast(self.raw, ir.IntType(LANES)), INTEGER))


Operand = Traced | float


class Array:
    """Doubles, or other elements, at an address. Nothing checks an index."""

    def __init__(self, address: Traced, element: Any = DOUBLE) -> None:
        self.code, self.address, self._element = address.code, address, element

    def _pointer(self, index: Operand, kind: Any) -> Any:
        return self.code.builder.inttoptr((self.address + 8 * index).raw, kind.as_pointer())

    def __getitem__(self, index: Operand) -> Traced:
        return Traced(self.code, self.code.builder.load(self._pointer(index, self._element), align=8))

    def __setitem__(self, index: Operand, value: Operand) -> None:
        self.code.builder.store(self.code.cast(value, self._element).raw, self._pointer(index, self._element), align=8)

    def after(self, index: Operand) -> "Array":
        """Return the array that begins at an element of this one."""
        return Array(self.address + 8 * index, self._element)


class Vectors:
    """Doubles at an address, with one for each lane in a row. `rows[i]` is a vector, and `rows[i, lane]` a double."""

    def __init__(self, address: Traced) -> None:
        self.address, self._vectors, self._doubles = address, Array(address, VECTOR), Array(address)

    def __getitem__(self, index: Any) -> Traced:
        if isinstance(index, tuple):
            return self._doubles[LANES * index[0] + index[1]]
        return self._vectors[LANES * index]

    def __setitem__(self, index: Any, value: Operand) -> None:
        if isinstance(index, tuple):
            self._doubles[LANES * index[0] + index[1]] = value
        else:
            self._vectors[LANES * index] = value

    def swap_where(self, mask: Traced, i: Traced, j: Traced) -> None:
        """Exchange two rows in the lanes of a mask."""
        self[i], self[j] = mask.code.where(mask, self[j], self[i]), mask.code.where(mask, self[i], self[j])


class Workspace:
    """Hands out the parts of a block of memory in turn."""

    def __init__(self, address: Traced) -> None:
        self._free = address

    def rows(self, count: Operand) -> Vectors:
        """Take some rows."""
        taken, self._free = self._free, self._free + 8 * LANES * count
        return Vectors(taken)

    def array(self, count: Operand) -> Array:
        """Take as many rows, for plain doubles: `count` of them for each lane."""
        return Array(self.rows(count).address)

    def row(self) -> "Lanes":
        """Take one row."""
        return Lanes(self.rows(1))


class Lanes:
    """A double for each lane that lasts. `row.all` is the vector, and `row[lane]` a double."""

    def __init__(self, rows: Vectors) -> None:
        self._rows, self.address = rows, rows.address

    @property
    def all(self) -> Traced:
        return self._rows[0]

    @all.setter
    def all(self, value: Operand) -> None:
        self._rows[0] = value

    def __getitem__(self, lane: Traced) -> Traced:
        return self._rows[0, lane]

    def __setitem__(self, lane: Traced, value: Operand) -> None:
        self._rows[0, lane] = value

    def set_where(self, mask: Traced, value: Operand) -> None:
        """Change the lanes of a mask."""
        self.all = mask.code.where(mask, value, self.all)


class Variable:
    """A value that loops and branches may change."""

    def __init__(self, code: "Code", initial: Operand, kind: Any) -> None:
        self._code, self._kind = code, kind
        with code.builder.goto_block(code.builder.function.entry_basic_block):
            self._slot = code.builder.alloca(kind)
        self.value = initial

    @property
    def value(self) -> Traced:
        return Traced(self._code, self._code.builder.load(self._slot))

    @value.setter
    def value(self, value: Operand) -> None:
        self._code.builder.store(self._code.cast(value, self._kind).raw, self._slot)


class Code:
    """A C function that is being written. It takes integers, of which some are addresses, and returns nothing."""

    def __init__(self, name: str, arguments: int) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [INTEGER] * arguments), name)
        self.arguments = [Traced(self, argument) for argument in function.args]
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.builder.branch(body := function.append_basic_block())  # the first block is kept for the variables
        self.builder.position_at_end(body)

    def finished(self) -> str:
        """End the function, and return its text."""
        self.builder.ret_void()
        return str(self.module)

    def cast(self, operand: Operand, kind: Any) -> Traced:
        """Return an operand as another type: an integer or a flag as a double, or a scalar in every lane."""
        is_vector, builder = isinstance(kind, ir.VectorType), self.builder
        element = kind.element if is_vector else kind
        if not isinstance(operand, Traced):
            operand = Traced(self, element(float(operand) if element == DOUBLE else operand))
        raw = operand.raw
        if operand.element != element:
            convert = builder.uitofp if operand.element == FLAG else builder.sitofp
            raw = convert(raw, VECTOR if operand.is_vector else DOUBLE)
        if is_vector and not operand.is_vector:
            first = builder.insert_element(ir.Constant(kind, ir.Undefined), raw, _INDEX(0))
            raw = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))
        return Traced(self, raw)

    def alike(self, *operands: Operand, as_vectors: bool = False) -> list[Traced]:
        """Return operands as the one type that holds them all."""
        values = [operand for operand in operands if isinstance(operand, Traced)]
        has_doubles = any(isinstance(x, float) for x in operands) or any(x.element == DOUBLE for x in values)
        kind = DOUBLE if has_doubles else values[0].element if values else INTEGER
        if as_vectors or any(value.is_vector for value in values):
            kind = ir.VectorType(kind, LANES)
        return [self.cast(operand, kind) for operand in operands]

    def variable(self, initial: Operand, kind: Any = VECTOR) -> Variable:
        """Return a new variable."""
        return Variable(self, initial, kind)

    def where(self, mask: Traced, chosen: Operand, other: Operand) -> Traced:
        """Return `chosen` where a flag is set, and `other` elsewhere."""
        a, b = self.alike(chosen, other, as_vectors=mask.is_vector)
        return Traced(self, self.builder.select(mask.raw, a.raw, b.raw))

    def max(self, a: Operand, b: Operand) -> Traced:
        """Return Python's max, which keeps the first if either is NaN."""
        a, b = self.alike(a, b)
        return self.where(b > a, b, a)

    def min(self, a: Operand, b: Operand) -> Traced:
        """Return Python's min, which keeps the first if either is NaN."""
        a, b = self.alike(a, b)
        return self.where(b < a, b, a)

    def intrinsic(self, name: str, *operands: Operand) -> Traced:
        """Return one of LLVM's own functions, such as sqrt or exp, of operands that are alike."""
        raw = [value.raw for value in self.alike(*operands)]
        kind = raw[0].type
        name = f"llvm.{name}." + (f"v{LANES}f64" if kind == VECTOR else kind.intrinsic_name)
        function = self.module.globals.get(name) or ir.Function(
            self.module, ir.FunctionType(kind, [kind] * len(raw)), name
        )
        return Traced(self, self.builder.call(function, raw))

    def call(self, address: Traced, *arguments: Any) -> None:
        """Call the C function at an address. Whatever has an address of its own is passed as that."""
        raw = [self.alike(getattr(argument, "address", argument))[0].raw for argument in arguments]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in raw])
        self.builder.call(self.builder.inttoptr(address.raw, kind.as_pointer()), raw)

    def is_raised(self, address: Traced) -> Traced:
        """Return whether another thread has set the int64 at an address."""
        pointer = self.builder.inttoptr(address.raw, INTEGER.as_pointer())
        return ~Traced(self, self.builder.load_atomic(pointer, "monotonic", 8)).equals(0)

    def when(self, flag: Traced) -> AbstractContextManager[Any]:
        """Record a block that runs only if a flag is set."""
        return self.builder.if_then(flag.raw)

    def repeat(self, condition: Callable[[], Traced]) -> Iterator[None]:
        """Record the body of a `for` as a loop that goes on while a condition holds."""
        test, body, done = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        self.builder.cbranch(condition().raw, body, done)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(test)
        self.builder.position_at_end(done)

    def range(self, stop: Operand, start: Operand = 0) -> Iterator[Traced]:
        """Record the body of a `for` as a loop over integers."""
        index = self.variable(start, INTEGER)
        for _ in self.repeat(lambda: index.value < stop):
            yield index.value
            index.value += 1

    def lanes(self, mask: Traced) -> Iterator[Traced]:
        """Record the body of a `for` as a loop over the lanes in which a flag is set."""
        bits = self.variable(mask.bits(), INTEGER)
        for _ in self.repeat(lambda: bits.value > 0):
            yield Traced(self, self.builder.cttz(bits.value.raw, FLAG(1)))
            bits.value &= bits.value - 1
