"""Rows of bases or errors among rows of estimates, each attached to the rows that it describes."""

import re
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account, quoted, ranges
from drinkfit.surveys.cells import count, holds_number, is_missing, limits, magnitude, spelling
from drinkfit.surveys.formats.grid import Grid, Row
from drinkfit.surveys.layout.columns import ColumnKinds, column_kinds, is_tidy_label, statistic_place
from drinkfit.surveys.layout.plan import check_coverage
from drinkfit.surveys.names import (
    COMPANIONS,
    are_people,
    coverage,
    label_role,
    row_statistic,
    split_header,
    stated_scale,
)
from drinkfit.surveys.options import Options
from drinkfit.surveys.vocabulary import CONNECTIVES, INTERVAL_WORDS, PERCENT, ROLES, TOTALS, header_key

_WORDS = {word for role in COMPANIONS for name in ROLES[role] for word in name.split()} - {*CONNECTIVES, *PERCENT}
_BASE = re.compile(
    r"(?i)\W*(?:(?:un)?weighted |total )?(?:bases?|sample sizes?|sample|basis|(?<=weighted )(?:total|number|count))\b"
    r"(?: \((?:un)?weighted\))?"
)
_SURELY = re.compile(r"\b(?:standard errors?|margins? of error|confidence (?:interval|limit)s?|unweighted)\b")
_CODE = re.compile("[A-Z]{1,3}")

Key = tuple[tuple[int, str], ...]  # the labels that a row must have, by column


class _Annex(NamedTuple):
    role: str
    place: int  # of the cell that names the role
    label: str  # what else that cell says, as in "Base: men"


def with_annexes(grid: Grid, options: Options, account: Account) -> Grid:
    """Move the rows of bases and errors from `rows` to `annexes`. A column of nothing but statistics stays."""
    kinds = column_kinds(grid, options)
    annexes = {} if "statistic" in options.columns else _find(grid, kinds)
    if annexes and (column := statistic_place(grid, kinds.stubs)) is not None:
        # Its rows are joined by their labels, which a base for several of them lacks.
        labels = [place for place in kinds.stubs if place in grid.labels or label_role(grid.names[place])]
        annexes = {
            index: annex
            for index, annex in annexes.items()
            if annex.role == "n" and (annex.place != column or not all(grid.rows[index][1][p] for p in labels))
        }
    if not annexes:
        return grid
    estimates = [i for i, (_, row) in enumerate(grid.rows) if i not in annexes and any(row[p] for p in kinds.numbers)]
    if not estimates:
        return grid
    used = {}
    for index, annex in annexes.items():
        line, row = grid.rows[index]
        check_coverage(grid, line, annex.place, coverage(row[annex.place], annex.role), options.level)
        if annex.role == "n" and any("weighted" in header_key(row[place]).split() for place in kinds.stubs):
            account.mark("Left out as weighted bases, which are not the numbers asked", line)
        else:
            used[index] = annex
    attached = _attach(grid, _keys(grid, kinds, used, estimates, account), estimates, account)
    for role in dict.fromkeys(role for found in attached.values() for role in found):
        lines = sorted({found[role][0] for found in attached.values() if role in found})
        account.reading.append(f"Rows that give the {role} of others: {ranges(lines, grid.unit)}.")
    _check_bases(grid, kinds, attached, estimates, account)
    rows = [row for index, row in enumerate(grid.rows) if index not in annexes]
    return replace(grid, rows=rows, annexes={grid.rows[index][0]: found for index, found in attached.items()})


