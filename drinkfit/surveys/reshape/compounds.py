"""Cells that hold two numbers, such as "33.1 (1.4)", split as the header, a note or the option brackets says."""

import re
from dataclasses import replace
from typing import NamedTuple

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import bare_number, count, holds_number, is_missing, limits, magnitude, pieces
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import chosen_places, column_kinds
from drinkfit.surveys.names import ESTIMATES, MEASURES, UNCERTAINTY, label_role, row_statistic, split_header
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.vocabulary import COUNTS, ROLES, any_of, header_key

_SECOND = re.compile(r"[(\[]([^()\[\]]{1,60})[)\]]|(?:±|\+/-) ?([^()\[\],;]{1,40})")
_COUNT = re.compile(rf"(?i)(?<![^\W_])(?:{any_of((*COUNTS, 'cases'))}|número)(?![^\W_])\.?")
_FRACTION = re.compile(r"(?i)(?<![^\W_])(?:n|no\.?|cases) ?/ ?(?:n|total(?: no\.?)?)(?![^\W_])")
_IN_BRACKETS = re.compile(r"(?i)\b(?:parenthes[ei]s|brackets|klammern|parenthèses|paréntesis|haakjes|parentes)\b")
_BASE = re.compile(r"[,;]? ?[(\[]?\b[nN] ?= ?(\d[\d,.' ]*?) ?(?:[)\]]|$)")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_SPREAD = ("sd", "s d", "standard deviation", "std dev")


class _Formula(NamedTuple):
    """The name of each number in a cell, and the text that said so without those words."""

    parts: tuple[str, ...]  # "" is the estimate that the rest of the header names
    rest: str


def with_cells_split(grid: Grid, options: Options, account: Account) -> Grid:
    """Leave the estimate in each column of compound cells, and add a column for each of their other numbers."""
    grid = _with_bases_split(_with_overflow_joined(grid, options))
    places = [place for place in sorted(grid.numeric) if any(map(pieces, grid.samples[place]))]
    places = [place for place in places if not label_role(grid.names[place], whole=True)]
    places = [place for place in places if place != column_kinds(grid, options).time]
    if options.brackets and not places:
        raise InputError(f"{grid.source}: no cell holds two numbers. Leave out the option brackets.")
    general = _general_formula(grid, options) if places else None
    rows, names, added = [(line, list(row)) for line, row in grid.rows] if places else [], list(grid.names), []
    for place in places:
        own = _formula(grid.names[place])
        formula = (
            _chosen_formula(own, grid.names[place], options) or own or (general and _Formula(general, names[place]))
        )
        if not formula:  # if the column is used, it is refused then
            continue
        main = next(formula.parts.index(part) for part in ("", "percent", "cases") if part in formula.parts)
        label = split_header(formula.rest)[0]
        columns = list(zip(*(_split(row[place], formula.parts, main) for _, row in rows), strict=True))
        for (_, row), cell in zip(rows, columns[main], strict=True):
            row[place] = cell
        names[place] = f"{label} {formula.parts[main]}".strip() if formula.parts[main] else formula.rest or "estimate"
        for index, part in enumerate(formula.parts):
            if index != main:
                added.append((f"{grid.header[place]}: {part}", f"{label} {part}".strip(), list(columns[index])))
        if formula.parts == ("", "n") and not options.brackets and not any(name.endswith("N") for name in grid.names):
            account.caution(
                f"The n in brackets was taken for the number asked. If that is right, set {setting('brackets', 'n')}; "
                f"if it counts only those who gave the answer, set {setting('brackets', 'cases')}."
            )
    return replace(grid, rows=rows, names=names).with_columns(added) if added else grid


def unsplit_problem(cell: str) -> str:
    """Say that a cell's second number is unknown, with the likeliest cure first."""
    first, second = (bare_number(piece) for piece in pieces(cell)[:2])
    kinds = {"se": "a standard error", "margin": "a margin of error", "n": "the number asked"}
    if "±" in cell or "+/-" in cell:
        kinds = {"margin": kinds["margin"], "se": kinds["se"]}
    elif count(second) is not None and ((count(second) or 0) > 100 or "/" in cell):
        kinds = {"n": kinds["n"], "cases": "the number who gave the answer"}
    elif count(first) is not None and ((count(first) or 0) > 100 or (magnitude(second) or 0) > 10 or "%" in second):
        kinds = {"percent": "a percent after its count", "se": kinds["se"]}
    cures = "; ".join(f"{setting('brackets', kind)} for {meaning}" for kind, meaning in kinds.items())
    return f"'{shorten(cell, 40)}' does not say what its second number is. Set {cures}."


def _formula(text: str) -> _Formula | None:
    """Read a text such as "Binge % (SE)", "n (%)" or "n/N (%)"."""
    text = text.translate(_WIDE_BRACKETS)
    if fraction := _FRACTION.search(text):
        rest = text[: fraction.start()] + text[fraction.end() :]
        if text[: fraction.start()].endswith(("(", "[")):
            return _Formula(("", "cases", "N"), _trimmed(re.sub(r"\(\)|\[\]", "", rest)))
        share = next((match for match in _SECOND.finditer(rest) if row_statistic(match[1] or "") in ESTIMATES), None)
        return _Formula(
            ("cases", "N", "percent")[: 2 + bool(share)], _trimmed(rest.replace(share[0], "") if share else rest)
        )
    for match in reversed(list(_SECOND.finditer(text))):
        inner, rest = (match[1] or match[2]).strip(), text[: match.start()] + text[match.end() :]
        role = row_statistic(inner) or ("percent" if header_key(inner).endswith("%") else None)
        if role == "interval" and (match[2] or "±" in inner):
            return _Formula(("", f"{inner.strip('± ')} ±"), _trimmed(rest))
        if role in (*UNCERTAINTY, "n", "cases") or header_key(inner) in _SPREAD:
            return None if role == "interval" else _Formula(("", inner), _trimmed(rest))
        if role in ESTIMATES and (counted := list(_COUNT.finditer(rest))):
            return _Formula(("cases", "percent"), _trimmed(rest[: counted[-1].start()] + rest[counted[-1].end() :]))
    return None


