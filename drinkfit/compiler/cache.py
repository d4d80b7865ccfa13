"""Compilation with a cache on disk that is keyed by content.

Numba's own cache needs a source file, trusts modification times and does not notice damage. Here an
entry is one file, named by a hash of everything that shapes its code, checked by a digest, and written by
an atomic rename. Whatever goes wrong with it, the function is simply compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import sympy
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from platformdirs import user_cache_path

from drinkfit.base.activity import announced, doing
from drinkfit.compiler.inputs import ARGUMENT, READERS, Bound, reading_table, without_numbers
from drinkfit.compiler.lowering import NotArithmeticError, lowered
from drinkfit.compiler.machine import Loaded, MachineCode, machine_code
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.compiler.sources import source_id
from drinkfit.model.codegen import define
from drinkfit.model.inputs.series import inputs_spelt_in

ONCE, _NEW = "Compiling, once on this machine", "Compiling the model"
_OPTIONS = {"error_model": "numpy"}
_generated: dict[str, Any] = {}  # also keeps the machine code alive while its address is in use
_lock = threading.RLock()


def cache_folder() -> Path:
    """Return where compiled code is kept: $DRINKFIT_CACHE, or the user's cache folder."""
    return Path(os.environ.get("DRINKFIT_CACHE") or user_cache_path("drinkfit", appauthor=False))


def digest(*parts: object) -> str:
    """Return a short hash of the parts' text."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def build_id(module: str) -> str:
    """Identify the compilers, and all the source that the code of a module of this package may use."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, sympy.__version__)
    return digest(versions, source_id(module))


def _entry(name: str, signature: Any) -> Path:
    """Return the file of a function, whose name is its module's and then its own."""
    arguments, machine = getattr(signature, "args", signature), cpu_target.target_context.codegen().magic_tuple()
    key = digest(name, list(map(str, arguments)), machine, build_id(name.rpartition(".")[0]))
    return cache_folder() / f"{key}.kernel"


def is_cached(name: str, signature: Any) -> bool:
    """Whether a function has an entry, sound or not."""
    return os.path.exists(_entry(name, signature))  # noqa: PTH110 - Path.exists raises if the folder is closed to us


def can_save() -> bool:
    """Whether the cache folder takes new entries."""
    with contextlib.suppress(OSError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(cache_folder(), os.W_OK)
    return False


def _load(path: Path) -> Any:
    """Return what an entry holds, or None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(path.name.encode() + content[32:]).digest():
            return pickle.loads(content[32:])
    return None


def _save(path: Path, content: object) -> None:
    payload = serialize.dumps(content)
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
            draft.replace(path)


class _Cache(NullCache):
    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba's own cache loads its whole compiler here, which takes far longer
        content = _load(_entry(self.name, signature))
        return content and CompileResult._rebuild(context, *content)

    def save_overload(self, signature: Any, result: Any) -> None:
        _save(_entry(self.name, signature), result._reduce())


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function of this package on its first call. It releases the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(f"{function.__module__}.{function.__qualname__}")
    dispatcher._compiler.compile = announced(ONCE)(dispatcher._compiler.compile)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call; it is cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True, **_OPTIONS)(function)


def lean(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that makes no arrays. Without reference counts it compiles and runs faster."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `lean`, for a function so short that passing its arrays would take longer than running it."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(
        function
    )


def summing(function: Callable[..., Any]) -> Any:
    """Like `lean`, but sums may be regrouped for vector instructions. On one processor their order is still fixed."""
    flags = {"reassoc", "contract"}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, fastmath=flags, **_OPTIONS)(function)


@inlined
def _chained(change: float, slope: float) -> float:
    """What generated lines mean by `chained`; see `Kind.CHAINED` in model/algebra/graph.py."""
    return 0.0 if change == 0.0 else change * slope


def c_function(function: Callable[..., Any], signature: Any, make: Callable[[], Any] | None = None) -> Any:
    """Compile a function so that C can call it at the result's `address`.

    With `make`, `function` only stands in for the one that `make` returns, which the cache may make needless.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    with _lock:
        if name not in _generated:
            types = (signature.args, signature.return_type)
            compiled = CFunc(function, types, {}, dict(_OPTIONS))
            compiled._cache = _Cache(name)
            if make:
                compiled._compile_uncached = lambda: CFunc(make(), types, {}, dict(_OPTIONS))._compile_uncached()
            compiled._compile_uncached = announced(_NEW if make else ONCE)(compiled._compile_uncached)
            compiled.compile()
            _generated[name] = compiled
        return _generated[name]


def cached_code(name: str, make: Callable[[], MachineCode]) -> Loaded:
    """Load machine code that calls no helpers, and make it first unless it is cached. `name` begins with its module."""
    with _lock, global_compiler_lock:
        if name not in _generated:
            if (code := _load(path := _entry(name, ()))) is None:
                _save(path, code := make())
            _generated[name] = Loaded(name, code, {})
        return _generated[name]


def generated(writer: str, arguments: str, body: Sequence[str], signature: Any, namespace: Mapping[str, Any]) -> Any:
    """Compile lines that the module `writer` generated as a C function, named after its content."""
    return derived(writer, arguments, body, lambda: body, signature, namespace)


def derived(
    writer: str,
    arguments: str,
    key: object,
    body: Callable[[], Sequence[str]],
    signature: Any,
    namespace: Mapping[str, Any],
) -> Any:
    """Like `generated`, but the lines are written only if they are not cached.

    The text of `key` determines them, together with the source of `writer` and of what that imports. The numbers of
    a model's inputs are left out of it, and are bound to the function afterwards.
    """
    if not (inputs := inputs_spelt_in(text := repr(key))):
        return _derived(writer, arguments, key, body, signature, namespace)
    function = _derived(
        writer,
        f"{arguments}, {ARGUMENT}",
        without_numbers(text, inputs),
        lambda: reading_table(body(), inputs),
        signature.return_type(*signature.args, DOUBLES),
        {**namespace, **READERS},
    )
    with _lock, global_compiler_lock:
        if (name := " ".join([writer, function.__name__, *inputs])) not in _generated:
            _generated[name] = Bound(function, signature, inputs)
        return _generated[name]


def _derived(
    writer: str,
    arguments: str,
    key: object,
    body: Callable[[], Sequence[str]],
    signature: Any,
    namespace: Mapping[str, Any],
) -> Any:
    """Return the function, compiled directly if it is plain arithmetic, and otherwise by Numba."""
    name, own, lines = f"kernel_{digest(arguments, key)}", {"__name__": writer}, functools.cache(body)
    full_name = f"{writer}.{name}"
    with _lock, global_compiler_lock:
        if full_name not in _generated and not is_cached(full_name, signature):
            path = _entry(f"{full_name}_direct", signature)
            with contextlib.suppress(NotArithmeticError):
                if (code := _load(path)) is None:
                    with doing(_NEW):
                        code = machine_code(lowered(arguments, lines(), signature, namespace))
                    _save(path, code)
                helpers = {
                    helper: c_function(namespace[helper].py_func, types).address
                    for helper, types in code.helpers.items()
                }
                _generated[full_name] = Loaded(name, code, helpers)
    stand_in = define(name, arguments, [], own)
    return c_function(
        stand_in, signature, lambda: define(name, arguments, lines(), {"chained": _chained, **namespace, **own})
    )
