"""What a header, or a cell that names a statistic or a unit, says about the numbers that go with it."""

import re
from collections.abc import Collection
from functools import lru_cache

from drinkfit.surveys.vocabulary import (
    BEHAVIOURS,
    CONNECTIVES,
    INTERVAL_WORDS,
    LABEL_WORDS,
    PEOPLE,
    PERCENT,
    ROLES,
    SIDES,
    WHOLE_HEADERS,
    any_of,
    header_key,
)

LABELS = ("series", "group")
TIMES = ("time", "end", "quarter", "month", "week", "day")
ESTIMATES = ("prevalence", "percent", "value", "estimate")
MEASURES = ("cases", *ESTIMATES)
ERRORS = ("se", "lower", "upper", "margin", "variance")  # on the scale of the estimate
RELATIVE_ERRORS = ("rse", "cv", "relative_margin")
UNCERTAINTY = (*ERRORS, *RELATIVE_ERRORS, "interval")
COMPANIONS = ("n", "deff", *UNCERTAINTY)
_WITH_COVERAGE = ("lower", "upper", "interval", "margin", "relative_margin")

_STATISTICS = {name: role for role in (*MEASURES, *COMPANIONS) for name in ROLES[role]}
_RUN_TOGETHER = {name.replace(" ", ""): role for name, role in _STATISTICS.items() if len(name) > 5}
_PERCENT = any_of(PERCENT)
_ANY_COVERAGE = re.compile(r"(?<!\d)(\d\d)(?!\d)(?: %)?")
_COVERAGE = re.compile(r"(?<!\d)(9[059](?: 0)?(?: %| percent)?|(?:68|80) %)(?!\d)")
_PERCENT_UNIT = re.compile(rf" (?:(?:in|en|i) )?{_PERCENT}(?: points?)?$|^{_PERCENT} | pp$")
_STATES_PERCENT = re.compile(rf"(?<!\w){_PERCENT}(?!\w| points?)")
_CUT = re.compile(r"(?<![^\W_])[^\W_]|[%±]|(?<=[a-z])\d")  # where a word begins
_LAST_PERIOD = re.compile(r"[ _.,(-]+(?:\d{4}(?:[-–/]\d{2,4})?|\d\d)\)?$")
_LABEL_WORDS = {role: re.compile(rf"\b{any_of(words)}(?:s|\d*)\b") for role, words in LABEL_WORDS.items()}
_PEOPLE = re.compile(
    r"(?:aged? )?y?\d\d?(?: (?:to )?\d\d| (?:or|and) (?:older|over))?(?: years| jahre| ans| anos| jaar| ar)?|"
    rf"\d\d?th grade(?:rs)?|{any_of(PEOPLE)}"
)
_BEHAVIOUR = re.compile(rf"\b{any_of(BEHAVIOURS)}")
_NOT_MEASURED = re.compile(
    r"(?:.* )?(?:id|order|code|fips|rank|sample size|sortable|df|dof|crit|eform|decimals|(?:foot)?notes?)"
    r"|column \d+|unnamed \d+"
    r"|(?:.* )?(?:p ?val(?:ue)?|significance|weighted (?:n|bases?|sample)|(?:n|bases?) weighted)(?: .*)?"
)


def bare_key(name: str, role: str) -> str:
    """Drop a limit's coverage and a share's unit: "Lower 95% CI (%)" is "lower ci"."""
    key = header_key(name)
    if role in ("lower", "upper"):
        key = " ".join(_ANY_COVERAGE.sub(" ", key).split())
    return key.removesuffix(" %") if role in ("percent", *ERRORS) and key != "prevalence %" else key


@lru_cache(maxsize=1 << 14)
def statistic(name: str) -> str | None:
    """Return the role of the numbers that a whole name describes, as in "95% Lower Confidence Limit"."""
    key = header_key(name)
    if role := _role(key):
        return role
    plain = " ".join(_COVERAGE.sub(" ", key, count=1).split())
    has_coverage = plain != key
    words = plain.split()
    for cut in range(1, min(len(words), 5)):  # as in "Percent (95% CI)"
        if _role(" ".join(words[cut:])) == "interval" and (role := statistic(" ".join(words[:cut]))) in ESTIMATES:
            return role
    if _role(plain) in _WITH_COVERAGE:
        return _role(plain)
    bare = _PERCENT_UNIT.sub("", plain)
    if bare != plain and _role(bare) in ESTIMATES:
        return "percent"
    if (role := _role(bare) or _role(bare.replace("±", "").strip())) in UNCERTAINTY:
        return "margin" if role == "interval" and "±" in bare else role
    return _limit(bare.split(), has_coverage)


def _role(key: str) -> str | None:
    return _STATISTICS.get(key) or _RUN_TOGETHER.get(key.replace(" ", ""))


