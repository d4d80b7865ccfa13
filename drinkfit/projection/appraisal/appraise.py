"""Cost-effectiveness analysis of scenarios, under the draws of a run and the priors of costs and weights."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.forecasting.drift import drifting
from drinkfit.model.document import Document
from drinkfit.model.model import Values
from drinkfit.projection.appraisal.discounted import Discounted, Duration, span_of, with_priors
from drinkfit.projection.appraisal.frontier import (
    EFFICIENT,
    chances,
    net_benefits,
    regrets,
    standings,
    willingness_range,
    without_noise,
)
from drinkfit.projection.appraisal.regression import error_of_mean
from drinkfit.projection.project import HORIZON, Scenarios, parse_scenarios
from drinkfit.projection.source import Source, SourceLike, Time, load_source
from drinkfit.sampling.diagnostics import interval
from drinkfit.study.valuation import Valuation, check_used, read_valuation
from drinkfit.surveys.time_units import unit_named

Named = Mapping[str, Any] | str | Sequence[str]
_FEW_DRAWS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Tabled):
    """The costs and effects of scenarios, and the choice between them. Whatever is "extra" is beyond the baseline's.

    Attributes:
        table: A row for each `scenario`, with its mean `cost` and `effect`. `status` is "efficient", "dominated",
            "extendedly dominated" or "the same". An efficient scenario's `icer` is its ratio of mean differences
            `versus` the next cheaper efficient one; a dominated one is worse than `versus`. Then come `extra_cost`,
            `extra_effect` and their ratio `icer_vs_baseline`. With a willingness to pay there are also the mean
            `net_benefit` over the baseline, and `p_best`, the probability that it is the highest.
        intervals: `scenario, quantity, mean, lower, upper` (95%), and the Monte Carlo `error` of the mean.
        acceptability: `willingness, scenario, p_best, net_benefit, chosen, evpi`. The rows that are `chosen` have the
            highest mean net benefit, and make the acceptability frontier.
        draws: `draw, scenario, cost, effect, extra_cost, extra_effect`: the cost-effectiveness plane.
        parameters: A row for each draw, and a column for each uncertain parameter, cost and weight.
        willingness: The willingness to pay for a unit of effect, if one was given.
        best: The scenario with the highest mean net benefit at that willingness; or None.
        begin: When the first change begins. Costs and effects count from then, and are discounted to then.
        recommendation: The choice, in a sentence or two.
        cautions: What the choice rests on that the data did not inform, and what may be wrong.
        notes: The recommendation, what the numbers are, and the cautions.
    """

    table: pd.DataFrame
    intervals: pd.DataFrame
    acceptability: pd.DataFrame
    draws: pd.DataFrame
    parameters: pd.DataFrame
    willingness: float | None
    best: str | None
    begin: float
    recommendation: str
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    _source: Source = field(kw_only=True)

    def benefits(self, willingness: float) -> np.ndarray:
        """Return each scenario's net benefit over the baseline, as (draws, scenarios).

        Args:
            willingness: The willingness to pay for a unit of effect.
        """
        costs, effects = (self.draws[name].to_numpy().reshape(-1, len(self.table)) for name in ("cost", "effect"))
        return net_benefits(costs, effects, willingness)


@repeatable
def appraise(
    source: SourceLike,
    scenarios: Scenarios | None = None,
    *,
    cost: str | None = None,
    effect: str | None = None,
    discount: float | str | None = None,
    until: Time | None = None,
    willingness: float | None = None,
    scenario_costs: Named | None = None,
    priors: Named | None = None,
    effect_discount: float | str | None = None,
    population: float | None = None,
    draws: int = 4000,
    group: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = 0,
) -> Appraisal:
    """Compare scenarios by their discounted costs and effects, draw by draw.

    Both are integrals from the first change to `until`, weighted by (1 + discount)^-t, with each scenario's own rates.
    What is not given comes from the study's [appraisal], [scenarios] and [projection].

    Args:
        source: A run or its folder; or a model or a study, at its fixed values.
        scenarios: As for `project`. A plan of `control` is given as its `scenario`.
        cost: The cost in a unit of the model's time, as a formula that may name flows: "1200*D + 300*(D -> R)".
        effect: Likewise the effect, of which more is better: "N - 0.2*D". A harm takes a minus sign: "-D".
        discount: The rate of discount, such as 0.035 or "3.5%". It is yearly where the model's unit of time is known,
            and otherwise for one unit. By default 0.
        until: The end. By default 20 units of time after the last observation or the first change.
        willingness: The willingness to pay for a unit of effect, at which a scenario is chosen.
        scenario_costs: What a scenario costs besides, while it is in force: by name, or as texts such as
            "treatment: 2e6 once; 5e5 a year; 300*(D -> R)".
        priors: Priors or numbers for further names in the formulas: by name, or as texts such as
            "c=Gamma(mu=1200, sigma=300)". A parameter of the model that was not estimated may have a prior too.
        effect_discount: The rate for effects, if it is not that for costs.
        population: The people at the start, to scale to. A scenario's cost that names no state or flow is not scaled.
        draws: The most of a run's draws to use; without a run, the number of draws from `priors`.
        group: The group of a joint fit.
        preset: A named set of values in a model.
        values: A model's parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When a model's initial values hold. By default 0, or the study's start.
        seed: Of the draws from `priors`.

    Returns:
        The appraisal, whose `table` begins with `scenario, cost, effect, icer`.

    Examples:
        >>> import drinkfit
        >>> scenarios = ["treatment: phi*2 from 10", "campaign: beta*0.9 from 10"]  # with costs as an illustration
        >>> result = drinkfit.appraise(
        ...     "sanchez2007", scenarios, cost="500*D + 9000*(D -> R)", effect="N - 0.2*D", discount=0.035, until=30,
        ...     scenario_costs="campaign: 1e5 a year", willingness=20_000,
        ... )
        >>> result.table[["scenario", "status", "versus"]]
            scenario     status    versus
        0   baseline  dominated  campaign
        1  treatment  efficient  campaign
        2   campaign  efficient
        >>> result.best
        'treatment'
    """
    loaded, seed = load_source(source, group, preset, values, start, draws), choose_seed(seed)
    parsed = parse_scenarios(loaded, scenarios)
    if not (changes := [change for own in parsed.values() for change in own]):
        raise InputError("There is nothing to compare. Give a scenario, as in --scenario 'treatment: phi*2'.")
    given = {"cost": cost, "effect": effect, "discount": discount, "effect_discount": effect_discount}
    given |= {"until": until, "willingness": willingness, "population": population}  # type: ignore[dict-item]
    valuation = _valuation(loaded, list(parsed)[1:], given, _named(scenario_costs, ":"), _named(priors, "="))
    begin = span_of(loaded, changes).begin
    end = max(begin, loaded.now) + HORIZON if valuation.until is None else valuation.until
    for name, own in parsed.items():
        if own and not (first := span_of(loaded, own).begin) < end:
            raise InputError(f"until is {end:g}, but '{shorten(name, 40)}' begins at {first:g}. Choose a later end.")

    priced = with_priors(loaded, valuation, draws, seed)
    discounted = Discounted(priced, parsed, valuation, Duration(begin, end))
    costs, effects = map(without_noise, discounted.present_values())
    names, willingness = list(parsed), valuation.willingness
    quantities = {"cost": costs, "effect": effects}
    quantities |= {f"extra_{name}": x - x[:, :1] for name, x in quantities.items()}
    plane = pd.DataFrame({"draw": np.repeat(np.arange(len(costs)), len(names)), "scenario": names * len(costs)})
    plane = plane.assign(**{name: x.ravel() for name, x in quantities.items()})
    table, best = _table(names, costs, effects), None
    if willingness is None:
        recommendation = _by_willingness(table)
    else:
        benefits = quantities["net_benefit"] = net_benefits(costs, effects, willingness)
        table = table.assign(net_benefit=benefits.mean(0), p_best=chances(benefits))
        best, recommendation = names[benefits.mean(0).argmax()], _recommendation(names, benefits, willingness)

    doubts = list(_doubts(loaded, discounted, effects))
    for doubt in doubts:
        warn(doubt)
    levers = list(dict.fromkeys(change.rate for change in changes))
    cautions = [*doubts, *loaded.beyond_inputs(end), *loaded.cautions(levers)]
    if not loaded.run:
        cautions.append(f"No data informed {shorten(', '.join(levers))}, so the effects rest on assumed values.")
    notes = [recommendation, *filter(None, [valuation.doc]), *_conventions(loaded, discounted, len(costs)), *cautions]
    return Appraisal(
        table,
        _intervals(names, quantities),
        _acceptability(names, costs, effects, willingness),
        plane,
        pd.DataFrame(dict(priced.draws)),
        willingness,
        best,
        begin,
        recommendation,
        tuple(cautions),
        tuple(notes),
        _source=loaded,
    )


def _named(given: Named | None, sign: str) -> dict[str, Any]:
    """Read texts such as "treat: 2e6 once" or "c=1200". A scenario's costs add up."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    found: dict[str, str] = {}
    for text in given if isinstance(given, list | tuple) else [given]:
        name, _, entry = (part.strip() for part in (str(text).rpartition if sign == ":" else str(text).partition)(sign))
        if not (name and entry) or (name in found and sign == "="):
            example = "treatment: 2e6 once" if sign == ":" else "c=Gamma(mu=1200, sigma=300)"
            raise InputError(f"'{shorten(text, 60)}' cannot be read. Begin with a name of its own, as in '{example}'.")
        found[name] = f"{found[name]}; {entry}" if name in found else entry
    return found


