"""What costs and effects are: a study's [appraisal] table, or the same keywords of `appraise`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document, Key, to_number
from drinkfit.model.flows import named_flow
from drinkfit.model.model import Model
from drinkfit.model.parser import MAX_LENGTH, NAME, STEM, ExpressionError, Parser, names_in, normalise, substitute
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.study.clock import Clock
from drinkfit.study.scenarios import BASELINE

ONCE, YEARLY, RUNNING = "once", "a year", ""
MAX_PRIORS = 100
_NUMBERS = ("discount", "effect_discount", "willingness", "population")
_KEYS = ("doc", "cost", "effect", *_NUMBERS, "until", "priors", "scenario_costs")
_FLOW = re.compile(rf"\(\s*+(?:{NAME.pattern})?+\s*+->\s*+(?:{NAME.pattern})?+\s*+\)")
_TIMING = re.compile(r"\s(once|(?:a|per) year)$")
_OPERATORS = ("+", "-", "*", "/", "^", "**")


@dataclass(frozen=True)
class Tariff:
    """A cost or an effect, which may name flows, as in `300*(A -> R)`. In its `terms`, each of `flows` has a name."""

    text: str
    terms: tuple[str, ...]
    flows: Mapping[str, str]


@dataclass(frozen=True)
class Expense:
    """A cost that one scenario alone has. It is paid once, at a yearly rate, or at a rate in the model's time."""

    scenario: str
    formula: Tariff
    timing: str


@dataclass(frozen=True)
class Valuation:
    """How scenarios are valued. `priors` and `constants` are of the costs and weights."""

    doc: str
    cost: Tariff
    effect: Tariff
    expenses: tuple[Expense, ...]
    priors: Mapping[str, Prior]
    constants: Mapping[str, float]
    discount: float
    effect_discount: float
    willingness: float | None
    population: float | None
    until: float | None

    @property
    def formulas(self) -> tuple[Tariff, ...]:
        return self.cost, self.effect, *(expense.formula for expense in self.expenses)

    @property
    def names(self) -> set[str]:
        """The names in all its formulas."""
        return {name for formula in self.formulas for term in formula.terms for name in names_in(term)}


def read_appraisal(
    document: Document, model: Model, clock: Clock, scenarios: Collection[str], estimated: Collection[str]
) -> dict[str, Any]:
    """Check a study's [appraisal], and return its entries in plain types."""
    if not (table := document.table(key := ("appraisal",))):
        return {}
    valuation = read_valuation(document, key, model, clock, scenarios, estimated)
    check_used(document, key, model, valuation, document.table((*key, "priors")))
    entries = {name: dict(entry) if isinstance(entry, Mapping) else entry for name, entry in table.items()}
    return entries | ({} if valuation.until is None else {"until": clock.written(valuation.until)})


def read_valuation(
    document: Document, key: Key, model: Model, clock: Clock, scenarios: Collection[str], estimated: Collection[str]
) -> Valuation:
    """Read the table at `key`. `estimated` are the parameters that have a posterior."""
    table = document.table(key, _KEYS)
    priors, constants = _priors(document, (*key, "priors"), model, estimated)
    reader, formulas, expenses = _FormulaReader(model, [*priors, *constants]), {}, []
    for name, example in (("cost", "1200*D"), ("effect", "N - 0.2*D")):
        if name not in table:
            document.fail(key, f'the {name} is missing. Give its formula, such as "{example}".')
        with document.at((*key, name)):
            formulas[name] = reader.read(document.formula((*key, name)))
    for name in document.table((*key, "scenario_costs")):
        place = (*key, "scenario_costs", name)
        if name not in (BASELINE, *scenarios):
            document.fail(place, f"there is no such scenario. {suggest(name, [BASELINE, *scenarios])}")
        given = document.get(place)
        text = "; ".join(document.strings(place)) if isinstance(given, list | tuple) else document.formula(place)
        with document.at(place):
            expenses += [reader.expense(name, part) for part in text.split(";") if part.strip()]

    numbers = {name: _number(document, (*key, name)) for name in _NUMBERS if name in table}
    for name in ("discount", "effect_discount"):
        if not 0 <= numbers.get(name, 0) < 1:
            document.fail((*key, name), "a rate of discount lies from 0 to below 1. For 3.5% write 0.035.")
    if numbers.get("willingness", 0) < 0:
        document.fail((*key, "willingness"), "this cannot be negative. Write an effect that is a harm with a minus.")
    if numbers.get("population", 1) <= 0:
        document.fail((*key, "population"), "the population must be above 0.")
    return Valuation(
        doc=document.string((*key, "doc"), ""),
        cost=formulas["cost"],
        effect=formulas["effect"],
        expenses=tuple(expenses),
        priors=priors,
        constants=constants,
        discount=numbers.get("discount", 0.0),
        effect_discount=numbers.get("effect_discount", numbers.get("discount", 0.0)),
        willingness=numbers.get("willingness"),
        population=numbers.get("population"),
        until=clock.read(document, (*key, "until")) if "until" in table else None,
    )


