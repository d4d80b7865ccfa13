"""The roles that a table's columns were given, and how to tell the user of them."""

from dataclasses import dataclass

from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.names import MEASURES
from drinkfit.surveys.options import Options, setting


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """The columns of one observation in each row, by role, with the label and time that their headers give."""

    places: dict[str, int]
    label: str = ""
    time: str = ""  # a period, or beside a column of years a part of the year

    @property
    def measure(self) -> int:
        """The column of the estimate, or else of the count."""
        return next(self.places[role] for role in (*MEASURES[1:], "cases") if role in self.places)


@dataclass(frozen=True)
class Layout:
    """The columns that a row's observations share, by role, and each observation's own. A tidy table has one block."""

    shared: dict[str, int]
    labels: dict[str, list[int]]  # those that the option columns names
    blocks: list[ColumnBlock]
    is_tidy: bool
    across: str  # the role of the blocks' labels
    used: set[int]


def check_coverage(grid: Grid, line: int, place: int, stated: int | None, level: float) -> None:
    """Refuse an interval whose stated coverage is not the one in use."""
    if stated is not None and stated != int(level * 100 + 1e-9):
        problem = f"this is not a {level:.0%} limit. Set the option {setting('level', stated / 100)}."
        raise grid.error(line, problem, place)


def describe(grid: Grid, layout: Layout, options: Options, account: Account) -> None:
    """Add the columns' roles to the account of the reading."""
    first = layout.blocks[0]
    roles = ", ".join(
        f"{role} = '{grid.header[place]}'"
        for role, place in sorted((layout.shared | first.places).items(), key=lambda item: item[1])
    )
    more = len(layout.blocks) - 1
    account.reading.append(f"Columns: {roles}" + (f", and likewise for {more} more across the table." if more else "."))
    for block in layout.blocks:
        if block.places.keys() != first.places.keys():
            own = ", ".join(f"{role} = '{grid.header[place]}'" for role, place in block.places.items())
            account.reading.append(f"Unlike the first: {own}.")
    if more and first.time and len(times := dict.fromkeys(block.time for block in layout.blocks)) > 1:
        account.reading.append(f"Times, from the headers: {quoted(times)}.")
    if names := dict.fromkeys(block.label for block in layout.blocks if block.label):
        other = "series" if layout.across == "group" else "group"
        cure = "" if options.across else f" If each is a {other}, set {setting('across', other)}."
        account.reading.append(f"Each of these headers names a {layout.across}: {quoted(names)}.{cure}")
    if "statistic" in layout.shared:
        account.reading.append("An estimate and its errors are on separate rows, which were joined.")
