"""The checks of size that the stochastic models share."""

from numbers import Real
from typing import Any

from drinkfit.errors import InputError, shorten

MAX_RUNS = 1_000_000
MAX_CELLS = 50_000_000


def whole(name: str, value: Any, least: int, most: int) -> int:
    """Return a whole number within its limits."""
    if not (isinstance(value, Real) and least <= float(value) <= most and value % 1 == 0):
        raise InputError(f"{name} is {shorten(value, 40)}. Choose a whole number from {least:,} to {most:,}.")
    return int(float(value))


def check_cells(runs: int, times: int, columns: int) -> None:
    """Refuse results that would not fit in memory."""
    if runs * times * columns > MAX_CELLS:
        raise InputError(
            f"{runs:,} runs at {times:,} times in {columns} columns exceed the limit of {MAX_CELLS:,} values. "
            "Use fewer runs or times."
        )
