"""Rows that hold only a heading, turned into a column that gives it on each row of its block."""

import re
from dataclasses import replace

from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import holds_number, is_missing, spelling
from drinkfit.surveys.formats.grid import Grid, as_text
from drinkfit.surveys.layout.columns import ColumnKinds, column_kinds, has_dated_headers
from drinkfit.surveys.names import (
    COMPANIONS,
    LABELS,
    are_people,
    label_role,
    role_of_labels,
    row_statistic,
    split_header,
)
from drinkfit.surveys.options import Options, listed
from drinkfit.surveys.times import is_period, is_time, is_year

_MAX_LEVELS = 3
_NOTE = re.compile(r"(?i)[#†‡¹²³]|\*(?!.*\*$)|\(?\w\) |(?:foot)?notes?\b|sources?\b|.{60,}\.$|.{200}")

Path = tuple[str, ...]  # the headings over a row, the outermost first


def with_headings(grid: Grid, options: Options, account: Account) -> Grid:
    """Add a column for each level of headings that tells rows apart, names a statistic, or is asked for."""
    kinds = column_kinds(grid, options)
    headings = _headings(grid, kinds)
    if not headings:
        return grid
    paths = _paths(grid, kinds, headings)
    is_undated = kinds.time is None and options.time is None and not has_dated_headers(grid)
    levels = _needed(grid, kinds, paths, options, is_undated)
    if not levels:
        return grid
    last = max(paths)
    kept = [index for index in range(len(grid.rows)) if index not in headings or index > last]
    columns, labels = [], dict(grid.labels)
    for number, level in enumerate(levels, 1):
        cells = [paths[index][level] if index in paths else "" for index in kept]
        texts = list(dict.fromkeys(filter(None, cells)))
        name = "heading" if number == 1 else f"heading {number}"
        is_times = is_undated and all(map(is_period, texts))
        columns.append((name, "time" if is_times else name, cells))
        if not is_times:
            labels[len(grid.header) + number - 1] = _role(grid, texts, options)
        account.reading.append(f"The column '{name}' holds the rows that head a block: {quoted(texts, 120)}.")
    places = tuple(range(len(grid.header), len(grid.header) + len(levels)))
    return replace(grid, rows=[grid.rows[index] for index in kept], labels=labels, headings=places).with_columns(
        columns
    )


def _headings(grid: Grid, kinds: ColumnKinds) -> dict[int, str]:
    """Return the rows that may be headings: one cell of text, or that before the header's other cells again."""
    found, others = {}, grid.header[1:]
    # A heading may still have a row's number to its left, or a remark to its right.
    aside = [p for p in range(len(grid.header)) if p in grid.numeric and p not in (*kinds.stubs, *kinds.numbers)]
    aside += [p for p in kinds.stubs if p not in _labelling(grid, kinds)]
    for index, (_, row) in enumerate(grid.rows):
        if aside and not any(row[place] for place in kinds.numbers):
            row = [cell for place, cell in enumerate(row) if place not in aside]
        if len(row) - row.count("") == 1 or (others and row[1:] == others):
            text = next(filter(None, row))
            is_observation = kinds.time is not None and text == grid.rows[index][1][kinds.time] and is_time(text)
            if not (
                is_observation or is_missing(text) or _NOTE.match(text) or (holds_number(text) and not is_year(text))
            ):
                found[index] = text
    if not found:
        return found
    # A label that has numbers elsewhere is here a row without values, unless those numbers are its bases.
    labels: set[str] = set()
    is_annex = False
    for index, (_, row) in enumerate(grid.rows):
        if index in found:
            is_annex = _names_statistic(found[index])
        elif not is_annex:
            labels.update(row[place] for place in kinds.stubs)
    opening = found.get(0)
    is_alone = {index: opening is not None and not {index - 1, index + 1} & found.keys() for index in found}
    return {
        index: text
        for index, text in found.items()
        if text not in labels or index == 0 or (is_alone[index] and opening in labels)
    }


def _labelling(grid: Grid, kinds: ColumnKinds) -> list[int]:
    """Return the columns of text without those that stand after the numbers and are not named as labels."""
    last = max(kinds.numbers, default=len(grid.header))
    return [p for p in kinds.stubs if p < last or p == kinds.time or label_role(grid.names[p])]


def _names_statistic(text: str) -> bool:
    return split_header(text)[1] == "n" or row_statistic(text) in COMPANIONS


def _paths(grid: Grid, kinds: ColumnKinds, headings: dict[int, str]) -> dict[int, Path]:
    """Return the headings over each row of numbers. Several in succession are as many levels."""
    runs: dict[int, list[str]] = {}
    run: list[str] = []
    for index, (_, row) in enumerate(grid.rows):
        if index in headings:
            run.append(headings[index])
        elif any(row[place] for place in kinds.numbers):
            runs[index], run = run[-_MAX_LEVELS:], []
    if runs and not runs[first := next(iter(runs))]:  # the first heading may stand in the header, or above it
        if any(grid.rows[index][1][1:] == grid.header[1:] for index in headings):
            runs[first] = [grid.header[0]]
        elif grid.titles and role_of_labels(grid.titles[-1:]) and len(grid.titles[-1]) < 40:
            runs[first] = grid.titles[-1:]
    path: Path = ("",) * max(map(len, runs.values()), default=0)
    paths = {}
    for index, run in runs.items():
        paths[index] = path = (*path[: len(path) - len(run)], *run) if run else path
    return paths


def _needed(grid: Grid, kinds: ColumnKinds, paths: dict[int, Path], options: Options, is_undated: bool) -> list[int]:
    """Leave out the levels that say no more than the rows' own labels, such as "Sex" over "Men" and "Women"."""
    first = next(iter(paths.values()), ())
    # Headings may part two spans of years, but a remark between two years is no heading.
    stubs = [place for place in _labelling(grid, kinds) if place != kinds.time or not any(first)]
    keys = {(path, tuple(grid.rows[index][1][place] for place in stubs)) for index, path in paths.items()}
    wanted = _wanted(options, *options.filters)
    is_named = any(name.casefold().startswith("heading") for name in options.named(*options.columns))

    def distinct(levels: list[int]) -> int:
        return len({(*(path[level] for level in levels), own) for path, own in keys})

    levels = list(range(len(first)))
    for level in reversed(range(len(first))):
        texts = {path[level] for path, _ in keys}
        is_asked = is_named or not wanted.isdisjoint(map(spelling, texts))
        is_telling = any(map(_names_statistic, texts)) or (is_undated and all(map(is_period, texts)))
        others = [other for other in levels if other != level]
        if not (is_asked or is_telling) and distinct(others) == distinct(levels):
            levels = others
    return levels


def _wanted(options: Options, *names: str) -> set[str]:
    return {spelling(as_text(value, ".")) for name in names for value in listed(options.filters.get(name, []))}


def _role(grid: Grid, texts: list[str], options: Options) -> str:
    """Return whether headings name series or groups: as a filter implies, as they read, or as their column does."""
    for role in LABELS:
        if not _wanted(options, role).isdisjoint(map(spelling, texts)):
            return role
    own = [text for text in texts if not _names_statistic(text)]
    is_of_series = label_role(grid.names[0]) == "series" and are_people(set(grid.samples[0]))
    return role_of_labels(own) or ("series" if is_of_series else "group")
