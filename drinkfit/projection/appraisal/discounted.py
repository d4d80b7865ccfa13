"""The discounted cost and effect of each scenario, draw by draw."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.model.changes import Change
from drinkfit.model.display import as_text
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.parser import names_in, split_name, substitute, suffixed
from drinkfit.model.rewrite import rewrite
from drinkfit.projection.extended import Extended
from drinkfit.projection.source import Source
from drinkfit.study.evidence.totals import Counting
from drinkfit.study.valuation import ONCE, YEARLY, Tariff, Valuation
from drinkfit.surveys.time_units import DAYS, unit_named


class Duration(NamedTuple):
    """When a scenario is in force."""

    begin: float
    end: float


def span_of(source: Source, changes: Sequence[Change]) -> Duration:
    """Return when the first of some changes begins, and when the last ends."""
    begins = (source.now if change.begin is None else change.begin for change in changes)
    ends = (np.inf if change.end is None else change.end for change in changes)
    return Duration(min(begins), max(ends))


def units_a_year(source: Source) -> float:
    """Return how many units of the model's time make a year; 1 if the unit is not known."""
    return DAYS["year"] / DAYS[unit_named(source.model.time_unit) or "year"]


def with_priors(source: Source, valuation: Valuation, draws: int, seed: int) -> Source:
    """Return the source with the costs and weights among its parameters, and with draws from their priors.

    Each prior is sampled in strata of equal probability, and by a stream of its own, whatever other priors there are.
    """
    count, drawn = len(source.people()) if source.run else draws, {}
    for name, prior in valuation.priors.items():
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        drawn[name] = prior.quantile((rng.permutation(count) + rng.uniform(size=count)) / count)
    flows = [name for formula in valuation.formulas for name in formula.flows]
    values = {**dict.fromkeys([*drawn, *flows], 1.0), **valuation.constants}
    added = {name: {"value": value} for name, value in values.items() if name not in source.model.parameters}
    return replace(source, model=rewrite(source.model, {}, parameters=added), draws={**source.draws, **drawn})


