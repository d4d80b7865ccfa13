"""The estimates that stand side by side in a wide table, each with its own errors."""

import re
from collections import Counter

from drinkfit.surveys.account import quoted
from drinkfit.surveys.cells import magnitude
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import are_copies
from drinkfit.surveys.layout.plan import ColumnBlock
from drinkfit.surveys.names import COMPANIONS, ERRORS, MEASURES, is_measured, label_role, split_header
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.times import find_period, is_period, is_year
from drinkfit.surveys.vocabulary import header_key

Splits = dict[int, tuple[str, str | None]]  # the label and role in each header
Heads = dict[int, tuple[str, str]]  # the role and label of each column of estimates
_COMPARISON = re.compile(r"\b(?:change|difference|diff|trend|vs)\b")
_AN_ERROR = re.compile(r"\b(?:errors?|err|moe|rse|deff|stderr|confidence)\b")


def estimate_columns(grid: Grid, splits: Splits, has_time: bool, options: Options) -> Heads:
    """Return the columns of estimates: those whose headers say so, and those that only hold numbers."""
    numeric = [place for place in splits if place in grid.numeric and not label_role(grid.names[place], whole=True)]
    numeric = [place for place in numeric if is_measured(grid.names[place])]
    if not has_time:
        numeric = [place for place in numeric if not _COMPARISON.search(header_key(grid.names[place]))] or numeric
    named = {place: (role, label) for place in numeric for label, role in [splits[place]] if role and role in MEASURES}
    if not has_time and period_columns(grid)[1:] and not any(find_period(label) for _, label in named.values()):
        numeric, named = [place for place in numeric if place not in named], {}
    names = {header_key(grid.names[place]) for place in numeric} | {header_key(label) for _, label in named.values()}
    owners = {header_key(label) for label, role in splits.values() if role in COMPANIONS and label} & names
    plain = [place for place in numeric if place not in named]
    plain = [place for place in plain if not _is_companion(grid, place, splits[place], owners, plain[0])]
    if named:
        owned = [place for place in plain if header_key(grid.names[place]) in owners]
        if _are_alike(grid, named, others := [place for place in plain if place not in owned], splits, options):
            named = {place: (role, grid.names[place] + " ") for place, (role, _) in named.items()}
            owned += others
        plain = owned
    else:
        _check_limits(grid, splits, plain)
        if not has_time:
            dated = [place for place in plain if find_period(grid.names[place])]
            plain = dated or [place for place in plain if not all(map(is_year, grid.samples[place]))]
    if not named and not plain:
        raise grid.error(
            grid.header_line,
            "no header names a measurement (cases, prevalence, percent or value), and no other column holds "
            f"estimates. {_last_resort(grid, splits)}",
        )
    return dict(sorted((named | {place: ("estimate", grid.names[place]) for place in plain}).items()))


def period_columns(grid: Grid) -> list[int]:
    """Return the columns of numbers that are headed by nothing but a period."""
    return [place for place in sorted(grid.numeric) if is_period(grid.names[place])]


def could_be_shares(grid: Grid, place: int) -> bool:
    """Whether a column's numbers all lie from 0 to 100."""
    return all(0 <= (magnitude(cell) or 0) <= 100 for cell in grid.samples[place])


def _is_companion(grid: Grid, place: int, split: tuple[str, str | None], owners: set[str], first: int) -> bool:
    """Whether a header such as "High" or "SE England" names an error, and not a category or a place."""
    label, role = split
    if not role:
        return False
    if label:
        return header_key(label) in owners or bool(_AN_ERROR.search(header_key(grid.names[place])))
    return role == "n" or place > first


def _are_alike(grid: Grid, named: Heads, others: list[int], splits: Splits, options: Options) -> bool:
    """Whether unnamed columns are estimates as much as those with a word such as "share" in their headers."""
    is_weak = all(role == "estimate" and label.startswith(("of ", "who ", "with ")) for role, label in named.values())
    is_outnumbered = options.scale is not None and len(others) > len(named)
    are_shares = all(could_be_shares(grid, place) and not splits[place][1] for place in others)
    return bool(others) and are_shares and (is_weak or is_outnumbered)


def _check_limits(grid: Grid, splits: Splits, plain: list[int]) -> None:
    unlabelled = {p: role for p, (label, role) in splits.items() if role in ERRORS and not label and p in grid.numeric}
    limits = Counter(role for place, role in unlabelled.items() if place not in plain)
    if any(count < len(plain) for count in limits.values()):
        odd = [place for place in unlabelled if place not in plain]
        is_category = ("lower" in limits) != ("upper" in limits)  # a limit would have its other
        estimates = sorted(plain + odd) if is_category else [place for place in plain if place < odd[0]][-1:]
        cure = setting("columns", {"estimate": [grid.mention(place) for place in estimates]})
        names = quoted(grid.header[place] for place in odd)
        raise grid.error(
            grid.header_line, f"it is not clear which column {names} belongs to. Name the estimates, as in {cure}."
        )


def _last_resort(grid: Grid, splits: Splits) -> str:
    """Return the cure for a table in which every column of numbers seems to be something else."""
    places = [place for place in splits if place in grid.numeric and not all(map(is_year, grid.samples[place]))]
    if not places:
        return "Add a column of numbers."
    role = "estimate" if could_be_shares(grid, places[-1]) else "value"
    return f"Name it, as in {setting('columns', {role: grid.mention(places[-1])})}."


def wide_blocks(grid: Grid, heads: Heads, splits: Splits, given: dict[str, int]) -> list[ColumnBlock]:
    """Give each estimate the errors that bear its label, or that follow it and bear none. A lone n serves all."""
    blocks: dict[str, ColumnBlock] = {}
    owners: dict[str | int, ColumnBlock] = {}
    for place, (role, label) in heads.items():
        name = grid.names[place]
        own, stated = split_header(name)
        label = own if label == name and own and stated in MEASURES else label.strip()
        block = blocks.setdefault(label.casefold(), ColumnBlock(dict(given), label))
        if role in block.places and not are_copies(grid, block.places[role], place):
            raise grid.error(grid.header_line, f"two columns are named '{grid.header[place]}'. Rename or remove one.")
        block.places.setdefault(role, place)
        owners |= {place: block, header_key(own): block, header_key(name): block}
    splits = {place: split for place, split in splits.items() if place not in heads}
    bases = [place for place, split in splits.items() if split == ("", "n")]
    leads = len(bases) == len(blocks) > 1 and bases[0] < min(heads)  # each n stands before its estimate
    for place, (label, kind) in splits.items():
        is_text = place not in grid.numeric and grid.samples[place] and kind != "interval"
        if kind is None or kind not in COMPANIONS or is_text:
            continue
        if [place] == bases:
            takers = list(blocks.values())
        elif label:
            takers = [owners[header_key(label)]] if header_key(label) in owners else []
        elif leads and place in bases:
            takers = [owners[head] for head in heads if head > place][:1]
        else:
            left = next(
                (p for p in reversed(range(place)) if p not in splits or splits[p][0] or splits[p][1] in MEASURES), -1
            )
            takers = [owners[left]] if left in owners else []
        for block in takers:
            block.places.setdefault(kind, place)
    return list(blocks.values())
