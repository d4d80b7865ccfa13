"""The series and group of each observation, chosen so that different rows are not taken for one."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import spelling
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import are_copies
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.names import LABELS, label_role, role_of_labels, stated_scale
from drinkfit.surveys.observations.filters import check_unlabelled, wanted_values
from drinkfit.surveys.observations.unused import account_for_unused
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.times import find_period
from drinkfit.surveys.vocabulary import ROLES, TIDY_NAMES, header_key

_JOIN = " / "
_REPLICATE = re.compile(r"(?:rep|replicate|repeat|run|trial|row|obs|id)(?: (?:id|no|number))?")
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
    _part_units(records)
    for role in LABELS:
        if role in options.filters:
            records = _filtered(grid, records, role, columns[role], options, account)
    used = layout.used.union(*columns.values()) - {layout.shared.get("unit")}
    unused = [place for place, name in enumerate(grid.header) if name and place not in used]
    _tell_apart(grid, layout, records, columns, unused, account)
    account_for_unused(grid, layout, records, columns, options, account)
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

    free = [place for place in range(len(grid.header)) if place not in layout.used]
    keys = {place: header_key(grid.names[place]) for place in free if any(record.row[place] for record in records)}
    hints = {place: _hint(grid, place) for place in keys}
    texts = [place for place in keys if place not in grid.numeric and place < layout.blocks[0].measure]
    if len({block.time for block in layout.blocks}) > 1 and len(texts) == 1 and not hints[texts[0]]:
        # With the times across, the one column of text can only be what each row is about.
        hints[texts[0]] = "series" if "series" in options.filters or grid.annexes else "group"
    filtered = {place for name in options.filters for place in grid.places(name)[:1] if name not in LABELS}
    columns = {role: list(layout.labels.get(role, [])) for role in LABELS}
    optional: dict[int, str] = {}  # taken, unless the others say as much
    spare: dict[int, str] = {}  # taken only to tell rows apart
    for role in (role for role in LABELS if role not in layout.labels):
        named = _named(grid, role, keys)
        alike = [place for place in keys if hints[place] == role and place not in grid.headings]
        if role == "series" and not (named and all(record.row[named[0]] for record in records)):
            # An indicator's name stands in for a category that is empty, on all rows or some.
            has_blank = any(header_key(grid.names[place]) in TIDY_NAMES[role] for place in free)
            whole = [p for p in alike if all(record.row[p] for record in records) and not _CODE.search(keys[p])]
            if has_blank and whole:
                columns[role] = [whole[0], *named[:1]]
                spare |= {place: role for place in alike if place not in columns[role]}
                continue
        if named[1:] and keys[named[0]] != role:
            varying = [place for place in named if distinct([place]) > 1]
            optional |= dict.fromkeys(varying, role)
            columns[role] = [] if varying else named[:1]
        else:
            columns[role] = named[:1] or [place for place in alike if role == "series" and place in filtered][:1]
        known = [place for place in alike if place in grid.labels and place not in columns[role]]
        optional |= {place: role for place in known if distinct([place]) > 1}
        spare |= {place: role for place in alike if place not in (*columns[role], *optional)}
    for place in (place for place in reversed(grid.headings) if place in keys and place != layout.shared.get("unit")):
        columns[grid.labels[place]].insert(0, place)
    fixed = [place for places in columns.values() for place in places]
    if spare:
        taken = [*fixed, *optional]
        # Where the times run across, two rows are two things even if their times do not meet.
        is_across = len({block.time for block in layout.blocks}) > 1
        rivals = list({record.line: record for record in records}.values()) if is_across else records
        times = [None if is_across else (r.block, r.cells["time"]) for r in rivals]
        found = [(time, *(spelling(r.row[p]) for p in taken)) for time, r in zip(times, rivals, strict=True)]
        order = sorted(spare, key=lambda place: bool(_CODE.search(keys[place])))
        optional |= {place: spare[place] for place in separating(rivals, found, order)}
    count = distinct([*fixed, *optional]) if optional else 0
    for place in list(optional):  # a region adds nothing to its countries
        if distinct([other for other in (*fixed, *optional) if other != place]) == count:
            del optional[place]
    for place, role in optional.items():
        columns[role] = sorted([*columns[role], place], key=lambda one: (one not in grid.headings, one))
    return columns


def _named(grid: Grid, role: str, keys: dict[int, str]) -> list[int]:
    """Return the columns that have one of a tidy table's names for a role, without copies."""
    found: dict[str, int] = {}
    for place in (place for name in TIDY_NAMES[role] for place, key in keys.items() if key == name):
        first = found.setdefault(keys[place], place)
        if first != place and len(found) == 1 and not are_copies(grid, first, place):
            cure = setting("columns", {role: [str(first + 1), str(place + 1)]})
            problem = f"two columns are named '{grid.header[first]}'. Rename one, or join them with {cure}."
            raise grid.error(grid.header_line, problem)
    return list(found.values())


