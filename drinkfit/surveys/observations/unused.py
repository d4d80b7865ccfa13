"""The columns that a reading leaves aside, and those of them that a person would have used."""

import re
from collections.abc import Hashable
from itertools import pairwise

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import magnitude, parts, spelling
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.layout.wide import could_be_shares
from drinkfit.surveys.names import (
    COMPANIONS,
    ESTIMATES,
    MEASURES,
    UNCERTAINTY,
    are_people,
    is_measured,
    label_role,
    split_header,
)
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.times import is_period
from drinkfit.surveys.vocabulary import COUNTS, ROLES, TOTALS, header_key

_ERROR_WORDS = {  # by the role that is likeliest
    "rse": r"relative|rel|rse|cv",
    "lower": r"low(?:er)?|lcl|lb|min|lo",
    "upper": r"high|upp?(?:er)?|ucl|ub|max|hi",
    "margin": r"margin|moe|±|ci|confidence|precision",
    "se": r"errors?|err|se|sem|sd|std|stddev|stdev|sigma|deviation|uncertainty|fehler|erreur|ecart",
    "n": r"effective (?:n|base|sample(?: size)?)|n ?eff",
}
_NOT_AN_ESTIMATE = re.compile(
    r"\b(?:true|weights?|wgt\w*|population|pop|change|difference|diff|t|z|p|statistic|version|quality|mult|clusters?|"
    r"strata|psus?|wave|round|cycle|level|index|row|line|number|lat\w*|lon\w*)\b"
)


def account_for_unused(
    grid: Grid, layout: Layout, records: list[Record], labels: dict[str, list[int]], options: Options, account: Account
) -> None:
    """Name the columns without a role, and warn of errors, estimates and labels among them."""
    used = layout.used.union(layout.shared.values(), *labels.values())
    filtered = {place for name in options.filters for place in grid.places(name)[:1]}
    unused = [place for place, name in enumerate(grid.header) if name and place not in used | filtered]
    if names := ", ".join(grid.header[place] for place in unused):
        account.notes.insert(0, f"Columns not used: {shorten(names, 300)}.")
    has_errors = any(
        not record.cells.keys().isdisjoint(UNCERTAINTY) or _has_interval(record) for record in records[:2000]
    )
    _warn_of_bases(grid, layout, unused, has_errors, account)
    numbers = [place for place in unused if place in grid.numeric or grid.holds_intervals(place)]
    errors = {place: role for place in numbers if (role := _error_role(grid, place, layout))}
    if not errors and not has_errors and not layout.blocks[1:]:
        errors = _enclosing(grid, [place for place in unused if place in grid.numeric], layout.blocks[0].measure)
    if errors and not has_errors:
        _warn_of_errors(grid, layout, errors, options, account)
    if not options.named(*MEASURES):
        _warn_of_estimates(grid, layout, [p for p in unused if p in grid.numeric and p not in errors], account)
    _warn_of_labels(grid, records, [p for p in unused if p not in grid.numeric], labels, options, account)


def _warn_of_bases(grid: Grid, layout: Layout, unused: list[int], has_errors: bool, account: Account) -> None:
    """Speak of counts that may be the number asked, or the number who gave the answer."""
    first = layout.blocks[0].places
    is_missed = not has_errors and "n" not in first and "value" not in first and not grid.annexes
    for place in (place for place in unused if place in grid.numeric):
        key = header_key(grid.names[place])
        is_count = key in (*COUNTS, *TOTALS) and not could_be_shares(grid, place)
        if key in ("sample size", "samplesize") or (is_missed and is_count):
            (account.caution if is_missed else account.notes.append)(
                f"'{grid.header[place]}' was not taken for n, as it may count only those who gave this answer. "
                f"If it is the number asked, set {setting('columns', {'n': grid.mention(place)})}."
            )
    is_papers_form = first.keys() == {"n", "percent"} and first["n"] + 1 == first["percent"]
    if is_papers_form and layout.blocks[1:] and grid.names[first["n"]].endswith(" n"):
        account.caution(
            f"'{grid.header[first['n']]}' and the like were taken for the numbers asked. If they are, head them N; if "
            "they count only those who gave the answer, head them cases."
        )


def _has_interval(record: Record) -> bool:
    return bool(parts(record.row[record.block.measure]).lower)


def _error_role(grid: Grid, place: int, layout: Layout) -> str | None:
    """Return the role that a column's header, or its cells, suggest if they are a statement of uncertainty."""
    role, key = split_header(grid.names[place])[1], header_key(grid.names[place])
    if place not in grid.numeric:
        is_beside = any(place - 1 == block.measure for block in layout.blocks) and not label_role(key)
        return "interval" if is_beside or role == "interval" else None
    if role in UNCERTAINTY and role not in ("lower", "upper"):
        return role
    return next((role for role, words in _ERROR_WORDS.items() if re.search(rf"(?<!\S)(?:{words})(?!\S)", key)), None)


