"""A study as a PEtab problem with the same likelihood and priors."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from drinkfit.base.errors import InputError, shorten
from drinkfit.exchange.petab.equilibria import changes_with_time
from drinkfit.exchange.petab.obstacles import FLAT, NOISE_OF, PRIOR_OF, obstacles
from drinkfit.exchange.petab.tables import COLUMNS, EMPTY, PRIOR_USES
from drinkfit.exchange.sbml.translation import unused
from drinkfit.exchange.sbml.writer import as_id, ids_of, to_document, to_text
from drinkfit.model.conditions import Step, Switch
from drinkfit.model.declaration import FLOW
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.inputs.series import by_name
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import normalise, number, substitute
from drinkfit.study.evidence.equilibration import Equilibration, Stage
from drinkfit.study.evidence.totals import exposures
from drinkfit.study.measurement import PREDICTED
from drinkfit.study.series import Series
from drinkfit.study.study import Study

_LISTED = 20  # obstacles
_RESERVED = ("inf", "infinity", "nan", "true", "false")  # in any letter case
_CALLS = {sp.exp: "exp", sp.log: "ln", sp.sin: "sin", sp.cos: "cos", sp.tanh: "tanh", sp.atan: "arctan", sp.Abs: "abs"}

Record = dict[str, Any]  # a row of a table


def problem_files(study: Study, target: Path) -> tuple[dict[Path, str], list[str]]:
    """Return the texts of a problem's YAML at `target` and of its other files beside it, and notes.

    Raises InputError with all that PEtab cannot express.
    """
    problem = _Problem(study)
    if found := list(dict.fromkeys([*obstacles(study), *problem.obstacles])):
        listed = "".join(f"\n  - {text}" for text in found[:_LISTED])
        more = f"\n  and {len(found) - _LISTED} more." * (len(found) > _LISTED)
        raise InputError(f"PEtab cannot express {study.path or study.name}, so nothing was written:{listed}{more}")
    paths = {kind: target.with_name(f"{target.stem}_{kind}s.tsv") for kind in COLUMNS}
    paths["sbml"] = target.with_name(f"{target.stem}_model.xml")
    names = {kind: json.dumps(path.name, ensure_ascii=False) for kind, path in paths.items()}
    lines = ["format_version: 1", f"parameter_file: {names.pop('parameter')}", "problems:"]
    lines += [f"{' ' if place else '-'} {kind}_files: [{name}]" for place, (kind, name) in enumerate(names.items())]
    files = {paths[kind]: _tsv(rows) for kind, rows in problem.tables.items()}
    return files | {paths["sbml"]: to_text(problem.model), target: "\n".join(lines) + "\n"}, problem.notes()


def _tsv(rows: Sequence[Record]) -> str:
    """Every cell is a number, an id or a formula of those, so none needs quotes."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    return "".join("\t".join(line) + "\n" for line in lines)


def _from_time_zero(model: Model, start: float) -> Model:
    """Return the model with its time counted from the start, as PEtab's is."""
    if not start:
        return model
    declaration, later = model.to_dict(), {"t": f"(t + {start!r})"}
    for entry in (entry for table in ("define", "observables") for entry in declaration[table].values()):
        entry["value"] = substitute(entry["value"], later)
    for name, text in declaration.get("equations", {}).items():
        declaration["equations"][name] = substitute(text, later)
    for place, flow in enumerate(declaration.get("flows", ())):
        match = FLOW.fullmatch(normalise(flow))
        assert match
        declaration["flows"][place] = f"{match[1]} -> {match[2]}: {substitute(match[3], later)}".strip()
    for name, series in model.inputs.items():
        times, values = (series.times - start).tolist(), series.values.tolist()
        declaration["inputs"][name] = {"times": times, "values": values, "steps": series.steps}
    return rebuilt(declaration)


