"""The unit of time. SBML converts no units, so the others have no bearing on a model's numbers."""

import math
from typing import Any

from drinkfit.exchange.sbml.library import libsbml
from drinkfit.surveys.time_units import DAYS, unit_named

_SECONDS = 86_400  # in a day


def time_unit_of(model: Any) -> str:
    """Return the unit of time that a model defines, if drinkfit knows one of about that length; else ""."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() == 3 else "time")
    if definition is None or definition.getNumUnits() != 1:
        return ""
    unit = definition.getUnit(0)
    if not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > 30:
        return ""
    days = unit.getMultiplier() * 10.0 ** unit.getScale() / _SECONDS
    return next((name for name, length in DAYS.items() if math.isclose(days, length, rel_tol=0.02)), "")


def set_time_unit(model: Any, text: str) -> None:
    """Define a model's unit of time, if drinkfit knows its length."""
    if name := unit_named(text):
        definition = model.createUnitDefinition()
        definition.setId(f"one_{name}")
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(DAYS[name] * _SECONDS)
        model.setTimeUnits(definition.getId())