def _hint(grid: Grid, place: int) -> str | None:
    """Return the role that a column would have as a label, by its header or else by its cells."""
    if place in grid.labels:
        return grid.labels[place]
    name = grid.names[place]
    if place in grid.numeric:
        return label_role(name, whole=True)
    if role := label_role(name) or role_of_labels([name]):
        return role
    if grid.holds_intervals(place) and place > min(grid.numeric, default=0):
        return None
    is_stub = grid.header[place] == f"column {place + 1}" and place < min(grid.numeric, default=0)
    cells = list(dict.fromkeys(grid.samples[place]))[:100]
    if is_stub or (header_key(name) in ROLES["time"] and not any(map(find_period, cells))):
        return role_of_labels(cells) or ("series" if is_stub else "group")
    return role_of_labels(cells) if name else None


def _part_units(records: list[Record]) -> None:
    """Where a series has rows of shares and rows in other units, make the latter series of their own."""
    pairs = {(record.cells["series"], record.cells["unit"]) for record in records if "unit" in record.cells}
    of_shares = {series for series, unit in pairs if stated_scale(unit)}
    others = {(series, unit) for series, unit in pairs if series in of_shares and unit and not stated_scale(unit)}
    for cells in (record.cells for record in records) if others else ():
        if (cells["series"], cells["unit"]) in others:
            cells["series"] = f"{cells['series']}{_JOIN}{cells['unit']}".removeprefix(f"prevalence{_JOIN}")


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
                    cure = f"or to repeat the one above set {setting('fill', grid.mention(places[0]))}"
                    raise grid.error(line, f"the series is empty. Name it on every row, {cure}.", places[0])
                text = "prevalence"
            labels[parts] = spellings.setdefault(spelling(text), text)
            if labels[parts] != text:
                merged.append(f"Spellings of a {role} were merged: '{shorten(text)}' is '{shorten(labels[parts])}'.")
        cells[role] = labels[parts]
    account.notes.extend(merged[:1])


def _filtered(
    grid: Grid, records: list[Record], role: str, places: list[int], options: Options, account: Account
) -> list[Record]:
    """Keep the labels that equal a value or, if none does, have it as one of their joined parts."""
    wanted = wanted_values(grid, options.filters[role], places)
    for record in records if role == "group" else ():
        if _numbered(grid, record).casefold() in wanted:  # as a repeated label is shown without the filter
            record.cells[role] = _numbered(grid, record)
    known, kept = dict.fromkeys(record.cells[role] for record in records), set()
    for key, text in wanted.items():
        if not (found := _matching(known, key)):
            raise InputError(
                f"{grid.source} has no {role} '{shorten(text, 60)}'. {_elsewhere(grid, records, role, text)}"
            )
        kept.update(found)
    passed = [record for record in records if record.cells[role] in kept]
    for place in places:
        check_unlabelled(grid, [record[:2] for record in records], place, {r.line for r in passed}, options, account)
    account.notes.append(
        f"Left out by the filter on the {role}: {len(records) - len(passed):,} of {len(records):,} observations."
    )
    return passed


