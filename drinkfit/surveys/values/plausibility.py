"""Checks of the finished rows, as a person would make them before trusting a table."""

import re
from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.names import ESTIMATES, coverage
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.reshape.missing import is_sentinel
from drinkfit.surveys.values.rows import observation

Rows = list[dict[str, Any]]
_LARGE_SURVEY, _HUGE_SURVEY, _CENSUS = 20_000, 100_000, 2_000_000  # effective sizes of one estimate's sample
_LEVEL = re.compile(r"(?i)\b(90|95|99)[ -]?(?:%|per ?cent) (?:confidence|margin|credible|CI\b)")


def check_rows(
    grid: Grid, layout: Layout, records: list[Record], rows: Rows, options: Options, account: Account
) -> None:
    """Refuse, doubt or correct what is possible cell by cell, but not as a whole."""
    shares = [row for row in rows if row["kind"] == "estimate"]
    if options.scale is None:
        _check_percents(grid, shares, account)
    if "n" not in options.columns and not grid.annexes:
        _correct_bases(shares, options, account)
    _check_sizes(shares, account)
    _check_codes(records, rows, account)
    _check_level(grid, layout, rows, options, account)


def _median(numbers: Iterable[float]) -> float:
    return median(found) if (found := list(numbers)) else 0.0


def _roughly(size: float) -> str:
    return f"{float(f'{size:.2g}'):,.0f}"


def _together(rows: Rows, label: str) -> list[Rows]:
    """Return the sets of rows that share a time and a label."""
    sets = defaultdict(list)
    for row in rows:
        sets[row["time"], row[label]].append(row)
    return [members for members in sets.values() if members[1:]]


def _check_percents(grid: Grid, rows: Rows, account: Account) -> None:
    """Doubt percents that are all below 1. Size alone proves nothing, so look at what else the table says."""
    rows = [row for row in rows if row["is_unsigned_percent"]]
    if not rows or not 0 < (largest := max(row["value"] for row in rows)) <= 0.01:
        return
    stated = [row for row in rows if row["is_stated"] and row["n_eff"]]
    size = _median(row["n_eff"] for row in stated)
    counted = [row for row in rows if row["cases"] and row["n"] and row["value"]]
    waves = _together(rows, "group")
    reason = ""
    if size > _HUGE_SURVEY or _median(row["n_eff"] / row["n"] for row in stated if row["n"]) > 30:
        reason = f"their errors would imply samples of {_roughly(size)} people"
    elif _median(row["cases"] / row["n"] / row["value"] for row in counted) > 30:
        reason = "they are a hundredth of what the counts give"
    elif sum(map(len, waves)) > 3 and all(abs(sum(row["value"] for row in wave) - 0.01) < 2e-4 for wave in waves):
        reason = "each wave's categories add up to 1"
    cure = f"If they are proportions, set {setting('scale', 'proportion')}; otherwise {setting('scale', 'percent')}."
    problem = f"numbers are headed as percents, but none is above {largest * 100:.3g}"
    if reason:
        raise InputError(f"{grid.source}: the {problem}, and {reason}. {cure}")
    finest = min(row["rounding"] or 1 for row in rows)
    if size > _LARGE_SURVEY or finest <= (1e-6 if stated else 1e-4):
        account.caution(f"The {problem}. {cure}")


def _correct_bases(rows: Rows, options: Options, account: Account) -> None:
    """Take n for the cases where it follows the share, as the number who gave an answer does."""
    rows = [row for row in rows if row["n"] and row["cases"] is None]
    stated = [row for row in rows if row["is_stated"] and row["n_eff"]]
    wholes = [] if stated else _counted_wholes(rows)
    if wholes is None or (stated and not (2 * len(stated) > len(rows) and _are_too_few(stated))):
        return
    bases = {id(row): total for whole in wholes for total in [sum(row["n"] for row in whole)] for row in whole}
    for row in rows:
        row["cases"], row["n"] = row["n"], None
        if not row["is_stated"]:
            numbers = {"prevalence": row["value"], "cases": row["cases"]}
            numbers |= {"n": bases[id(row)]} if id(row) in bases else {}
            row |= observation(numbers, 1, options.design_effect or 1)
    base = " Their sum is the base." if bases else "" if stated else " Without a base there are no errors."
    account.notes.append(
        f"n goes with the share, so it was taken for the number who gave the answer.{base} If it is the number asked, "
        "name its column as n in the option columns."
    )


