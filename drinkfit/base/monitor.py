"""A fit's clock, its display of progress, and its account of what it did."""

import contextlib
import sys
from collections.abc import Iterator
from time import monotonic
from typing import Any

from drinkfit.base.activity import doing

DEFAULT_TIME = 600.0


class Monitor:
    """Sampling ends after `max_time` seconds.

    Without one, the first full set of draws is always finished, and further attempts end at DEFAULT_TIME.
    """

    def __init__(self, max_time: float | None = None, progress: bool = False) -> None:
        self.steps: list[str] = []
        self.has_run_out = False
        self.limit = max_time or DEFAULT_TIME
        self._is_binding, self._began, self._progress = max_time is not None, monotonic(), progress
        self._bar: Any = None

    def bind(self) -> None:
        """Let the default limit apply, now that there are draws to fall back on."""
        self._is_binding = True

    def has_time(self, share: float = 1.0) -> bool:
        """Whether to go on with work that may use up this share of the time. A refusal is noted."""
        is_late = self._is_binding and monotonic() - self._began >= share * self.limit
        self.has_run_out |= is_late
        return not is_late

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock, for compiling: that cannot be cut short, and is done once on a machine."""
        began = monotonic()
        yield
        self._began += monotonic() - began

    def say(self, sentence: str) -> None:
        """Add to the account."""
        self.steps.append(sentence)

    @contextlib.contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[None]:
        """Show a bar while a stage lasts; or in a log, one line. `advance` counts towards `total`."""
        if not self._progress:
            yield
            return
        if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
            print(f"{name}...", file=sys.stderr, flush=True)
            with doing(name, is_shown=True):
                yield
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar, doing(name, is_shown=True):
            self._bar = bar, bar.add_task(name, total=total)
            try:
                yield
            finally:
                self._bar = None

    def advance(self, count: int) -> None:
        """Count work of the current stage. Any thread may call it."""
        if shown := self._bar:
            shown[0].advance(shown[1], count)
