"""One row's numbers as a checked observation."""

import math
from collections.abc import Mapping
from typing import Any

from drinkfit.surveys.cells import CellError
from drinkfit.surveys.names import RELATIVE_ERRORS

_ROUNDING = 0.005 + 1e-12  # an estimate in whole percents can lie this far from a figure that has decimals
_OVERSHOOT = 0.5  # the limits of a symmetric interval may lie this far outside 0 to 1
_NEVER_NEGATIVE = ("se", "margin", "variance", *RELATIVE_ERRORS)

Numbers = Mapping[str, float]


class OutOfRange(CellError):
    """A share or its error that cannot be one. The cure depends on the rest of the table."""


def observation(numbers: Numbers, z: float, design_effect: float) -> dict[str, Any]:
    """Return the columns of the tidy table. Shares are proportions; intervals span `z` errors each way."""
    _check_counts(numbers)
    error, n = _stated_error(numbers, z), numbers.get("n")
    row: dict[str, Any] = {role: numbers.get(role) for role in ("cases", "n", "lower", "upper")}
    row["is_stated"], design_effect = bool(error), numbers.get("deff", design_effect)
    shares = [role for role in ("prevalence", "percent") if role in numbers]
    if "value" in numbers:
        if shares or "cases" in numbers:
            raise CellError("the row has both a value and a share. Keep one, or give each its own row.", "value")
        _check_inside(numbers["value"], numbers, "value", abs(numbers["value"]) * _ROUNDING)
        return {**row, "kind": "value", "value": numbers["value"], "se": error, "rounding": None}

    for role in shares:
        if not 0 <= numbers[role] <= 1:
            raise OutOfRange("the share lies outside 0 to 100%.", role)
        if abs(numbers[role] - numbers[shares[0]]) > _ROUNDING:
            raise CellError("this disagrees with the prevalence in the same row. Keep one of them.", role)
    share, role = (numbers[shares[0]], shares[0]) if shares else (_counted_share(numbers), "cases")
    if error is None and n is not None and "cases" in numbers:
        counted = _counted_share(numbers)
        if abs(counted - share) <= _ROUNDING:  # otherwise the share is weighted, and is the better estimate
            size, kind = n / design_effect, "count" if design_effect == 1 else "estimate"
            error = math.sqrt(counted * (1 - counted) / size)
            return {**row, "kind": kind, "value": counted, "se": error, "n_eff": size, "rounding": None}

    for name in ("se", "margin", "lower", "upper"):
        if not -_OVERSHOOT <= numbers.get(name, 0) <= _OVERSHOOT + (name != "se"):
            raise OutOfRange("this is out of range for a share of 0 to 100%.", name)
    _check_inside(share, numbers, role, _ROUNDING)
    variance = share * (1 - share)
    n = None if n is None else n / design_effect
    if not error and n is not None:
        error = math.sqrt(variance / n)
    n_eff = variance / error**2 if error and error > 1e-100 and variance else n
    return {**row, "kind": "estimate", "value": share, "se": error, "n_eff": n_eff}


def _check_counts(numbers: Numbers) -> None:
    n, cases = numbers.get("n", math.inf), numbers.get("cases", 0)
    if "n" in numbers and not 1 <= n < 1e15:
        raise CellError(f"n is {n:g}, but must be from 1 to 1e15. Correct it, or remove the row.", "n")
    if numbers.get("deff", 1) <= 0:
        raise CellError("a design effect must be positive. Correct it, or leave the cell empty.", "deff")
    if cases < 0:
        raise CellError(f"cases is {cases:g}, but cannot be negative. Correct it, or leave the cell empty.", "cases")
    if cases > n:
        raise CellError(f"cases is {cases:.15g}, more than n = {n:.15g}. Correct one of them.", "cases")


def _counted_share(numbers: Numbers) -> float:
    if "n" not in numbers:
        raise CellError("cases needs n, the number asked. For counts without a base use a value column.", "cases")
    for role in ("cases", "n"):
        if not numbers[role].is_integer():
            raise CellError(
                f"{role} is {numbers[role]:.15g}, but must be whole. Give weighted figures as prevalence with se.", role
            )
    return numbers["cases"] / numbers["n"]


def _stated_error(numbers: Numbers, z: float) -> float | None:
    if ("lower" in numbers) != ("upper" in numbers):
        present = "lower" if "lower" in numbers else "upper"
        raise CellError("an interval needs both lower and upper. Add the other, or remove this one.", present)
    if numbers.get("lower", 0) > numbers.get("upper", 0):
        raise CellError("lower is above upper. Swap them.", "lower")
    for role, number in numbers.items():
        if number < 0 and role in _NEVER_NEGATIVE:
            raise CellError(f"{role} is negative. Correct it.", role)
    if "se" in numbers:
        return numbers["se"]
    if "lower" in numbers:
        return (numbers["upper"] / 2 - numbers["lower"] / 2) / z
    if "margin" in numbers:
        return numbers["margin"] / z
    if "variance" in numbers:
        return math.sqrt(numbers["variance"])
    for role in (role for role in RELATIVE_ERRORS if role in numbers):
        estimates = [numbers[role] for role in ("value", "prevalence", "percent") if role in numbers]
        estimate = abs(estimates[0]) if estimates else _counted_share(numbers)
        return estimate * numbers[role] / (z if role == "relative_margin" else 1)
    return None


def _check_inside(value: float, numbers: Numbers, role: str, slack: float) -> None:
    if not numbers.get("lower", value) - slack <= value <= numbers.get("upper", value) + slack:
        raise CellError("the estimate lies outside its interval. Check that they are on the same scale.", role)
