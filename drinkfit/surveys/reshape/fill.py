"""A label that is given once for its block, repeated on the rows below it."""

from dataclasses import replace
from itertools import pairwise

from drinkfit.base.errors import shorten, suggest
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import ColumnKinds, column_kinds, named_places
from drinkfit.surveys.names import label_role, role_of_labels
from drinkfit.surveys.options import Options, listed
from drinkfit.surveys.times import is_period, is_time
from drinkfit.surveys.vocabulary import ROLES, header_key

_DITTO = ("", '"', "''", "〃", "„", "»")


def with_labels_filled(grid: Grid, options: Options, account: Account) -> Grid:
    """Fill the columns that the option fill names or, without it, those whose empty cells can mean nothing else."""
    kinds = column_kinds(grid, options)
    if options.fill is not None:
        places = _chosen(grid, [str(name) for name in listed(options.fill)])
    else:
        left = min(kinds.numbers, default=0)
        places = [p for p in range(len(grid.header)) if p in (*kinds.stubs, kinds.time)]
        places = [p for p in places if p not in named_places(grid, ROLES["end"])]
        places = [p for p in places if p < left or p == kinds.time or label_role(grid.names[p]) or _is_unit(grid, p)]
    places = [p for p in places if p not in grid.headings and any(row[p] in _DITTO for _, row in grid.rows)]
    if not places:
        return grid
    indices = [index for index, (_, row) in enumerate(grid.rows) if _is_in_table(row, kinds)]
    rows = [grid.rows[index][1] for index in indices]
    if options.fill is None:
        places = [place for place in places if _is_given_once(rows, place, kinds)]
        while places and _distinct(_filled(rows, places, grid, kinds), kinds) < _distinct(rows, kinds):
            places.pop()  # an empty label that would repeat another row means something, such as a total
    if not places:
        return grid
    filled = dict(zip(indices, _filled(rows, places, grid, kinds), strict=True))
    account.reading.append(
        f"Empty cells of {quoted(grid.header[place] for place in places)} repeat the one above."
        + " If they do not, set the option fill to none." * (options.fill is None)
    )
    roles = {
        place: label_role(grid.names[place]) or role_of_labels(set(grid.samples[place])) or "group"
        for place in places
        if place != kinds.time and not _is_unit(grid, place) and not all(map(is_period, grid.samples[place]))
    }
    body = [(line, filled.get(index, row)) for index, (line, row) in enumerate(grid.rows)]
    return replace(grid, rows=body, labels={**roles, **grid.labels})


def _chosen(grid: Grid, names: list[str]) -> list[int]:
    for name in (name for name in names if name != "none" and not grid.places(name)):
        problem = f"there is no column '{shorten(name, 40)}' to fill. {suggest(name, filter(None, grid.header))}"
        raise grid.error(grid.header_line, problem)
    return sorted({place for name in names for place in grid.places(name)[:1]})


def _is_unit(grid: Grid, place: int) -> bool:
    return header_key(grid.names[place]) in ROLES["unit"]


def _is_in_table(row: list[str], kinds: ColumnKinds) -> bool:
    """Whether a row is more than a note. A year alone may head the rows below it."""
    if kinds.time is not None and is_time(row[kinds.time]):
        return True
    return any(row[place] for place in kinds.numbers) or sum(bool(row[place]) for place in kinds.stubs) > 1


def _is_given_once(rows: list[list[str]], place: int, kinds: ColumnKinds) -> bool:
    """Whether a column begins with a label, has gaps, and never gives a label on two rows in succession."""
    if not rows or rows[0][place] in _DITTO or not any(row[place] in _DITTO for row in rows):
        return False
    outer = [other for other in kinds.stubs if other < place and other != kinds.time]
    for above, row in pairwise(rows):
        is_new_block = any(row[other] and row[other] != above[other] for other in outer)
        if row[place] not in _DITTO and row[place] == above[place] and not is_new_block:
            return False
    return True


def _filled(rows: list[list[str]], places: list[int], grid: Grid, kinds: ColumnKinds) -> list[list[str]]:
    """Fill from left to right. A label does not reach past a new one to its left, but a time or a unit does."""
    lasting = [p for p in places if _is_unit(grid, p) or p == kinds.time]
    columns = sorted({*places, *(p for p in kinds.stubs if label_role(grid.names[p]))})
    result, above = [], [""] * len(grid.header)
    for row in map(list, rows):
        is_new_block = False
        for place in columns:
            if place not in places:
                is_new_block |= row[place] != above[place]
            elif row[place] not in _DITTO:
                is_new_block |= place not in lasting
            elif place in lasting or not is_new_block:
                row[place] = above[place]
        result.append(above := row)
    return result


def _distinct(rows: list[list[str]], kinds: ColumnKinds) -> int:
    """Count the rows that their labels tell apart."""
    return len({tuple(row[place] for place in kinds.stubs) for row in rows})
