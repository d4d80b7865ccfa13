"""The simulations that a problem's measurements ask for, each of which becomes a group, and their known values."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from drinkfit.base.errors import shorten, suggest
from drinkfit.exchange.petab.tables import Cell, TableRow, Tables
from drinkfit.exchange.sbml.translation import unused
from drinkfit.model.declaration import MAX_NAME
from drinkfit.study.groups import MAX_GROUPS


class PetabSimulation(NamedTuple):
    """One simulation."""

    before: str | None  # the condition of its pre-equilibration
    condition: str
    at_rest: bool  # whether it is measured at time inf


def experiment_of(row: TableRow, tables: Tables) -> PetabSimulation:
    """Return the simulation that a measurement is of."""
    before, condition = row.cells.get("preequilibrationConditionId"), row.text("simulationConditionId")
    for column, name in (("preequilibrationConditionId", before), ("simulationConditionId", condition)):
        if name is not None and name not in tables.conditions:
            row.fail(column, f"there is no condition '{shorten(name, 40)}'. {suggest(name, tables.conditions)}")
    if (time := row.number("time", may_be_infinite=True)) < 0:
        row.fail("time", "this lies before the start, which PEtab has at 0. Shift the times.")
    return PetabSimulation(before, condition, time == math.inf)


def distinct(names: Iterable[str]) -> list[str]:
    """Number the names that repeat an earlier one in any letter case, since groups and series are told apart so."""
    found, taken = [], set[str]()
    for name in names:
        found.append(name + unused(name.casefold(), taken)[len(name) :])
    return found


class Experiments:
    """The simulations, and parameters that have a known value in each and perhaps another in its pre-equilibration.

    A quantity that is a number in one simulation and some parameter in another is a sum of such values, and of
    parameters times switches that are 1 or 0. So one model serves them all.
    """

    def __init__(self, tables: Tables, taken: Iterable[str]) -> None:
        places: dict[PetabSimulation, int] = {}
        self.of_row = [places.setdefault(experiment_of(row, tables), len(places)) for row in tables.measurements]
        if len(places) > MAX_GROUPS:
            row = tables.measurements[self.of_row.index(MAX_GROUPS)]
            row.fail("simulationConditionId", f"a fit takes at most {MAX_GROUPS} conditions. Use fewer.")
        self.all, self.taken = list(places), set(taken)
        self.names = distinct(map(self._name, self.all))
        self.values: dict[str, list[float]] = {}
        self.before: dict[str, list[float]] = {}

    def _name(self, one: PetabSimulation) -> str:
        alike = [other for other in self.all if other.condition == one.condition]
        after = f" after {one.before}" * bool(one.before and any(other.before != one.before for other in alike))
        return one.condition + after + " at rest" * one.at_rest

    def fresh(self, name: str) -> str:
        """Return a name like this one that nothing has."""
        return unused(name[: MAX_NAME - 6], self.taken)

    def add(self, name: str, values: Sequence[float], before: Sequence[float] = ()) -> str:
        """Record a parameter's value in each simulation, and in each pre-equilibration. Return its name."""
        self.values[name] = list(values)
        if before and list(before) != list(values):
            self.before[name] = list(before)
        return name

    def mixture(self, stem: str, cells: Sequence[Cell], before: Sequence[Cell] = ()) -> list[list[Cell]]:
        """Return a sum of products that equals each simulation's cell, and its cell `before` in a pre-equilibration.

        A factor is a number, an id, the name of a new parameter, or None where a cell is None.
        """
        found = list(dict.fromkeys([*cells, *before]))
        if len(found) == 1:
            return [[found[0]]]
        terms: list[list[Cell]] = []
        if any(isinstance(cell, float) and cell for cell in found):
            numbers = ([cell if isinstance(cell, float) else 0.0 for cell in own] for own in (cells, before))
            terms.append([self.add(self.fresh(f"{stem}_value"), *numbers)])
        for chosen in (cell for cell in found if not isinstance(cell, float)):
            switch = ([float(cell == chosen) for cell in own] for own in (cells, before))
            terms.append([self.add(self.fresh(f"{stem}_is_{chosen or 'default'}"), *switch), chosen])
        return terms

    def switch(self, name: str, is_on: Sequence[bool]) -> str | bool:
        """Return a switch of [equilibrate]: a truth if it is the same in all simulations, or else a new parameter."""
        return is_on[0] if len(set(is_on)) == 1 else self.add(self.fresh(name), list(map(float, is_on)))

    def shared_before(self, own: Sequence[Any]) -> list[Any]:
        """Give the simulations without a pre-equilibration the entry of one that has one, so that fewer differ."""
        usual = next(x for x, one in zip(own, self.all, strict=True) if one.before)
        return [x if one.before else usual for x, one in zip(own, self.all, strict=True)]

    def table(self) -> dict[str, Any]:
        """Return the study's [groups] table."""
        differing = {name: own for name, own in self.values.items() if len(set(own)) > 1}
        fixed = {name: dict(zip(self.names, own, strict=True)) for name, own in differing.items()}
        return {"only": self.names, "fixed": fixed}
