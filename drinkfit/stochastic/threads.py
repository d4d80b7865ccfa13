"""Compiled work on several threads, which an error or Ctrl-C ends at once."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from drinkfit.stochastic.limits import whole

Item = TypeVar("Item")
Found = TypeVar("Found")


def thread_count(threads: int | None) -> int:
    """Return the number of threads: by default one a core."""
    return os.cpu_count() or 1 if threads is None else whole("threads", threads, 1, 1024)


def threaded(work: Callable[[Item, np.ndarray], Found], items: Iterable[Item], threads: int | None) -> list[Found]:
    """Return `work(item, halt)` for each item, in order. The work must return soon after `halt[0]` is set.

    Items are drawn in the calling thread, only a few ahead of the work.
    """
    count, halt, results = thread_count(threads), np.zeros(1, np.int64), []
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[Found]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item, halt))
            if len(waiting) > 2 * count:
                results.append(_result(waiting.popleft()))
        return results + [_result(future) for future in waiting]
    finally:
        halt[0] = 1
        pool.shutdown(cancel_futures=True)


def _result(future: Future[Found]) -> Found:
    while not future.done():
        wait([future], 0.1)  # a wait without end does not notice Ctrl-C on every system
    return future.result()
