"""Which column holds what, judged by its header."""

import re
import unicodedata
from collections.abc import Mapping

from drinkfit.errors import shorten, suggest
from drinkfit.surveys.grid import Grid


def _limit_names(*sides: str) -> tuple[str, ...]:
    nouns = ("ci", "cl", "limit", "bound", "conf", "confidence limit", "confidence interval")
    return (*sides, *(name for side in sides for noun in nouns for name in (f"{noun} {side}", f"{side} {noun}")))


# In each role the earlier name wins: `time` is used where a file has both `time` and `year`.
ROLES = {
    "time": ("time", "t", "year", "years", "period", "survey year", "time period", "date"),
    "series": ("series", "category", "indicator", "outcome"),
    "group": ("group", "sex", "gender", "age group", "state", "region", "stratum"),
    "cases": ("cases", "numerator", "number of cases"),
    "n": ("n", "respondents", "number of respondents", "base", "denominator"),
    "prevalence": ("prevalence", "proportion"),
    "percent": ("percent", "percentage", "per cent", "pct", "prevalence %", "%"),
    "se": ("se", "s e", "standard error", "std error", "std err", "stderr"),
    "lower": (*_limit_names("lower", "low"), "lcl", "lci", "ll ci"),
    "upper": (*_limit_names("upper", "high"), "ucl", "uci", "ul ci"),
    "value": ("value",),
}
LABELS = ("series", "group")
MEASURES = ("cases", "prevalence", "percent", "value")
ERRORS = ("se", "lower", "upper")
NUMERIC = (*MEASURES, "n", *ERRORS)
_COVERAGE = re.compile(r"(?<!\d)(\d\d)(?!\d)(?: %)?")


def header_key(name: str) -> str:
    """Return a header's words without case or punctuation."""
    return " ".join(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFKC", name).casefold()))


def is_header(cells: list[str], columns: Mapping[str, str]) -> bool:
    """Whether a row names a time and a measurement, by their usual names or those in `columns`."""
    found = _candidates(cells, columns).keys() | _candidates(cells, {}).keys()
    return "time" in found and not found.isdisjoint(MEASURES)


def find_roles(grid: Grid, columns: Mapping[str, str], level: float, notes: list[str]) -> dict[str, int]:
    """Return each role's place in the header, and note the columns that have none."""
    header, line = grid.header, grid.header_line
    candidates, keys = _candidates(header, columns), [header_key(cell) for cell in header]
    for role, name in columns.items():
        if role not in candidates:
            raise grid.error(line, f"there is no column '{shorten(name, 40)}'. {suggest(name, filter(None, header))}")
    if "time" not in candidates or candidates.keys().isdisjoint(MEASURES):
        raise grid.error(line, "the option columns leaves no time or no measurement. Name a column for each.")
    for role, (place, *rivals) in candidates.items():
        if keys.count(keys[place]) > 1:
            raise grid.error(line, f"two columns are named '{header[place]}'. Rename or remove one.")
        if rivals and role in LABELS and keys[place] != role:
            raise grid.error(
                line,
                f"both '{header[place]}' and '{header[rivals[0]]}' could be the {role}. Name one of them {role}, "
                f'or set the option columns = {{ {role} = "{header[place]}" }}.',
            )
        coverage = _COVERAGE.search(keys[place]) if role in ("lower", "upper") and role not in columns else None
        if coverage and int(coverage[1]) != int(level * 100 + 1e-9):
            raise grid.error(line, f"this is not a {level:.0%} limit. Set the option level = 0.{coverage[1]}.", place)
    roles = {role: places[0] for role, places in candidates.items()}
    if unused := [cell for place, cell in enumerate(header) if cell and place not in roles.values()]:
        notes.append(f"Columns not used: {shorten(', '.join(unused), 300)}.")
    return roles


def _candidates(header: list[str], columns: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the places that could have each role, the best first."""
    keys, chosen = [header_key(cell) for cell in header], {role: header_key(name) for role, name in columns.items()}
    found = {}
    for role, names in ROLES.items():
        if role in chosen:
            places = [place for place, key in enumerate(keys) if key == chosen[role]]
        else:
            bare = {place: _bare(key, role) for place, key in enumerate(keys) if key not in chosen.values()}
            places = [place for name in names for place, key in bare.items() if key == name]
        if places:
            found[role] = places
    return found


def _bare(key: str, role: str) -> str:
    """Drop a limit's coverage and a share's unit: "lower 95 % ci %" is "lower ci"."""
    if role in ("lower", "upper"):
        key = " ".join(_COVERAGE.sub(" ", key).split())
    return key.removesuffix(" %") if role in ("percent", *ERRORS) and key != "prevalence %" else key
