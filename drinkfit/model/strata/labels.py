"""Levels as other people's files spell them: "Women", "Aged 16 to 24", "65 and over"."""

import math
import re
from collections.abc import Sequence

from drinkfit.model.parser import normalise

_SYNONYMS = {
    word: words[0]
    for words in (
        ("f", "female", "females", "woman", "women", "girls", "w"),
        ("m", "male", "males", "man", "men", "boys"),
    )
    for word in words
}
_AGE_WORDS = re.compile(r"(?<![a-z])(?:aged?|ages|years?|yrs?|old|y|x|a)(?![a-z])")
_BANDS = (  # each gives the first age and the one after the last
    (re.compile(r"(\d{1,3}) ?(?:-+|to|_| ) ?(\d{1,3})"), lambda low, high: (low, high + 1)),
    (re.compile(r"\[(\d{1,3}), ?(\d{1,3})\)"), lambda low, high: (low, high)),
    (re.compile(r"(\d{1,3}) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"), lambda low: (low, math.inf)),
    (re.compile(r"(?:>=|≥|ge) ?(\d{1,3})"), lambda low: (low, math.inf)),
    (re.compile(r"(?:<|under|below|lt) ?(\d{1,3})"), lambda high: (0, high)),
)

Band = tuple[float, float]


def label_key(label: str) -> str:
    """Return a label without its case, spaces and punctuation, and with one word for each sex."""
    text = normalise(label).casefold()
    key = re.sub(r"[^\w+-]|_|-(?!\d)", "", text)
    return _SYNONYMS.get(key, key)


def age_band(label: str) -> Band | None:
    """Return the ages that a label spans, from the first up to but not including the last; None if it is no band."""
    text = " ".join(_AGE_WORDS.sub(" ", normalise(label).casefold().replace("—", "-")).split()).strip("_ :")
    for pattern, ends in _BANDS:
        if found := pattern.fullmatch(text):
            band = ends(*map(int, found.groups()))
            return band if band[0] < band[1] else None
    return None


def level_named(label: str, levels: Sequence[str]) -> str | None:
    """Return the level that a label spells, if exactly one does."""
    band = age_band(label)
    exact = [level for level in levels if level.casefold() == label.strip().casefold()]
    alike = [level for level in levels if label_key(level) == label_key(label) or (band and age_band(level) == band)]
    found = exact or alike
    return found[0] if len(found) == 1 else None
