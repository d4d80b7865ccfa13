"""The role of each column: by the option columns, then by its header, then by what it holds."""

from drinkfit.base.errors import shorten, suggest
from drinkfit.surveys.account import Account
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import are_copies, is_tidy_label, place_codes, statistic_place, time_place
from drinkfit.surveys.layout.periods import time_parts, timed
from drinkfit.surveys.layout.plan import ColumnBlock, Layout, check_coverage, describe
from drinkfit.surveys.layout.wide import estimate_columns, period_columns, wide_blocks
from drinkfit.surveys.names import (
    COMPANIONS,
    ESTIMATES,
    LABELS,
    MEASURES,
    RELATIVE_ERRORS,
    TIMES,
    UNCERTAINTY,
    are_people,
    bare_key,
    coverage,
    label_role,
    split_header,
    stated_scale,
    statistic,
)
from drinkfit.surveys.options import Options
from drinkfit.surveys.times import find_period
from drinkfit.surveys.vocabulary import ROLES, TIDY_NAMES, header_key

_SHARED = (*TIMES, "unit", "statistic", "flag")
_ALSO_WORDS = ("estimate", "margin", "variance", "deff", *RELATIVE_ERRORS)  # whose names head columns of text too


def find_layout(grid: Grid, options: Options, account: Account) -> Layout:
    """Return the blocks of columns that hold an observation each, and the columns that they share."""
    chosen = {role: _chosen(grid, role, options.named(role)) for role in options.columns}
    taken = [place for places in chosen.values() for place in places]
    if len(set(taken)) < len(taken):
        raise grid.error(grid.header_line, "columns gives one header two roles. Give each role its own column.")
    labels = {role: list(chosen.pop(role)) for role in LABELS if role in chosen}
    is_wide = any(label for role in MEASURES for label in chosen.get(role, {}).values())
    roles = _roles(grid, chosen, taken, is_wide, options)
    shared = {role: roles.pop(role) for role in _SHARED if role in roles}
    if "time" not in shared and options.time is None and period_columns(grid)[1:]:  # a mean beside the years is no wave
        roles = {role: place for role, place in roles.items() if role in chosen or role not in MEASURES}
    free = [place for place, name in enumerate(grid.names) if name and place not in (*taken, *shared.values())]

    if is_wide or roles.keys().isdisjoint(MEASURES):
        heads = {p: (role, label) for role in MEASURES for p, label in chosen.get(role, {}).items()}
        given = {role: place for role, place in roles.items() if role in chosen and role in COMPANIONS}
        codes = place_codes(grid)
        splits = {p: (grid.names[p], None) if p in codes else split_header(grid.names[p]) for p in free}
        blocks = wide_blocks(grid, heads or estimate_columns(grid, splits, "time" in shared, options), splits, given)
    else:
        blocks = [_lone_block(grid, roles, chosen, free, "time" in shared or options.time is not None)]
        _check_unique(grid, [place for place in (*roles.values(), *shared.values()) if place not in taken])
    used = {*taken, *shared.values(), *(place for block in blocks for place in block.places.values())}
    others = [place for place in range(len(grid.header)) if place not in used]
    is_long = all(len(block.places.keys() - {"n"}) == 1 for block in blocks)
    if "statistic" not in shared and is_long and (column := statistic_place(grid, others)) is not None:
        shared["statistic"] = column
        used.add(column)
    if "unit" not in chosen and (column := _unit_column(grid, blocks, shared, used)) is not None:
        shared["unit"] = column  # and it may still serve as a label
    for block in blocks:
        for role, place in (item for item in block.places.items() if item[0] not in chosen):
            name = grid.names[place].replace(block.label, "", 1)  # in low.90 beside percent.90 the number is a year
            check_coverage(grid, grid.header_line, place, coverage(name, role), options.level)
    dated = timed(grid, blocks, shared, used, options, account)
    used -= {p for b in blocks for p in b.places.values()} - {p for b in dated for p in b.places.values()}
    is_tidy = grid.is_tidy and not is_wide and "statistic" not in shared and "estimate" not in dated[0].places
    layout = Layout(shared, labels, dated, is_tidy, _across(grid, dated, labels, options), used)
    describe(grid, layout, options, account)
    return layout


def _chosen(grid: Grid, role: str, names: list[str]) -> dict[int, str]:
    """Return the places that the option columns gives a role, each with its label if there may be several."""
    found: dict[int, str] = {}
    for name in names:
        before, star, after = name.casefold().partition("*")
        if star and role in MEASURES and name not in grid.header:
            matches = {
                place: cell[len(before) : len(cell) - len(after)].strip() or cell
                for place, cell in enumerate(grid.header)
                if cell.casefold().startswith(before) and cell.casefold().endswith(after) and place in grid.numeric
                if split_header(grid.names[place])[1] not in COMPANIONS and header_key(cell) not in ROLES["time"]
            }
        else:
            matches = {place: grid.names[place] if names[1:] else "" for place in grid.places(name)[:1]}
        if not matches:
            problem = f"there is no column '{shorten(name, 40)}'. {suggest(name, filter(None, grid.header))}"
            raise grid.error(grid.header_line, problem)
        found |= matches
    return found


