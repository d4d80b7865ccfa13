"""Where a table states its times: in one or more columns, in its headers, or in its title."""

import re
from dataclasses import replace

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import column_kinds, mostly, named_places
from drinkfit.surveys.layout.plan import ColumnBlock
from drinkfit.surveys.names import MEASURES, are_people, split_header
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.times import (
    YEARS,
    find_period,
    first_day,
    full_years,
    has_sign_of_year,
    is_part,
    is_period,
    is_time,
    without_mark,
)
from drinkfit.surveys.vocabulary import ROLES, STARTS, header_key

_NOT_A_TITLE = re.compile(r"\b(?:notes?|source|copyright|published|updated?|released?|\w+(?:ted|ded) on|accessed)\b|©")
_WAVE = re.compile(r"\b(?:waves?|rounds?|cycles?|surveys?|visits?|sweeps?|welle|vague|ola|golf)\b")
_AGE = re.compile(r"(?i)\b(?:aged?|grades?|years old|alter|âge|edad|leeftijd|ålder|alder)(?![a-z])")
_TRIMMED = " _.,:;-–/()[]*†"


def time_parts(grid: Grid, time: int, taken: list[int], options: Options) -> dict[str, int]:
    """Return the columns that complete the time: a window's end, or a part of the year that varies."""
    key = header_key(grid.names[time])
    ends = [place for place in named_places(grid, ROLES["end"], [*taken, time]) if mostly(grid, place, is_period)]
    if ends and (key in STARTS or not named_places(grid, STARTS)):
        return {"end": ends[0]}
    found = {}
    for role in ("week", "month", "quarter"):
        for place in named_places(grid, ROLES[role], [*taken, time])[:1]:
            if mostly(grid, place, lambda cell, unit=role: first_day("2020", cell, unit)):  # type: ignore[misc]
                found[role] = place
    if "month" in found and (days := named_places(grid, ROLES["day"], taken)) and mostly(grid, days[0], str.isdigit):
        found = {"month": found["month"], "day": days[0]}
    else:
        found = dict(list(found.items())[:1])
    if not found or not mostly(grid, time, lambda cell: len(cell) == 4 and is_period(cell)):
        return {}
    if any(split_header(name)[1] in MEASURES for name in grid.names):
        return found if any(len(set(grid.samples[place])) > 1 for place in found.values()) else {}
    # Among unnamed estimates, "Week" may be the share who drink weekly.
    stubs = [place for place in column_kinds(grid, options).stubs if place not in found.values()]
    coarse, fine = (
        {tuple(row[p] for p in places) for _, row in grid.rows} for places in (stubs, [*stubs, *found.values()])
    )
    return found if len(fine) > len(coarse) else {}


def timed(
    grid: Grid, blocks: list[ColumnBlock], shared: dict[str, int], used: set[int], options: Options, account: Account
) -> list[ColumnBlock]:
    """Where no column holds the time, take it from the headers, the option time or the title."""
    dated = [block for block in blocks if find_period(block.label)]
    if "time" in shared or len(dated) == len(blocks):
        if options.time is not None:
            raise grid.error(grid.header_line, "the table states its times. Leave out the option time, or use filters.")
        return _with_parts(grid, blocks, shared["time"]) if "time" in shared else _from_headers(grid, dated, account)
    if dated[1:] and options.time is None:
        return _from_headers(grid, dated, account)
    if short := _with_short_years(grid, blocks, options, account):
        return _from_headers(grid, short, account)
    time = None if options.time is None else str(options.time)
    if dated[1:]:
        account.caution(
            f"Every column was given the time {time}, though headers such as '{shorten(dated[0].label, 40)}' name "
            "their own. Leave out the option time."
        )
    _check_no_column(grid, used, time, account)
    if time is None:
        time = _title_period(grid.titles)
        if time is None:
            raise grid.error(grid.header_line, _no_time(grid, used))
        account.notes.append(f"The period {time} was taken from the title. If it is wrong, set the option time.")
    account.reading.append(f"Time: {time} for every row.")
    return [replace(block, time=time) for block in blocks]


def _with_parts(grid: Grid, blocks: list[ColumnBlock], time: int) -> list[ColumnBlock]:
    """Take headers that are quarters or months for the rest of the time, where the rows are years."""
    parts = [block for block in blocks if is_part(block.label) and first_day("2020", block.label)]
    is_calendar = all(re.match(r"(?i)q(?:uarter|tr)? ?\d|[^\W\d]{3,}$", block.label) for block in parts)
    if len(parts) < max(4, len(blocks) - 1) or not is_calendar or not mostly(grid, time, is_period):
        return blocks
    return [ColumnBlock(block.places, "", block.label) for block in parts]


