"""Which column holds what: the roles of a tidy table, and the repeated blocks of a wide one."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from drinkfit.base.errors import shorten, suggest
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import YEARS, is_bound, is_missing, is_number, is_year
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.names import (
    COMPANIONS,
    ERRORS,
    ESTIMATES,
    LABELS,
    MEASURES,
    ROLES,
    TIDY_NAMES,
    bare_key,
    coverage,
    header_key,
    label_role,
    split_header,
    statistic,
)
from drinkfit.surveys.options import Options, listed, setting

_NOT_MEASURED = re.compile(r"(?:.* )?(?:id|order|code|fips|rank|sample size)|column \d+")
_PEOPLE = re.compile(
    r"(?:aged? )?y?\d\d?(?: (?:to )?\d\d| (?:or|and) (?:older|over))?(?: years)?|"
    r"(?:fe)?males?|(?:wo)?men|boys|girls|persons|all(?: adults| ages)?|total|both sexes"
)
_NOT_A_TITLE = re.compile(r"\b(?:notes?|source|copyright|published|updated?|released?|\w+(?:ted|ded) on|accessed)\b|©")


Splits = dict[int, tuple[str, str | None]]  # the label and role in each header


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """The columns of one observation in each row, by role, with the label and time that their headers give."""

    places: dict[str, int]
    label: str = ""
    time: str = ""


@dataclass(frozen=True)
class Layout:
    """The columns that a row's observations share, by role, and each observation's own. A tidy table has one block."""

    shared: dict[str, int]
    labels: dict[str, list[int]]  # those that the option columns names
    blocks: list[ColumnBlock]
    is_tidy: bool
    across: str  # the role of the blocks' labels
    used: set[int]


def find_layout(grid: Grid, options: Options, account: Account) -> Layout:
    """Give each column its role, by the option columns, then by its header, then by what it holds."""
    chosen = {role: _chosen(grid, role, listed(names)) for role, names in options.columns.items()}
    taken = [place for places in chosen.values() for place in places]
    if len(set(taken)) < len(taken):
        raise grid.error(grid.header_line, "columns gives one header two roles. Give each role its own column.")
    labels = {role: list(chosen.pop(role)) for role in LABELS if role in chosen}
    is_wide = any(label for role in MEASURES for label in chosen.get(role, {}).values())
    roles = {role: next(iter(places)) for role, places in chosen.items()}
    codes = _place_codes(grid)
    for role in ROLES:
        if (
            role not in roles
            and role not in LABELS
            and (named := _named(grid, role, {*taken, *codes, *roles.values()}))
        ):
            roles[role] = named[0]
    if "estimate" in chosen or is_wide:
        roles = {role: place for role, place in roles.items() if role in chosen or role not in ESTIMATES}
    elif grid.is_tidy:  # a tidy table's other columns are not rival estimates
        roles = {r: p for r, p in roles.items() if r not in MEASURES or r in chosen or _is_plain(grid, r, p)}
    elif "estimate" in roles and not roles.keys().isdisjoint(("prevalence", "percent", "value")):
        del roles["estimate"]
    shared: dict[str, int] = {role: roles.pop(role) for role in ("time", "unit", "statistic", "flag") if role in roles}
    free = [place for place, name in enumerate(grid.header) if name and place not in (*taken, *shared.values())]

    if is_wide or roles.keys().isdisjoint(MEASURES):
        heads = {p: (role, label) for role in MEASURES for p, label in chosen.get(role, {}).items()}
        given = {role: place for role, place in roles.items() if role in chosen and role in COMPANIONS}
        splits = {
            place: (grid.header[place], None) if place in codes else split_header(grid.header[place]) for place in free
        }
        blocks = _blocks(grid, heads or _heads(grid, splits, "time" in shared), splits, given)
    else:
        blocks = [ColumnBlock(_siblings(grid, roles, free) | roles)]
        for place in (*roles.values(), *shared.values()):
            if sum(_same(name, grid.header[place]) for name in grid.header) > 1:
                raise grid.error(
                    grid.header_line, f"two columns are named '{grid.header[place]}'. Rename or remove one."
                )
    used = {*taken, *shared.values(), *(place for block in blocks for place in block.places.values())}
    if "statistic" not in shared and (column := _statistic_column(grid, blocks, used)) is not None:
        shared["statistic"] = column
        used.add(column)
    for role, place in (item for block in blocks for item in block.places.items() if item[0] not in chosen):
        check_coverage(grid, grid.header_line, place, coverage(grid.header[place], role), options.level)
    blocks = _timed(grid, blocks, shared, used, options, account)
    is_tidy = grid.is_tidy and not is_wide and "statistic" not in shared and "estimate" not in blocks[0].places
    layout = Layout(shared, labels, blocks, is_tidy, _across(grid, blocks, labels, options), used)
    _describe(grid, layout, options, account)
    return layout


def check_coverage(grid: Grid, line: int, place: int, stated: int | None, level: float) -> None:
    """Refuse an interval whose stated coverage is not the one in use."""
    if stated is not None and stated != int(level * 100 + 1e-9):
        problem = f"this is not a {level:.0%} limit. Set the option level = 0.{stated} (--level 0.{stated})."
        raise grid.error(line, problem, place)


def column_places(grid: Grid, name: str) -> list[int]:
    """Return the places of the header that a user means."""
    exact = [place for place, cell in enumerate(grid.header) if cell and cell.casefold() == name.strip().casefold()]
    return exact or [place for place, cell in enumerate(grid.header) if cell and _same(cell, name)]


def sample(grid: Grid, place: int) -> list[str]:
    """Return a column's first cells that are not missing, in rows that are not mere notes."""
    cells = (row[place] for _, row in grid.rows[:2000] if place < len(row) and any(row[1:]))
    return [cell for cell in cells if not is_missing(cell)]