def _enclosing(grid: Grid, places: list[int], estimate: int) -> dict[int, str]:
    """Return two neighbouring columns that enclose the estimate closely on every row, as limits do."""
    for low, high in pairwise(places):
        rows = ([magnitude(row[place]) for place in (low, estimate, high)] for _, row in grid.rows[:200])
        numbers = [row for row in ([cell for cell in row if cell is not None] for row in rows) if len(row) == 3]
        if numbers and all(lower <= one <= upper <= lower + one for lower, one, upper in numbers):
            return {low: "lower", high: "upper"}
    return {}


def _warn_of_errors(grid: Grid, layout: Layout, errors: dict[int, str], options: Options, account: Account) -> None:
    places = {role: place for place, role in reversed(errors.items())}
    roles = (
        ("lower", "upper") if {"lower", "upper"} <= places.keys() else sorted(places.keys() - {"lower", "upper"})[-1:]
    )
    names = quoted(grid.header[place] for place in errors)
    if not roles or (options.named(*MEASURES) and layout.blocks[1:]):
        return
    if layout.blocks[1:]:
        cure = "Head each with the name of its estimate and its role, as in 'Men SE'."
    else:
        meaning = {"se": "the standard error of the estimate", "n": "the size of the sample"}.get(roles[0], "its error")
        cure = f"If that is {meaning}, set {setting('columns', {role: grid.mention(places[role]) for role in roles})}."
    account.caution(f"The uncertainty under {names} was not used. {cure}")


def _warn_of_estimates(grid: Grid, layout: Layout, places: list[int], account: Account) -> None:
    own = [block.measure for block in layout.blocks]
    role = next(role for role, place in layout.blocks[0].places.items() if place == own[0])
    others = [place for place in places if _looks_like_estimates(grid, place, own, role)]
    if not others or "statistic" in layout.shared or role == "cases":
        return
    has_times = "time" in layout.shared or len({block.time for block in layout.blocks}) == 1
    names = [grid.mention(place) for place in sorted(own + others)]
    if has_times and len(names) <= 30:
        cure = f"To read them too, set {setting('columns', {role: names})}; to do without, name only the others."
    else:
        cure = "To read one, name it in the option columns, with its period in the option time."
    account.caution(f"The numbers under {quoted(grid.header[place] for place in others)} were not used. {cure}")


def _looks_like_estimates(grid: Grid, place: int, own: list[int], role: str) -> bool:
    name, cells = grid.names[place], grid.samples[place]
    key, named = header_key(name), split_header(name)[1]
    if not is_measured(name) or label_role(name, whole=True) or _NOT_AN_ESTIMATE.search(key) or named in COMPANIONS:
        return False
    if key in (*COUNTS, *TOTALS, *ROLES["time"]) or named == "cases" or all(map(is_period, cells)):
        return False
    if name.startswith("table ") or (role != "value" and not could_be_shares(grid, place)):
        return False
    are_codes = all(map(str.isdigit, cells)) and not all(map(str.isdigit, grid.samples[own[0]]))
    return not (are_codes and named not in ESTIMATES) and not _repeats_estimates(grid, place, own[0])


def _repeats_estimates(grid: Grid, place: int, own: int) -> bool:
    """Whether a column is the estimate again, rounded or on the other scale."""
    pairs = [(magnitude(row[place]), magnitude(row[own])) for _, row in grid.rows[:200]]
    numbers = [(one, other) for one, other in pairs if one is not None and other is not None]
    return bool(numbers) and any(
        all(abs(one * scale - other) <= 0.02 * abs(other) + 1e-9 for one, other in numbers) for scale in (1, 100, 0.01)
    )


def _warn_of_labels(
    grid: Grid,
    records: list[Record],
    places: list[int],
    labels: dict[str, list[int]],
    options: Options,
    account: Account,
) -> None:
    """Warn of a column such as "Country" that changes within what was taken for one series of one group."""
    for place in places:
        role = "group" if are_people(set(grid.samples[place])) else label_role(grid.names[place], whole=True)
        if role is None or role in options.columns:
            continue
        seen: dict[Hashable, str] = {}
        for record in records:
            cell = spelling(record.row[place])
            if cell and seen.setdefault((record.cells["series"], record.cells["group"]), cell) != cell:
                cure = setting("columns", {role: [grid.mention(other) for other in (*labels[role], place)]})
                account.caution(
                    f"Rows that differ in '{grid.header[place]}' were taken for one {role}. "
                    f"To keep them apart, set {cure}."
                )
                return
