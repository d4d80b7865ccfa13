"""The seed that everything random takes, and what else it needs to give the same result."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from drinkfit.base.errors import InputError

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")


def choose_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed}. Choose a whole number from 0 to 2^63 - 1.")
    return int(seed)


class _SerialAlgebra:
    """Holds BLAS to one thread. The limit is the whole process's, so only the last caller to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._limits, self._callers = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._limits.enter_context(threadpool_limits(1, "blas"))  # each time, as SciPy's may have loaded since
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limits.close()


_SERIAL_ALGEBRA = _SerialAlgebra()


def repeatable(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """Run a function's linear algebra on one thread.

    BLAS splits a long sum between its threads, so the rounding would depend on the number of cores.
    """

    @wraps(function)
    def serial(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        with _SERIAL_ALGEBRA:
            return function(*arguments, **keywords)

    return serial
