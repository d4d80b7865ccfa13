"""What to say about a model's inputs: where a run outlasts them, and which parameters give them their effect."""

import re
from collections.abc import Iterable

import sympy as sp

from drinkfit.base.errors import InputError, warn
from drinkfit.model.inputs.series import InputSeries, inputs_in
from drinkfit.model.model import Model

_SLACK = 1e-9


def check_dates(model: Model) -> None:
    """Refuse to run with dated inputs where only a study can tell how the calendar is counted."""
    dated = [name for name, series in model.inputs.items() if series.is_dated]
    if dated and (unit := re.search("hour|day|week|month|quarter", model.time_unit.lower())):
        raise InputError(
            f"The input {dated[0]} has dates, but {model.name} counts {unit[0]}s from no known date. Use it in a study "
            f"whose data have dates, or write the input's times as numbers of {unit[0]}s."
        )


def beyond_ends(inputs: Iterable[InputSeries], first: float, last: float, subject: str) -> list[str]:
    """Return a sentence for each input that does not cover the times from `first` to `last`."""
    notes = []
    for series in inputs:
        if len(series.times) == 1:
            continue
        begin, end = series.times[0], _end(series)
        span = f"The input {series.name} is given from {begin:g} to {series.times[-1]:g}"
        held = [f"at {series.values[0]:g} before"] * bool(first < begin - _SLACK)
        held += [f"at {series.values[-1]:g} after"] * bool(last > end + _SLACK)
        if _misses(series, first, last):
            notes.append(
                f"{span}, but {subject} runs from {first:g} to {last:g}, so the input is level throughout. "
                "Check that both count time in the same way."
            )
        elif held:
            notes.append(f"{span}, and {subject} runs from {first:g} to {last:g}: it is held {' and '.join(held)}.")
    return notes


def warn_if_missed(model: Model, first: float, last: float) -> None:
    """Warn of each input whose times all lie outside a simulation."""
    if model.inputs:
        missed = [series for series in inputs_in(model.rhs) if _misses(series, first, last)]
        for note in beyond_ends(missed, first, last, "the simulation"):
            warn(note)


def effects_of(model: Model, name: str) -> list[str]:
    """Return the parameters that stand nearest to an input in the rates, such as eps in beta*price^eps."""
    parameters, found = set(model.parameter_symbols), set[sp.Symbol]()
    own = model.expression(name)

    def is_bare(node: sp.Expr) -> bool:
        """Whether the node holds the input, and no parameter has acted on that yet."""
        if node == own:
            return True
        if not any([is_bare(part) for part in node.args if part.has(own)]):  # noqa: C419 - every part is visited
            return False
        found.update(nearest := node.free_symbols & parameters)
        return not nearest

    for rate in model.rhs:
        is_bare(rate)
    return sorted(parameter.name for parameter in found)


def _end(series: InputSeries) -> float:
    """The last of a series of steps is taken to last as long as the one before it."""
    return float(series.times[-1] + (series.times[-1] - series.times[-2] if series.steps else 0))


def _misses(series: InputSeries, first: float, last: float) -> bool:
    return len(series.times) > 1 and (last < series.times[0] or first > _end(series))