def _from_headers(grid: Grid, blocks: list[ColumnBlock], account: Account) -> list[ColumnBlock]:
    """Split each label into its period, a footnote's mark, and the rest."""
    times, rests, marks = [], [], []
    for block in blocks:
        period = find_period(re.sub(r"\[YR\d+\]", "", block.label))
        if period is None or YEARS.search(period.before + period.after) or is_part(period.after.strip(_TRIMMED)):
            problem = f"'{shorten(block.label, 60)}' does not name one period. Write it as in 2018-2019 or 2018-Q3."
            raise grid.error(grid.header_line, problem)
        is_numbered = re.fullmatch(r"(?: \d\d?)+", period.after)  # as in "2020 3"
        after, mark = ("", period.after) if is_numbered else without_mark(period.after)
        times.append(period.text)
        rests.append(((period.before + after).strip(_TRIMMED), (period.before + period.after).strip(_TRIMMED)))
        marks.append(mark)
    # What tells two columns apart is no footnote, unless other years do without it.
    are_labels = (all(marks) or sum(map(bool, marks)) > len(set(times))) and len(
        {(time, rest[0]) for time, rest in zip(times, rests, strict=True)}
    ) < len(times)
    if any(marks) and not are_labels:
        names = quoted(grid.header[block.measure] for block, mark in zip(blocks, marks, strict=True) if mark)
        account.notes.append(f"Kept, but with a footnote on the time: {names}.")
    labels = [rest[are_labels] for rest in rests]
    labels = labels if len(set(labels)) > 1 else [""] * len(labels)  # a word that all share, such as Year
    return [ColumnBlock(block.places, label, time) for block, label, time in zip(blocks, labels, times, strict=True)]


def _with_short_years(grid: Grid, blocks: list[ColumnBlock], options: Options, account: Account) -> list[ColumnBlock]:
    """Return the blocks with two-digit years in full, unless the numbers are more likely ages or the like."""
    labels = [block.label for block in blocks]
    full = full_years(labels) if blocks[1:] and not any(map(_AGE.search, labels)) else None
    if (
        not full
        or len(years := sorted({int(YEARS.findall(label)[0][:4]) for label in full if YEARS.search(label)})) < 2
    ):
        return []
    is_sure = has_sign_of_year(labels) or options.time_unit is not None
    is_range = not all(re.fullmatch(r"\D*\d\d\D*", label) for label in labels)
    titled = [int(period[:4]) for title in grid.titles for period in YEARS.findall(title)]
    is_sure |= bool(titled) and min(titled) == years[0]
    names, span = quoted((grid.header[block.measure] for block in blocks), 80), f"the years {years[0]} to {years[-1]}"
    if options.time is not None:
        if is_sure or not (is_range and are_people(labels)):
            account.caution(
                f"The columns {names} were all given the time {options.time}. If they are {span}, leave out the "
                "option time."
            )
        return []
    if not is_sure and (_title_period(grid.titles) or (is_range and are_people(labels))):
        if not is_range:
            account.caution(
                f"The columns {names} were all given the period in the title. If they are {span}, set "
                f"{setting('time_unit', 'year')}."
            )
        return []
    if is_sure:
        account.reading.append(f"Two-digit years in the headers: {span}.")
    else:
        account.caution(
            f"The headers {names} were read as {span}. If that is right, set {setting('time_unit', 'year')}; if they "
            "are ages or the like, give the table's period with the option time."
        )
    return [replace(block, label=label) for block, label in zip(blocks, full, strict=True)]


def _check_no_column(grid: Grid, used: set[int], time: str | None, account: Account) -> None:
    """Doubt one time for all rows where a column holds periods."""
    for place in (place for place in range(len(grid.header)) if place not in used):
        periods = {period and period.text for period in map(find_period, grid.samples[place])}
        if not periods or None in periods:
            continue
        roles = {"time": grid.mention(place)}
        if place + 1 < len(grid.header) and _are_ends(grid.samples[place], grid.samples[place + 1]):
            roles["end"] = grid.mention(place + 1)
        cure = f"set {setting('columns', roles)}"
        if time is None and (len(periods) > 1 or all(map(is_period, grid.samples[place]))):
            raise grid.error(grid.header_line, f"no header names a time. If this is it, {cure}.", place)
        if len(periods) > 1:
            account.caution(
                f"Every row was given the time {time}, though '{grid.header[place]}' names {len(periods)} periods. "
                f"Leave out the option time, and {cure}."
            )


def _are_ends(starts: list[str], ends: list[str]) -> bool:
    return len(starts) == len(ends) and all(
        is_period(end) and start <= end for start, end in zip(starts, ends, strict=True)
    )


def _no_time(grid: Grid, used: set[int]) -> str:
    problem = (
        f"no header names a time (time, year or period) among {quoted(grid.header[: len(grid.header) - grid.added])}."
    )
    places = [place for place, name in enumerate(grid.names) if _WAVE.search(header_key(name))]
    first = grid.samples[0] if 0 in used else []  # numbers that never fall are seldom estimates
    places += [0] * (len(first) > 1 and all(map(str.isdigit, first)) and first == sorted(first, key=int))
    period = f"the table's one period, as in {setting('time', '2018-2019')}"
    if column := [place for place in places if mostly(grid, place, is_time)]:
        return (
            f"{problem} Name its column with {setting('columns', {'time': grid.mention(column[0])})}, or give {period}."
        )
    return f"{problem} Give {period}."


def _title_period(titles: list[str]) -> str | None:
    """Return the one period that the titles name. Years that follow each other are a window."""
    titles = [title for title in titles if not _NOT_A_TITLE.search(title.casefold())]
    found = sorted({period for title in titles for period in YEARS.findall(title)})
    if len(found) > 1 and all(map(str.isdigit, found)) and int(found[-1]) - int(found[0]) == len(found) - 1:
        return f"{found[0]}-{found[-1]}"
    return found[0] if len(found) == 1 else None