def _valuation(
    source: Source, scenarios: list[str], given: Mapping[str, Any], costs: Mapping[str, Any], priors: Mapping[str, Any]
) -> Valuation:
    """Read the keywords that were given, over what the study says."""
    study, entries = source.study, dict[str, Any]()
    if study:
        entries = {name: study.projection[name] for name in ("population", "until") if name in study.projection}
        if "until" in entries:
            entries["until"] = study.clock.written(entries["until"])
        entries |= study.appraisal
    entries |= {name: value for name, value in given.items() if value is not None}
    absent = set(study.scenarios if study else ()) - set(scenarios)
    kept = {name: text for name, text in entries.get("scenario_costs", {}).items() if name not in absent}
    entries |= {"scenario_costs": {**kept, **costs}, "priors": {**entries.get("priors", {}), **priors}}
    document, estimated = Document(entries, "appraise"), study.priors if study and source.run else ()
    valuation = read_valuation(document, (), source.model, source.clock, scenarios, estimated)
    check_used(document, (), source.model, valuation, priors)
    used = {*valuation.names, *source.model.parameters}
    return replace(valuation, priors={name: prior for name, prior in valuation.priors.items() if name in used})


def _table(names: list[str], costs: np.ndarray, effects: np.ndarray) -> pd.DataFrame:
    cost, effect = costs.mean(0), effects.mean(0)
    found, extra_cost, extra_effect = standings(cost, effect), cost - cost[0], effect - effect[0]
    return pd.DataFrame(
        {
            "scenario": names,
            "cost": cost,
            "effect": effect,
            "icer": [own.icer for own in found],
            "status": [own.status for own in found],
            "versus": ["" if own.versus is None else names[own.versus] for own in found],
            "extra_cost": extra_cost,
            "extra_effect": extra_effect,
            "icer_vs_baseline": extra_cost / np.where(extra_effect == 0, np.nan, extra_effect),
        }
    )


