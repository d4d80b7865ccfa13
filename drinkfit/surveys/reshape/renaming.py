"""Headers whose meaning depends on their neighbours, rewritten so that each says it alone."""

import re
from dataclasses import replace
from statistics import median

from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import count, magnitude
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.columns import chosen_places, column_kinds
from drinkfit.surveys.names import ESTIMATES, MEASURES, UNCERTAINTY, is_measured, split_header, statistic
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.vocabulary import COUNTS, ROLES, TOTALS, header_key

_WITHIN_ROWS = re.compile(r"Row ?(?=[A-Z])|(?<= )Row (?=Percent)")


def with_names_settled(grid: Grid, options: Options, account: Account) -> Grid:
    """Return the grid with other `names`; its `header` stays as the user knows it."""
    names = list(grid.names)
    _name_tests(names)
    _name_limits(grid, names)
    _name_numbered_errors(grid, names, options)
    _prefer_row_percents(grid, names, options, account)
    _name_counts(grid, names, options)
    keys = list(map(header_key, names))
    if "margin" in keys and "se" in map(statistic, names) and not any(split_header(n)[1] in MEASURES for n in names):
        names[keys.index("margin")] = "estimate"  # one of Stata's predictive margins
    return grid if names == grid.names else replace(grid, names=names)


def _name_tests(names: list[str]) -> None:
    """Beside degrees of freedom or a p-value, t is Student's and no time, and p is no share."""
    keys = list(map(header_key, names))
    if not {"pvalue", "p value", "p t", "p z", "df", "dof"}.isdisjoint(keys):
        has_other_time = any(key in ROLES["time"] and key != "t" for key in keys)
        tests = ("z", "p", "p t", "p z", "statistic", *["t"] * has_other_time)
        names[:] = ("significance" if key in tests else name for key, name in zip(keys, names, strict=True))


def _name_limits(grid: Grid, names: list[str]) -> None:
    """Name the two columns under one header such as "95% CI", and take a lone one with ± signs for a margin."""
    for place in sorted(grid.numeric):
        name, following = names[place], "".join(names[place + 1 : place + 2])
        is_cut = header_key(following) == "interval" and header_key(name).endswith("conf")  # as Stata prints it
        if split_header(name)[1] != "interval" and not is_cut:
            continue
        is_shared = following in ("", name, f"column {place + 2}") or is_cut
        if is_shared and place + 1 in grid.numeric:
            label = "" if is_cut else split_header(name)[0]
            level = "".join(re.findall(r"\d\d ?%", name.replace(label, "", 1))[:1])
            names[place : place + 2] = (f"{label} {side} {level} CI".strip() for side in ("lower", "upper"))
        elif all(cell.lstrip("([").startswith(("±", "+/-")) for cell in grid.samples[place]):
            names[place] = f"{name} ±"


def _name_numbered_errors(grid: Grid, names: list[str], options: Options) -> None:
    """Give se1, se2 and so on, as R's survey package writes them, the names of the estimates before them."""
    errors = [place for place, name in enumerate(names) if re.fullmatch(r"se\d+", name)]
    if errors and [names[place] for place in errors] == [f"se{number + 1}" for number in range(len(errors))]:
        before = [place for place in column_kinds(grid, options).numbers if place < errors[0]][-len(errors) :]
        for estimate, error in zip(before, errors, strict=True) if len(before) == len(errors) else ():
            names[error] = f"{split_header(names[estimate])[0]} se".strip()


def _prefer_row_percents(grid: Grid, names: list[str], options: Options, account: Account) -> None:
    """In a crosstab from SAS, take the percents within each row, which are there only if they were asked for."""
    plain = {place: _WITHIN_ROWS.sub("", name) for place, name in enumerate(names) if _WITHIN_ROWS.search(name)}
    rivals = [place for place, name in enumerate(names) if name in plain.values()]
    if overall := [place for place in rivals if statistic(names[place]) == "percent"]:
        own = next(place for place, name in plain.items() if name == names[overall[0]])
        for place in rivals:
            names[place] = f"table {_short(names[place])}"
        for place, name in plain.items():
            names[place] = _short(name)
        if not options.named(*MEASURES):
            account.caution(
                f"The percents within each row of the crosstab were taken. If that is right, set "
                f"{setting('columns', {'percent': grid.mention(own)})}; for those of the whole table, name "
                f"'{grid.header[overall[0]]}' instead."
            )


def _short(name: str) -> str:
    role = split_header(name)[1]
    return role if role in UNCERTAINTY and role and not re.search(r"\d", name) else name


def _name_counts(grid: Grid, names: list[str], options: Options) -> None:
    """Take n for the cases where it stands beside a larger base, such as N, and agrees with any share."""
    numbers = [p for p in column_kinds(grid, options).numbers if p not in chosen_places(grid, options, "n", *MEASURES)]
    bases = {place: label for place in numbers if (label := _base_label(names[place])) is not None}
    counts = {place: found for place in numbers if (found := _count_label(names[place]))}
    splits = {place: split_header(name) for place, name in enumerate(names) if place in grid.numeric}
    shares = {header_key(label): place for place, (label, role) in splits.items() if role in ESTIMATES}
    shares |= dict.fromkeys([""], chosen[0]) if (chosen := chosen_places(grid, options, *ESTIMATES)) else {}
    rest = [place for place in numbers if place not in (*bases, *counts) and is_measured(names[place])]
    for place, (label, word) in counts.items():
        mates = [p for own in (label, "") for p in bases if p != place and header_key(bases[p]) == header_key(own)]
        base = next((other for other in mates if other not in counts or names[other].endswith("N")), None)
        is_needless = word != "cases" and (label, "cases") in counts.values()
        if base is None or is_needless or names[place].endswith("N"):
            continue
        share = shares.get(header_key(label))
        is_pair = word == "n" and names[base].endswith("N")
        # Any other word for a count is needed only where there is no share.
        is_counted = word in ("n", "cases") if share is not None else is_pair or word == "cases" or not rest
        is_rival = word == "cases" and any(split_header(name)[1] == "n" for name in grid.names)
        if is_counted and not is_rival and _agree(grid, place, base, share):
            names[place], names[base] = f"{label} cases".strip(), f"{bases[base]} N".strip()
        elif is_pair and header_key(bases[base]) == header_key(label):  # n is the sample, and N whom it stands for
            names[base] = f"{label} weighted N".strip()


def _base_label(name: str) -> str | None:
    label, role = split_header(name)
    return "" if header_key(name) in TOTALS else label if role == "n" else None


def _count_label(name: str) -> tuple[str, str] | None:
    """Return the label of a header that may count those who gave an answer, and its word for that."""
    if header_key(name) in TOTALS:
        return None
    if header_key(name) in COUNTS or statistic(name) == "cases":
        return "", "cases" if statistic(name) == "cases" else header_key(name)
    label, role = split_header(name)
    if role == "cases":
        return label, role
    return (label, "n") if role == "n" and "n" in header_key(name).split() else None


def _agree(grid: Grid, cases: int, base: int, share: int | None) -> bool:
    """Whether one column counts a part of another, and about the part that the share gives."""
    ratios = []
    for _, row in grid.rows[:2000]:
        part, whole = count(row[cases]), count(row[base])
        if part is not None and whole and whole > 0:
            stated = part / whole if share is None else magnitude(row[share])
            ratios += [part / whole / stated] if part and stated else []
            if share is None and part > whole:
                return False
    if share is None or not ratios:
        return bool(ratios)
    return any(0.6 < median(ratios) * scale < 1.6 for scale in (1, 100))
