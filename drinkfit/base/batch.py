"""Many independent tasks through one interface: here, or on a Dask cluster. Finished ones can be kept on disk."""

import hashlib
import multiprocessing
import os
import secrets
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drinkfit.base.errors import DrinkfitError, InputError, SolveError, shorten
from drinkfit.base.files import write_text
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.base.threads import MAX_WORKERS, process_count

Result = Mapping[str, Any]  # of arrays of numbers or text
Task = Callable[[Any], Result]  # of its number, or of its share of the work
Shares = Mapping[int, Any]  # by the tasks' numbers
_Finished = Iterator[tuple[int, Result | str]]


@dataclass(frozen=True)
class Outcomes:
    """By the tasks' numbers, in order: the results, and why the others failed."""

    results: dict[int, Result]
    failures: dict[int, str]

    def require_any(self) -> dict[int, Result]:
        """Return the results, unless every task failed."""
        if not self.results:
            raise SolveError(f"Every task failed. The first: {next(iter(self.failures.values()), 'there were none')}")
        return self.results

    def require_all(self) -> list[Result]:
        """Return the results, unless one is missing."""
        for number, why in self.failures.items():
            raise SolveError(f"{len(self.failures)} of the tasks failed. Task {number}: {why}")
        return list(self.results.values())


@dataclass(frozen=True)
class Executor:
    """Where a batch runs. Its results do not depend on that.

    By default tasks run one after another in this process, each on all cores.

    Attributes:
        workers: Local processes to share the tasks between.
        scheduler: Instead, a Dask scheduler's address or a `distributed.Client`.
        checkpoint: A folder in which each result is saved as it arrives. The same batch resumes from there.
        progress: Whether to show a bar on standard error.
    """

    workers: int = 1
    scheduler: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.workers <= MAX_WORKERS or (self.workers > 1 and self.scheduler is not None):
            raise InputError(f"Give 1 to {MAX_WORKERS:,} local workers, or a scheduler, which has its own.")

    def seed(self, seed: int | None) -> int:
        """Return the seed. Without one, a resumed batch takes the one that it began with.

        Args:
            seed: What the user gave, if anything.
        """
        if seed is not None or self.checkpoint is None:
            return choose_seed(seed)
        path = Path(self.checkpoint, "seed.txt")
        try:
            return choose_seed(int(path.read_text("ascii")))
        except (OSError, ValueError):
            write_text(path, f"{(fresh := choose_seed(None))}\n")
            return fresh

    def map(self, task: Task, count: int | Sequence[int] | Shares, key: object) -> Outcomes:
        """Run `task(0)` to `task(count - 1)`; or `task(share)` for each share of the work.

        Args:
            task: A function of a number or a share that returns arrays by name. For other processes it must pickle.
            count: How many tasks there are; or the numbers of those to run; or a mapping from those numbers to their
                shares. A share is sent only to the process that works on it.
            key: Its text names the batch in a checkpoint, so it must hold everything that shapes the results.

        Returns:
            By the tasks' numbers, the `results`, and the `failures` with their causes.
        """
        from rich.console import Console
        from rich.progress import track

        numbers = count if isinstance(count, Sequence | Mapping) else range(count)
        shares, folder = numbers if isinstance(numbers, Mapping) else {number: number for number in numbers}, None
        if self.checkpoint is not None:
            from drinkfit import __version__

            folder = Path(self.checkpoint, hashlib.sha256(repr((key, __version__)).encode()).hexdigest()[:20])
        results = {n: saved for n in shares if folder and (saved := _load(folder / f"{n}.npz")) is not None}
        pending, failures = {number: share for number, share in shares.items() if number not in results}, {}
        finished = (self._on_cluster if self.scheduler is not None else self._locally)(task, pending)
        shown = track(
            finished, "", len(pending), console=Console(stderr=True), disable=not self.progress, transient=True
        )
        for number, outcome in shown if pending else ():
            if isinstance(outcome, str):
                failures[number] = outcome
                continue
            results[number] = outcome
            if folder:
                _save(folder / f"{number}.npz", outcome)
        return Outcomes(dict(sorted(results.items())), dict(sorted(failures.items())))

    def _locally(self, task: Task, shares: Shares) -> _Finished:
        if self.workers == 1:
            yield from ((number, _attempt(task, share)) for number, share in shares.items())
            return
        # A process that dies takes its pool with it. What is left is then run alone, to find the task at fault.
        broken = []
        for number, outcome in _in_pool(task, shares, self.workers):
            if outcome is None:
                broken.append(number)
            else:
                yield number, outcome
        while broken:
            alone = dict(_in_pool(task, {number: shares[number] for number in sorted(broken)}, 1))
            yield from ((number, outcome) for number, outcome in alone.items() if outcome is not None)
            if broken := sorted(number for number, outcome in alone.items() if outcome is None):
                yield broken.pop(0), "its process died. In a script, start batches under if __name__ == '__main__'."

    def _on_cluster(self, task: Task, shares: Shares) -> _Finished:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Install it with: pip install 'drinkfit[dask]'") from None
        client, futures = self.scheduler, list[Any]()
        if isinstance(client, str):
            try:
                client = distributed.Client(client, timeout=15, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {shorten(client)} ({shorten(error)}). Check the address."
                ) from None

        def attempt(numbers: Iterable[int]) -> Iterator[tuple[int, Result | str, bool]]:
            """Yield each task's number, its outcome, and whether Dask gave it up because its workers died."""
            # A partial hides the share from Dask, which searches lists and dictionaries for tasks of its own.
            sent = {client.submit(partial(_attempt, task, shares[n]), pure=False): n for n in numbers}
            futures.extend(sent)
            for future in distributed.as_completed(sent, loop=client.loop):
                try:
                    outcome, died = future.result(), False
                except Exception as error:
                    outcome, died = _describe(error), isinstance(error, distributed.KilledWorker)
                yield sent[future], outcome, died

        try:
            # Dask blames a worker's death on the tasks that waited there too. So each of them is run again alone.
            suspects = []
            for number, outcome, died in attempt(shares):
                if died:
                    suspects.append(number)
                else:
                    yield number, outcome
            for suspect in sorted(suspects):
                yield from ((number, outcome) for number, outcome, _ in attempt([suspect]))
        finally:
            client.cancel(futures)
            if client is not self.scheduler:
                client.close()


