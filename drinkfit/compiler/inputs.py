"""How compiled code reads a model's inputs, whose numbers are no part of it.

A function that uses inputs takes one more argument: a table of their numbers. Its callers know nothing of that. They
are given the address of a stub of a few instructions, which adds the table and passes the call on.

The table begins with where each series begins. A series is its length n, 1 if it is in steps, n times and n values.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types

from drinkfit.model.inputs.series import TOKEN, InputSeries

ARGUMENT = "inputs"
_USE = re.compile(rf"(?P<token>{TOKEN.pattern})(?:\.(?P<reading>\w+))?\(")
_lean = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, error_model="numpy")


@_lean
def _locate(table: Any, slot: int, t: float, origin: float) -> tuple[int, int, int]:
    """Return where a series' times begin, their number, and how many of them, less `origin`, are at most t."""
    start = int(table[slot])
    n = int(table[start])
    low, high = 0, n
    while low < high:
        middle = (low + high) // 2
        if table[start + 2 + middle] - origin <= t:
            low = middle + 1
        else:
            high = middle
    return start + 2, n, low


@_lean
def _value(table: Any, slot: int, t: float) -> float:
    times, n, passed = _locate(table, slot, t, 0.0)
    i = times + max(passed - 1, 0)
    if passed == 0 or passed == n or table[times - 1]:
        return table[i + n]
    return table[i + n] + (table[i + n + 1] - table[i + n]) / (table[i + 1] - table[i]) * (t - table[i])


@_lean
def _slope(table: Any, slot: int, t: float) -> float:
    times, n, passed = _locate(table, slot, t, 0.0)
    i = times + passed - 1
    return (table[i + n + 1] - table[i + n]) / (table[i + 1] - table[i]) if 0 < passed < n else 0.0


@_lean
def _next_point(table: Any, slot: int, elapsed: float, origin: float) -> float:
    """Return the first of the series' times after `elapsed`. Both count from `origin`."""
    times, n, passed = _locate(table, slot, elapsed, origin)
    return table[times + passed] - origin if passed < n else np.inf


@_lean
def _bounds(table: Any, slot: int, interval: tuple[float, float]) -> tuple[float, float]:
    """Return the least and the greatest value in an interval of time."""
    first, last = _value(table, slot, interval[0]), _value(table, slot, interval[1])
    low, high = min(first, last), max(first, last)
    times, n, i = _locate(table, slot, interval[0], 0.0)
    while i < n and table[times + i] <= interval[1]:
        low, high = min(low, table[times + n + i]), max(high, table[times + n + i])
        i += 1
    return low, high


READERS = {"input_value": _value, "input_slope": _slope, "input_next_point": _next_point, "input_bounds": _bounds}


def without_numbers(key: str, inputs: Mapping[str, InputSeries]) -> str:
    """Return the text of a key with each input's place in the table, in place of the hash of its numbers."""
    slots = list(inputs)
    return TOKEN.sub(lambda found: f"{found[1]}_{slots.index(found[0])}" if found[0] in inputs else found[0], key)


def reading_table(lines: Sequence[str], inputs: Mapping[str, InputSeries]) -> list[str]:
    """Return generated lines with each use of an input as a look-up in the table."""
    slots = list(inputs)

    def look_up(found: re.Match[str]) -> str:
        return f"input_{found['reading'] or 'value'}({ARGUMENT}, {slots.index(found['token'])}, "

    return [_USE.sub(look_up, line) for line in lines]


class Bound:
    """A compiled function together with the numbers of its inputs. C can call it at `address` while it lives."""

    def __init__(self, function: Any, signature: Any, inputs: Mapping[str, InputSeries]) -> None:
        self.__name__ = f"{function.__name__}_{hashlib.sha256(' '.join(inputs).encode()).hexdigest()[:32]}"
        parts = [np.concatenate([[len(s.times), s.steps], s.times, s.values]) for s in inputs.values()]
        self._table = np.concatenate([np.cumsum([len(parts), *map(len, parts)])[:-1], *parts])

        word = ir.IntType(64)  # an integer or a pointer
        kinds = {types.float64: ir.DoubleType(), types.void: ir.VoidType()}
        result, *arguments = (kinds.get(kind, word) for kind in (signature.return_type, *signature.args))
        module = ir.Module()
        stub = ir.Function(module, ir.FunctionType(result, arguments), "stub")
        builder = ir.IRBuilder(stub.append_basic_block())
        target = builder.inttoptr(word(function.address), ir.FunctionType(result, [*arguments, word]).as_pointer())
        value = builder.call(target, [*stub.args, word(self._table.ctypes.data)])
        if signature.return_type == types.void:
            builder.ret_void()
        else:
            builder.ret(value)
        machine = llvmlite.binding.Target.from_default_triple().create_target_machine(opt=0, jit=True)
        self._engine = llvmlite.binding.create_mcjit_compiler(llvmlite.binding.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("stub")