class _Problem:
    """The model and the four tables. What cannot go into them is listed in `obstacles`."""

    def __init__(self, study: Study) -> None:
        self.study, self.model = study, _from_time_zero(study.model, study.start)
        self.obstacles: list[str] = []
        self.ids = ids_of(self.model)
        document = to_document(self.model)  # which must outlive its elements
        # The SBML model's own id, its compartment and its reactions are among those that are taken.
        self.taken = {*EMPTY, *_RESERVED, "time", *(x.getId() for x in document.getListOfAllElements())}
        self.ids |= {name: self._fresh(name) for name in study.priors if name not in self.ids}
        for name, sid in self.ids.items():
            if sid.lower() in _RESERVED or sid in EMPTY:
                self.obstacles.append(
                    f"PEtab would read the name {name} as a constant, or as an empty cell. Rename it."
                )
        self.groups = study.groups.names or ("",)
        self.stages = study.steady.stages if isinstance(study.steady, Equilibration) else ()

        # What a condition sets cannot be in the parameter table, so there it has other ids: one for each group, or one.
        self.table_ids: dict[str, list[str]] = {}
        for name in study.priors:
            if name in study.groups.own:
                self.table_ids[name] = [self._fresh(f"{name}_{group}") for group in self.groups]
            else:
                is_set = any(name in stage.values for stage in self.stages)
                self.table_ids[name] = [self._fresh(f"{name}_after") if is_set else self.ids[name]] * len(self.groups)
        self.tables: dict[str, list[Record]] = {kind: [] for kind in COLUMNS}
        self.tables["parameter"] = [row for name in study.priors for row in self._parameter(name)]
        simulations = [self._conditions(place) for place in range(len(self.groups))]
        for series in (series for series in study.series if series.likelihood.name in NOISE_OF):
            self._observe(series, simulations)

    def _fresh(self, name: str) -> str:
        return unused(as_id(name), self.taken)

    def _parameter(self, name: str) -> list[Record]:
        study, prior = self.study, self.study.priors[name]
        limits = (study.limits.lower[symbol(name)], study.limits.upper[symbol(name)])
        lower, upper = (
            float(x) if x.is_number else own for x, own in zip(limits, (prior.lower, prior.upper), strict=True)
        )
        row = {"parameterScale": FLAT.get(prior.family, "lin"), "lowerBound": lower, "upperBound": upper}
        row |= {"nominalValue": study.model.parameters.get(name, float(prior.quantile(0.5))), "estimate": 1}
        if prior.family in PRIOR_OF:
            kind, arguments = PRIOR_OF[prior.family]
            if kind.startswith("log") and name in study.log_scale:
                row["parameterScale"], kind = "log", kind.replace("log", "parameterScale")
            numbers = ";".join(repr(float(x)) for x in arguments(*prior.arguments))
            for use in PRIOR_USES:
                row |= {f"{use}PriorType": kind, f"{use}PriorParameters": numbers}
        return [{"parameterId": sid, **row} for sid in dict.fromkeys(self.table_ids[name])]

    def _conditions(self, place: int) -> Record:
        """Add a group's condition and that of its pre-equilibration. Return the cells that its measurements share."""
        study, model, group = self.study, self.study.model, self.groups[place]
        fixed = {name: x for name, x in model.parameters.items() if name not in study.priors} | study.groups.fixed_in(
            place
        )
        known = {symbol(name): number(value) for name, value in fixed.items()}

        def is_on(switch: str | bool) -> bool:
            return bool(fixed[switch]) if isinstance(switch, str) else switch

        def cell(value: sp.Expr, what: str) -> float | str:
            if (value := value.xreplace(known)).is_number or value.is_Symbol:
                return float(value) if value.is_number else self.table_ids[value.name][place]
            self.obstacles.append(f"[equilibrate] needs {what} as a formula. A condition has numbers and parameters.")
            return ""

        columns = [*study.groups.fixed, *study.groups.own, *(name for stage in self.stages for name in stage.values)]
        during = {self.ids[name]: cell(symbol(name), name) for name in columns}
        shared: Record = {"simulationConditionId": self._fresh(group or "condition")}
        active = [stage for stage in self.stages if is_on(stage.when)]
        for stage in active:
            values = {symbol(name): model.expression(text) for name, text in stage.values.items()}
            if any(changes_with_time(rate.xreplace(values).xreplace(known)) for rate in self.model.rhs):
                self.obstacles.append("[equilibrate] holds time still, and PEtab would let the rates change meanwhile.")
        if active and self._is_measured_at_rest(group, active[-1]):
            shared["time"], active = "inf", active[:-1]
        if len(active) > 1:
            self.obstacles.append("[equilibrate] has several stages. PEtab has one pre-equilibration.")
        for stage in active[:1]:
            before = {self.ids[name]: cell(model.expression(text), name) for name, text in stage.values.items()}
            shared["preequilibrationConditionId"] = self._fresh(f"{group or 'condition'}_before")
            self.tables["condition"].append({"conditionId": shared["preequilibrationConditionId"], **during, **before})
            for state, initial in zip(model.states, model.initial, strict=True):
                if is_on(stage.reset.get(state, False)):
                    during[self.ids[state]] = cell(initial, f"the initial value of {state}")
        self.tables["condition"].append({"conditionId": shared["simulationConditionId"], **during})
        return shared

    def _is_measured_at_rest(self, group: str, stage: Stage) -> bool:
        times = {
            t
            for series in self.study.series
            for t in series.rows["time"][self._places(series) == self.groups.index(group)]
        }
        return times == {self.study.start} and not (stage.values or stage.reset)

    def _places(self, series: Series) -> Any:
        """Return each row's group. An outside estimate that is of none is the same in all."""
        return series.rows["group"].map(lambda group: self.groups.index(group) if group in self.groups else 0)

    def _observe(self, series: Series, simulations: Sequence[Record]) -> None:
        sid, (noise, transformation, sd) = self._fresh(series.name), NOISE_OF[series.likelihood.name]
        exposure, error = sp.Dummy(), sp.Dummy(positive=True)
        names = {symbol(name): own for name, own in self.ids.items()} | {TIME: "time"}
        names |= {exposure: f"observableParameter1_{sid}", error: f"noiseParameter1_{sid}"}
        mean, spread = by_name(series.prediction).xreplace({TIME: TIME + number(self.study.start)}), series.spread
        overrides = {}
        if "exposure" in series.rows:
            mean, overrides["observableParameters"] = exposure * mean, exposures(series.rows)
        if series.aux.any():
            spread, overrides["noiseParameters"] = sp.sqrt(error**2 + spread**2), series.aux / sd
        row = {"observableId": sid, "observableFormula": self._formula(mean, names)}
        # petab's lint does not take an observable's id in its noise, so its formula stands there.
        row["noiseFormula"] = self._formula(spread, names | {PREDICTED: f"({row['observableFormula']})"})
        self.tables["observable"].append(row | {"observableTransformation": transformation, "noiseDistribution": noise})
        for index, (place, time, y) in enumerate(zip(self._places(series), series.rows["time"], series.y, strict=True)):
            cells = {"observableId": sid, "time": float(time - self.study.start), "measurement": float(y)}
            own = {column: float(values[index]) for column, values in overrides.items()}
            self.tables["measurement"].append(cells | simulations[place] | own)

    def _formula(self, expression: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
        """Write an expression in PEtab's language, with brackets wherever tools might differ on precedence."""

        def tight(part: sp.Expr) -> str:
            text = self._formula(part, names)
            return text if part.is_Symbol or part.is_Function or (part.is_number and part >= 0) else f"({text})"

        def product(factors: Iterable[sp.Expr]) -> str:
            return " * ".join(map(tight, factors)) or "1"

        kind, parts = expression.func, expression.args
        if expression.is_Symbol:
            return names[expression]
        if expression.is_number:
            return repr(float(expression)).removesuffix(".0")
        if kind is sp.Add:
            added, taken = ([x for x in parts if x.as_coeff_Mul()[0].is_negative is side] for side in (False, True))
            first = " + ".join(self._formula(part, names) for part in added) or "0"
            return first + "".join(f" - {tight(-part)}" for part in taken)
        if kind is sp.Mul or (kind is sp.Pow and parts[1].is_number and parts[1] < 0):
            factors = sp.Mul.make_args(expression)
            below = [x for x in factors if x.is_Pow and x.exp.is_number and x.exp < 0]
            return product(x for x in factors if x not in below) + "".join(f" / {tight(1 / x)}" for x in below)
        if kind is sp.Pow:
            return f"sqrt({self._formula(parts[0], names)})" if parts[1] == sp.S.Half else "^".join(map(tight, parts))
        if kind in (sp.Min, sp.Max):
            first, *rest = (self._formula(part, names) for part in parts)
            return f"{kind.__name__.lower()}(" * len(rest) + first + "".join(f", {text})" for text in rest)
        if kind in (Step, Switch):
            return f"piecewise(1, {tight(parts[0])} >= 0, 0)"
        if kind not in _CALLS:
            self.obstacles.append(f"PEtab's formulas have no {kind.__name__.lower()}(), which a series uses.")
        return f"{_CALLS.get(kind)}({self._formula(parts[0], names)})"

    def notes(self) -> list[str]:
        """Say what has another name or meaning in the problem, and what is not part of it."""
        study, notes = self.study, []
        ids = self.ids | {name: ", ".join(dict.fromkeys(own)) for name, own in self.table_ids.items()}
        if renamed := "; ".join(f"{name} is {sid}" for name, sid in ids.items() if sid != name):
            notes.append(f"In the problem, {shorten(renamed, 300)}.")
        if study.start:
            notes.append(f"PEtab starts at time 0, so its times count from {study.clock.written(study.start)}.")
        scales = {row["parameterId"]: row["parameterScale"] for row in self.tables["parameter"]}
        if moved := [x for x, own in self.table_ids.items() if (scales[own[0]] != "lin") != (x in study.log_scale)]:
            notes.append(
                f"PEtab ties a prior to its scale, so the posterior's mode is taken on another scale of "
                f"{shorten(', '.join(moved))}. The posterior and the likelihood are the same."
            )
        if any(not limit.is_number for limit in (*study.limits.lower.values(), *study.limits.upper.values())):
            notes.append(
                "drinkfit keeps to values at which no state starts below 0. Other tools keep only to the bounds."
            )
        if study.scenarios or study.projection or study.appraisal:
            notes.append("Scenarios, projections and appraisals are no part of a PEtab problem.")
        return notes
