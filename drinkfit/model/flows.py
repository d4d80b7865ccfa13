"""Flows between states, and their recovery from a model written as equations."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

import sympy as sp

from drinkfit.base.errors import suggest
from drinkfit.model.algebra.expressions import symbols_in
from drinkfit.model.parser import ExpressionError, normalise
from drinkfit.model.strata.levels import named_among

_MAX_TERMS = 200
_MAX_BRANCHES = 8  # of the gains that may share one loss, as p*g*D and (1 - p)*g*D do

# By a term's dependence on the states: who gains or loses by it, and with what coefficient.
Gains = dict[sp.Expr, list[tuple[sp.Symbol, sp.Expr]]]
Losses = dict[sp.Expr, dict[sp.Symbol, sp.Expr]]


@dataclass(frozen=True)
class Flow:
    """People who move at `rate` per unit of time. None stands for the world outside the model."""

    source: str | None
    target: str | None
    rate: sp.Expr


def named_flow(flows: Sequence[Flow], text: str) -> sp.Expr | None:
    """Return the rate of the flow that text such as "D -> R" or "A ->" names; None if the text has no arrow."""
    source, arrow, target = (part.strip() for part in normalise(text).replace("→", "->").partition("->"))
    if not arrow:
        return None
    ends = {end for flow in flows for end in (flow.source, flow.target) if end}
    sources, targets = (named_among(end, ends) if end else [None] for end in (source, target))
    if rates := [flow.rate for flow in flows if flow.source in sources and flow.target in targets]:
        return sp.Add(*rates)
    known = dict.fromkeys(f"{flow.source or ''} -> {flow.target or ''}".strip() for flow in flows)
    raise ExpressionError(f"the model has no such flow. {suggest(text, known)}")


def equations_from(flows: Sequence[Flow], states: Sequence[str]) -> list[sp.Expr]:
    """Return each state's derivative: what flows in, less what flows out."""
    terms: dict[str | None, list[sp.Expr]] = defaultdict(list)
    for flow in flows:
        terms[flow.target].append(flow.rate)
    for flow in flows:
        terms[flow.source].append(-flow.rate)
    return [sp.Add(*terms[state]) for state in states]


def gains_and_losses(equations: Mapping[sp.Symbol, sp.Expr]) -> tuple[Gains, Losses]:
    """Sort the terms of the equations by their sign and by their dependence on the states."""
    states = set(equations)
    gains: Gains = defaultdict(list)
    losses: Losses = defaultdict(dict)
    for state, equation in equations.items():
        for term in _terms(equation, states, state):
            coefficient, shape = term.as_independent(*symbols_in(term) & states, as_Add=False)
            if _is_negative(coefficient):
                losses[shape][state] = losses[shape].get(state, 0) - coefficient
            elif coefficient != 0:
                gains[shape].append((state, coefficient))
    return gains, losses


def exact_transfers(
    equations: Mapping[sp.Symbol, sp.Expr], claimants: Sequence[sp.Symbol]
) -> list[tuple[sp.Symbol, sp.Symbol]]:
    """Return (source, target) wherever one state loses just what another gains, or what several gain together.

    Each loss is given out once, to the `claimants` in their order.
    """
    gains, losses = gains_and_losses(equations)
    links = []
    for shape, terms in gains.items():
        left = dict(losses[shape])
        unmet: list[tuple[sp.Symbol, sp.Expr]] = []
        for newest in sorted(terms, key=lambda term: claimants.index(term[0])) if left else ():
            sizes = range(len(unmet) + 1 if len(unmet) < _MAX_BRANCHES else 1)
            for branches in ((*others, newest) for size in sizes for others in combinations(unmet, size)):
                gain = sp.Add(*(coefficient for _, coefficient in branches))
                donor = next((s for s in left if s != newest[0] and contains(left[s], gain)), None)
                if donor is not None:
                    left[donor] -= gain
                    links += [(donor, target) for target, _ in branches if target != donor]
                    unmet = [term for term in unmet if term not in branches]
                    break
            else:
                unmet.append(newest)
    return list(dict.fromkeys(links))


