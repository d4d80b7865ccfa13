"""What a header, or a cell that names a statistic or a unit, says about the numbers that go with it."""

import re
import unicodedata
from functools import lru_cache


def _limit_names(*sides: str) -> tuple[str, ...]:
    nouns = ("ci", "cl", "limit", "bound", "conf", "confidence limit", "confidence interval")
    return (*sides, *(name for side in sides for noun in nouns for name in (f"{noun} {side}", f"{side} {noun}")))


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


# The headers of a tidy table. In each role the earlier name wins: `time` where a file has both `time` and `year`.
TIDY_NAMES = {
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
_AGENCY_NAMES = {
    "time": _names(
        "datecode, date code, ref date, reference period, reference year, data year, financial year, fiscal year, "
        "calendar year, survey years, survey period, timeperiod, timedim, year code, yr, jahr, année, año"
    ),
    "n": _names("unweighted base, unweighted bases, unweighted n, base n"),
    "se": _names("standard error of percent, sterr"),
    "lower": _names(
        "ll, ci ll, ci lo, ci l, lb, lowerci, lowercl, lowci, cilower, lower ci limit, lower confidence bound, "
        "lowconfidencelimit, confidence limit low, factvaluenumericlow"
    ),
    "upper": _names(
        "ul, ci ul, ci hi, ci u, ub, upperci, uppercl, highci, ciupper, upper ci limit, upper confidence bound, "
        "highconfidencelimit, confidence limit high, factvaluenumerichigh"
    ),
    "estimate": _names(
        "estimate, estimates, est, point estimate, actual estimate, weighted estimate, data value, datavalue, "
        "obs value, numeric, numericvalue, factvaluenumeric, display value, rate, share, mean, weighted, "
        "crude prevalence, weighted prevalence, prevalence estimate, prevalence rate"
    ),
    "interval": _names("ci, confidence interval, confidence intervals, confidence limits, credible interval"),
    "unit": _names("unit, units, uom, unit of measure, unit measure, data value unit, datavalueunit"),
    "statistic": (),  # known by its cells
    "flag": _names("flag, flags, obs flag, obs status, data value footnote symbol"),
}
ROLES = {role: (*TIDY_NAMES.get(role, ()), *_AGENCY_NAMES.get(role, ())) for role in TIDY_NAMES | _AGENCY_NAMES}
LABELS = ("series", "group")
ESTIMATES = ("prevalence", "percent", "value", "estimate")
MEASURES = ("cases", *ESTIMATES)
ERRORS = ("se", "lower", "upper")
COMPANIONS = ("n", *ERRORS, "interval")

_STATISTICS = {name: role for role in (*MEASURES, *COMPANIONS) for name in ROLES[role]}
_WORD = re.compile(r"[^\W_]+|%")
_ANY_COVERAGE = re.compile(r"(?<!\d)(\d\d)(?!\d)(?: %)?")
_COVERAGE = re.compile(r"(?<!\d)(9[059](?: 0)?(?: %| percent)?|(?:68|80) %)(?!\d)")
_PERCENT = r"(?:%|percent(?:ages?|s)?|per cent|pct)"
_LABEL_WORDS = {
    "series": re.compile(
        r"\b(?:series|category|indicator|outcome|measure|response|question|variable|frequenc[ey]?|gho|"
        r"drinking (?:status|level))s?\b"
    ),
    "group": re.compile(
        r"\b(?:group|sex|gender|age|agegroup|state|region|stratum|area|district|country|geo|geography|entity|nation|"
        r"location(?:desc|abbr)?|province|county|territory|stratification\d?|break out|ethnicity|race|education|"
        r"isced\d*|spatialdim|featurecode)s?\b"
    ),
}


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Return a header's words without case or punctuation."""
    return " ".join(_WORD.findall(unicodedata.normalize("NFKC", name).casefold()))


def bare_key(name: str, role: str) -> str:
    """Drop a limit's coverage and a share's unit: "Lower 95% CI (%)" is "lower ci"."""
    key = header_key(name)
    if role in ("lower", "upper"):
        key = " ".join(_ANY_COVERAGE.sub(" ", key).split())
    return key.removesuffix(" %") if role in ("percent", *ERRORS) and key != "prevalence %" else key


def statistic(name: str) -> str | None:
    """Return the role of the numbers that a whole name describes, as in "95% Lower Confidence Limit"."""
    key = header_key(name)
    if key in _STATISTICS:
        return _STATISTICS[key]
    plain = " ".join(_COVERAGE.sub(" ", key, count=1).split())
    key = plain.removesuffix(" ci").removesuffix(" confidence interval")  # as in "Percent (95% CI)"
    if _STATISTICS.get(key) in ESTIMATES:
        return _STATISTICS[key] if key != plain else None
    if _STATISTICS.get(plain) in ("lower", "upper", "interval"):
        return _STATISTICS[plain]
    for text in (plain, key):
        role = _STATISTICS.get(re.sub(rf" (?:in )?{_PERCENT}$|^{_PERCENT} ", "", text))
        if role in ESTIMATES:
            return "percent"
        if role in COMPANIONS and role != "n":
            return role
    return None


def split_header(name: str) -> tuple[str, str | None]:
    """Return the label and the role in a header such as "18-25 95% CI (Lower)". Either may be absent."""
    if role := statistic(name):
        return "", role
    cuts = [word.start() for word in _WORD.finditer(name)][1:]
    ends = [(name[:cut], name[cut:]) for cut in cuts[-8:]]
    starts = [(name[cut:], name[:cut]) for cut in reversed(cuts[:8])]
    for label, rest in (*ends, *starts):
        if role := statistic(rest):
            label = label.strip(" _.,:;-–/|").rstrip("([ ,")
            return label.removesuffix(")") if "(" not in label else label, role
    return name, None


def coverage(name: str, role: str) -> int | None:
    """Return the coverage in percent that the name of a limit or an interval states."""
    key = header_key(name)
    if role in ("lower", "upper") and bare_key(name, role) in ROLES[role] and not _COVERAGE.search(key):
        found = _ANY_COVERAGE.search(key)
        return int(found[1]) if found else None
    if role in ("lower", "upper", "interval") or re.search(r"\b(?:ci|confidence)\b", key):
        stated = _COVERAGE.findall(key)
        return int(stated[-1][:2]) if stated else None
    return None


@lru_cache(maxsize=4096)
def stated_scale(text: str) -> str | None:
    """Return "percent" or "proportion" if a unit, a header or a title says so."""
    key = re.sub(rf"(?<!\d)\d\d {_PERCENT}", " ", header_key(text))  # "95%" is a coverage
    if key in ("pc", "pt", "per 100") or re.search(rf"(?<!\w){_PERCENT}(?!\w)", key):
        return "percent"
    return "proportion" if key in ("proportion", "proportions", "fraction") else None


def label_role(name: str, *, whole: bool = False) -> str | None:
    """Return "series" or "group" if a word of a header, or all of it, suggests that its cells are such labels."""
    key = header_key(name)
    return next(
        (role for role, words in _LABEL_WORDS.items() if (words.fullmatch if whole else words.search)(key)), None
    )
