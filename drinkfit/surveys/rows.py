"""One row's numbers as a checked observation."""

import math
from collections.abc import Mapping
from typing import Any

from drinkfit.surveys.cells import CellError

_ROUNDING = 0.005  # an estimate in whole percents can lie this far outside limits that have decimals


def observation(numbers: Mapping[str, float], z: float) -> dict[str, Any]:
    """Return the columns of the tidy table. Shares are proportions; intervals span `z` errors each way."""
    n = numbers.get("n")
    if n is not None and not 0 < n < 1e15:
        raise CellError(f"n is {n:g}, but must be positive and below 1e15. Correct it, or remove the row.")
    share = numbers.get("prevalence", numbers.get("percent"))
    error = _stated_error(numbers, z)
    if "cases" in numbers and (share is None or (n is not None and error is None)):
        cases = numbers["cases"]
        if n is None:
            raise CellError("cases needs n, the number asked. For counts without a base use a value column.")
        if not (0 <= cases <= n and cases.is_integer() and n.is_integer()):
            raise CellError(
                f"cases is {cases:g} of n = {n:g}, but must be a whole number from 0 to a whole n. "
                "Give weighted figures as prevalence with se."
            )
        share = cases / n
        if error is None:
            error = math.sqrt(share * (1 - share) / n)
            return {"kind": "count", "value": share, "se": error, "n_eff": n, "cases": cases, "n": n}
    limits = {key: numbers.get(key) for key in ("lower", "upper")}
    if share is None:
        return {"kind": "value", "value": numbers["value"], "se": error, "n": n, **limits}

    lower, upper = numbers.get("lower", share), numbers.get("upper", share)
    if not (0 <= share <= 1 and upper <= 1.5 and (error or 0) <= 0.5):
        raise CellError(
            "the share or its error lies outside 0 to 100%. Correct it, or if the numbers are percents "
            'set the option scale = "percent".'
        )
    if not lower - _ROUNDING - 1e-12 <= share <= upper + _ROUNDING + 1e-12:
        raise CellError("the estimate lies outside its interval. Check that they are on the same scale.")
    variance = share * (1 - share)
    if not error and n is not None:
        error = math.sqrt(variance / n)
    n_eff = variance / error**2 if error and error > 1e-100 and variance else n
    return {"kind": "estimate", "value": share, "se": error, "n_eff": n_eff, "n": n, **limits}


def _stated_error(numbers: Mapping[str, float], z: float) -> float | None:
    if ("lower" in numbers) != ("upper" in numbers):
        raise CellError("an interval needs both lower and upper. Add the other, or remove this one.")
    if numbers.get("lower", 0) > numbers.get("upper", 0):
        raise CellError("lower is above upper. Swap them.")
    if numbers.get("se", 0) < 0:
        raise CellError("se is negative. Correct it.")
    if "se" in numbers:
        return numbers["se"]
    return (numbers["upper"] - numbers["lower"]) / (2 * z) if "lower" in numbers else None