class Discounted(Extended):
    """Solves a source, as `with_priors` gives it, for the present values of its scenarios at `begin`.

    Three running totals are added to the model: the effect, the costs that grow with the population, and lump sums.
    """

    def __init__(
        self, source: Source, scenarios: Mapping[str, Sequence[Change]], valuation: Valuation, whole: Duration
    ) -> None:
        self.scenarios, self.valuation, self.whole = scenarios, valuation, whole
        self.spans = {name: span_of(source, own) if own else whole for name, own in scenarios.items()}
        changes = [change for own in scenarios.values() for change in own]
        texts = {term: _at_the_time(source, term) for formula in valuation.formulas for term in formula.terms}
        texts |= {flow: flow for formula in valuation.formulas for flow in formula.flows.values()}
        super().__init__(source, changes, as_text(source.model.people), {f"#{key}": x for key, x in texts.items()})

        self.cost, self.effect, *self.expenses = map(self._rate, valuation.formulas)
        self.counts_people = [rate.has(*self.changed.state_symbols) for rate in self.expenses]
        self._scale = valuation.population / source.people() if valuation.population else 1.0
        year = units_a_year(source)
        rates = {"cost": valuation.discount, "effect": valuation.effect_discount}
        self._forces = {name: np.log1p(rate) / year for name, rate in rates.items()}
        scaled, lump = self.cost, sp.S.Zero
        for place, expense in enumerate(valuation.expenses):
            if expense.timing != ONCE:
                first, last = self.spans[expense.scenario]
                is_due = Step(TIME - first) - (Step(TIME - last) if last < whole.end else 0)
                rate = symbol(f"{self._prefix}pays{place}") * is_due * self.expenses[place]
                rate /= year if expense.timing == YEARLY else 1
                scaled, lump = (scaled + rate, lump) if self.counts_people[place] else (scaled, lump + rate)
        since = sp.Max(TIME - whole.begin, 0)
        of_cost, of_effect = (
            Step(TIME - whole.begin) * sp.exp(-symbol(f"{self._prefix}force_{name}") * since) for name in rates
        )
        self.model = Counting(self.changed, (of_effect * self.effect, of_cost * scaled, of_cost * lump))

    def _rate(self, formula: Tariff) -> sp.Expr:
        flows = {symbol(name): self.rates[f"#{flow}"] for name, flow in formula.flows.items()}
        return sp.Add(*(self.rates[f"#{term}"] for term in formula.terms)).xreplace(flows)

    def present_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs and the effects, each (draws, scenarios)."""
        found, first = [], 0
        for name, own in self.scenarios.items():
            try:
                found.append(self._of(name, {first + place: change.size for place, change in enumerate(own)}))
            except SolveError as error:
                raise SolveError(
                    f"In '{shorten(name, 40)}': {error} Check too that the costs and the effect are always numbers."
                ) from None
            if not np.isfinite(found[-1]).all():
                raise InputError(f"In '{shorten(name, 40)}' a cost or the effect is not a number. Check its formula.")
            first += len(own)
        costs, effects = np.moveaxis(np.array(found), 0, -1)
        return costs, effects

    def _of(self, name: str, sizes: Mapping[int, float]) -> tuple[np.ndarray, np.ndarray]:
        own = {place: x for place, x in enumerate(self.valuation.expenses) if x.scenario == name}
        values = {f"force_{kind}": force for kind, force in self._forces.items()} | {f"pays{k}": 1.0 for k in own}
        p, begin = self.vectors(sizes), self.spans[name].begin
        for column, parameter in enumerate(self.model.parameters):
            if parameter.startswith(self._prefix) and (key := parameter.removeprefix(self._prefix)) in values:
                p[:, column] = values[key]
        at_first, at_last = np.moveaxis(self.states(p, np.array([begin, self.whole.end])), 1, 0)
        effect, scaled, lump = at_last[:, -3:].T
        cost, weight = scaled * self._scale + lump, np.exp(-self._forces["cost"] * (begin - self.whole.begin))
        for place in (place for place, expense in own.items() if expense.timing == ONCE):
            paid = self.model.function([self.expenses[place]])(begin, at_first, p)[:, 0]
            cost = cost + weight * paid * (self._scale if self.counts_people[place] else 1)
        return cost, effect * self._scale

    def wrongly_scaled(self) -> Iterator[str]:
        """Return the formulas that are scaled to the population, although a part of them does not grow with it."""
        model, valuation = self.changed, self.valuation
        if not valuation.population or self.source.model.remainders or not model.people.has(*model.state_symbols):
            return
        pairs = zip(valuation.formulas, [self.cost, self.effect, *self.expenses], strict=True)
        for (formula, rate), is_scaled in zip(pairs, [True, True, *self.counts_people], strict=True):
            p, y = self._typical()
            full, nobody = self.model.function([rate])(self.whole.begin, np.array([y, 1e-30 * y]), p)[:, 0]
            # In shares D/N is as good as D, but a constant is still suspect.
            has_constant = any(term != 0 and not term.has(*model.state_symbols) for term in sp.Add.make_args(rate))
            is_in_shares = np.allclose(self.source.people(), 1)
            if is_scaled and abs(nobody) > 1e-12 * abs(full) and (has_constant or not is_in_shares):
                yield formula.text

    def rewards_drinking(self) -> bool:
        """Whether the effect is larger with a person among some drinkers than anywhere else."""
        model = self.source.model
        p, y = self._typical()
        moved = y + 1e-4 * y.max() * np.vstack([np.zeros(len(y)), np.eye(len(y))])
        level, *others = self.model.function([self.effect])(self.whole.begin, moved, p)[:, 0]
        gains = dict(zip(self.model.states, np.array(others) - level, strict=True))
        sober = [gains[name] for name in model.person_states if name not in model.drinkers]
        sober += [0.0] * bool(model.remainders or not sober)
        return any(gains[name] > max(sober) + 1e-9 * abs(level) for name in model.drinkers)

    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first draw, and its initial state with some people in every class."""
        p = self.vectors({})[0]
        y = self.model.initial_state(p)
        return p, y + 1e-3 * self.source.people()[0]


def _at_the_time(source: Source, text: str) -> str:
    """Return a formula in which a rate that varies in time has its value at the time."""
    varying = {split_name(name)[0] for name in source.study.varying.entries} if source.study else set()
    return substitute(text, {x: suffixed(x, "_t") for x in names_in(text) if split_name(x)[0] in varying})