def _are_too_few(rows: Rows) -> bool:
    """Whether n is far below the size that the errors imply, but about the share of that size."""
    is_small = len({row["n"] for row in rows}) > 2 and _median(row["n_eff"] / row["n"] for row in rows) > 2
    return is_small and 0.7 < _median(row["n"] / (row["value"] * row["n_eff"] or 1) for row in rows) < 8


def _counted_wholes(rows: Rows) -> list[Rows] | None:
    """Where n counts the categories of each wave, return the sets of them that add up to 1; otherwise None."""
    for label in ("group", "series"):
        sets = _together(rows, label)
        wholes = [members for members in sets if abs(sum(row["value"] for row in members) - 1) < 0.02]
        # Groups may differ in size as in their shares by chance, unless they are the parts of a whole.
        if _follow_shares(sets) and (label == "group" or len(wholes) == len(sets)):
            return wholes
    return None


def _follow_shares(sets: list[Rows]) -> bool:
    """Whether within each set the numbers differ widely, but in proportion to the shares."""
    spreads = []
    for members in sets:
        members = [row for row in members if row["value"] >= 0.02]
        if members[1:]:
            sizes, bases = [row["n"] for row in members], [row["n"] / row["value"] for row in members]
            spreads.append((max(sizes) / min(sizes), max(bases) / min(bases)))
    sizes_differ, bases_differ = (_median(spread[kind] for spread in spreads) for kind in (0, 1))
    return sizes_differ > 1.2 and bases_differ - 1 < min(0.3, (sizes_differ - 1) / 4)


def _check_sizes(rows: Rows, account: Account) -> None:
    """Doubt errors that no sample would give."""
    stated = [row for row in rows if row["is_stated"] and row["n_eff"]]
    size, ratio = _median(row["n_eff"] for row in stated), _median(r["n_eff"] / r["n"] for r in stated if r["n"])
    if size > _CENSUS or ratio > 30 or 0 < size < 3:
        account.caution(
            f"The stated errors imply samples of about {_roughly(size)} people. If they are not on the scale "
            "of their estimates, rescale them in the file; if they are relative, name their column as rse."
        )


def _check_codes(records: list[Record], rows: Rows, account: Account) -> None:
    """Doubt a measurement such as -9999 that lies far from all others of its series."""
    suspects, ordinary = [], defaultdict(list)
    for record, row in zip(records, rows, strict=True):
        if row["kind"] == "value":
            cell = record.cells.get("value") or next(record.cells[role] for role in ESTIMATES if role in record.cells)
            if is_sentinel(cell):
                suspects.append((cell, row))
            else:
                ordinary[row["series"]].append(row["value"])
    ranges = {series: (min(values), max(map(abs, values))) for series, values in ordinary.items()}
    codes = [
        cell
        for cell, row in suspects
        for least, largest in [ranges.get(row["series"], (0, 1000))]
        if row["value"] < 0 <= least or abs(row["value"]) > 5 * largest
    ]
    if codes := list(dict.fromkeys(codes))[:5]:
        account.caution(
            f"{quoted(codes)} lies far from the other values, but was read as one of them. If it stands for no value, "
            f"set {setting('missing', codes)}."
        )


def _check_level(grid: Grid, layout: Layout, rows: Rows, options: Options, account: Account) -> None:
    """Doubt the coverage in use where only a title or a note states one, and that is another."""
    if not any(row["is_of_level"] for row in rows):
        return
    if any(coverage(grid.names[place], role) for role, place in layout.blocks[0].places.items()):
        return
    notes = [" ".join(row) for _, row in grid.rows[-50:] if len(row) - row.count("") <= 2]
    stated = {int(level): text for text in (*grid.titles, *notes) for level in _LEVEL.findall(text)}
    if len(stated) == 1 and (level := next(iter(stated))) != round(options.level * 100):
        account.caution(
            f"The intervals were taken as {options.level:.0%}, though the file says '{shorten(stated[level], 80)}'. "
            f"If that is their coverage, set {setting('level', level / 100)}."
        )
