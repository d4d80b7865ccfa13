"""The order in which a table is reshaped."""

from drinkfit.surveys.account import Account
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.options import Options
from drinkfit.surveys.reshape.annexes import with_annexes
from drinkfit.surveys.reshape.compounds import with_cells_split
from drinkfit.surveys.reshape.fill import with_labels_filled
from drinkfit.surveys.reshape.headings import with_headings
from drinkfit.surveys.reshape.missing import without_codes
from drinkfit.surveys.reshape.renaming import with_names_settled

_STEPS = (without_codes, with_cells_split, with_names_settled, with_headings, with_labels_filled, with_annexes)


def reshaped(grid: Grid, options: Options, account: Account) -> Grid:
    """Return a grid with one number in each cell and all of its labels on each row. No column changes its place."""
    for step in _STEPS:
        grid = step(grid, options, account)
    return grid