def _limit(words: list[str], has_coverage: bool) -> str | None:
    """Return the role that a side and the nouns of an interval name, or such nouns alone."""
    words = [word for word in words if word not in CONNECTIVES] or words
    others = [word for word in words if word not in INTERVAL_WORDS]
    if not others:
        return "interval" if words and has_coverage and not {"limit", "bound"} & {*words} else None
    if len(others) == 1 and (has_coverage or words[1:]):
        return next((role for role, sides in SIDES.items() if others[0] in sides), None)
    return None


@lru_cache(maxsize=1 << 14)
def split_header(name: str) -> tuple[str, str | None]:
    """Return the label and the role in a header such as "18-25 95% CI (Lower)". Either may be absent."""
    if role := statistic(name):
        return "", role
    cuts = [cut.start() for cut in _CUT.finditer(name[:300])][1:]
    ends = [(name[:cut], name[cut:]) for cut in cuts[-10:]]
    starts = [(name[cut:], name[:cut]) for cut in reversed(cuts[:10])]
    found = [
        (label, role) for label, rest in (*ends, *starts) if (role := statistic(rest))
        if header_key(rest) not in WHOLE_HEADERS
    ]  # fmt: skip
    if found:
        # In "SE of percent" the estimate is the label.
        label, role = next((one for one in found if one[1] in UNCERTAINTY and _of_an_estimate(one[0])), found[0])
        label = _of_an_estimate(label) or label if role in UNCERTAINTY else label
        label = label.strip(" _.,:;-–/|").rstrip("([ ,")
        return label.removesuffix(")") if "(" not in label else label, role
    if (period := _LAST_PERIOD.search(name[:300])) and (inner := split_header(name[: period.start()]))[1]:
        return inner[0] + period[0], inner[1]  # as in "Men SE 2015"
    if (glued := re.fullmatch(r"(\w{1,60}[a-z])(SE|MOE|RSE|LCL|UCL|StdErr|Lower|Upper)", name)) is not None:
        return glued[1], statistic(glued[2])
    return name, None


def _of_an_estimate(label: str) -> str:
    """Return the name of the estimate in a label such as "of the mean"; "" if there is none."""
    name = re.sub(r"(?i)^\W*(?:(?:of|for|the|de|la|du|des) )+|\W*(?:±|\+/-)\W*$", "", label)
    return name if statistic(name) in ESTIMATES else ""


def row_statistic(name: str) -> str | None:
    """Return the role of a row whose label names nothing but a statistic, such as "RSE of proportion (%)"."""
    label, role = split_header(name)
    return role if not label or (role in UNCERTAINTY and statistic(label) in ESTIMATES) else None


def coverage(name: str, role: str) -> int | None:
    """Return the coverage in percent that the name of a limit, a margin or an interval states."""
    key = header_key(name)
    if role in ("lower", "upper") and key.endswith(("2 5", "2 5 %", "97 5", "97 5 %")):
        return 95
    if role in ("lower", "upper") and bare_key(name, role) in ROLES[role] and not _COVERAGE.search(key):
        found = _ANY_COVERAGE.search(key)
        return int(found[1]) if found else None
    if role in _WITH_COVERAGE or re.search(r"\b(?:ci|confidence)\b", key):
        label = split_header(name)[0]  # whose numbers may be ages or years
        stated = _COVERAGE.findall(header_key(name.replace(label, " ", 1)) if role in _WITH_COVERAGE else key)
        return int(stated[-1][:2]) if stated else None
    return None


@lru_cache(maxsize=4096)
def stated_scale(text: str) -> str | None:
    """Return "percent" or "proportion" if a unit, a header or a title says so."""
    key = re.sub(rf"(?<!\d)\d\d {_PERCENT}", " ", header_key(text))  # "95%" is a coverage
    if key in ("pc", "pt", "per 100", "v h") or re.match(r"P[CT]_[A-Z]", text) or _STATES_PERCENT.search(key):
        return "percent"
    return "proportion" if key in ("proportion", "proportions", "fraction") else None


def label_role(name: str, *, whole: bool = False) -> str | None:
    """Return "series" or "group" if a word of a header, or all of it, suggests that its cells are such labels."""
    key = header_key(name)
    return next(
        (role for role, words in _LABEL_WORDS.items() if (words.fullmatch if whole else words.search)(key)), None
    )


def are_people(labels: Collection[str]) -> bool:
    """Whether all the labels are sexes, ages or the like."""
    return all(_PEOPLE.fullmatch(header_key(label)) for label in labels)


def role_of_labels(labels: Collection[str]) -> str | None:
    """Return "group" for labels that name people, and "series" for those that name what they do."""
    if labels and are_people(labels):
        return "group"
    behaviours = sum(bool(_BEHAVIOUR.search(header_key(label))) for label in labels)
    return "series" if 2 * behaviours >= len(labels) > 0 else None


def is_measured(name: str) -> bool:
    """Whether a header could stand over estimates, unlike one of identifiers, tests or weights."""
    return not _NOT_MEASURED.fullmatch(header_key(name))
