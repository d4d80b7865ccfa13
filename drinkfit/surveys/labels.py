"""The series and group of each observation, chosen so that different rows are not taken for one."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import spelling
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout import Layout, is_numeric
from drinkfit.surveys.names import LABELS, TIDY_NAMES, header_key, label_role
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record, wanted_values

_JOIN = " / "
_CODE = re.compile(r"(?:code|abbr|id|order)$")


def label_records(
    grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account
) -> list[Record]:
    """Put a series and a group among each record's cells, and keep the records that pass the filters on them."""
    columns = _label_columns(grid, layout, records, options)
    for role, places in columns.items():
        if places:
            account.reading.append(f"{role.capitalize()}: from {quoted(grid.header[place] for place in places)}.")
        _label(grid, records, role, places, role == layout.across, account)
    used = layout.used.union(*columns.values())
    unused = [place for place, name in enumerate(grid.header) if name and place not in used]
    filtered = {header_key(name) for name in options.filters}
    if names := [grid.header[place] for place in unused if header_key(grid.header[place]) not in filtered]:
        account.notes.insert(0, f"Columns not used: {shorten(', '.join(names), 300)}.")
    for name in names:
        if header_key(name) in ("sample size", "samplesize"):
            account.notes.append(
                f"'{name}' was not taken for n, as it may count only those who gave this answer. "
                f"If it is the number asked, set {setting('columns', {'n': name})}."
            )
    for role in LABELS:
        if role in options.filters:
            records = _filtered(grid, records, role, options.filters[role], account)
    others = [*unused, *(layout.shared[role] for role in ("unit",) if role in layout.shared)]
    _tell_apart(grid, layout, records, columns, others, account)
    return records


def separating(records: list[Record], keys: Sequence[Hashable], places: list[int]) -> list[int]:
    """Return those of the columns, taken in order, that tell apart records with the same key."""
    found, count = [], len(set(keys))
    for place in places:
        if count == len(records):
            break
        numbers: dict[Hashable, int] = {}
        finer = [
            numbers.setdefault((key, spelling(r.row[place])), len(numbers))
            for key, r in zip(keys, records, strict=True)
        ]
        if len(numbers) > count:
            keys, count = finer, len(numbers)
            found.append(place)
    return found


def _label_columns(grid: Grid, layout: Layout, records: list[Record], options: Options) -> dict[str, list[int]]:
    """Take the columns that are named as labels, and those that look like labels where rows differ only in them."""

    def distinct(places: list[int]) -> int:
        return len({tuple(spelling(record.row[place]) for place in places) for record in records})

    keys = {place: header_key(name) for place, name in enumerate(grid.header) if place not in layout.used}
    filtered = {header_key(name) for name in options.filters}
    columns = {role: list(layout.labels.get(role, [])) for role in LABELS}
    optional: dict[int, str] = {}  # taken, unless the others say as much
    spare: dict[int, str] = {}  # taken only to tell rows apart
    for role in (role for role in LABELS if role not in layout.labels):
        named = [place for name in TIDY_NAMES[role] for place, key in keys.items() if key == name]
        if named[1:] and keys[named[0]] == keys[named[1]]:
            raise grid.error(
                grid.header_line, f"two columns are named '{grid.header[named[0]]}'. Rename or remove one."
            )
        alike = [
            place
            for place, key in keys.items()
            if label_role(key) == role and (label_role(key, whole=True) or not is_numeric(grid, place))
        ]
        if named[1:] and keys[named[0]] != role:
            varying = [place for place in named if distinct([place]) > 1]
            optional |= dict.fromkeys(varying, role)
            columns[role] = [] if varying else named[:1]
        else:
            columns[role] = named[:1] or [place for place in alike if role == "series" and keys[place] in filtered][:1]
        spare |= {place: role for place in alike if place not in (*columns[role], *optional)}
    fixed = [place for places in columns.values() for place in places]
    if spare:
        taken = [*fixed, *optional]
        found = [(r.block, r.cells["time"], *(spelling(r.row[place]) for place in taken)) for r in records]
        order = sorted(spare, key=lambda place: bool(_CODE.search(keys[place])))
        optional |= {place: spare[place] for place in separating(records, found, order)}
    count = distinct([*fixed, *optional]) if optional else 0
    for place in list(optional):  # a region adds nothing to its countries
        if distinct([other for other in (*fixed, *optional) if other != place]) == count:
            del optional[place]
    for place, role in optional.items():
        columns[role] = sorted([*columns[role], place])
    return columns


