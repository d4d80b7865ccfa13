"""A study's inputs: those that it gives its model, and their times on its clock."""

from collections.abc import Iterator, Sequence
from typing import Any

from drinkfit.model.document import Document
from drinkfit.model.inputs.coverage import beyond_ends
from drinkfit.model.inputs.declaration import read_input
from drinkfit.model.inputs.series import inputs_in
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import normalise
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.clock import Clock
from drinkfit.study.series import Series
from drinkfit.surveys.time_units import look_like_years


def supplied_inputs(document: Document) -> dict[str, Any]:
    """Return the entries of a study's [inputs] table, with their numbers inside."""
    return {normalise(given): read_input(document, given) for given in document.table(("inputs",))}


def on_clock(document: Document, model: Model, clock: Clock) -> Model:
    """Return the model with its inputs' dates and calendar years as the study's times."""
    if not model.inputs:
        return model
    declaration = model.to_dict()
    for name, series in model.inputs.items():
        if series.is_dated and (clock.years is None or (clock.origin is None and clock.unit not in ("", "year"))):
            document.fail(
                ("data",), f"the input {name} has dates, but the data have none. Write the times of both in one way."
            )
        if series.is_dated or (clock.origin and look_like_years(series.times[0], series.times[-1])):
            declaration["inputs"][name]["times"] = [clock.elapsed(year) for year in series.times.tolist()]
    return rebuilt(declaration)


def on_inputs(model: Model, series: Sequence[Series], start: float) -> Iterator[Remark]:
    """Caution where the fit runs beyond an input's ends, or where their times have nothing in common."""
    if model.inputs:
        used = inputs_in([*model.rhs, *(one.prediction for one in series)])
        end = max(float(one.rows["last"].max()) + (one.period.after if one.period else 0) for one in series)
        yield from map(Remark, beyond_ends(used, start, end, "the fit"))
