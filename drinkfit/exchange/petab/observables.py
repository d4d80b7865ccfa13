"""The observable and measurement tables as a study's series."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.exchange.petab.experiments import Experiments, distinct
from drinkfit.exchange.petab.formulas import OBSERVABLE, read_formula
from drinkfit.exchange.petab.parameters import SCALES
from drinkfit.exchange.petab.tables import TableRow, Tables
from drinkfit.exchange.sbml.mathematics import Mathematics, names_used
from drinkfit.exchange.sbml.terms import SUM, Term, add, constant, multiply
from drinkfit.model.display import as_text
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError
from drinkfit.surveys.distributions import LIKELIHOODS

PREDICTION = "prediction"  # a row's own mean, in a study's formula for its error
# By noise distribution: the likelihoods without and with a log transformation, and the SD of a unit of noise.
NOISES = {"normal": ("normal", "lognormal", 1.0), "laplace": ("laplace", "log_laplace", math.sqrt(2))}
_KINDS = ("observable", "noise")


class TableObservable:
    """A row of the observable table. Its trees and placeholders are by kind: "observable" or "noise"."""

    def __init__(self, row: TableRow) -> None:
        self.row, self.id = row, row.text("observableId")
        self.trees = {kind: read_formula(row, f"{kind}Formula") for kind in _KINDS}
        self.names = {kind: names_used(tree) for kind, tree in self.trees.items()}
        self.placeholders = {kind: self._placeholders(kind) for kind in _KINDS}
        self.base = SCALES[row.choice("observableTransformation", SCALES, "lin")]
        plain, logarithmic, self.sd = NOISES[row.choice("noiseDistribution", NOISES, "normal")]
        self.likelihood = LIKELIHOODS[logarithmic if self.base else plain]

    def _placeholders(self, kind: str) -> list[str]:
        used = self.names["noise"] | (self.names["observable"] if kind == "observable" else set())
        found = {name for name in used if re.fullmatch(rf"{kind}Parameter\d+_{self.id}", name)}
        numbered = [f"{kind}Parameter{place + 1}_{self.id}" for place in range(len(found))]
        if found != set(numbered):
            self.row.fail(f"{kind}Formula", f"number the placeholders from {numbered[0]} on, without a gap.")
        return numbered


def observables_measured(tables: Tables) -> dict[str, TableObservable]:
    """Return the observables that have measurements."""
    found = {}
    for row in tables.measurements:
        if (name := row.text("observableId")) not in tables.observables:
            row.fail("observableId", f"there is no such observable. {suggest(name, tables.observables)}")
        if name not in found:
            found[name] = TableObservable(tables.observables[name])
    return found


class _Measurement(NamedTuple):
    row: TableRow
    experiment: int
    overrides: Mapping[str, float | str]  # by placeholder; and the time, if the noise depends on it
    noise: float | None  # if that is a number


@dataclass
class _Meanings:
    """What the ids in a formula stand for, as `Mathematics` asks."""

    symbol: Callable[[str], Term]
    time = Term("t", varies=True)

    def rate_of(self, sid: str) -> Term:
        raise ExpressionError("PEtab's formulas have no rateOf.")


class MeasuredSeries(NamedTuple):
    """The measurements of an observable whose formulas differ by group at most."""

    observable: TableObservable
    formula: str
    noise: str  # on the scale of natural logarithms, if it is on any; "0" if each row has its own error
    rows: list[dict[str, Any]]  # of a survey, but with the place of the experiment as their group
    first_at_rest: TableRow | None

    def entry(self, model: Model, formula: str) -> dict[str, Any]:
        """Return its entry of [observe]. `formula` is what the model calls the observable."""
        row, likelihood, noise = self.observable.row, self.observable.likelihood, self.noise
        mean = model.expression(formula)
        if self.first_at_rest and mean.has(TIME):
            self.first_at_rest.fail("time", "the observable depends on time itself, so it has no value at inf.")
        try:
            spread = model.expression(noise, [PREDICTION])
        except ExpressionError as error:
            row.fail("noiseFormula", str(error))
        if spread.has(TIME, *model.state_symbols):
            if (spread := _of_prediction(spread, mean, model)) is None:
                row.fail(
                    "noiseFormula",
                    f"the noise may depend on the states only through its own observable, {self.observable.id}. Write "
                    "it in terms of that.",
                )
            noise = as_text(spread, exact=True)
        if spread.is_negative or (spread.is_zero and "se" not in self.rows[0]):
            row.fail("noiseFormula", "the noise must be positive. Correct it.")
        return {"model": formula, "likelihood": likelihood.name, str(likelihood.spread): noise}


def _of_prediction(noise: sp.Expr, mean: sp.Expr, model: Model) -> sp.Expr | None:
    """Write a noise in terms of its observable in the place of states, if that can be done."""
    prediction, moving = symbol(PREDICTION), (TIME, *model.state_symbols)
    if not mean.has(*moving):
        return None
    tried = [noise.subs(mean, prediction)]
    # Any factor of the observable, or any of its terms, is a function of the prediction and of the rest.
    known, varying = mean.as_independent(*moving, as_Add=True)
    factor, core = varying.as_independent(*moving, as_Add=False)
    tried.append(noise.subs(core, (prediction - known) / factor))
    term = sp.Add.make_args(sp.expand_mul(varying))[0]
    factor, core = term.as_independent(*moving, as_Add=False)
    tried.append(sp.expand_mul(sp.expand_mul(noise).subs(core, (prediction - sp.expand_mul(mean) + term) / factor)))
    return next((found for found in tried if not found.has(*moving)), None)


class SeriesMaker:
    """Turns measurements into series, given the formula that each id of the model and of the tables has become."""

    def __init__(
        self,
        mathematics: Mathematics,
        formulas: Mapping[str, str],
        parameters: set[str],
        experiments: Experiments,
        undefined: Mapping[str, list[bool]],
    ) -> None:
        self.mathematics, self.formulas, self.parameters = mathematics, formulas, parameters
        self.experiments, self.undefined = experiments, undefined

    def series(self, tables: Tables, observables: Mapping[str, TableObservable]) -> dict[str, MeasuredSeries]:
        """Return them by name. An observable has several where its overrides differ within one simulation."""
        parts: dict[tuple[str, bool, int], list[_Measurement]] = defaultdict(list)
        variants: dict[tuple[str, bool, int], dict[tuple, int]] = defaultdict(dict)
        for row, experiment in zip(tables.measurements, self.experiments.of_row, strict=True):
            name = row.text("observableId")
            one = self._measurement(observables[name], row, experiment)
            seen = variants[name, one.noise is None, experiment]
            variant = seen.setdefault(tuple(one.overrides.items()), len(seen))
            parts[name, one.noise is None, variant].append(one)
        names = distinct(name for name, _, _ in parts)
        return {
            name: self._series(name, observables[key[0]], own)
            for name, (key, own) in zip(names, parts.items(), strict=True)
        }

    def _measurement(self, observable: TableObservable, row: TableRow, experiment: int) -> _Measurement:
        overrides: dict[str, float | str] = {}
        for kind, placeholders in observable.placeholders.items():
            column = f"{kind}Parameters"
            if len(given := row.values(column)) != len(placeholders):
                row.fail(
                    column,
                    f"{observable.id} has {len(placeholders)} placeholder(s), not {len(given)}. Give a value for each.",
                )
            for name in (x for x in given if isinstance(x, str) and x not in self.parameters):
                row.fail(
                    column, f"there is no parameter '{shorten(name, 40)}'. {suggest(name, sorted(self.parameters))}"
                )
            overrides |= dict(zip(placeholders, given, strict=True))
        needed = {*observable.names["observable"], *observable.names["noise"], *overrides.values()}
        for name, is_empty in self.undefined.items():
            if name in needed and is_empty[experiment]:
                row.fail("simulationConditionId", f"this condition leaves {name} empty, which {observable.id} needs.")
        if "time" in observable.names["noise"] and "time" not in self.formulas:
            overrides["time"] = row.number("time")

        terms = {name: self._term(value) for name, value in overrides.items()}
        if (noise := self._formula(observable, "noise", terms).value) is not None:
            if not 1e-150 < noise < 1e150:
                place = (row, "noiseParameters") if "noiseParameters" in row.cells else (observable.row, "noiseFormula")
                place[0].fail(place[1], f"the noise comes to {noise:g}, and must be positive and finite. Correct it.")
            overrides = {name: overrides[name] for name in observable.placeholders["observable"]}
        return _Measurement(row, experiment, overrides, noise)

    def _term(self, value: float | str | None) -> Term:
        return constant(value) if isinstance(value, float) else Term(self.formulas.get(str(value), str(value)))

    def _formula(self, observable: TableObservable, kind: str, overrides: Mapping[str, Term]) -> Term:
        def meaning(sid: str) -> Term:
            if sid in overrides and (kind == "noise" or sid != "time"):
                return overrides[sid]
            if sid in self.formulas:
                return Term(self.formulas[sid])
            if sid == "time" or (sid in (observable.id, OBSERVABLE) and kind == "noise"):
                return Term("t" if sid == "time" else PREDICTION)
            hint = suggest(sid, self.formulas)
            raise ExpressionError(f"'{shorten(sid, 40)}' is in neither the model nor the parameter table. {hint}")

        try:
            term = self.mathematics.term(observable.trees[kind], _Meanings(meaning), {})
            term.within(SUM)  # which refuses what is not finite
        except ExpressionError as error:
            observable.row.fail(f"{kind}Formula", str(error))
        except RecursionError:
            observable.row.fail(f"{kind}Formula", "the formula is too long a chain. Simplify it.")
        return term * observable.base if kind == "noise" and observable.base else term

    def _series(self, name: str, observable: TableObservable, measurements: list[_Measurement]) -> MeasuredSeries:
        experiments, first = self.experiments, measurements[0]
        by_experiment = {one.experiment: one.overrides for one in measurements}
        terms = {}
        for placeholder in first.overrides:
            cells = [by_experiment.get(place, first.overrides)[placeholder] for place in range(len(experiments.all))]
            products = experiments.mixture(f"{placeholder.removesuffix('_' + observable.id)}_{name}", cells)
            terms[placeholder] = add([multiply(list(map(self._term, factors))) for factors in products])

        has_errors = len({one.noise for one in measurements}) > 1
        if first.noise is None:
            noise = self._formula(observable, "noise", terms).text
        else:
            noise = "0" if has_errors else repr(first.noise)
        rows = []
        for row, experiment, _, size in measurements:
            value = row.number("measurement")
            if observable.base and value <= 0:
                row.fail("measurement", f"{observable.id} is compared on a log scale, so this must be positive.")
            time = 0.0 if experiments.all[experiment].at_rest else row.number("time")
            rows.append({"time": time, "series": name, "group": experiment, "value": value, "line": row.line})
            if has_errors and size:  # a survey's error is that of the value, not of its logarithm
                rows[-1]["se"] = size * observable.sd * (value if observable.base else 1)
        at_rest = next((one.row for one in measurements if experiments.all[one.experiment].at_rest), None)
        return MeasuredSeries(observable, self._formula(observable, "observable", terms).text, noise, rows, at_rest)
