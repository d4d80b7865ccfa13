"""The parameter table: nominal values, and the scales, bounds and objective priors as a study's priors."""

import math
from typing import NamedTuple

from drinkfit.exchange.petab.tables import PRIOR_USES, TableRow
from drinkfit.model.parser import ExpressionError
from drinkfit.model.priors import parse_prior

SCALES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}  # the natural logarithm of the base; 0 for none
_ON_SCALE = "parameterScale"
_FAMILIES = {"normal": "Normal", "laplace": "Laplace", "logNormal": "LogNormal", "logLaplace": "LogLaplace"}
_TYPES = ("uniform", *_FAMILIES, *(_ON_SCALE + name for name in ("Uniform", "Normal", "Laplace")))


class TableParameter(NamedTuple):
    """A row of the parameter table."""

    value: float
    prior: str | None = None  # if it is estimated
    on_log_scale: bool = False  # whether its prior is stated as a density of its logarithm
    note: str = ""


def read_parameter(row: TableRow) -> TableParameter:
    """Check a row. Without an objective prior, a parameter is uniform on its scale between its bounds."""
    name, base = row.text("parameterId"), SCALES[row.choice("parameterScale", SCALES)]
    flag = row.text("estimate").lower().removesuffix(".0")
    if flag not in ("0", "1", "false", "true"):
        row.fail("estimate", "write 1 to estimate the parameter, or 0 to fix it at its nominal value.")
    if flag in ("0", "false"):
        return TableParameter(row.number("nominalValue"))

    lower, upper = (row.number(column, may_be_infinite=True) for column in ("lowerBound", "upperBound"))
    if lower > upper:
        row.fail("lowerBound", "this lies above upperBound. Swap the two.")
    if base and lower < 0:
        row.fail("lowerBound", "a parameter on a log scale is positive, and its bounds are not logarithms. Correct it.")
    if lower == upper:
        return TableParameter(row.number("lowerBound"), note=f"The bounds of {name} are equal, so it is fixed there.")
    kind = row.choice("objectivePriorType", _TYPES, _ON_SCALE + "Uniform")
    on_log_scale = bool(base) and kind.startswith(_ON_SCALE)
    text = _prior(row, kind.removeprefix(_ON_SCALE), base if on_log_scale else 0.0, lower, upper)
    try:
        median = float(parse_prior(text).quantile(0.5))
    except ExpressionError as error:
        row.fail("objectivePriorParameters", f"as {text}, {error}")
    if not math.isfinite(median):
        row.fail("objectivePriorParameters", "this prior has no mass between the bounds. Correct it, or them.")
    if "nominalValue" in row.cells:
        return TableParameter(row.number("nominalValue"), text, on_log_scale)
    return TableParameter(median, text, on_log_scale, f"{name} has no nominal value, so its prior's median stands in.")


def starts_elsewhere(row: TableRow) -> bool:
    """Whether a row has an initialization prior that is not its objective prior."""
    first, objective = ([row.cells.get(f"{use}Prior{part}") for part in ("Type", "Parameters")] for use in PRIOR_USES)
    return any(first) and first != objective


def _prior(row: TableRow, kind: str, base: float, lower: float, upper: float) -> str:
    """Return a prior's text. With a `base`, its arguments are logarithms to that base."""
    column, kind = "objectivePriorParameters", kind[0].lower() + kind[1:]
    given = row.values(column)
    numbers = [x for x in given if isinstance(x, float)]
    is_default = not given and row.cells.get("objectivePriorType") in (None, _ON_SCALE + "Uniform")
    if not (is_default or len(given) == len(numbers) == 2):
        row.fail(column, "a prior has two numbers, as in 0;1.")
    if kind == "uniform":
        if numbers:
            low, high = (math.exp(min(base * x, 700)) if base else x for x in numbers)
            lower, upper = max(lower, low), min(upper, high)
        if not math.isfinite(upper - lower) or (base and lower == 0):
            bound = "upperBound" if upper == math.inf else "lowerBound"
            row.fail(bound, "a flat prior needs a finite range on its scale. Give a bound, or an objective prior.")
        return f"{'Log' * bool(base)}Uniform(lower={lower!r}, upper={upper!r})"
    family = "Log" * bool(base) + _FAMILIES[kind]
    centre, width = (x * (base or 1) for x in numbers)
    ends = "".join(f", {end}={x!r}" for end, x in (("lower", lower), ("upper", upper)) if math.isfinite(x))
    return f"{family}(mu={centre!r}, {'b' if family.endswith('Laplace') else 'sigma'}={width!r}{ends})"
