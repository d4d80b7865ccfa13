"""Standard output and error that outlast their reader, as in `drinkfit fit ... 2>&1 | head`."""

import io
import sys
from typing import Any, TextIO


class _Forgiving(io.FileIO):
    """Drops what cannot be written for one of the `ignored` reasons."""

    ignored: type[OSError]

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except self.ignored:
            return len(data)


def guard_streams() -> None:
    """Let no failure to show progress end a command, and no closed pipe. Results are written in UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout, sys.stderr = _guarded(sys.stdout, BrokenPipeError), _guarded(sys.stderr, OSError)


def _guarded(stream: TextIO, ignored: type[OSError]) -> TextIO:
    try:
        if stream.isatty():
            return stream
        raw = _Forgiving(stream.fileno(), "w", closefd=False)
    except (OSError, AttributeError):  # it was replaced by an object that is no file, or by None
        return stream
    raw.ignored = ignored
    return io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, stream.errors, line_buffering=True)
