"""What kind of thing each column holds, judged before the estimates are known."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.names import (
    COMPANIONS,
    LABELS,
    MEASURES,
    TIMES,
    is_measured,
    label_role,
    row_statistic,
    statistic,
)
from drinkfit.surveys.options import Options
from drinkfit.surveys.times import find_period, full_years, is_period, is_time
from drinkfit.surveys.vocabulary import ROLES, STARTS, TIDY_NAMES, header_key


class ColumnKinds(NamedTuple):
    """The column of the time, those that say what a row is (the time among them), and those of its numbers."""

    time: int | None
    stubs: list[int]
    numbers: list[int]


def column_kinds(grid: Grid, options: Options) -> ColumnKinds:
    """Sort the columns by their headers and by what they hold."""
    time = time_place(grid, options)
    labels, measures = chosen_places(grid, options, *LABELS, *TIMES), chosen_places(grid, options, *MEASURES)
    stubs: list[int] = []
    numbers: list[int] = []
    for place, name in enumerate(grid.names):
        key = header_key(name)
        is_label = place == time or place in labels or key in ROLES["end"] or label_role(name, whole=True)
        has_limits = bool(numbers) and not label_role(name) and grid.holds_intervals(place)  # unlike ages
        if place in grid.numeric and not is_label and place not in measures and _is_aside(name, place):
            continue
        if place in measures or (not is_label and (place in grid.numeric or has_limits)):
            numbers.append(place)
        elif name and grid.samples[place] and key not in ROLES["flag"]:
            stubs.append(place)
    return ColumnKinds(time, stubs, numbers)


def _is_aside(name: str, place: int) -> bool:
    """Whether a column's numbers only identify or test the rows."""
    if not name or name.startswith("column "):
        return place == 0
    return not is_measured(name) and "sample size" not in header_key(name)


def chosen_places(grid: Grid, options: Options, *roles: str) -> list[int]:
    """Return the columns that the option columns gives any of the roles."""
    return [place for name in options.named(*roles) for place in grid.places(name)[:1]]


def named_places(grid: Grid, names: Iterable[str], taken: Iterable[int] = ()) -> list[int]:
    """Return the columns that have one of the names, in the order of the names."""
    keys = {place: header_key(name) for place, name in enumerate(grid.names) if place not in taken}
    return [place for name in names if name in keys.values() for place, key in keys.items() if key == name]


def mostly(grid: Grid, place: int, test: Callable[[str], object]) -> bool:
    """Whether most of a column's cells pass a test."""
    cells = grid.samples[place]
    return 2 * sum(map(bool, map(test, cells))) > len(cells)


def time_place(grid: Grid, options: Options) -> int | None:
    """Return the column of the time, or of a window's start."""
    if "time" in options.columns:
        return next(iter(chosen_places(grid, options, "time")), None)
    taken = {*place_codes(grid), *chosen_places(grid, options, *options.columns)}
    named = named_places(grid, ROLES["time"], taken)
    found = [place for place in named if mostly(grid, place, lambda cell: is_time(cell) or find_period(cell))]
    found += [place for place in named_places(grid, STARTS, taken) if mostly(grid, place, is_period)]
    if options.time is None and not has_dated_headers(grid):
        parts = named_places(grid, (name for role in TIMES[2:] for name in ROLES[role]), taken)
        found += [place for place in parts if mostly(grid, place, is_period if place else is_time)]
        found += named  # whose cells are then named as faults
    return next(iter(found), None)


def has_dated_headers(grid: Grid) -> bool:
    """Whether a column of numbers is headed by a period."""
    return any(find_period(grid.names[place]) or full_years([grid.names[place]]) for place in grid.numeric)


def place_codes(grid: Grid) -> set[int]:
    """Return the headers that are codes of places, among which SE is Sweden and EST is Estonia."""
    codes = {place for place, name in enumerate(grid.names) if re.fullmatch("[A-Z]{2,3}", name)}
    plain = [place for place in codes if not statistic(grid.names[place]) and place in grid.numeric]
    return codes if not grid.is_tidy and (plain[1:] or label_role(grid.corner)) else set()


def is_tidy_label(grid: Grid, place: int) -> bool:
    """Whether a column is a tidy table's series or group, whose cells may be any names at all."""
    return grid.is_tidy and any(header_key(grid.names[place]) in TIDY_NAMES[role] for role in LABELS)


def statistic_place(grid: Grid, places: Iterable[int]) -> int | None:
    """Return the column that says whether a row holds an estimate, a limit or an error."""
    for place in places:
        if place not in grid.numeric and not is_tidy_label(grid, place):
            cells = {row[place] for _, row in grid.rows if len(row) - row.count("") > 1}
            found = set(map(row_statistic, cells)) if len(cells) <= 100 else set()
            if (not found.isdisjoint(MEASURES) and not found.isdisjoint(COMPANIONS)) or {"n", "N"} <= cells:
                return place
    return None


def are_copies(grid: Grid, one: int, other: int) -> bool:
    """Whether a column only repeats another, or is empty."""
    return not grid.samples[other] or all(row[one] == row[other] for _, row in grid.rows if any(row[1:]))
