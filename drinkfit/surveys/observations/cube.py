"""An estimate, its limits and its base, joined from the separate rows of a long table."""

from collections import defaultdict
from collections.abc import Hashable

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import spelling
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout, check_coverage
from drinkfit.surveys.names import ESTIMATES, MEASURES, coverage, label_role, row_statistic, split_header, statistic
from drinkfit.surveys.observations.labels import separating
from drinkfit.surveys.options import setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.vocabulary import header_key


def join_statistics(grid: Grid, layout: Layout, records: list[Record], level: float, account: Account) -> list[Record]:
    """Return a record for each estimate, on its own line, with the cells of the rows that describe it."""
    column = layout.shared["statistic"]
    first_lines = {record.row[column]: record.line for record in reversed(records)}
    if len(first_lines) > 100:
        raise grid.error(records[0].line, "this column has over 100 statistics. Check the option columns.", column)
    roles = _roles(sorted(first_lines, key=first_lines.__getitem__))
    for name, role in roles.items():
        check_coverage(grid, first_lines[name], column, coverage(name, role) if role else None, level)
    for line, row, *_ in records:
        if roles[row[column]] is None:
            account.mark(f"Left out as the unknown statistic '{shorten(row[column], 60)}'", line)
    records = [record for record in records if roles[record.row[column]]]
    keys = _key_columns(grid, layout, records, roles)
    sets: dict[Hashable, dict[str, Record]] = defaultdict(dict)
    for record in records:
        members = sets[record.block, record.cells["time"], *(spelling(record.row[place]) for place in keys)]
        role = roles[record.row[column]] or ""
        if role in members:
            other = members[role]
            kept = [name for name in roles if roles[name] and name != record.row[column]]
            cure = "Remove one." if other.row[column] == record.row[column] else "Keep one, as in "
            cure += "" if cure.endswith(".") else f"{setting('filters', {grid.mention(column): kept})}."
            raise grid.error(record.line, f"this and {grid.unit} {other.line} give the same {role}. {cure}", column)
        members[role] = record
    joined = []
    for members in sets.values():
        if head := members.get("estimate") or members.get("cases"):
            measure = next(role for role in head.block.places if role in MEASURES)
            cells = {role: text for role, text in head.cells.items() if role != measure}
            cells |= {measure if role == "estimate" else role: one.cells[measure] for role, one in members.items()}
            joined.append(head._replace(cells=cells, lines={role: one.line for role, one in members.items()}))
        else:
            for record in members.values():
                account.mark("Left out as having no estimate", record.line)
    if not joined:
        raise InputError(
            f"{grid.source}: no row of '{grid.header[column]}' is an estimate. Name one Estimate or Percent."
        )
    return sorted(joined, key=lambda record: record.line)


def _roles(names: list[str]) -> dict[str, str | None]:
    """Return the role of each statistic. "RSE of estimate" is passed over where there is an "RSE of proportion"."""
    roles = {name: "estimate" if (role := row_statistic(name)) in ESTIMATES else role for name in names}
    if {"n", "N"} <= roles.keys():
        roles["n"] = "cases"
    estimates = {word for name in names if roles[name] == "estimate" for word in header_key(name).split()}
    owners = {name: {*header_key(split_header(name)[0]).split()} - {"%"} for name in names if not statistic(name)}
    for name in (name for name, owner in owners.items() if owner.isdisjoint(estimates)):
        if sum(role == roles[name] for role in roles.values()) > 1:
            roles[name] = None
    return roles


def _key_columns(grid: Grid, layout: Layout, records: list[Record], roles: dict[str, str | None]) -> list[int]:
    """Return the columns that say which estimate a row belongs to. A code that each row has for itself does not."""
    kinds = [roles[record.cells["statistic"]] for record in records]
    named = {place for places in layout.labels.values() for place in places}
    own = layout.used - named - {layout.shared.get("unit")}
    shared = []
    for place in (place for place in range(len(grid.header)) if place not in own and grid.header[place]):
        seen: dict[str, set[str | None]] = defaultdict(set)
        for record, kind in zip(records, kinds, strict=True):
            seen[spelling(record.row[place])].add(kind)
        if len(seen) > 1 and (len(set(kinds)) == 1 or any(len(found) > 1 for found in seen.values())):
            shared.append(place)
    known = [place for place in shared if place in named or label_role(grid.names[place]) or place in grid.labels]
    keys = [
        (record.block, record.cells["time"], kind, *(spelling(record.row[place]) for place in known))
        for record, kind in zip(records, kinds, strict=True)
    ]
    return known + separating(records, keys, [place for place in shared if place not in known])