@repeatable
def run_all(
    task: Task, shares: Sequence[Any], key: object, executor: Executor | None, progress: bool = False
) -> list[Result]:
    """Return `task(share)` for every share. Run here with nothing to save, a batch ends at its first failure."""
    from rich.console import Console
    from rich.progress import track

    if executor is not None:
        if executor != Executor(progress=executor.progress):
            return executor.map(task, dict(enumerate(shares)), key).require_all()
        progress = executor.progress
    hidden = not (progress and sys.stderr.isatty())
    return [task(share) for share in track(shares, "", console=Console(stderr=True), disable=hidden, transient=True)]


def fingerprint(*arrays: np.ndarray) -> str:
    """Return a hash that stands for arrays in a batch's key, where their text would be cut short."""
    found = hashlib.sha256(repr([array.shape for array in arrays]).encode())
    for array in arrays:
        found.update(np.ascontiguousarray(array).data)
    return found.hexdigest()


def _in_pool(task: Task, shares: Shares, workers: int) -> Iterator[tuple[int, Result | str | None]]:
    pool = ProcessPoolExecutor(process_count(workers), multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(_attempt, task, share): number for number, share in shares.items()}
        for future in as_completed(futures):
            yield futures[future], None if future.exception() else future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@repeatable
def _attempt(task: Task, share: Any) -> Result | str:
    try:
        return {name: np.asarray(value) for name, value in task(share).items()}
    except Exception as error:
        return _describe(error)


def _describe(error: Exception) -> str:
    return shorten(error if isinstance(error, DrinkfitError) else f"{type(error).__name__}: {error}", 600)


def _load(path: Path) -> Result | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        return None


def _save(path: Path, result: Result) -> None:
    draft = path.with_name(f".{secrets.token_hex(4)}.npz")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(draft, **result)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{shorten(path)} cannot be written: {error.strerror}. Name another checkpoint.") from None
