"""A record's cells as a window, labels and numbers, with every share as a proportion."""

import unicodedata
from collections.abc import Mapping

from drinkfit.errors import shorten
from drinkfit.surveys.cells import CellError, is_missing, number, readings, window
from drinkfit.surveys.grid import Grid
from drinkfit.surveys.options import Options
from drinkfit.surveys.records import Record
from drinkfit.surveys.roles import ERRORS, NUMERIC, header_key

_COUNTS = ("cases", "n")


class Parser:
    """Reads records by the conventions of their whole table: its decimal mark, scale and spellings."""

    def __init__(
        self, grid: Grid, roles: Mapping[str, int], records: list[Record], options: Options, notes: list[str]
    ) -> None:
        self._notes, self._scale = notes, options.scale
        self._decimal = options.decimal or (_decimal_mark(grid, records, notes) if grid.delimiter else ".")
        self._has_dates = header_key(grid.header[roles["time"]]) == "date"
        self._percent_headers = {role for role, place in roles.items() if header_key(grid.header[place])[-2:] == " %"}
        self._percent_headers &= {"prevalence", *ERRORS}
        self._has_signs = any(cells.get("prevalence", "").endswith("%") for _, cells in records)
        self._spellings: dict[tuple[str, str], str] = {}
        self._merged: set[str] = set()

    def window(self, cells: Mapping[str, str]) -> tuple[float, float]:
        """Return the first and last time of a record."""
        first, last = window(cells["time"], self._decimal)
        if self._has_dates and first > 9999:
            raise CellError(f"'{cells['time']}' may be a spreadsheet's day number. Write it as 2002-07-01.", "time")
        return first, last

    def labels(self, cells: Mapping[str, str]) -> dict[str, str]:
        """Return the series and group. Labels that differ only in case or a final stop take the first spelling."""
        labels = {"series": cells.get("series", "prevalence"), "group": cells.get("group", "")}
        if not labels["series"]:
            raise CellError("the series is empty. Name it on every row.", "series")
        for role, text in labels.items():
            key = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
            labels[role] = self._spellings.setdefault((role, key), text)
            if labels[role] != text and role not in self._merged:
                self._merged.add(role)
                self._notes.append(
                    f"Spellings of a {role} were merged: '{shorten(text)}' is '{shorten(labels[role])}'."
                )
        return labels

    def numbers(self, cells: Mapping[str, str]) -> dict[str, float]:
        """Return the numbers that are present, by role."""
        present = [role for role in NUMERIC if not is_missing(cells.get(role, ""))]
        numbers = {role: number(cells[role], self._decimal, role, whole=role in _COUNTS) for role in present}
        percents = self._percents(present, cells)
        return {role: float(f"{value / 100:.15g}") if role in percents else value for role, value in numbers.items()}

    def _percents(self, present: list[str], cells: Mapping[str, str]) -> set[str]:
        """Return the roles whose numbers are percents. Errors follow their estimate unless they are marked."""
        marked = {role for role in present if cells[role].endswith("%")}
        for role in present:
            if role in marked and (role in _COUNTS or "value" in present):
                raise CellError(
                    "a percentage stands where a count or measurement belongs. Name its column percent.", role
                )
        if "value" in present:
            return set()
        if self._scale is not None:
            return marked | ({"prevalence", "percent", *ERRORS} if self._scale == "percent" else set())
        marked |= self._percent_headers | {"percent"}
        if self._has_signs and "prevalence" in present and "prevalence" not in marked:
            raise CellError(
                'this has no % sign, though others in its column do. Add one, or set the option scale to "percent" '
                'or "proportion".',
                "prevalence",
            )
        share = "prevalence" if "prevalence" in present else "percent"
        return marked | (set(ERRORS) if share in present and share in marked else set())


def _decimal_mark(grid: Grid, records: list[Record], notes: list[str]) -> str | None:
    """Return the mark of the first number that only one mark can explain; in a comma-separated file, else a point."""
    doubt = None
    for line, cells in records:
        for role in ("time", *NUMERIC):
            found = readings(cells.get(role, ""))
            if len(found) == 1:
                if "," in found:
                    notes.append(f"The decimal mark is a comma, as in '{cells[role]}' on line {line}.")
                return next(iter(found))
            if doubt is None and len(set(found.values())) > 1:
                doubt = f"'{cells[role]}' on line {line} was read as {found['.']:.15g}"
    if grid.delimiter != ",":
        return None
    if doubt:
        notes.append(f'{doubt}. If the decimal mark is a comma, set the option decimal = ",".')
    return "."