def _label(grid: Grid, records: list[Record], role: str, places: list[int], is_across: bool, account: Account) -> None:
    """Join each record's parts. Labels that differ only in case or a final stop take the first spelling."""
    labels: dict[tuple[str, ...], str] = {}
    spellings: dict[str, str] = {}
    merged = []
    for line, row, block, cells, _ in records:
        parts = (*[row[place] for place in places], block.label if is_across else "")
        if parts not in labels:
            text = _JOIN.join(filter(None, parts))
            if role == "series" and not text:
                if places:
                    raise grid.error(line, "the series is empty. Name it on every row.", places[0])
                text = "prevalence"
            labels[parts] = spellings.setdefault(spelling(text), text)
            if labels[parts] != text:
                merged.append(f"Spellings of a {role} were merged: '{shorten(text)}' is '{shorten(labels[parts])}'.")
        cells[role] = labels[parts]
    account.notes.extend(merged[:1])


def _filtered(grid: Grid, records: list[Record], role: str, values: object, account: Account) -> list[Record]:
    """Keep the labels that equal a value or, if none does, have it as one of their joined parts."""
    wanted = wanted_values(values)
    for record in records if role == "group" else ():
        if _numbered(grid, record).casefold() in wanted:  # as a repeated label is shown without the filter
            record.cells[role] = _numbered(grid, record)
    known, kept = dict.fromkeys(record.cells[role] for record in records), set()
    for key, text in wanted.items():
        found = [label for label in known if label.casefold() == key]
        found = found or [label for label in known if f"{_JOIN}{key}{_JOIN}" in f"{_JOIN}{label}{_JOIN}".casefold()]
        if not found:
            raise InputError(f"{grid.source} has no {role} '{shorten(text, 60)}'. {suggest(text, list(known)[:2000])}")
        kept.update(found)
    passed = [record for record in records if record.cells[role] in kept]
    account.notes.append(
        f"Left out by the filter on the {role}: {len(records) - len(passed):,} of {len(records):,} observations."
    )
    return passed


def _numbered(grid: Grid, record: Record) -> str:
    return f"{record.cells['group']} ({grid.unit} {record.line})".strip()


def _tell_apart(
    grid: Grid,
    layout: Layout,
    records: list[Record],
    columns: dict[str, list[int]],
    unused: list[int],
    account: Account,
) -> None:
    """Deal with records of one time, series and group. Only a tidy table may mean them as repeated observations."""
    keys = [(record.cells["time"], record.cells["series"], record.cells["group"]) for record in records]
    counts = Counter(keys)
    repeated = [record for record, key in zip(records, keys, strict=True) if counts[key] > 1]
    if not repeated:
        return
    keys = [key for key in keys if counts[key] > 1]
    if places := separating(repeated, keys, sorted(unused, key=lambda place: is_numeric(grid, place))):
        firsts: dict[Hashable, Record] = {}
        pairs = ((firsts.setdefault(key, record), record) for key, record in zip(keys, repeated, strict=True))
        one, other = next(pair for pair in pairs if pair[0].row[places[0]] != pair[1].row[places[0]])
        name = grid.header[places[0]]
        group, series = ([*(grid.header[place] for place in columns[role]), name] for role in ("group", "series"))
        problem = (
            f"{grid.unit}s {one.line} and {other.line} have the same time, series and group, but differ in '{name}'. "
            f"Keep them apart with {setting('columns', {'group': group})} or {setting('columns', {'series': series})}, "
            f"or keep one kind, as in {setting('filters', {name: shorten(one.row[places[0]])})}."
        )
        if not layout.is_tidy:
            raise InputError(f"{grid.source}: {problem}")
        account.notes.append(f"Taken as repeated observations: {problem}")
    elif layout.is_tidy:
        for record in repeated:
            if record.cells["group"]:
                account.mark("Taken as repeated observations, having the same time, series and group", record.line)
    else:
        example = _numbered(grid, repeated[0])
        places = [*columns["series"], *columns["group"]]
        stubs = {tuple(record.row[place] for place in places) for record in repeated}
        for record in records:
            if tuple(record.row[place] for place in places) in stubs:
                record.cells["group"] = _numbered(grid, record)
        account.notes.append(
            f"Labels repeat and no column tells them apart, so they are numbered, as in '{shorten(example)}'."
        )