def _roles(
    grid: Grid, chosen: dict[str, dict[int, str]], taken: list[int], is_wide: bool, options: Options
) -> dict[str, int]:
    """Return the one column of each role that is chosen, or that a whole header names."""
    roles = {role: next(iter(places)) for role, places in chosen.items()}
    if (time := time_place(grid, options)) is not None:
        roles = time_parts(grid, time, taken, options) | roles | {"time": time}
    unavailable = {*taken, *place_codes(grid)}
    for role in (role for role in ROLES if role not in (*roles, *LABELS, *TIMES)):
        if named := _named(grid, role, {*unavailable, *roles.values()}, options.level):
            roles[role] = named[0]
    if "estimate" in chosen or is_wide:
        return {role: place for role, place in roles.items() if role in chosen or role not in ESTIMATES}
    if not chosen.keys().isdisjoint(ESTIMATES):  # unless they fill different rows, the others are rivals
        own = next(roles[role] for role in ESTIMATES if role in chosen)
        rivals = [role for role in ESTIMATES if role in roles and role not in chosen]
        rivals = [role for role in rivals if any(row[own] and row[roles[role]] for _, row in grid.rows)]
        roles = {role: place for role, place in roles.items() if role not in rivals}
    if grid.is_tidy:  # a tidy table's other columns are not rival estimates
        return {r: p for r, p in roles.items() if r not in MEASURES or r in chosen or _is_plain(grid, r, p)}
    if not roles.keys().isdisjoint(("prevalence", "percent", "value")):
        roles.pop("estimate", None)
    if (
        "value" in roles
        and "percent" in roles
        and "value" not in chosen
        and not _is_plain(grid, "value", roles["value"])
    ):
        del roles["value"]
    return roles


def _is_plain(grid: Grid, role: str, place: int) -> bool:
    return bare_key(grid.names[place], role) in TIDY_NAMES.get(role, ())


def _named(grid: Grid, role: str, taken: set[int], level: float) -> list[int]:
    """Return the places whose whole header names a role, the best first."""
    keys = {place: bare_key(name, role) for place, name in enumerate(grid.names) if place not in taken}
    found = [place for name in ROLES[role] for place, key in keys.items() if key == name]
    found = found or [place for place in keys if statistic(grid.names[place]) == role]
    if role in _ALSO_WORDS:
        found = [place for place in found if place in grid.numeric or not grid.samples[place]]
    is_idle = {p: not grid.samples[p] or coverage(grid.names[p], role) not in (None, round(level * 100)) for p in found}
    return sorted(found, key=is_idle.__getitem__)


def _lone_block(
    grid: Grid, roles: dict[str, int], chosen: dict[str, dict[int, str]], free: list[int], has_time: bool
) -> ColumnBlock:
    """Return the one estimate with its errors: those that bear its name, or else those that bear none."""
    name = grid.names[ColumnBlock(roles).measure]
    label = split_header(name)[0]
    splits = {place: split_header(grid.names[place]) for place in free if place not in roles.values()}
    headers = set(map(header_key, grid.names))

    def is_own(other: str) -> bool:
        is_synonym = not label and statistic(other) in ESTIMATES and header_key(other) not in headers
        return bool(other) and (header_key(other) in (header_key(name), header_key(label)) or is_synonym)

    own = {role: place for place, (other, role) in splits.items() if role and role in COMPANIONS and is_own(other)}
    if label and not own.keys().isdisjoint(UNCERTAINTY):
        roles = {role: place for role, place in roles.items() if role in chosen or role not in UNCERTAINTY}
    return ColumnBlock(own | roles, label if not has_time and find_period(label) else "")


def _check_unique(grid: Grid, places: list[int]) -> None:
    for place in places:
        same = [other for other, name in enumerate(grid.names) if header_key(name) == header_key(grid.names[place])]
        if not all(are_copies(grid, place, other) for other in same if other != place):
            raise grid.error(grid.header_line, f"two columns are named '{grid.header[place]}'. Rename or remove one.")


def _unit_column(grid: Grid, blocks: list[ColumnBlock], shared: dict[str, int], used: set[int]) -> int | None:
    """Return a column that, whatever its header, says of some rows just that they are percents."""
    is_stated = "unit" in shared and any(map(stated_scale, grid.samples[shared["unit"]]))
    if is_stated or all(block.places.keys().isdisjoint(("value", "estimate")) for block in blocks):
        return None
    for place in range(len(grid.header)):
        if place not in used and place not in grid.numeric and not is_tidy_label(grid, place):
            cells = {row[place] for _, row in grid.rows}
            if len(cells) <= 20 and any(map(_is_unit_of_shares, cells)):
                return place
    return None


def _is_unit_of_shares(cell: str) -> bool:
    return bool(stated_scale(cell)) and statistic(cell.partition(" of ")[0]) in ESTIMATES


def _across(grid: Grid, blocks: list[ColumnBlock], labels: dict[str, list[int]], options: Options) -> str:
    if options.across and not any(block.label for block in blocks):
        raise grid.error(grid.header_line, "no series or groups run across the columns. Leave out the option across.")
    if stated := options.across or label_role(grid.corner):
        return stated
    has_series = "series" in labels or any(header_key(name) in TIDY_NAMES["series"] for name in grid.names)
    return "group" if are_people([block.label for block in blocks]) or (has_series and blocks[1:]) else "series"