def _find(grid: Grid, kinds: ColumnKinds) -> dict[int, _Annex]:
    found: dict[int, _Annex] = {}
    for place in (place for place in kinds.stubs if header_key(grid.names[place]) not in ROLES["unit"]):
        cells = {row[place] for _, row in grid.rows}
        named = {
            cell: annex for cell in cells if not cell[:1].isdigit() or "%" in cell if (annex := _named(cell, place))
        }
        # Among codes or a tidy table's labels, SE is a country and N a compartment.
        has_codes = named and sum(bool(_CODE.fullmatch(cell)) for cell in cells - named.keys()) > 1
        labels = set(map(spelling, cells)) if named else set()
        for cell, annex in list(named.items()):
            is_doubtful = not _SURELY.search(header_key(cell))
            is_foreign = annex.label and annex.role != "n" and spelling(annex.label) not in labels
            is_name = cell == "Moe"  # a town
            is_free = (
                is_tidy_label(grid, place) and not _BASE.fullmatch(cell) and header_key(cell) not in ("moe", "rse")
            )
            if is_doubtful and (
                (has_codes and _CODE.fullmatch(cell) and cell != "RSE") or is_foreign or is_name or is_free
            ):
                del named[cell]
        for index, (_, row) in enumerate(grid.rows) if named else ():
            if row[place] in named and _fits(named[row[place]], row, kinds):
                found.setdefault(index, named[row[place]])
    found |= _totals(grid, kinds) if not any(annex.role == "n" for annex in found.values()) else {}
    bare = [i for i, a in found.items() if a.role in ("lower", "upper") and _is_bare(grid.rows[i][1][a.place])]
    if not _are_limits(grid, sorted(bare), found, kinds):
        found = {index: found[index] for index in found.keys() - bare}
    return dict(sorted(found.items()))


def _totals(grid: Grid, kinds: ColumnKinds) -> dict[int, _Annex]:
    """Return the rows named Total that count people, where all other rows have percents."""
    places = [place for place in kinds.numbers if place < len(grid.header) - grid.added]
    signed = [p for p in places if stated_scale(grid.names[p]) or any(cell.endswith("%") for cell in grid.samples[p])]
    found = {}
    for index, (_, row) in enumerate(grid.rows) if signed == places and not grid.is_tidy else ():
        named = [place for place in kinds.stubs if header_key(row[place]) in TOTALS]
        if named and all((count(row[p]) or 0) > 110 and "%" not in row[p] for p in places):
            found[index] = _Annex("n", named[-1], "")
    return found


def _named(cell: str, place: int) -> _Annex | None:
    words = header_key(cell).split()
    if len(cell) > 100 or _WORDS.isdisjoint(words):
        return None
    if (role := row_statistic(cell)) is not None:
        return _Annex(role, place, "") if role in COMPANIONS else None
    if base := _BASE.match(cell):
        return _Annex("n", place, cell[base.end() :].strip(" :,-–()[]"))
    label, role = split_header(cell)
    return _Annex(role, place, label) if role and role in COMPANIONS else None


def _fits(annex: _Annex, row: list[str], kinds: ColumnKinds) -> bool:
    """Whether a row's cells can be what its label says: "Respondents who drink" over percents is no base."""
    cells = [row[place] for place in kinds.numbers if row[place] and (holds_number(row[place]) or limits(row[place]))]
    if annex.role != "n":
        return any(row[place] for place in kinds.numbers)
    counts = [count(cell) for cell in cells if "%" not in cell]
    is_sure = not annex.label or ":" in row[annex.place] or _SURELY.search(header_key(row[annex.place]))
    return bool(counts) and None not in counts and bool(is_sure or max(filter(None, counts), default=0) > 100)


def _is_bare(cell: str) -> bool:
    return "%" not in cell and set(INTERVAL_WORDS).isdisjoint(header_key(cell).split())


def _are_limits(grid: Grid, indices: list[int], found: dict[int, _Annex], kinds: ColumnKinds) -> bool:
    """Whether rows named just Low and High come in pairs that enclose the row above, as categories do not."""
    for low, high in zip(indices[::2], [*indices[1::2], -1], strict=False):
        above = next((index for index in reversed(range(low)) if index not in found), None)
        if high != low + 1 or above is None or (found[low].role, found[high].role) != ("lower", "upper"):
            return False
        for place in kinds.numbers:
            cells = [magnitude(grid.rows[index][1][place]) for index in (low, above, high)]
            if (numbers := [cell for cell in cells if cell is not None]) != sorted(numbers):
                return False
    return True