def flows_from(equations: Mapping[sp.Symbol, sp.Expr], persons: Collection[str] | None = None) -> list[Flow]:
    """Split equations into flows that add up to them exactly.

    A gain in one state is a transfer from another if that one loses a term with the same dependence on
    the states and a parameter in common. Other gains and losses cross the model's border. A state that is not
    among `persons` is served last, and only with the very term that is lost: it may count a flow, or price it.
    """
    gains, losses = gains_and_losses(equations)
    others = {state for state in equations if persons is not None and state.name not in persons}
    rates: dict[tuple[str | None, str | None], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for shape, terms in gains.items():
        left = dict(losses[shape])
        for target, gain in sorted(terms, key=lambda term: (term[0] in others, not _matches(term[1], losses[shape]))):
            if target in others:
                can_end = not equations[target].has(target)
                donors = [s for s, loss in left.items() if (can_end or s in others) and contains(loss, gain)]
            else:
                donors = [s for s, loss in left.items() if s not in others and _can_supply(loss, gain)]
            donors = [s for s in donors if s != target]
            donor = min(donors, key=lambda s: gain not in sp.Add.make_args(left[s]), default=None)
            if donor is not None:
                left[donor] = sp.expand_mul(left[donor] - gain)
            rates[donor.name if donor is not None else None, target.name] += gain * shape
        losses[shape] = left
    for shape, remaining in losses.items():
        for state, loss in remaining.items():
            rates[state.name, None] += loss * shape
    return [Flow(source, target, rate) for (source, target), rate in rates.items() if rate != 0]


def multiplied_out(expression: sp.Expr) -> list[sp.Expr]:
    """Return the terms of an expression with its products of sums multiplied out, unless they are too many."""
    if expression.is_Add:
        return [term for part in expression.args for term in multiplied_out(part)]
    if not expression.is_Mul:
        return [expression]
    choices = [multiplied_out(factor) for factor in expression.args]
    if prod(map(len, choices)) > _MAX_TERMS:
        return [expression]
    return [sp.Mul(*factors) for factors in product(*choices)]


def _is_negative(coefficient: sp.Expr) -> bool:
    """Whether a coefficient is written as a loss. SymPy turns -(1 - p) into p - 1."""
    number, rest = coefficient.as_coeff_Mul()
    turned = sum(factor.is_Add and factor.as_coeff_Add()[0] == -1 for factor in sp.Mul.make_args(rest))
    return bool(number < 0) != bool(turned % 2)


def contains(loss: sp.Expr, gain: sp.Expr) -> bool:
    """Whether every term of the gain is among those of the loss."""
    held, wanted = (sp.Add(*multiplied_out(x)).as_coefficients_dict() for x in (loss, gain))
    return all(size != 0 and held.get(term, 0) / size >= 1 - 1e-12 for term, size in wanted.items())


def _matches(gain: sp.Expr, losses: Mapping[sp.Symbol, sp.Expr]) -> bool:
    return any(gain in sp.Add.make_args(loss) for loss in losses.values())


def _can_supply(loss: sp.Expr, gain: sp.Expr) -> bool:
    if gain.is_number:
        return bool(loss.as_coeff_Add()[0] >= gain - 1e-12)
    return bool(loss.free_symbols & gain.free_symbols) or (loss.is_number and loss != 0)


def _terms(expression: sp.Expr, states: set[sp.Symbol], own: sp.Symbol) -> list[sp.Expr]:
    """Multiply out sums, but keep shares such as (1 - p), and births such as mu*(S + D + R), whole."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part, states, own)]
    if not expression.is_Mul:
        return [expression]
    coefficient, shape = expression.as_independent(*symbols_in(expression) & states, as_Add=False)
    is_total = shape.is_Add and own in shape.args and states.issuperset(shape.args)
    births = is_total and not coefficient.could_extract_minus_sign()
    choices = []
    for factor in expression.args:
        is_share = factor.is_Add and states.isdisjoint(symbols_in(factor)) and factor.as_coeff_Add()[0] != 0
        choices.append([factor] if is_share or (births and factor == shape) else _terms(factor, states, own))
    if prod(map(len, choices)) > _MAX_TERMS:
        return [expression]
    return [sp.Mul(*factors) for factors in product(*choices)]