def _intervals(names: list[str], quantities: Mapping[str, np.ndarray]) -> pd.DataFrame:
    rows = [
        (name, quantity, x[:, place].mean(), *interval(x[:, place]), error_of_mean(x[:, place]))
        for place, name in enumerate(names)
        for quantity, x in quantities.items()
        if place or quantity in ("cost", "effect")
    ]
    return pd.DataFrame(rows, columns=["scenario", "quantity", "mean", "lower", "upper", "error"])


def _acceptability(names: list[str], costs: np.ndarray, effects: np.ndarray, given: float | None) -> pd.DataFrame:
    rows = []
    for willingness in willingness_range(costs, effects, given):
        benefits = net_benefits(costs, effects, willingness)
        means, evpi = benefits.mean(0), regrets(benefits).mean()
        for place, chance in enumerate(chances(benefits)):
            rows.append((willingness, names[place], chance, means[place], place == means.argmax(), evpi))
    return pd.DataFrame(rows, columns=["willingness", "scenario", "p_best", "net_benefit", "chosen", "evpi"])


def amount(x: float) -> str:
    """Write a sum for a sentence, to three digits."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if 0.9995 * size <= abs(x) < 999.5 * size:
            return f"{x / size:.3g} {word}"
    return f"{float(f'{x:.3g}'):,.0f}" if 100 <= abs(x) < 1e6 else f"{x:.3g}"


def _by_willingness(table: pd.DataFrame) -> str:
    cheapest, *others = table[table["status"] == EFFICIENT].sort_values("cost").itertuples()
    if not others:
        return f"On average {cheapest.scenario} costs least and gains most, so it is best at any willingness to pay."
    steps = ", ".join(f"{row.scenario} from {amount(row.icer)}" for row in others)
    return f"The best choice turns on the willingness to pay for a unit of effect: {cheapest.scenario} from 0, {steps}."


def _recommendation(names: list[str], benefits: np.ndarray, willingness: float) -> str:
    best, second = np.argsort(-benefits.mean(0), kind="stable")[:2]
    is_uncertain, own = len(benefits) > 1, benefits[:, best]
    text = f"At a willingness to pay of {willingness:,.10g} for a unit of effect, {names[best]} has the highest "
    text += "expected " * is_uncertain + "net benefit"
    if best:
        low, high = map(amount, interval(own))
        text += f": {amount(own.mean())} above the baseline's" + f" (95% interval {low} to {high})" * is_uncertain
    chance = chances(benefits)
    share = "over 99%" if 0.99 < chance[best] < 1 else f"{chance[best]:.0%}"
    text += f". It is the best in {share} of draws." if is_uncertain else "."
    if chance.max() > chance[best]:
        text += f" {names[chance.argmax()]} is best more often, in {chance.max():.0%}, but gains less on average."
    lead = own - benefits[:, second]
    if lead.mean() <= 2 * error_of_mean(lead):
        text += f" Its lead over {names[second]} is within the error of the computation."
    return text


def _conventions(source: Source, discounted: Discounted, count: int) -> Iterator[str]:
    """Say what the numbers are."""
    valuation, (begin, end), unit = discounted.valuation, discounted.whole, unit_named(source.model.time_unit)
    cost, effect = (shorten(formula.text, 200) for formula in (valuation.cost, valuation.effect))
    scale = "for each person at the start" if np.allclose(source.people(), 1) else "for the model's population"
    scale = f"for {valuation.population:,.10g} people at the start" if valuation.population else scale
    yield (
        f"The cost is {cost} and the effect {effect}, each per {unit or 'unit of time'}; more effect is better. "
        f"They are totalled from {begin:g} to {end:g}, {scale}."
    )
    period = "a year" if unit else "for each unit of time"
    if valuation.discount != valuation.effect_discount:
        rates = f"{100 * valuation.discount:g}% {period}, and effects at {100 * valuation.effect_discount:g}%"
        yield f"Costs are discounted to {begin:g} at {rates}."
    else:
        rate = f"Both are discounted to {begin:g} at {100 * valuation.discount:g}% {period}."
        yield rate if valuation.discount else "Nothing is discounted."
    if not unit:
        yield "The model states no known time_unit, so its unit is taken for a year."
    elif unit != "year":
        yield f"An effect that counts people comes out in person-{unit}s, and the ratios are costs for one of those."
    if source.clock.origin:
        yield f"Times are in {source.clock.label}."
    for name in dict.fromkeys(expense.scenario for expense in valuation.expenses):
        parts = (f"{x.formula.text} {x.timing}".strip() for x in valuation.expenses if x.scenario == name)
        first, last = discounted.spans[name]
        yield f"From {first:g} to {min(last, end):g}, {name} also costs {shorten('; '.join(parts), 200)}."
    if valuation.expenses and (free := set(list(discounted.spans)[1:]) - {x.scenario for x in valuation.expenses}):
        yield f"No cost of its own is given for {shorten(', '.join(sorted(free)))}."
    if count == 1:
        yield "The values are fixed, so there are no intervals."
    else:
        yield f"The figures are means of {count:,} draws. They allow for the parameters, not for a wrong model."
    if source.run and drifting(source.run.design):
        yield "The fit's drift is left out."


def _doubts(source: Source, discounted: Discounted, effects: np.ndarray) -> Iterator[str]:
    valuation = discounted.valuation
    if (effects.mean(0) < effects.mean(0)[0]).any() and discounted.rewards_drinking():
        yield (
            f"The effect, {shorten(valuation.effect.text, 60)}, rises with the number who drink, and more of it "
            "counts as better. If it is a harm, write it with a minus sign."
        )
    for text in discounted.wrongly_scaled():
        yield (
            f"{shorten(text, 60)} is scaled to the population as a whole, but a part of it does not count people. "
            "Write numbers of people, not shares, and give a lump sum as a scenario's cost of its own."
        )
    if not (valuation.population or all(discounted.counts_people)) and np.allclose(source.people(), 1):
        yield "The model is in shares, so lump sums count for each person. Give --population if they do not."
    in_dynamics = {s.name for e in (*source.model.rhs, *source.model.initial) for s in e.free_symbols}
    if source.run and (refitted := [name for name in valuation.priors if name in in_dynamics]):
        yield (
            f"The fit held {', '.join(refitted)} fixed, and the draws from the prior take no account of the data. "
            "If that moves the fitted years, estimate it in the study instead."
        )
    if discounted.source.draws and len(effects) < _FEW_DRAWS:
        yield f"With {len(effects)} draws the means and probabilities are rough. Use {_FEW_DRAWS} or more."
