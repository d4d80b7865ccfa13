"""A PEtab problem as the entries of a study, or as a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.exchange.petab.conditions import ConditionTable, set_parameters
from drinkfit.exchange.petab.equilibria import check_equilibria, stages
from drinkfit.exchange.petab.experiments import Experiments
from drinkfit.exchange.petab.observables import PREDICTION, MeasuredSeries, SeriesMaker, observables_measured
from drinkfit.exchange.petab.parameters import read_parameter, starts_elsewhere
from drinkfit.exchange.petab.tables import Tables, read_tables
from drinkfit.exchange.sbml.annotation import annotated_model
from drinkfit.exchange.sbml.inventory import Inventory
from drinkfit.exchange.sbml.library import read_document
from drinkfit.exchange.sbml.mathematics import Mathematics
from drinkfit.exchange.sbml.refusals import checked_model
from drinkfit.exchange.sbml.translation import SbmlSymbol, translate
from drinkfit.exchange.sbml.writer import ids_of
from drinkfit.model.document import Document, Imported
from drinkfit.model.model import Model
from drinkfit.model.parser import names_in, substitute
from drinkfit.study.evidence.equilibration import read_rest
from drinkfit.surveys.survey import Survey

_SOLVER = {"rtol": 1e-8, "max_steps": 100_000}  # other tools' models are often stiffer than one of drinking
_RESERVED = (PREDICTION, "chain", "draw", "group")  # in a study, beside the names that no model may have


class PetabProblem:
    """A problem in drinkfit's terms.

    Attributes:
        document: The model's declaration, at the nominal values and under the first simulation's condition.
        model: That model.
        experiments: The simulations, which are the groups.
        priors: The prior of each estimated parameter that has an effect.
        log_scale: Those whose priors are of their logarithms.
        stages: The entries of [equilibrate].
        observe: The [observe] table.
        survey: The measurements, with notes on what was renamed, assumed or left out.
    """

    def __init__(self, path: Path) -> None:
        tables = read_tables(path)
        parameters = {sid: read_parameter(row) for sid, row in tables.parameters.items()}
        observables = observables_measured(tables)
        outputs = {name for one in observables.values() for names in one.names.values() for name in names}

        sbml, source = read_document(tables.model), str(tables.model)
        inventory = Inventory(checked_model(sbml, source), source)
        ids = {*inventory.quantities, *inventory.reactions, *parameters, *(outputs - observables.keys())}
        self.experiments = experiments = Experiments(tables, {*ids, *_RESERVED, "t", "time", "run"})
        notes = [*(one.note for one in parameters.values() if one.note), *set_parameters(inventory, tables, parameters)]
        conditions = ConditionTable(inventory, tables, experiments, outputs)
        renamed = {sid: experiments.fresh(sid) for sid in _RESERVED if sid in ids}
        notes += [f"'{sid}' cannot be a name in a study, so it is called {name}." for sid, name in renamed.items()]
        found = translate(sbml, source, renamed)
        declaration, formulas = found.declaration, {sid: own.formula for sid, own in found.symbols.items()}
        experiments.taken |= {name for table in ("states", "parameters", "define") for name in declaration[table]}

        usable = {*inventory.parameters, *parameters, *conditions.undefined} & formulas.keys()
        maker = SeriesMaker(Mathematics(inventory.model), formulas, usable, experiments, conditions.undefined)
        series = maker.series(tables, observables)
        self.stages = stages(experiments, conditions.resets, found.symbols)
        added = {name: {"value": own[0]} for name, own in experiments.values.items() if name not in formulas}
        named = {name: experiments.fresh(name) for name in series}
        declaration["parameters"] |= added
        declaration["observables"] = {named[name]: _observable(one) for name, one in series.items()}
        declaration |= _people_of(inventory.model, found.symbols)
        self.document = Imported(declaration, source, columns=found.columns)
        self.model = Model.from_document(self.document)
        self.observe = {name: one.entry(self.model, named[name]) for name, one in series.items()}

        estimated = {formulas[sid]: one for sid, one in parameters.items() if one.prior}
        if self.stages:
            check_equilibria(self.model, estimated, tables, experiments, conditions.resets, inventory, found.symbols)
        experiments.values = {formulas.get(name, name): own for name, own in experiments.values.items()}
        used = self._names_with_an_effect(series)
        self.priors = {name: one.prior for name, one in estimated.items() if name in used}
        self.log_scale = [name for name in self.priors if estimated[name].on_log_scale]
        if idle := ", ".join(name for name in estimated if name not in used):
            notes.append(
                f"Not estimated, as nothing that is simulated or measured depends on them: {shorten(idle, 300)}."
            )
        self.survey = self._survey(tables, series, [*found.notes, *notes])

    def _names_with_an_effect(self, series: Mapping[str, MeasuredSeries]) -> set[str]:
        model = self.model
        noises = (self.observe[name][str(one.observable.likelihood.spread)] for name, one in series.items())
        formulas = [*model.rhs, *model.initial, *model.observables.values()]
        formulas += [model.expression(text, [PREDICTION]) for text in noises if names_in(text)]
        return {x.name for formula in formulas for x in formula.free_symbols}

    def _survey(self, tables: Tables, series: Mapping[str, MeasuredSeries], notes: Sequence[str]) -> Survey:
        experiments, notes = self.experiments, list(notes)
        groups = experiments.names if len(experiments.all) > 1 else [""]
        rows = [row | {"group": groups[row["group"]]} for one in series.values() for row in one.rows]
        for sid in dict.fromkeys(one.observable.id for name, one in series.items() if name != one.observable.id):
            names = ", ".join(name for name, one in series.items() if one.observable.id == sid)
            notes.append(f"The measurements of {sid} are in the series {shorten(names)}.")
        if any(one.at_rest for one in experiments.all):
            notes.append("Measurements at time inf stand at time 0 of a simulation that has first run to rest.")
        if any(map(starts_elsewhere, tables.parameters.values())):
            notes.append("The initialization priors are not used: searches and chains start from the objective priors.")
        source = ", ".join(dict.fromkeys(str(row.path) for row in tables.measurements))
        return Survey.from_rows(rows, source, tuple(notes), time_unit=self.model.time_unit)


def _people_of(sbml: Any, symbols: Mapping[str, SbmlSymbol]) -> dict[str, Any]:
    """Return `drinkers` and `people` of a model that drinkfit wrote, as long as it has the states that it had."""
    try:
        model = annotated_model(sbml)
    except InputError:  # the mathematics does not rest on the annotation
        return {}
    if model is None:
        return {}
    names = {name: symbols[sid].amount for name, sid in ids_of(model).items() if sid in symbols}
    declared = model.to_dict()
    if [names.get(name) for name in model.states] != [own.state for own in symbols.values() if own.state]:
        return {}
    found: dict[str, Any] = {"drinkers": [names[name] for name in model.drinkers]}
    if "people" in declared and names.keys() >= set(names_in(declared["people"])):
        found["people"] = substitute(declared["people"], names)
    return found


def _observable(series: MeasuredSeries) -> dict[str, str]:
    described = series.observable.row.cells.get("observableName")
    return {"value": series.formula} | ({"doc": described} if described else {})


def read_study(path: Path) -> Document:
    """Return the entries of the study that a problem's YAML file stands for."""
    problem = PetabProblem(path)
    if not problem.priors:
        raise InputError(f"{path}: nothing is estimated. Set estimate to 1 for a parameter that the model depends on.")
    entries: dict[str, Any] = {
        "name": f"Fit of {problem.model.name}",
        "model": problem.model,
        "data": problem.survey,
        "start": 0,
        "observe": problem.observe,
        "priors": problem.priors,
        "log_scale": problem.log_scale,
        "solver": _SOLVER,
    }
    if len(problem.experiments.all) > 1:
        entries["groups"] = problem.experiments.table()
    if problem.stages:
        entries["equilibrate"] = problem.stages
    return Document(entries, str(path))


def read_model(path: Path) -> Imported:
    """Return a problem's model at the nominal values, with a preset for each simulation; the first is the default."""
    problem = PetabProblem(path)
    model, experiments, declaration = problem.model, problem.experiments, dict(problem.document.content)
    fixed = experiments.table()["fixed"]
    presets = {group: {name: own[group] for name, own in fixed.items()} for group in experiments.names}
    if problem.stages:
        rest = read_rest(Document({"equilibrate": problem.stages}, str(path)), model, 0.0, (), ())
        assert rest
        for values in presets.values():
            values |= zip(model.states, map(float, rest.solve(model.vector(values))), strict=True)
        first = presets[experiments.names[0]]
        declaration["states"] = {name: own | {"initial": first[name]} for name, own in declaration["states"].items()}
        warn(f"{path}: the model starts where it rests at the nominal values, whatever is then changed.")
    if len(presets) > 1:
        declaration["presets"] = presets
        others = shorten(", ".join(experiments.names[1:]))
        warn(f"{path}: the model's own values are those of {experiments.names[0]}. Presets give the others: {others}.")
    return Imported(declaration, problem.document.source, columns=problem.document.columns)
