"""Recorded code as machine code for this processor, kept in the cache of compiled code."""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from drinkfit.compiler.cache import cached_code, digest, is_cached
from drinkfit.compiler.lowering import ENTRY
from drinkfit.compiler.machine import Loaded, MachineCode, target_machine
from drinkfit.solve.lanes.code import LANES, Code

_CACHE_LINE = 8  # doubles


class Routine:
    """A function `write(code, *integers)` that records its own code. It is compiled, or fetched, when first needed.

    Calling it releases the GIL, and passes arrays by address. What `write` records must follow from `key`, and
    from the source of `module` and of what that imports.
    """

    def __init__(self, write: Callable[..., None], arguments: int, module: str, key: object = None) -> None:
        self._write, self._arguments, self._name = write, arguments, f"{module}.routine_{digest(key)}"
        self._kind = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)
        self._loaded: Loaded | None = None

    def is_ready(self) -> bool:
        """Whether using it would compile nothing."""
        return self._loaded is not None or is_cached(self._name, ())

    @property
    def address(self) -> int:
        """Where C can call it."""
        self._loaded = self._loaded or cached_code(self._name, self._compile)
        return self._loaded.address

    def __call__(self, *arguments: Any) -> None:
        self._kind(self.address)(*(x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments))

    def _compile(self) -> MachineCode:
        """The code is in vectors already, and unrolling its loops would only take time."""
        code, machine = Code(ENTRY, self._arguments), target_machine()
        self._write(code, *code.arguments)
        module = llvm.parse_assembly(code.finished())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = False
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return MachineCode(machine.emit_object(module), {})


def workspace(rows: int) -> np.ndarray:
    """Return zeros for a `Workspace` of so many rows, which begin at a line of the processor's cache."""
    memory = np.zeros(rows * LANES + _CACHE_LINE)
    return memory[-(memory.ctypes.data // 8) % _CACHE_LINE :]