def _trimmed(text: str) -> str:
    return " ".join(text.split()).strip(" ,;:-")


def _chosen_formula(own: _Formula | None, name: str, options: Options) -> _Formula | None:
    if options.brackets is None:
        return None
    rest = own.rest if own else name
    return _Formula(("cases", "percent") if options.brackets == "percent" else ("", options.brackets), rest)


def _general_formula(grid: Grid, options: Options) -> tuple[str, ...] | None:
    """Return what the titles, the notes and the rows' labels say of all cells, if they agree."""
    kinds = column_kinds(grid, options)
    texts = {*grid.titles, *(grid.names[place] for place in kinds.stubs)}
    texts |= {cell for _, row in grid.rows[:500] + grid.rows[-100:] for cell in row if not holds_number(cell)}
    found = set()
    for text in (text[:500] for text in texts):
        if formula := _formula(text):
            found.add(formula.parts)
        for sentence in filter(_IN_BRACKETS.search, re.split(r"[.;] ", text)):
            key = f" {header_key(sentence)} "
            names = [(len(n), role) for role in ("se", "margin", "rse", "cv") for n in ROLES[role] if f" {n} " in key]
            names += [(1, "N")] * bool(re.search(" (?:bases?|sample sizes?) ", key))
            found |= {("", max(names)[1])} if names else set()
    meanings = {tuple(row_statistic(part) or part for part in parts): parts for parts in sorted(found)}
    return next(iter(meanings.values())) if len(meanings) == 1 else None


def _split(cell: str, parts: tuple[str, ...], main: int) -> tuple[str, ...]:
    """Return a cell's numbers. Any other cell stays with the estimate, to be judged there."""
    if len(found := pieces(cell)) == len(parts):
        return found
    if cell == "0" and parts == ("cases", "percent"):
        return "0", "0"
    is_empty = all(is_missing(piece.strip()) for piece in re.split(r"[()\[\]±]", cell))
    return tuple((".." if cell and is_empty else cell) if index == main else "" for index in range(len(parts)))


def _is_bracketed(cell: str) -> bool:
    return cell[:1] in ("(", "[", "±") and bool(holds_number(cell) or limits(cell))


def _with_overflow_joined(grid: Grid, options: Options) -> Grid:
    """Put back with its estimate an error or an interval that stands, without a name, beside it or under it."""
    beside = [
        place
        for place, cells in enumerate(grid.samples)
        if place - 1 in grid.numeric and grid.header[place] == f"column {place + 1}"
        if cells and all(map(_is_bracketed, cells)) and place not in chosen_places(grid, options, *ROLES)
    ]
    if not beside and all(row[0] for _, row in grid.rows):
        return grid
    kinds = column_kinds(grid, options)
    numbers = [p for p in range(len(grid.header)) if p in kinds.numbers or _is_half_intervals(grid, p)]
    stubs = [place for place in kinds.stubs if place not in numbers]
    rows: list[tuple[int, list[str]]] = []
    for line, row in ((line, list(row)) for line, row in grid.rows):
        for place in beside:
            row[place - 1], row[place] = f"{row[place - 1]} {row[place] * _is_bracketed(row[place])}".strip(), ""
        filled = [] if any(row[p] for p in stubs) or not stubs else [p for p in numbers if not is_missing(row[p])]
        above = rows[-1][1] if rows else []
        if (
            filled
            and above
            and all((_is_bracketed(row[p]) or limits(row[p])) and holds_number(above[p]) for p in filled)
        ):
            for place in filled:
                above[place] += f" {row[place]}" if _is_bracketed(row[place]) else f" ({row[place]})"
        else:
            rows.append((line, row))
    header, names = ([name * (p not in beside) for p, name in enumerate(own)] for own in (grid.header, grid.names))
    return replace(grid, rows=rows, header=header, names=names)


def _is_half_intervals(grid: Grid, place: int) -> bool:
    cells = grid.samples[place]
    return any(map(holds_number, cells)) and all(holds_number(cell) or limits(cell) for cell in cells) and place > 0


def _with_bases_split(grid: Grid) -> Grid:
    """Move a base that is a part of a header or of each row's label, as in "Men (n = 400)", to a column."""
    names = list(grid.names)
    added: list[tuple[str, str, list[str]]] = []
    for place in sorted(grid.numeric):
        if base := _BASE.search(names[place]):
            names[place] = _trimmed(names[place].replace(base[0], " "))
            label, role = split_header(names[place])
            name = f"{label} N".strip()
            if role in (None, *MEASURES) and name not in (*names, *(name for _, name, _ in added)):
                cells = [base[1] if row[place] else "" for _, row in grid.rows]
                added.append((f"{grid.header[place]}: N", name, cells))
    rows = grid.rows
    for place, cells in enumerate(grid.samples):
        if cells and not added and all(map(_BASE.search, cells)):
            bases = [_BASE.search(row[place]) for _, row in rows]
            added.append((f"{grid.header[place]}: N", "N", [base[1] if base else "" for base in bases]))
            rows = [
                (line, [*row[:place], _trimmed(_BASE.sub(" ", row[place])), *row[place + 1 :]]) for line, row in rows
            ]
    return replace(grid, rows=rows, names=names).with_columns(added) if added else grid
