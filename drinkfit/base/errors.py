"""The errors and warnings that drinkfit raises on purpose."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any


class DrinkfitError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(DrinkfitError, ValueError):
    """A file, an argument or a value is wrong. The message names the place and the cure."""


class SolveError(DrinkfitError, RuntimeError):
    """The equations could not be solved at the given parameter values."""


class DrinkfitWarning(UserWarning):
    """A result was produced, but should be read with care."""


def warn(message: str) -> None:
    """Raise a DrinkfitWarning at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("drinkfit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DrinkfitWarning, stacklevel=level)


def shorten(text: object, width: int = 120) -> str:
    """Cut a user's text to a length that fits in a message."""
    line = str(text)
    return line if len(line) <= width else line[: width - 3] + "..."


def whole(name: str, value: Any, least: int, most: int) -> int:
    """Return a whole number within its limits."""
    if not (isinstance(value, Real) and least <= float(value) <= most and value % 1 == 0):
        raise InputError(f"{name} is {shorten(value, 40)}. Choose a whole number from {least:,} to {most:,}.")
    return int(float(value))


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the sentence that follows an unknown name: the nearest known one, and the choices."""
    names = list(known)
    if not names:
        return "There are none to choose from."
    near = [k for k in names if k.lower() == name.lower()] or get_close_matches(name[:100], names, n=1)
    choices = f"Choose from: {shorten(', '.join(names), 300)}."
    return f"Did you mean '{near[0]}'? {choices}" if near else choices
