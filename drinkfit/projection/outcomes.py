"""What a projection counts: prevalence, the time that people spend in it, and those who die or leave."""

import re
from collections.abc import Sequence

import sympy as sp

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.flows import Flow, multiplied_out
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.people import DEAD, MOVED, size_as_text


def default_prevalence(model: Model) -> str:
    """Return the observable `prevalence`, or else the drinkers' share of the population."""
    if "prevalence" in model.observables:
        return "prevalence"
    if not model.drinkers:
        raise InputError(f'{model.name} names no drinkers. Say what to project, as in --prevalence "D/N".')
    if model.strata:  # in one stratum's names, so that it holds for each as well as for all
        share = default_prevalence(rebuilt(dict(model.strata.template)))
        return share if model.people.has(*model.state_symbols) else f"mean({share})"
    drinking, people = (size_as_text(x, model.state_symbols) for x in (model.headcount(model.drinkers), model.people))
    return drinking if model.people == 1 else f"({drinking})/({people})"


def people_affected(model: Model, share: sp.Expr, people: sp.Expr) -> sp.Expr:
    """Return the number of people in a prevalence. A share of one group is not a share of everybody."""
    persons = set(map(symbol, model.person_states))

    def is_headcount(expression: sp.Expr) -> bool:
        terms = sp.Add.make_args(expression)
        return persons.issuperset(terms) and model.headcount(term.name for term in terms) == expression

    above, below = sp.fraction(sp.together(share))
    return above if is_headcount(below) or (below == 1 and is_headcount(above)) else share * people


class Departures:
    """The rates at which people die or emigrate, by name, and `notes` on how they were told apart.

    `flows` are those of `model`, or of the same model with changed rates.
    """

    def __init__(self, model: Model, flows: Sequence[Flow]) -> None:
        self._model, self._flows = model, flows
        self.rates: dict[str, sp.Expr] = {}
        self.notes: list[str] = []
        counted = [state.name for state in model.state_symbols if model.people.has(state)]
        has_remainder = not set(model.person_states) <= set(counted)
        if has_remainder and (len(counted) != 1 or model.people != symbol(counted[0])):
            self.notes.append("Deaths are not counted: with a class eliminated, those who leave a state may join it.")
            return
        # A model may keep its dead in the total that it divides by. They have died all the same.
        sources = {flow.source for flow in flows}
        self._living = [name for name in counted if name in sources or not self._is_said(name, DEAD)]
        dying, moving = self._split()
        if (deaths := sp.Add(*dying.values())) != 0:
            self.rates["deaths"] = deaths
            if has_remainder:  # the total is a state, and what it loses in proportion to itself is everybody's risk
                excess = sp.Add(*(term for term in multiplied_out(deaths) if not term.has(model.people)))
            else:
                excess = self._excess(dying)
            if excess != 0:
                self.rates["excess deaths"] = excess
        if moving != 0:
            self.rates["emigrants"] = moving
        ends = dict.fromkeys(f.target for f in flows if dying.get(f.source or "", 0) != 0 and self._leaves(f))
        if named := [name for name in ends if name]:
            self.notes.append(f"Deaths include all who move to {shorten(', '.join(named))}.")

        if deaths != 0 and not has_remainder and (entered := self._entered_from_drinking()):
            self.notes.append(
                f"Deaths are too many if those who enter {shorten(', '.join(entered))} come from another state. If so, "
                "write the move as one flow."
            )

    def _entered_from_drinking(self) -> list[str]:
        """Return the states that people enter from outside, at a rate that depends on drinkers alone."""
        states, drinkers = set(self._model.state_symbols), set(map(symbol, self._model.drinkers))
        entries = (flow for flow in self._flows if flow.source is None and flow.target in self._living)
        return list(dict.fromkeys(str(f.target) for f in entries if set() < f.rate.free_symbols & states <= drinkers))

    def _leaves(self, flow: Flow) -> bool:
        return flow.source in self._living and flow.target not in self._living

    def _is_said(self, name: str, words: re.Pattern[str]) -> bool:
        return bool(words.search(f"{name} {self._model.describe(name)}"))

    def _split(self) -> tuple[dict[str, sp.Expr], sp.Expr]:
        """Return each state's deaths, and those who leave by a rate or for a state that is described as emigration."""
        dying, moving = dict.fromkeys(self._living, sp.S.Zero), sp.S.Zero
        names = (*self._model.parameters, *set(self._model.states) - set(self._living))
        abroad = {name for name in names if self._is_said(name, MOVED) and not self._is_said(name, DEAD)}
        for flow in filter(self._leaves, self._flows):
            source = str(flow.source)
            weight = self._model.people.diff(symbol(source))
            for term in multiplied_out(flow.rate) if abroad else [flow.rate]:
                if flow.target in abroad or term.has(*map(symbol, abroad)):
                    moving += weight * term
                else:
                    dying[source] += weight * term
        return dying, moving

    def _excess(self, dying: dict[str, sp.Expr]) -> sp.Expr:
        """Return the deaths beyond those that each state would have at the rate of the non-drinkers it comes from."""
        model = self._model
        if not model.drinkers or not (references := self._non_drinkers()):
            return sp.S.Zero
        each = {name: _tidy(deaths / model.headcount([name])) for name, deaths in dying.items()}
        excess = sp.S.Zero
        for name in self._living:
            usual = {each[other] for other in self._nearest(name, references)}
            if len(usual) > 1:
                self.notes.append(f"Excess deaths are not counted: those in {name} have no one death rate to exceed.")
                return sp.S.Zero
            excess += _tidy((each[name] - usual.pop()) * model.headcount([name]))
        return excess

    def _non_drinkers(self) -> set[str]:
        """Return the states of people who have never drunk, or who count as such again."""
        drinkers, moves = set(self._model.drinkers), self._moves()
        sober = set(self._living) - drinkers
        rings = _rings(drinkers, moves)
        never = sober - set().union(*rings)
        at_risk = set().union(*_rings(drinkers, [(target, source) for source, target in moves]))
        never |= {flow.target for flow in self._flows if flow.source not in self._living} & sober & at_risk
        ageing = [(source, target) for source, target in moves if target in sober & at_risk]
        # In a closed loop, take the state that lies farthest from drinking.
        return set().union(*_rings(never, ageing)) or next(
            (ring & sober for ring in rings[::-1] if ring & sober), set()
        )

    def _nearest(self, name: str, references: set[str]) -> set[str]:
        rings = _rings({name}, [(target, source) for source, target in self._moves()])
        return next((ring & references for ring in rings if ring & references), references)

    def _moves(self) -> list[tuple[str, str]]:
        return [(str(f.source), str(f.target)) for f in self._flows if {f.source, f.target} <= set(self._living)]


def _rings(start: set[str], moves: Sequence[tuple[str, str]]) -> list[set[str]]:
    """Return `start`, the states that are one move from it, those that are two, and so on."""
    rings, seen = [start], set(start)
    while ring := {target for source, target in moves if source in rings[-1]} - seen:
        rings.append(ring)
        seen |= ring
    return rings


def _tidy(expression: sp.Expr) -> sp.Expr:
    return sp.Add(*multiplied_out(expression))