def is_numeric(grid: Grid, place: int) -> bool:
    """Whether a column mostly holds numbers."""
    cells = sample(grid, place)
    return 2 * sum(is_number(cell) or is_bound(cell) for cell in cells) >= len(cells) > 0


def _same(one: str, other: str) -> bool:
    return header_key(one) == header_key(other)


def _is_plain(grid: Grid, role: str, place: int) -> bool:
    return bare_key(grid.header[place], role) in TIDY_NAMES.get(role, ())


def _chosen(grid: Grid, role: str, names: list[str]) -> dict[int, str]:
    """Return the places that the option columns gives a role, each with its label if there may be several."""
    found: dict[int, str] = {}
    for name in names:
        before, star, after = name.casefold().partition("*")
        if star and role in MEASURES and name not in grid.header:
            matches = {
                place: cell[len(before) : len(cell) - len(after)].strip() or cell
                for place, cell in enumerate(grid.header)
                if cell.casefold().startswith(before) and cell.casefold().endswith(after) and is_numeric(grid, place)
                if split_header(cell)[1] not in COMPANIONS and header_key(cell) not in ROLES["time"]
            }
        else:
            matches = {place: grid.header[place] if names[1:] else "" for place in column_places(grid, name)[:1]}
        if not matches:
            problem = f"there is no column '{shorten(name, 40)}'. {suggest(name, filter(None, grid.header))}"
            raise grid.error(grid.header_line, problem)
        found |= matches
    return found


def _named(grid: Grid, role: str, taken: set[int]) -> list[int]:
    """Return the places whose whole header names a role, the best first."""
    keys = {place: bare_key(name, role) for place, name in enumerate(grid.header) if place not in taken}
    found = [place for name in ROLES[role] for place, key in keys.items() if key == name]
    return found or [place for place in keys if statistic(grid.header[place]) == role]


def _siblings(grid: Grid, roles: dict[str, int], free: list[int]) -> dict[str, int]:
    """Return the errors that share a label with the one estimate chosen from a wide table."""
    name = next(grid.header[roles[role]] for role in MEASURES if role in roles)
    label = header_key(split_header(name)[0])
    splits = {place: split_header(grid.header[place]) for place in free if label}
    return {
        role: place for place, (own, role) in splits.items() if role in COMPANIONS and header_key(own) == label and role
    }


