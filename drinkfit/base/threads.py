"""The one thread pool, which an error or Ctrl-C ends at once; and how many threads and processes may work."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from drinkfit.base.errors import whole

Item = TypeVar("Item")
Found = TypeVar("Found")

MAX_WORKERS = 1024  # that can be asked for, threads or processes
_MAX_WINDOWS_PROCESSES = 61  # ProcessPoolExecutor refuses more there


def cores() -> int:
    """Return how many cores this process may use. A scheduler or `taskset` can give it fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """Return the number of threads: by default one a core."""
    return cores() if threads is None else whole("threads", threads, 1, MAX_WORKERS)


def process_count(workers: int) -> int:
    """Return how many of the processes that were asked for this system can run as one pool."""
    return min(workers, _MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else workers


def threaded(work: Callable[[Item, np.ndarray], Found], items: Iterable[Item], threads: int | None) -> list[Found]:
    """Return `work(item, halt)` for each item, in order. The work must return soon after `halt[0]` is set."""
    return list(each_threaded(work, items, threads))


def each_threaded(
    work: Callable[[Item, np.ndarray], Found], items: Iterable[Item], threads: int | None
) -> Iterator[Found]:
    """Like `threaded`, with the results as they come. Items are drawn in the calling thread, a few ahead."""
    count, halt = thread_count(threads), np.zeros(1, np.int64)
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[Found]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(copy_context().run, work, item, halt))
            if len(waiting) > 2 * count:
                yield _result(waiting.popleft())
        yield from map(_result, waiting)
    finally:
        halt[0] = 1
        pool.shutdown(cancel_futures=True)


def _result(future: Future[Found]) -> Found:
    while not future.done():
        wait([future], 0.1)  # a wait without end does not notice Ctrl-C on every system
    return future.result()
