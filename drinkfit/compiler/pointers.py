"""Calls and memory access by address, which Numba offers only as LLVM instructions.

The integrators take the model as an address, so that they are compiled once for all models.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLES = types.CPointer(types.float64)


@intrinsic
def call(typing_context: Any, address: Any, *arguments: Any) -> Any:
    """Call the C function at `address`. Arrays are passed as pointers, and nothing is returned."""
    packed = types.StarArgTuple.from_types(arguments[0] if len(arguments) == 1 else arguments)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = []
        for kind, value in zip(packed, cgutils.unpack_tuple(builder, values[1]), strict=True):
            is_array = isinstance(kind, types.Array)
            passed.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(address, packed), build


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    """Turn an integer into a pointer."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), build


@intrinsic
def increment(typing_context: Any, counts: Any, index: Any) -> Any:
    """Add 1 to an element of an int64 array that several threads share."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counts)(context, builder, values[0]).data
        builder.atomic_rmw("add", builder.gep(data, [values[1]]), ir.IntType(64)(1), "monotonic")
        return context.get_dummy_value()

    return types.none(counts, types.int64), build


def address_of(name: str) -> Any:
    """Return a compiled function that gives the address of a named symbol.

    The linker fills the address in, so code that uses it can be cached across processes.
    """

    @intrinsic
    def address(typing_context: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), name)
            return builder.ptrtoint(function, ir.IntType(64))

        return types.int64(), build

    return address