def check_used(document: Document, key: Key, model: Model, valuation: Valuation, names: Collection[str]) -> None:
    """Refuse a prior, among `names`, that has no effect."""
    for name in names:
        if normalise(name) not in {*valuation.names, *model.parameters}:
            document.fail((*key, "priors", name), f"no cost or effect uses '{name}'. Use it, or remove it.")


def _number(document: Document, key: Key) -> float:
    given = document.get(key)
    if isinstance(given, str) and given.strip().endswith("%"):
        with document.at(key):
            return to_number(given.strip()[:-1]) / 100
    return document.number(key)


def _priors(
    document: Document, key: Key, model: Model, estimated: Collection[str]
) -> tuple[dict[str, Prior], dict[str, float]]:
    if len(table := document.table(key)) > MAX_PRIORS:
        document.fail(key, f"there are more than {MAX_PRIORS} entries. Use fewer.")
    priors, constants = {}, {}
    taken = {"t", "pi", *model.written, *model.inputs, *model.observables}
    for given, entry in table.items():
        name, place = normalise(given), (*key, given)
        if name in estimated:
            document.fail(place, f"{name} is estimated from the data. Give the cost or weight another name.")
        if name not in model.parameters and (name in taken or not STEM.fullmatch(name)):
            document.fail(place, "this must be a parameter, or a new name of letters, digits and _. Rename it.")
        if isinstance(entry, str) and re.match(r"\s*(?:pm\.)?[A-Za-z]", entry):
            with document.at(place):
                priors[name] = parse_prior(entry)
            if not _has_mean(priors[name]):
                document.fail(place, "this prior has no mean, and decisions rest on means. Use Gamma or LogNormal.")
        elif name in model.parameters:
            document.fail(place, f"{name} is a parameter of the model. Set it there, or use another name.")
        else:
            constants[name] = document.number(place)
    return priors, constants


def _has_mean(prior: Prior) -> bool:
    """With a mean, a quantile times the probability beyond it tends to 0."""
    near, far = (p * abs(prior.quantile([p, 1 - p])).max() for p in (1e-6, 1e-9))
    return bool(far < 0.9 * near)


class _FormulaReader:
    """Checks formulas in a model's names and some `extra` ones. A flow has the same name in all of them."""

    def __init__(self, model: Model, extra: Collection[str]) -> None:
        self.model, self.extra = model, list(extra)
        self.flows: dict[str, str] = {}
        taken = " ".join([*model.parameters, *model.written, *model.inputs, *model.observables, *extra])
        self.prefix = "flow"
        while self.prefix in taken:
            self.prefix += "_"

    def expense(self, scenario: str, text: str) -> Expense:
        text = " ".join(text.split())
        if not (timing := _TIMING.search(text)):
            return Expense(scenario, self.read(text), RUNNING)
        return Expense(scenario, self.read(text[: timing.start()]), ONCE if timing[1] == ONCE else YEARLY)

    def read(self, text: str) -> Tariff:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"the formula is longer than {MAX_LENGTH} characters. Shorten it.")
        written = normalise(text).replace("→", "->")
        plain = _FLOW.sub(self._named, f"({written})" if _FLOW.fullmatch(f"({written})") else written)
        if "->" in plain:
            raise ExpressionError("a flow in a formula stands in brackets of its own, as in 300*(D -> R).")
        plain = self.model.plain(plain, [*self.extra, *self.flows.values()])
        flows = {name: flow for flow, name in self.flows.items() if name in names_in(plain)}
        terms = _terms(plain) if self.model.strata else [plain]
        for term in terms:
            self._check(term, flows)
        return Tariff(written, tuple(terms), flows)

    def _named(self, found: re.Match[str]) -> str:
        flow = " ".join(found[0][1:-1].replace("->", " -> ").split())
        named_flow(self.model.flows, flow)
        return f"({self.flows.setdefault(flow, f'{self.prefix}{len(self.flows)}')})"

    def _check(self, term: str, flows: Collection[str]) -> None:
        model = self.model
        try:
            expression = model.expression(term, [*self.extra, *flows])
        except ExpressionError:
            model.expression(substitute(term, dict.fromkeys(flows, "t")), self.extra)  # the same, in the user's names
            raise
        # A flow is the total of its strata already, and must not be added up over them again.
        if model.strata and expression.has(*model.state_symbols) and set(flows) & set(names_in(term)):
            shown = substitute(term, {name: flow for flow, name in self.flows.items()})
            raise ExpressionError(
                f"with strata, a term has either flows or states, but {shorten(shown, 60)} has both. Multiply it out."
            )


def _terms(text: str) -> list[str]:
    """Split a sum. Over strata each term is added up by itself, as one may be a count and another a lump sum."""
    terms: list[list[str]] = [[]]
    depth = 0
    for token in Parser(text, {}).tokens:
        if token in ("+", "-") and not depth and terms[-1] and terms[-1][-1] not in _OPERATORS:
            terms.append([])
        depth += (token == "(") - (token == ")")
        terms[-1].append(token)
    return [" ".join(tokens) for tokens in terms]
