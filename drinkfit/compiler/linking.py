"""Large compiled functions that call one another by address, so that each is compiled once, and two at a time."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from drinkfit.base.activity import PATIENCE, doing
from drinkfit.base.errors import warn
from drinkfit.base.threads import cores
from drinkfit.compiler.cache import ONCE, can_save, is_cached, jit

DOUBLE_ROW, DOUBLE_ROWS, INTEGER_ROW = types.float64[::1], types.float64[:, ::1], types.int64[::1]


class Unit:
    """A function with one signature. Compiled code may use `call` at any time, but run it only after `load`."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self.function, self.signature, self._slot = jit(function), signature, np.zeros(1, np.int64)
        self.name = f"{function.__module__}.{function.__qualname__}"
        llvmlite.binding.add_symbol(self.name, self._slot.ctypes.data)  # the linker then finds it for cached callers

        def build(context: Any, builder: Any, given: Any, values: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, values[0]), given.args[0], signature.args, strict=True)
            arguments = [context.cast(builder, *pair) for pair in pairs]
            slot = builder.module.globals.get(self.name) or ir.GlobalVariable(builder.module, ir.IntType(64), self.name)
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            target = builder.inttoptr(builder.load(slot), kind.as_pointer())
            status, result = context.call_conv.call_function(
                builder, target, signature.return_type, signature.args, arguments
            )
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        def call(typing_context: Any, *arguments: Any) -> Any:
            packed = types.StarArgTuple.from_types(arguments[0] if len(arguments) == 1 else arguments)
            return signature.return_type(packed), build

        self.call = intrinsic(call)

    def is_ready(self) -> bool:
        """Whether loading it would compile nothing."""
        return bool(self._slot[0]) or is_cached(self.name, self.signature)

    def load(self) -> None:
        """Compile it, or fetch it from the cache."""
        if not self._slot[0]:
            self.function.compile(self.signature)
            compiled = self.function.overloads[self.signature.args]
            self._slot[0] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@contextlib.contextmanager
def alongside(*loaders: Callable[[], object]) -> Iterator[None]:
    """Let another process call module-level functions that fill the cache, and wait for it after the block.

    What it leaves undone is compiled here when it is needed, so its failure costs only time. It is still said.
    """
    helper = None
    if loaders and cores() > 1 and not getattr(sys, "frozen", False) and can_save():
        calls = "".join(f"from {f.__module__} import {f.__name__}; {f.__name__}(); " for f in loaders)
        with contextlib.suppress(OSError, ValueError, TypeError):  # no process can be started from here
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import gc, os; gc.disable(); {calls}os._exit(0)"],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), PATIENCE: "inf"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
            )
    try:
        yield
        with contextlib.suppress(subprocess.TimeoutExpired), doing(ONCE) if helper else contextlib.nullcontext():
            if helper and (lines := helper.communicate(timeout=120)[1].splitlines()) and helper.returncode:
                warn(f"Compiling takes longer, as its second process failed: {lines[-1].decode(errors='replace')}")
    finally:
        if helper:
            helper.kill()
            helper.communicate()