def _keys(
    grid: Grid, kinds: ColumnKinds, annexes: dict[int, _Annex], estimates: list[int], account: Account
) -> dict[tuple[str, Key], list[int]]:
    """Group the rows of each role by the labels that they share with estimates, in whichever column."""
    stubs = [place for place in kinds.stubs if header_key(grid.names[place]) not in ROLES["unit"]]
    known = {place: {spelling(grid.rows[index][1][place]) for index in estimates} for place in stubs}
    is_lone = sum(annex.role == "n" for annex in annexes.values()) == 1
    found: dict[int, dict[int, tuple[int, str] | None]] = {}
    for index, annex in annexes.items():
        texts = {place: grid.rows[index][1][place] for place in stubs} | {annex.place: annex.label}
        if is_lone and annex.role == "n":  # one base under all blocks is not only the last one's
            texts = {place: text for place, text in texts.items() if grid.labels.get(place) != "series"}
        found[index] = {
            place: next(((home, spelling(text)) for home in (place, *stubs) if spelling(text) in known[home]), None)
            for place, text in texts.items()
            if text
        }
    matching = {place for labels in found.values() for place, label in labels.items() if label}
    groups = defaultdict(list)
    for index, labels in found.items():
        if any(
            label is None and place in matching and place != annexes[index].place for place, label in labels.items()
        ):
            account.mark("Left out as having no estimate", grid.rows[index][0])
        else:
            groups[annexes[index].role, tuple(sorted(filter(None, labels.values())))].append(index)
    return groups


def _attach(
    grid: Grid, groups: dict[tuple[str, Key], list[int]], estimates: list[int], account: Account
) -> dict[int, dict[str, Row]]:
    """Give a base to the rows since the last one, and an error to the row before it. The most specific go first."""
    by_columns: dict[tuple[int, ...], dict[Key, list[int]]] = {}
    spans: list[tuple[str, int, list[int]]] = []
    for (role, key), indices in sorted(groups.items(), key=lambda item: -len(item[0][1])):
        places = tuple(place for place, _ in key)
        if places not in by_columns:
            by_columns[places] = defaultdict(list)
            for index in estimates:
                by_columns[places][tuple((place, spelling(grid.rows[index][1][place])) for place in places)].append(
                    index
                )
        own = by_columns[places].get(key, [])
        cuts = [bisect_left(own, index) for index in indices]
        cuts = [0, *cuts] if cuts[0] else [*cuts, len(own)]  # these rows may stand above their estimates
        for index, (start, end) in zip(indices, pairwise(cuts), strict=True):
            if own and start == end:
                problem = f"it is not clear whose {role} this is. Label it as its estimates are, or remove the row."
                raise grid.error(grid.rows[index][0], problem)
            spans.append((role, index, own[start:end]))
    paired = {role for role, _, takers in spans if len(takers) == 1}
    attached: dict[int, dict[str, Row]] = defaultdict(dict)
    for role, index, takers in spans:
        line = grid.rows[index][0]
        if not takers:
            account.mark("Left out as having no estimate", line)
        elif role != "n" and role not in paired and not _is_of_mean(grid.rows[index][1], grid.rows[takers[-1]][1]):
            account.caution(
                f"The {role} on {grid.unit} {line} was not used, as it stands under {len(takers)} rows of estimates. "
                "Give each row its own, or give the number asked in a row named Base."
            )
        else:
            for taker in takers if role == "n" else takers[-1:]:
                attached[taker].setdefault(role, grid.rows[index])
    return attached


def _is_of_mean(*rows: list[str]) -> bool:
    """Whether both rows speak of a mean, as "Standard error of mean" does under "Mean units"."""
    return all("mean" in header_key(" ".join(row)).split() for row in rows)


def _check_bases(
    grid: Grid, kinds: ColumnKinds, attached: dict[int, dict[str, Row]], estimates: list[int], account: Account
) -> None:
    """Doubt a base that some rows lack, or that serves several groups of people."""
    takers = defaultdict(list)
    for index in estimates:
        takers[attached[index]["n"][0] if "n" in attached.get(index, ()) else None].append(grid.rows[index])
    without = [line for line, row in takers.pop(None, []) if not all(is_missing(row[p]) for p in kinds.numbers)]
    if takers and without:
        account.caution(f"No row of bases belongs to {ranges(without, grid.unit)}. Add one under them.")
    for line, rows in list(takers.items())[:100]:
        for place in kinds.stubs:
            labels = list(dict.fromkeys(row[place] for _, row in rows))
            if labels[1:] and (are_people(labels) or label_role(grid.names[place]) == "group"):
                account.caution(
                    f"The base on {grid.unit} {line} was given to each of {shorten(quoted(labels), 80)}. "
                    "If it is their total, their errors are too small: give each its own row of bases."
                )
                return
