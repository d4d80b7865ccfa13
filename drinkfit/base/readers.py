"""Who reads the files of other tools, by their endings. The package enters them; each is imported on first use."""

import pkgutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

MODEL_READERS: dict[str, str] = {}  # "module:function", from a path to a model's document
STUDY_READERS: dict[str, str] = {}  # likewise, to a study's


def reader_of(path: Path, readers: Mapping[str, str]) -> Callable[[Path], Any] | None:
    """Return the function that reads a file, or None if its ending is not that of another tool's."""
    name = readers.get(path.suffix.lower())
    return pkgutil.resolve_name(name) if name else None