def _place_codes(grid: Grid) -> set[int]:
    """Return the headers that are codes of places, among which SE is Sweden and EST is Estonia."""
    codes = {place for place, name in enumerate(grid.header) if re.fullmatch("[A-Z]{2,3}", name)}
    plain = [place for place in codes if not statistic(grid.header[place]) and is_numeric(grid, place)]
    return codes if not grid.is_tidy and (plain[1:] or label_role(grid.corner)) else set()


def _heads(grid: Grid, splits: Splits, has_time: bool) -> dict[int, tuple[str, str]]:
    """Return the role and label of each column of estimates in a wide table."""
    numeric = [place for place in splits if is_numeric(grid, place) and not label_role(grid.header[place], whole=True)]
    named = {place: (role, label) for place in numeric for label, role in [splits[place]] if role and role in MEASURES}
    names = {header_key(grid.header[place]) for place in numeric} | {header_key(label) for _, label in named.values()}
    owners = {header_key(label) for label, role in splits.values() if role in COMPANIONS and label} & names
    plain = [
        place for place in numeric if place not in named and not _NOT_MEASURED.fullmatch(header_key(grid.header[place]))
    ]
    plain = [
        place
        for place in plain
        for label, role in [splits[place]]
        if not (role and (header_key(label) in owners or (not label and (role == "n" or place > plain[0]))))
    ]
    limits = Counter(
        role for place, (label, role) in splits.items() if role in ERRORS and not label and place not in plain
    )
    if not named and any(count < len(plain) for count in limits.values()):
        odd = (grid.header[place] for place, (label, role) in splits.items() if role in limits and not label)
        cure = setting("columns", {"estimate": [grid.header[place] for place in plain[:6]]})
        problem = f"it is not clear which column {quoted(odd)} belongs to. Name the estimates, as in {cure}."
        raise grid.error(grid.header_line, problem)
    if named:
        plain = [place for place in plain if header_key(grid.header[place]) in owners]
    elif not has_time:
        dated = [place for place in plain if YEARS.search(grid.header[place])]
        plain = dated or [place for place in plain if not all(map(is_year, sample(grid, place)))]
    if not named and not plain:
        raise grid.error(
            grid.header_line,
            "no header names a measurement (cases, prevalence, percent or value), and no other column holds numbers. "
            f"Name it, as in {setting('columns', {'percent': grid.header[-1]})}.",
        )
    return dict(sorted((named | {place: ("estimate", grid.header[place]) for place in plain}).items()))


def _blocks(grid: Grid, heads: dict[int, tuple[str, str]], splits: Splits, given: dict[str, int]) -> list[ColumnBlock]:
    """Give each estimate the errors that bear its label, or that follow it and bear none. A lone n serves all."""
    blocks: dict[str, ColumnBlock] = {}
    owners: dict[str | int, ColumnBlock] = {}
    for place, (role, label) in heads.items():
        name = grid.header[place]
        own, stated = split_header(name)
        label = own if label == name and own and stated in MEASURES else label
        block = blocks.setdefault(label.casefold(), ColumnBlock(dict(given), label))
        if role in block.places:
            raise grid.error(grid.header_line, f"two columns are named '{name}'. Rename or remove one.")
        block.places[role] = place
        owners |= {place: block, header_key(own): block, header_key(name): block}
    splits = {place: split for place, split in splits.items() if place not in heads}
    bases = [place for place, split in splits.items() if split == ("", "n")]
    for place, (label, kind) in splits.items():
        if kind is None or kind not in COMPANIONS:
            continue
        if [place] == bases:
            takers = list(blocks.values())
        elif label:
            takers = [owners[header_key(label)]] if header_key(label) in owners else []
        else:
            left = next(
                (p for p in reversed(range(place)) if p not in splits or splits[p][0] or splits[p][1] in MEASURES), -1
            )
            takers = [owners[left]] if left in owners else []
        for block in takers:
            block.places.setdefault(kind, place)
    return list(blocks.values())


