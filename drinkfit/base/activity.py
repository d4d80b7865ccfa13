"""Slow work says what it is, on standard error.

Code names what it is `doing`. Nothing is shown while all is quick. Once two seconds have passed without a word, a
thread shows the innermost name, if that is news; and it repeats the name of long work now and then.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar, cast

PATIENCE = "DRINKFIT_PATIENCE"  # the variable that replaces those two seconds; "inf" for silence
_SECONDS, _REMINDER, _GLANCE = 2.0, 30.0, 0.05

Function = TypeVar("Function", bound=Callable[..., Any])
_is_silent = ContextVar("is_silent", default=False)


class _Watch(threading.Thread):
    """Lives for as long as anything is being done."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.names: list[str] = []
        self.said: set[str] = set()
        self.began = self.last_word = monotonic()
        self.is_over, self.patience = threading.Event(), _SECONDS
        with contextlib.suppress(KeyError, ValueError):
            self.patience = float(os.environ[PATIENCE])

    def run(self) -> None:
        while not self.is_over.wait(_GLANCE):
            silence = monotonic() - self.last_word
            for name in self.names[-1:] if silence >= self.patience else ():
                if name not in self.said:
                    self.say(name, f"{name}...")
                elif silence >= _REMINDER:
                    self.say(name, f"{name}... ({monotonic() - self.began:,.0f} seconds in all so far)")

    def say(self, name: str, line: str = "") -> None:
        self.said.add(name)
        self.last_word = monotonic()
        with contextlib.suppress(OSError, ValueError, AttributeError):  # the stream may be closed, or None
            sys.stderr.write(line and f"{line}\n")
            sys.stderr.flush()


_watch: _Watch | None = None
_lock = threading.Lock()


@contextlib.contextmanager
def doing(name: str, *, is_shown: bool = False) -> Iterator[None]:
    """Name the work of a block. `is_shown` says that the user has just been told."""
    global _watch
    if _is_silent.get():
        yield
        return
    with _lock:
        if _watch is None or not _watch.is_alive():  # a forked process inherits it without its thread
            _watch = _Watch()
            _watch.start()
        watch = _watch
        watch.names.append(name)
    if is_shown:
        watch.say(name)
    try:
        yield
    finally:
        with _lock:
            watch.names.remove(name)
            if not watch.names:
                watch.is_over.set()
                _watch = None


def announced(name: str) -> Callable[[Function], Function]:
    """Return a decorator that names the work of a function. Unlike `doing`, it adds no frame that `warn` stops at."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def named(*arguments: Any, **keywords: Any) -> Any:
            with doing(name):
                return function(*arguments, **keywords)

        return cast(Function, named)

    return decorate


def heeding_progress(function: Function) -> Function:
    """Let a function's keyword `progress=False` silence all the work within it."""

    @functools.wraps(function)
    def heeding(*arguments: Any, **keywords: Any) -> Any:
        token = _is_silent.set(_is_silent.get() or not keywords.get("progress", True))
        try:
            return function(*arguments, **keywords)
        finally:
            _is_silent.reset(token)

    return cast(Function, heeding)
