"""The parameter and condition tables, written into a problem's SBML model before that is translated."""

from collections.abc import Mapping
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.exchange.petab.experiments import Experiments
from drinkfit.exchange.petab.formulas import leaf, node
from drinkfit.exchange.petab.parameters import TableParameter
from drinkfit.exchange.petab.tables import COLUMNS, Cell, TableRow, Tables
from drinkfit.exchange.sbml.inventory import Inventory


def set_parameters(inventory: Inventory, tables: Tables, parameters: Mapping[str, TableParameter]) -> list[str]:
    """Give the model each parameter of the table, at its nominal value. Return notes."""
    model, notes = inventory.model, []
    for sid, parameter in parameters.items():
        row, is_ruled = tables.parameters[sid], sid in inventory.assigned or sid in inventory.rate_rules
        if is_ruled or (sid not in inventory.parameters and sid in (*inventory.quantities, *inventory.reactions)):
            what = "a rule of the model sets this" if is_ruled else "in the model this is not a parameter"
            row.fail("parameterId", f"{what}. Set an initial value or a size in the condition table.")
        if sid in inventory.initial and not inventory.initial[sid].getMath().isNumber():
            notes.append(f"The parameter table's {sid} takes the place of its initial assignment in the model.")
        element = _set_number(model, sid, parameter.value)
        if "parameterName" in row.cells:
            element.setName(row.cells["parameterName"])
    return notes


def _set_number(model: Any, sid: str, value: float) -> Any:
    """Set a compartment or a parameter, which is added if the model lacks it."""
    model.removeInitialAssignment(sid)
    if (element := model.getCompartment(sid)) is not None:
        element.setSize(value)
        return element
    if (element := model.getParameter(sid)) is None:
        element = model.createParameter()
        element.setId(sid)
        element.setConstant(True)
    element.setValue(value)
    return element


class ConditionTable:
    """Writes each column into the model, as a value or an initial assignment that holds in every simulation.

    Attributes:
        resets: By state, whether each simulation sets it, after any pre-equilibration.
        undefined: By each column that the model lacks, the simulations that leave it empty.
    """

    def __init__(self, inventory: Inventory, tables: Tables, experiments: Experiments, outputs: set[str]) -> None:
        """`outputs` are the ids that the observables' formulas use."""
        self.inventory, self.model, self.tables, self.experiments = inventory, inventory.model, tables, experiments
        self.resets: dict[str, list[bool]] = {}
        self.undefined: dict[str, list[bool]] = {}
        used = dict.fromkeys(name for one in experiments.all for name in (one.condition, one.before) if name)
        columns: dict[str, TableRow] = {}  # and the first row that fills each
        for row in (tables.conditions[name] for name in used):
            columns = dict.fromkeys(row.cells, row) | columns
        self._parameters = {*inventory.parameters, *tables.parameters}
        for sid, row in sorted(columns.items()):
            if sid not in (*COLUMNS["condition"][0], *COLUMNS["condition"][1]):
                self._check(sid, row, outputs)
                self._write(sid, row)

    def _check(self, sid: str, row: TableRow, outputs: set[str]) -> None:
        inventory = self.inventory
        known = [*inventory.parameters, *inventory.species, *inventory.compartments]
        if sid in self.tables.parameters:
            row.fail(sid, "this is in the parameter table too. Keep one of the two.")
        if sid in inventory.assigned:
            row.fail(sid, "an assignment rule of the model sets this at all times. Remove the column, or the rule.")
        if sid not in known and (sid not in outputs or sid in ("time", *inventory.reactions, *inventory.references)):
            row.fail(sid, f"the model has no such parameter, species or compartment. {suggest(sid, known)}")

    def _cell(self, condition: str, sid: str) -> Cell:
        row = self.tables.conditions[condition]
        if isinstance(cell := row.cell(sid), str) and cell not in self._parameters:
            row.fail(sid, f"there is no parameter '{shorten(cell, 40)}'. {suggest(cell, sorted(self._parameters))}")
        if cell in self.inventory.assigned or cell in self.inventory.rate_rules:
            row.fail(sid, f"a rule of the model changes {cell}, and a condition is constant. Name another parameter.")
        return cell

    def _write(self, sid: str, row: TableRow) -> None:
        inventory, experiments = self.inventory, self.experiments
        cells = [self._cell(one.condition, sid) for one in experiments.all]
        before = [self._cell(one.before or one.condition, sid) for one in experiments.all]
        if inventory.is_state(sid):
            self.resets[sid] = [cell is not None for cell in cells]
        elif sid in inventory.species or sid in inventory.compartments:  # left empty, it stays as it was before
            cells = [earlier if cell is None else cell for cell, earlier in zip(cells, before, strict=True)]
        if sid not in inventory.quantities:
            self.undefined[sid], default = [cell is None for cell in cells], leaf(0.0)
            _set_number(self.model, sid, 0.0)
        else:
            default = self._default(sid, row) if None in (*cells, *before) else None
        if default is not None and default.isNumber():
            cells, before = ([default.getValue() if x is None else x for x in own] for own in (cells, before))

        numbers = [[cell for cell in own if isinstance(cell, float)] for own in (cells, before)]
        is_plain = sid not in inventory.species and not inventory.is_state(sid)
        if is_plain and numbers == [cells, before]:
            _set_number(self.model, experiments.add(sid, *numbers), numbers[0][0])
            return
        known, products = set(experiments.values), []
        for factors in experiments.mixture(sid, cells, before):
            products.append(node("TIMES", *(default if factor is None else factor for factor in factors)))
        for name in (name for name in experiments.values if name not in known):
            _set_number(self.model, name, experiments.values[name][0])
        self.model.removeInitialAssignment(sid)
        if (assignment := self.model.createInitialAssignment()) is None:
            row.fail(sid, "this needs a model of SBML Level 2 Version 2 or later. Convert the model.")
        assignment.setSymbol(sid)
        assignment.setMath(node("PLUS", *products))

    def _default(self, sid: str, row: TableRow) -> Any:
        """Return the tree of the model's own initial value, in the terms that its id has in formulas."""
        inventory, element = self.inventory, self.inventory.quantities[sid]
        if sid in inventory.initial:
            return inventory.initial[sid].getMath().deepCopy()
        if sid in inventory.parameters and element.isSetValue():
            return leaf(element.getValue())
        if sid in inventory.compartments and element.isSetSize():
            return leaf(element.getSize())
        holder = inventory.holder(sid)
        if sid in inventory.species and element.isSetInitialAmount():
            return node("DIVIDE", element.getInitialAmount(), holder) if holder else leaf(element.getInitialAmount())
        if sid in inventory.species and element.isSetInitialConcentration():
            concentration = element.getInitialConcentration()
            return leaf(concentration) if holder else node("TIMES", concentration, element.getCompartment())
        return row.fail(sid, "some conditions leave this empty, and the model has no value for it. Fill in each.")