def _matching(labels: Collection[str], key: str) -> list[str]:
    found = [label for label in labels if label.casefold() == key]
    return found or [label for label in labels if f"{_JOIN}{key}{_JOIN}" in f"{_JOIN}{label}{_JOIN}".casefold()]


def _elsewhere(grid: Grid, records: list[Record], role: str, text: str) -> str:
    """Say which filter finds a label that a role does not have, or else which labels it has."""
    other, key = LABELS[role == "series"], text.casefold()
    if _matching({record.cells[other] for record in records}, key):
        return f"That is a {other}: filter by {setting('filters', {other: text})} instead."
    for place, name in enumerate(grid.header):
        if name and name not in LABELS and any(record.row[place].casefold() == key for record in records):
            return f"The column '{name}' has it: filter by {setting('filters', {grid.mention(place): text})} instead."
    return suggest(text, list(dict.fromkeys(record.cells[role] for record in records))[:2000])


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
    if places := separating(repeated, keys, sorted(unused, key=lambda place: _rank(grid, place))):
        _ask_for_columns(grid, layout, repeated, keys, columns, places, account)
    elif layout.is_tidy:
        for record in repeated:
            if record.cells["group"]:
                account.mark("Taken as repeated observations, having the same time, series and group", record.line)
        if len(records) > 2 and len({key[0] for key in counts}) == 1 and max(counts.values()) > 2:
            account.caution(
                f"All {len(records):,} rows have the time {records[0].cells['time']}, and many the same labels. "
                "If they are different waves, give each its own time."
            )
    else:
        example = _numbered(grid, repeated[0])
        places = [*columns["series"], *columns["group"]]
        stubs = {tuple(record.row[place] for place in places) for record in repeated}
        for record in records:
            if tuple(record.row[place] for place in places) in stubs:
                record.cells["group"] = _numbered(grid, record)
        account.caution(
            f"Labels repeat and no column tells them apart, so they are numbered, as in '{shorten(example)}'. Add a "
            f"column or heading rows that do, or keep one, as in {setting('filters', {'group': example})}."
        )


def _holds_periods(grid: Grid, place: int) -> bool:
    return bool(grid.samples[place]) and all(map(find_period, grid.samples[place]))


def _rank(grid: Grid, place: int) -> int:
    """Order the columns that might tell rows apart: periods, then text, then numbers."""
    return 0 if _holds_periods(grid, place) else 1 + (place in grid.numeric)


def _ask_for_columns(
    grid: Grid,
    layout: Layout,
    records: list[Record],
    keys: Sequence[Hashable],
    columns: dict[str, list[int]],
    places: list[int],
    account: Account,
) -> None:
    """Name the columns that tell repeated rows apart, and the options that use them."""
    firsts: dict[Hashable, Record] = {}
    pairs = ((firsts.setdefault(key, record), record) for key, record in zip(keys, records, strict=True))
    one, other = next(pair for pair in pairs if pair[0].row[places[0]] != pair[1].row[places[0]])
    name = grid.header[places[0]]
    problem = f"{grid.unit}s {one.line} and {other.line} have the same time, series and group, but differ in '{name}'."
    is_time = _holds_periods(grid, places[0]) and len({block.time for block in layout.blocks}) == 1
    if is_time:
        problem += f" If that is the time, set {setting('columns', {'time': grid.mention(places[0])})}."
        problem += " Leave out the option time then." * ("time" not in layout.shared)
    group, series = ([grid.mention(place) for place in (*columns[role], *places)] for role in ("group", "series"))
    problem += (
        f" {'Otherwise keep' if is_time else 'Keep'} them apart with {setting('columns', {'group': group})} or "
        f"{setting('columns', {'series': series})}, or keep one kind, as in "
        f"{setting('filters', {grid.mention(place): one.row[place] for place in places})}."
    )
    if not layout.is_tidy or (is_time and len({record.cells["time"] for record in records}) == 1):
        raise InputError(f"{grid.source}: {problem}")
    is_deliberate = bool(_REPLICATE.fullmatch(header_key(name)))
    (account.notes.append if is_deliberate else account.caution)(f"Taken as repeated observations: {problem}")
