"""Each record's time as one text that `cells.window` reads, however many cells state it."""

import datetime

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import CellError, is_date, is_missing, readings, window
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.names import TIMES
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.time_units import iso_text, look_like_years, moment_of, unit_named
from drinkfit.surveys.times import TimeColumn, UnclearPeriod, first_day


def settle_times(grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account) -> None:
    """Rewrite the records' cell "time", keeping the file's as "stated_time" where it differs."""
    roles = [role for role in TIMES[1:] if role in layout.shared]
    header = grid.names[layout.shared["time"]] if "time" in layout.shared else ""
    unit = unit_named(options.time_unit or "")
    stated = {record.cells[role] for role in ("time", *{"end"}.intersection(roles)) for record in records}
    column = TimeColumn(stated - {""}, header, unit)
    known: dict[tuple[str, ...], tuple[str, str]] = {}
    for record in records:
        cells = record.cells
        key = (cells["time"], record.block.time * bool(header), *(cells[role] for role in roles))
        if not key[0] and options.fill is None and record is not records[0]:
            cure = f"Fill it in, or to repeat the one above set {setting('fill', grid.mention(layout.shared['time']))}."
            raise grid.error(record.line, f"'' is not a time. {cure}", layout.shared["time"])
        if key not in known:
            try:
                known[key] = _time(column, cells["time"], dict(zip(("across", *roles), key[1:], strict=True)))
            except CellError as error:
                cure = _cure(error) if isinstance(error, UnclearPeriod) else ""
                raise grid.error(record.line, f"{error} {cure}".strip(), layout.shared.get(error.role)) from None
        time, mark = known[key]
        if mark:
            account.mark(f"Kept, but with '{shorten(mark, 40)}' on the time", record.line)
        if time != cells["time"]:
            cells["stated_time"], cells["time"] = cells["time"], time
    changed = [(key, time) for key, (time, mark) in known.items() if not key[0].startswith(time)]
    if changed := [(key, time) for key, time in changed if time != key[0].replace("/", "-")][-1:]:
        key, time = changed[0]
        account.reading.append(f"Times: '{', '.join(filter(None, key))}' is {time}, and likewise for the others.")
    if not unit:
        _check_years({time for time, _ in known.values()}, header, account)


def _cure(error: UnclearPeriod) -> str:
    if "week" in str(error):
        return f"If so, set {setting('time_unit', 'week')}; otherwise write it as in 2002-2003."
    return f"Set {setting('time_unit', 'year')} for a window of years, or {setting('time_unit', 'month')}."


def _time(column: TimeColumn, cell: str, others: dict[str, str]) -> tuple[str, str]:
    time, mark = column.read(cell)
    if not is_missing(end := others.get("end", "")):
        return _between(time, column.read(end)[0]), mark
    for role in ("across", "week", "month", "quarter"):
        if role in others and (others[role] or role != "across"):
            date = first_day(time, others[role], role) if time.isdigit() else None
            if date is None:
                problem = f"'{shorten(others[role], 40)}' is not a part of the year {shorten(cell, 40)}."
                raise CellError(f"{problem} Remove the row, or leave it out with the option filters.", role)
            return date[:8] + others["day"].zfill(2) if "day" in others else date, mark
    return time, mark


def _between(start: str, end: str) -> str:
    """Return a window of whole years as such, and any other span as its middle."""
    first, last = window(start, ".")[0], window(end, ".")[1]
    if last < first:
        raise CellError(f"the end, '{shorten(end, 40)}', lies before the start. Swap them.", "end")
    if is_date(start) and is_date(end):
        opens, closes = moment_of(first), moment_of(last)
        if first % 1 or (closes.month, closes.day) != (12, 31):
            return iso_text(opens + datetime.timedelta((closes - opens).days // 2))
    elif first % 1 or last % 1 or not look_like_years(first, last):
        return f"{(first + last) / 2:.15g}"
    return f"{int(first)}-{int(last)}" if int(last) > first else str(int(first))


def _check_years(times: set[str], header: str, account: Account) -> None:
    """Doubt numbers under "year" that are neither calendar years nor a count of years."""
    if times and all(time.startswith(("1905-06", "1905-07")) for time in times):
        account.caution("All dates lie in 1905, as do years that a spreadsheet shows as dates. Format them as numbers.")
    numbers = sorted(found["."] for time in times if "." in (found := readings(time)))
    odd = [number for number in numbers if not look_like_years(number, number)]
    is_mixed = len(odd) < len(numbers) / 2
    if odd and unit_named(header) == "year" and (is_mixed or odd[0] > 1000):
        account.caution(
            f"The time {odd[-1]:.15g} is not a calendar year. Write years in full, as in 2012 or 2012-2013; if it is "
            f"meant, set {setting('time_unit', 'year')}."
        )
