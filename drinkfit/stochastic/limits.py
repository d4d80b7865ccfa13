"""The checks of size that the stochastic models share."""

from drinkfit.base.errors import InputError

MAX_RUNS = 1_000_000
MAX_CELLS = 50_000_000


def check_cells(runs: int, times: int, columns: int) -> None:
    """Refuse results that would not fit in memory."""
    if runs * times * columns > MAX_CELLS:
        raise InputError(
            f"{runs:,} runs at {times:,} times in {columns} columns exceed the limit of {MAX_CELLS:,} values. "
            "Use fewer runs or times."
        )