def _statistic_column(grid: Grid, blocks: list[ColumnBlock], used: set[int]) -> int | None:
    """Return the column that says whether a row holds an estimate, a limit or an error."""
    if any(len(block.places.keys() - {"n"}) > 1 for block in blocks):
        return None
    for place, name in enumerate(grid.header):
        if place not in used and not (grid.is_tidy and any(header_key(name) in TIDY_NAMES[role] for role in LABELS)):
            cells = {row[place] for _, row in grid.rows if place < len(row) and any(row[1:])}
            found = set(map(statistic, cells)) if len(cells) <= 100 else set()
            if not found.isdisjoint(MEASURES) and not found.isdisjoint(COMPANIONS):
                return place
    return None


def _timed(
    grid: Grid, blocks: list[ColumnBlock], shared: dict[str, int], used: set[int], options: Options, account: Account
) -> list[ColumnBlock]:
    """Where no column holds the time, take it from the headers, the option time or the title."""
    years = [list(YEARS.finditer(block.label)) for block in blocks]
    if "time" in shared or all(years):
        if options.time is not None:
            raise grid.error(grid.header_line, "the table states its times. Leave out the option time, or use filters.")
        if "time" in shared:
            return blocks
        labels = [re.sub(r"\[YR\d+\]", "", block.label) for block in blocks]
        for block, label in zip(blocks, labels, strict=True):
            if len(YEARS.findall(label)) != 1:
                problem = f"'{shorten(block.label, 60)}' does not name one period. Write it as in 2018-2019."
                raise grid.error(grid.header_line, problem)
        rests = [YEARS.sub("", label).strip(" _.,:;-–/()[]*†") for label in labels]
        rests = rests if len(set(rests)) > 1 else [""] * len(rests)  # a word that all share, such as Year
        return [ColumnBlock(b.places, rest, found[0][0]) for b, rest, found in zip(blocks, rests, years, strict=True)]
    time = None if options.time is None else str(options.time)
    if time is None:
        for place, name in enumerate(grid.header):
            if place not in used and (cells := sample(grid, place)) and all(map(is_year, cells)):
                problem = f"no header names a time. If this is it, set {setting('columns', {'time': name})}."
                raise grid.error(grid.header_line, problem, place)
        time = _title_period(grid.titles)
        if time is None:
            raise grid.error(
                grid.header_line,
                f"no header names a time (time, year or period) among {quoted(grid.header)}. Name its column with "
                f"{setting('columns', {'time': grid.header[0]})}, or give the period, as in "
                f"{setting('time', '2018-2019')}.",
            )
        account.notes.append(f"The period {time} was taken from the title. If it is wrong, set the option time.")
    account.reading.append(f"Time: {time} for every row.")
    return [replace(block, time=time) for block in blocks]


def _title_period(titles: list[str]) -> str | None:
    """Return the one period that the titles name. Years that follow each other are a window."""
    titles = [title for title in titles if not _NOT_A_TITLE.search(title.casefold())]
    found = sorted({period for title in titles for period in YEARS.findall(title)})
    if len(found) > 1 and all(map(str.isdigit, found)) and int(found[-1]) - int(found[0]) == len(found) - 1:
        return f"{found[0]}-{found[-1]}"
    return found[0] if len(found) == 1 else None


def _across(grid: Grid, blocks: list[ColumnBlock], labels: dict[str, list[int]], options: Options) -> str:
    if options.across and not any(block.label for block in blocks):
        raise grid.error(grid.header_line, "no series or groups run across the columns. Leave out the option across.")
    if stated := options.across or label_role(grid.corner):
        return stated
    has_series = "series" in labels or any(header_key(name) in TIDY_NAMES["series"] for name in grid.header)
    is_people = all(_PEOPLE.fullmatch(header_key(block.label)) for block in blocks)
    return "group" if is_people or (has_series and blocks[1:]) else "series"


def _describe(grid: Grid, layout: Layout, options: Options, account: Account) -> None:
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
