"""Who is a person: which states count people, and what the population is.

The evidence is weighed in this order: a declaration; a class that was eliminated, as in 1 - D - R; a total that the
model defines or divides by; the flows that lead to and from the drinkers. What these leave open is guessed, and said.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from drinkfit.model.declaration import Parts
from drinkfit.model.display import as_text
from drinkfit.model.flows import exact_transfers, gains_and_losses, multiplied_out
from drinkfit.model.functions import symbol

_GONE = re.compile(r"(?<![a-z])(dead|death|died|decease|mortal|fatal|emigra)", re.IGNORECASE)
_COUNTER = re.compile(r"(?<![a-z])(cum(?![b-t])|cumul|tally|counter)", re.IGNORECASE)

States = frozenset[sp.Symbol]
Links = Iterable[tuple[sp.Symbol, sp.Symbol]]


@dataclass(frozen=True)
class Population:
    """The number of people, the states that count them, and what had to be assumed."""

    size: sp.Expr
    states: tuple[str, ...]
    note: str | None


def find_tallies(equations: Mapping[sp.Symbol, sp.Expr], drinkers: States) -> States:
    """Return the states that are not drinkers and that no other state depends on, unless that is a tally too."""
    needs = {state: rate.free_symbols - {state} for state, rate in equations.items()}
    if not drinkers:  # with nothing to anchor the model, keep every state that has dynamics of its own
        drinkers = frozenset(state for state, rate in equations.items() if rate.has(state))
    kept = set(equations)
    while idle := kept - drinkers - set().union(*(needs[state] for state in kept)):
        kept -= idle
    return frozenset(equations.keys() - kept) if kept else frozenset()


def find_population(parts: Parts) -> Population:
    """Return the population as declared, or else as inferred."""
    return _Census(parts).population()


def _reach(start: Iterable[sp.Symbol], links: Links) -> States:
    """Return `start` and whatever a chain of links leads to from it."""
    found, links = set(start), list(links)
    while new := {target for source, target in links if source in found} - found:
        found |= new
    return frozenset(found)


class _Census:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.equations = dict(zip(map(symbol, parts.declaration["states"]), parts.rhs, strict=True))
        self.states = frozenset(self.equations)
        self.drinkers = frozenset(map(symbol, parts.declaration["drinkers"]))
        self.tallies = find_tallies(self.equations, self.drinkers)
        self.doubts: list[str] = []

        self.gains, self.losses = gains_and_losses(self.equations)
        self.absorbing = frozenset(s for s in self.states - self.drinkers if not self._can_be_left(s))
        defined = [parts.scope[name] for name in parts.declaration["define"]]
        self.mixing_sums = self._sums(_denominators(parts.rhs))
        self.other_sums = [self._sums(_denominators(parts.observables.values()))]
        self.other_sums.append(self._sums([*defined, *parts.observables.values()]))

        self.links = self._links()
        anchors = self.drinkers or {source for source, _ in self.links} or (self.states - self.tallies)
        backwards = [(target, source) for source, target in self.links]
        self.upstream = _reach(anchors, backwards)  # those who drink, or may come to
        self.linked = _reach(anchors, [*self.links, *backwards])

    def population(self) -> Population:
        declared = self.parts.people
        if declared is not None and (counted := declared.free_symbols & self.states) & self.upstream:
            return Population(declared, self._names(counted | self.drinkers), None)
        eliminated = self._eliminated()
        within = frozenset().union(*eliminated)
        persons = self._persons(within or self._total())
        if declared is not None:
            return Population(declared, self._names(persons - declared.free_symbols), None)

        size = sp.Add(*eliminated.values(), *(persons - within))
        if len(eliminated) > 1 and all(whole == 1 for whole in eliminated.values()):
            self.doubts.append("the groups are taken to be of equal size")
        if not eliminated and self._recruits_from_nowhere(persons):
            size = sp.S.One if self._starts_as_shares(persons) else size
            self.doubts.append("no state holds those who may start to drink")
        return Population(size, self._names(persons), self._note(size))

    def _note(self, size: sp.Expr) -> str | None:
        if not self.doubts:
            return None
        text = (
            " + ".join(self._names(size.args)) if size.is_Add and self.states.issuperset(size.args) else as_text(size)
        )
        return (
            f"The population is assumed to be {text}: {'; '.join(self.doubts)}. "
            f'To confirm or correct that, put people = "{text}" at the top of the model file.'
        )

    def _persons(self, total: States) -> States:
        """Return the states of a total, if there is one, and those that the flows add to it."""
        sure = self.upstream | total
        if total and (apart := self.upstream - total):
            self._doubt(apart, "counted, though outside the model's total")
        living = set(sure)
        for state in self._ordered(self.states - sure - self.absorbing):
            is_linked, is_mortal = state in self.linked, self._dies_like(state, sure)
            if is_linked and not total:
                living.add(state)
            elif is_mortal and (is_linked or not total) and not self._is_called(state, _COUNTER):
                living.add(state)
                self._doubt({state}, "counted, for dying at the others' rate")
            elif is_linked or not (total or state in self.tallies):
                self._doubt({state}, "not counted" + ("" if is_linked else ", as nobody moves in or out"))

        for state in self._ordered(self.absorbing & self.linked):
            is_gone = self._is_gone(state, frozenset(living) - self.absorbing)
            if state in total and is_gone:
                self._doubt({state}, "counted, as in the model's total, but may hold the dead")
            elif not total and is_gone:
                self._doubt({state}, "taken for those who have died or left")
            elif not total:
                living.add(state)
                self._doubt({state}, "never left, and taken for living people rather than the dead or a count")
        if not total and (constant := {s for s in self.absorbing - self.linked - living if self.equations[s] == 0}):
            self._doubt(constant & self.tallies, "constant, and not counted")
        return frozenset(living)

    def _doubt(self, states: Iterable[sp.Symbol], verdict: str) -> None:
        if names := self._names(states):
            self.doubts.append(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {verdict}")

    def _links(self) -> list[tuple[sp.Symbol, sp.Symbol]]:
        """Return the pairs of states between which people move."""
        if self.parts.flows:
            return [(symbol(f.source), symbol(f.target)) for f in self.parts.flows if f.source and f.target]
        summed = frozenset().union(*self.mixing_sums, *self.other_sums[0], *self.other_sums[1])
        starts = dict(zip(self.equations, self.parts.initial, strict=True))

        def claim(state: sp.Symbol) -> tuple[bool, ...]:
            """A counter repeats the term of a real transfer. Of the two, the likelier class of people gets it."""
            return (
                state not in self.drinkers,
                not any(state in total for total in self.mixing_sums),
                state in self.tallies,
                not any(self.gains.get(shape) and shape.has(state) for shape in self._ways_out(state)),
                state in self.absorbing,
                state not in summed,
                self._is_called(state, _COUNTER),
                starts[state] == 0,
            )

        return exact_transfers(self.equations, sorted(self.equations, key=claim))

    def _ways_out(self, state: sp.Symbol) -> list[sp.Expr]:
        return [shape for shape, losers in self.losses.items() if state in losers]

    def _can_be_left(self, state: sp.Symbol) -> bool:
        if self.parts.flows:
            return any(flow.source == state.name for flow in self.parts.flows)
        return any(shape.has(state) for shape in self._ways_out(state))

    def _rates_of_leaving(self, state: sp.Symbol) -> set[sp.Expr]:
        """Return the terms of a state's loss for each person, but for those that another living state gains."""
        lost = set(multiplied_out(self.losses.get(state, {}).get(state, sp.S.Zero)))
        moved = [gain for target, gain in self.gains.get(state, []) if (state, target) in self._among_living]
        return lost - {term for gain in moved for term in multiplied_out(gain)} - {sp.S.Zero}

    @property
    def _among_living(self) -> set[tuple[sp.Symbol, sp.Symbol]]:
        return {link for link in self.links if link[1] not in self.absorbing}

    def _dies_like(self, state: sp.Symbol, persons: States) -> bool:
        """Whether a state is left at a named rate at which most people leave too."""
        rates = [self._rates_of_leaving(person) for person in persons]
        named = (rate for rate in self._rates_of_leaving(state) if rate.free_symbols)
        return any(2 * sum(rate in own for own in rates) > len(rates) for rate in named)

    def _is_gone(self, state: sp.Symbol, living: States) -> bool:
        """Whether a state that nobody leaves looks like the dead: it is called so, or everybody else is mortal."""
        if self._is_called(state, _GONE):
            return True
        described = self.parts.declaration["parameters"]
        rates = [described[s.name].get("doc", "") for s in self.equations[state].free_symbols if s.name in described]
        if rates and all(_GONE.search(doc) for doc in rates):
            return True
        return len(living) > 1 and all(self._rates_of_leaving(person) for person in living)

    def _is_called(self, state: sp.Symbol, words: re.Pattern[str]) -> bool:
        return bool(words.search(f"{state.name} {self.parts.declaration['states'][state.name].get('doc', '')}"))

    def _sums(self, expressions: Iterable[sp.Expr]) -> list[States]:
        """Return the expressions that are plain sums of states, apart from parameters that are added to them."""
        found = []
        for expression in expressions:
            terms = [term for term in sp.Add.make_args(expression) if term.free_symbols & self.states]
            if len(terms) > 1 and self.states.issuperset(terms):
                found.append(frozenset(terms))
        return found

    def _total(self) -> States:
        """Return the states of the total that the rates divide by, or else of one that holds all who may drink."""
        sober = self.upstream - self.drinkers

        def mixed(sums: Sequence[States]) -> list[States]:
            return [own for own in sums if own & (sober or self.upstream) and own & (self.drinkers or self.upstream)]

        if sums := mixed(self.mixing_sums):
            mixing = frozenset().union(*sums)
            wider = [
                own for tier in self.other_sums for own in tier if own > mixing and not (own - mixing) & self.absorbing
            ]
            return min((own for own in wider if own <= self.linked | mixing), key=len, default=mixing)
        for sums in map(mixed, self.other_sums):
            if whole := [own for own in sums if own >= self.linked - self.absorbing]:
                return min(whole, key=lambda own: (len(own), self._names(own)))
            if (union := frozenset().union(*sums)) >= self.linked - self.absorbing:
                return union
        return frozenset()

    def _eliminated(self) -> dict[States, sp.Expr]:
        """Find remainders such as 1 - D - R or N - D - R; return each one's states with the whole that they share."""
        found: dict[States, set[sp.Expr]] = defaultdict(set)
        for state in self._ordered(self.linked - self.absorbing):
            for product in self.equations[state].atoms(sp.Mul):
                if state not in self.drinkers and product.has(state) and state in product.args:
                    continue  # logistic births, as in r*S*(1 - N/K)
                for factor in product.args:
                    if factor.is_Add and (remainder := self._remainder(factor)):
                        found[remainder[0]].add(remainder[1])
        chosen: dict[States, sp.Expr] = {}
        for members in sorted(found, key=lambda members: (-len(members), self._names(members))):
            group = _reach(members, [(b, a) for a, b in self.links if b in self.upstream])
            if group <= members and not any(members & other for other in chosen):
                chosen[members] = min(found[members], key=sp.default_sort_key)
        return chosen if self.upstream <= frozenset().union(*chosen) else {}

    def _remainder(self, expression: sp.Expr) -> tuple[States, sp.Expr] | None:
        """Read c*(whole - D - R) as its states and the whole, which may be a state of its own."""
        for over in (sp.S.One, *(expression.free_symbols & self.states) - self.drinkers):  # 1 - D/N as well as N - D
            terms = [term * over for term in multiplied_out(expression)]
            taken = [t.as_independent(*self.states, as_Add=False) for t in terms if t.could_extract_minus_sign()]
            members, scales = frozenset(state for _, state in taken), {-scale for scale, _ in taken}
            if len(scales) == 1 and members <= self.states and members & (self.drinkers or self.upstream):
                whole = sp.Add(*(t for t in terms if not t.could_extract_minus_sign())) / scales.pop()
                if whole.is_number or whole.is_Symbol or (whole.is_Add and not whole.has(*self.states)):
                    return (members, whole) if whole != 0 and whole not in self.upstream else None
        return None

    def _recruits_from_nowhere(self, persons: States) -> bool:
        """Whether drinkers bring in new drinkers, and yet nobody enters drinking who has not drunk before."""
        if not self.drinkers or persons - _reach(self.drinkers, self.links):
            return False
        brought = (shape for shape, gains in self.gains.items() if any(s in self.drinkers for s, _ in gains))
        return any(shape in self.drinkers and (shape, shape) in self._own_gains for shape in brought)

    @property
    def _own_gains(self) -> set[tuple[sp.Expr, sp.Symbol]]:
        return {(shape, state) for shape, gains in self.gains.items() for state, _ in gains}

    def _starts_as_shares(self, persons: States) -> bool:
        values = {symbol(name): entry["value"] for name, entry in self.parts.declaration["parameters"].items()}
        starts = (start for state, start in zip(self.equations, self.parts.initial, strict=True) if state in persons)
        total = sp.Add(*starts).xreplace(values)
        return bool(sp.sympify(total).is_real and total < 1)

    def _ordered(self, states: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        wanted = set(states)
        return [state for state in self.equations if state in wanted]

    def _names(self, states: Iterable[sp.Symbol]) -> tuple[str, ...]:
        return tuple(state.name for state in self._ordered(states))


def _denominators(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    return [power.base for expression in expressions for power in expression.atoms(sp.Pow) if power.exp.is_negative]
