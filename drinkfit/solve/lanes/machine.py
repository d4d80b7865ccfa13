"""Recorded code as machine code for this processor, kept in the cache of compiled code."""

import contextlib
import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from drinkfit.compiler.cache import build_id, cache_folder, digest
from drinkfit.solve.lanes.code import LANES, Code

_ENTRY = "entry"
_CACHE_LINE = 8  # doubles


class Routine:
    """A function `write(code, *integers)` that records its own code. It is compiled, or fetched, when first needed.

    Calling it releases the GIL, and passes arrays by address. What `write` records must follow from `key`, and
    from the source of `module` and of what that imports.
    """

    def __init__(self, write: Callable[..., None], arguments: int, module: str, key: object = None) -> None:
        self._write, self._arguments, self._module, self._key = write, arguments, module, key
        self._address, self._engine = 0, None
        self._kind = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)

    def is_ready(self) -> bool:
        """Whether using it would compile nothing."""
        return bool(self._address) or os.path.exists(self._path())  # noqa: PTH110 - Path's raises in a closed folder

    @property
    def address(self) -> int:
        """Where C can call it, while this object lives."""
        if not self._address:
            with global_compiler_lock:  # LLVM's context is shared with Numba
                self._address = self._address or self._load()
        return self._address

    def __call__(self, *arguments: Any) -> None:
        self._kind(self.address)(*(x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments))

    def _path(self) -> Path:
        """The name covers the processor and its features, as another processor may lack these instructions."""
        return cache_folder() / f"{digest(self._module, self._key, _processor(), build_id(self._module))}.kernel"

    def _load(self) -> int:
        path = self._path()
        if (content := _read(path)) is None:
            _save(path, content := self._compile())
        self._engine = engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(content))
        engine.finalize_object()
        return engine.get_function_address(_ENTRY)

    def _compile(self) -> bytes:
        code, machine = Code(_ENTRY, self._arguments), _machine()
        self._write(code, *code.arguments)
        module = llvm.parse_assembly(code.finished())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = False
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)


def workspace(rows: int) -> np.ndarray:
    """Return zeros for a `Workspace` of so many rows, which begin at a line of the processor's cache."""
    memory = np.zeros(rows * LANES + _CACHE_LINE)
    return memory[-(memory.ctypes.data // 8) % _CACHE_LINE :]


def _processor() -> tuple[str, str, str]:
    """Return the system, the processor and its features, as Numba has them: NUMBA_CPU_NAME holds here too."""
    return cpu_target.target_context.codegen().magic_tuple()


def _machine() -> Any:
    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, codemodel="jitdefault", jit=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == _checksum(path, content[32:]):
            return content[32:]
    return None


def _save(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
