"""What is said about the records. Messages give counts, and quote a value only if several respondents share it."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drinkfit.base.errors import shorten

_QUOTABLE = 5  # records that must share a value before a message repeats it


@dataclass
class Commentary:
    """How the records were understood, and what needs care."""

    reading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def records(count: float | np.integer) -> str:
    """Return a number of records in words."""
    return f"{count:,.0f} record{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 6) -> str:
    """Join the first few items, and count the rest."""
    names = [shorten(item, 80) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def common(words: pd.Categorical) -> list[str]:
    """Return the texts that may be quoted, the most frequent first."""
    counts = words.value_counts().sort_values(ascending=False, kind="stable")
    return [str(word) for word in counts.index[counts >= _QUOTABLE]]


def is_personal(index: np.ndarray) -> bool:
    """Whether a table by these categories, with -1 for none, would be a list of respondents."""
    sizes = np.bincount(index[index >= 0])
    return len(sizes) > 50 and bool(np.median(sizes) <= 1)


def flag(name: str, text: str) -> str:
    """Return a flag as it would be typed in a shell."""
    return f"--{name} {shlex.quote(text)}"


def numeral(value: float) -> str:
    """Return a code without a needless decimal point."""
    return f"{value + 0.0:.15g}"
