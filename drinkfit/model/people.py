"""Who is a person: which states count people, and what the population is.

The evidence is weighed in this order: a declaration; a class that was eliminated, as in 1 - D - R; a total that the
model defines or divides by; the flows that lead to and from the drinkers. What these leave open is guessed, and said.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from drinkfit.model.declaration import Parts
from drinkfit.model.display import as_text
from drinkfit.model.flows import exact_transfers, gains_and_losses, multiplied_out
from drinkfit.model.functions import symbol

# Names and descriptions count only where the structure leaves a choice.
DEAD = re.compile(r"(?<![a-z])(dead|death|died|decease|mortal|fatal)", re.IGNORECASE)
MOVED = re.compile(r"(?<![a-z])(e?migra|abroad)", re.IGNORECASE)
_COUNTER = re.compile(r"(?<![a-z])(cum(?![b-t])|cumul|tally|counter)", re.IGNORECASE)

States = frozenset[sp.Symbol]
Links = Iterable[tuple[sp.Symbol, sp.Symbol]]


@dataclass(frozen=True)
class Population:
    """The number of people, the states that count them, and what had to be assumed."""

    size: sp.Expr
    states: tuple[str, ...]
    note: str | None
    remainders: tuple[sp.Expr, ...]  # an eliminated class as the rates spell it, such as 1 - D - R


def size_as_text(size: sp.Expr, states: Sequence[sp.Symbol]) -> str:
    """Write a number of people, with a plain sum in the order of the states."""
    terms = sp.Add.make_args(size)
    return " + ".join(s.name for s in states if s in terms) if set(terms) <= set(states) else as_text(size)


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
        self.starts = dict(zip(self.equations, parts.initial, strict=True))
        self.states = frozenset(self.equations)
        self.drinkers = frozenset(map(symbol, parts.declaration["drinkers"]))
        self.tallies = find_tallies(self.equations, self.drinkers)
        self.doubts: list[str] = []

        self.gains, self.losses = gains_and_losses(self.equations)
        self.absorbing = frozenset(s for s in self.states - self.drinkers if not self._can_be_left(s))
        defined = [parts.scope[name] for name in parts.declaration["define"]]
        self.mixing_sums = self._sums(_denominators(parts.rhs))
        self.observed_sums = self._sums(_denominators(parts.observables.values()))
        self.named_sums = self._sums([*defined, *parts.observables.values()])

        self.links = self._links()
        anchors = self.drinkers or {source for source, _ in self.links} or (self.states - self.tallies)
        backwards = [(target, source) for source, target in self.links]
        self.upstream = _reach(anchors, backwards)  # those who drink, or may come to
        self.linked = _reach(anchors, [*self.links, *backwards])

    def population(self) -> Population:
        declared = self.parts.people
        if declared is not None and (counted := declared.free_symbols & self.states) & self.upstream:
            return Population(declared, self._names(counted | self.drinkers), None, ())
        eliminated, remainders = self._eliminated()
        within = frozenset().union(*eliminated)
        totals = self._total_states()
        persons = self._persons(within or self._total(), frozenset(totals))
        if declared is not None:
            return Population(declared, self._names(persons - declared.free_symbols), None, remainders)

        size = sp.Add(*eliminated.values(), *(persons - within))
        if not eliminated and (wholes := [state for state, is_their_sum in totals.items() if not is_their_sum]):
            size = sp.Add(*wholes)
            self._doubt(wholes, "taken for the total, of which a class is left out")
        elif len(eliminated) > 1 and all(whole == 1 for whole in eliminated.values()):
            self.doubts.append("the groups are taken to be of equal size")
        elif not eliminated and self._recruits_from_nowhere(persons):
            size = sp.S.One if self._starts_below_one(persons) else size
            self.doubts.append("no state holds those who may start to drink")
        elif not eliminated and self._tends_to_one(persons) and self._starts_below_one(persons):
            self.doubts.append('if the states are shares and a class is left out, it is "1" instead')
        return Population(size, self._names(persons), self._note(size), remainders)

    def _note(self, size: sp.Expr) -> str | None:
        if not self.doubts:
            return None
        text = size_as_text(size, list(self.equations))
        return (
            f"The population is assumed to be {text}: {'; '.join(self.doubts)}. "
            f'To confirm or correct that, put people = "{text}" at the top of the model file.'
        )

    def _persons(self, total: States, excluded: States) -> States:
        """Return the states of a total, if there is one, and those that the flows add to it."""
        if total:
            self._doubt(self.upstream - total, "counted, though outside the model's total")
        sure = self.upstream | total
        others = self._ordered(self.states - sure - self.absorbing - excluded)
        mobile = (sure - self.absorbing) | {state for state in others if self._is_living(state, sure, bool(total))}
        if not total:
            constant = (state for state in self.states - sure if self.equations[state] == 0 and self.starts[state] != 0)
            self._doubt(constant, "constant, and not counted")
        ends = self._ordered(self.absorbing & self.linked)
        return sure | mobile | {state for state in ends if self._holds_the_living(state, mobile, total)}

    def _is_living(self, state: sp.Symbol, sure: States, has_total: bool) -> bool:
        """Judge a state that can be left, but that is outside any total and leads nobody to drink."""
        is_linked, is_mortal = state in self.linked, self._is_mortal(state, sure)
        if is_linked and not has_total:
            if is_mortal or not self._common_rates(sure):
                return True
            is_class = state in self.tallies  # and not a variable that acts on the rates
            self._doubt({state}, "counted, though it lacks the others' death rate" if is_class else "not counted")
            return is_class
        if has_total and not (is_linked and is_mortal and not self._is_called(state, MOVED)):
            self._doubt({state} & self.linked, "not counted, as it is outside the model's total")
            return False
        is_response = not is_linked and state not in self.tallies and self.equations[state].has(*self.drinkers)
        if is_mortal and not is_response and not self._is_called(state, _COUNTER):
            self._doubt({state}, "counted, for dying at the others' rate")
            return True
        self._doubt({state}, "not counted" + ("" if is_linked else ", as nobody moves in or out"))
        return False

    def _is_mortal(self, state: sp.Symbol, persons: States) -> bool:
        """Whether a state is left at a named rate at which most people leave, or all who do not drink."""
        shared = self._common_rates(persons) | self._common_rates(persons - self.drinkers)
        return bool(shared & self._rates_of_leaving(state))

    def _total_states(self) -> dict[sp.Symbol, bool]:
        """Find states that follow the whole population. Say of each whether the classes add up to it."""
        classes, found = self.linked - self.absorbing, {}
        change = sp.Add(*(self.equations[state] for state in classes))
        for state in self._ordered(self.states - self.linked - self.absorbing):
            gap = self.equations[state].xreplace({state: sp.Add(*classes)}) - change
            if sp.Add(*multiplied_out(gap)) == 0:
                found[state] = True
            elif state in _denominators(self.equations[d] for d in self.drinkers) and self._is_mortal(state, classes):
                found[state] = False
        return found

    def _holds_the_living(self, state: sp.Symbol, living: States, total: States) -> bool:
        """Judge a state that people enter and never leave."""
        is_gone = self._is_gone(state, living)
        if state in total:
            if is_gone:
                self._doubt({state}, "counted, as in the model's total, but may hold the dead")
            return True
        if total:
            named = self.named_sums
            if not is_gone and (
                not total <= frozenset().union(*named) or any(own > total and state in own for own in named)
            ):
                self._doubt({state}, "taken for those who have died or left, as the rates leave it out")
            return False
        if is_gone or self._is_beside_recovery(state, living):
            self._doubt({state}, "taken for those who have died or left")
            return False
        self._doubt({state}, "never left, and taken for living people rather than the dead or a count")
        return True

    def _doubt(self, states: Iterable[sp.Symbol], verdict: str) -> None:
        if names := self._names(states):
            self.doubts.append(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {verdict}")

    def _links(self) -> list[tuple[sp.Symbol, sp.Symbol]]:
        """Return the pairs of states between which people move."""
        if self.parts.flows:
            return [(symbol(f.source), symbol(f.target)) for f in self.parts.flows if f.source and f.target]
        summed = frozenset().union(*self.mixing_sums, *self.observed_sums, *self.named_sums)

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
                self.starts[state] == 0,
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

    def _common_rates(self, persons: States) -> set[sp.Expr]:
        """Return the named rates at which people leave most of the states: their death rate."""
        counts = Counter(rate for person in persons for rate in self._rates_of_leaving(person) if rate.free_symbols)
        return {rate for rate, count in counts.items() if 2 * count > len(persons)}

    def _is_gone(self, state: sp.Symbol, living: States) -> bool:
        """Whether a state that nobody leaves looks like the dead: it is called so, or everybody else is mortal."""
        if self._is_called(state, DEAD) or self._is_called(state, MOVED):
            return True
        described = self.parts.declaration["parameters"]
        docs = [described[s.name].get("doc", "") for s in self.equations[state].free_symbols if s.name in described]
        if docs and all(DEAD.search(doc) or MOVED.search(doc) for doc in docs):
            return True
        return len(living) > 1 and all(self._rates_of_leaving(person) for person in living)

    def _is_beside_recovery(self, state: sp.Symbol, living: States) -> bool:
        """Whether a state starts empty, and is fed by drinkers who have a separate way to stop."""
        sources = {source for source, target in self.links if target == state}
        if self.starts[state] != 0 or not sources <= self.drinkers:
            return False
        recovered = {target for source, target in self.links if source in self.drinkers} & (living - self.drinkers)
        rates = self.equations[state].free_symbols - self.states
        return bool(recovered) and not any(self.equations[other].has(*rates) for other in recovered)

    def _is_called(self, state: sp.Symbol, words: re.Pattern[str]) -> bool:
        return bool(words.search(f"{state.name} {self.parts.declaration['states'][state.name].get('doc', '')}"))

    def _sums(self, expressions: Iterable[sp.Expr]) -> list[States]:
        """Return the states of each expression that is a plain sum of them."""
        return [frozenset(e.args) for e in expressions if e.is_Add and self.states.issuperset(e.args)]

    def _total(self) -> States:
        """Return the states of the total that the rates divide by, or else of one that holds all who may drink."""
        sober = self.upstream - self.drinkers

        def mixed(sums: Sequence[States]) -> list[States]:
            return [own for own in sums if own & (sober or self.upstream) and own & (self.drinkers or self.upstream)]

        if sums := mixed(self.mixing_sums):
            mixing = frozenset().union(*sums)
            mobile = mixing | (self.linked - self.absorbing)
            wider = [own for own in (*self.observed_sums, *self.named_sums) if mixing < own <= mobile]
            return mixing.union(*wider)
        for sums in map(mixed, (self.observed_sums, self.named_sums)):
            if whole := [own for own in sums if own >= self.linked - self.absorbing]:
                return min(whole, key=lambda own: (len(own), self._names(own)))
            if (union := frozenset().union(*sums)) >= self.linked - self.absorbing:
                return union
        return frozenset()

    def _eliminated(self) -> tuple[dict[States, sp.Expr], tuple[sp.Expr, ...]]:
        """Find remainders such as 1 - D - R or N - D - R.

        Return each one's states with the whole that they share, and the remainders as they are written.
        """
        found: dict[States, dict[sp.Expr, sp.Expr]] = defaultdict(dict)
        may_drink = set()
        for state in self._ordered(self.linked - self.absorbing):
            for product in self.equations[state].atoms(sp.Mul):
                for factor in (factor for factor in product.args if factor.is_Add):
                    if not (remainder := self._remainder(factor)):
                        continue
                    members, whole = remainder
                    others = (product / factor).free_symbols
                    if state in self.drinkers or (others & self.drinkers and state not in others):
                        may_drink.add(members)
                    elif state in others or members in self.mixing_sums:
                        continue  # births that crowding limits, as in r*S*(1 - N/K)
                    found[members][factor] = whole
        chosen: dict[States, sp.Expr] = {}
        for members in sorted(found, key=lambda members: (-len(members), self._names(members))):
            group = _reach(members, [(target, source) for source, target in self.links if target in self.upstream])
            if group <= members and not any(members & other for other in chosen):
                chosen[members] = min(found[members].values(), key=sp.default_sort_key)
        if not self.upstream <= frozenset().union(*chosen):
            return {}, ()
        if any(members not in may_drink and whole != 1 for members, whole in chosen.items()):
            self.doubts.append("what the states lack of it is taken for a class that is left out")
        return chosen, tuple(sorted((x for members in chosen for x in found[members]), key=sp.default_sort_key))

    def _remainder(self, expression: sp.Expr) -> tuple[States, sp.Expr] | None:
        """Read c*(whole - D - R) as its states and the whole, which may be a state of its own."""
        for over in (sp.S.One, *self._ordered(expression.free_symbols - self.drinkers)):  # 1 - D/N as well as N - D
            terms = [term * over for term in multiplied_out(expression)]
            taken = [t.as_independent(*self.states, as_Add=False) for t in terms if t.could_extract_minus_sign()]
            members, scales = frozenset(state for _, state in taken), {-scale for scale, _ in taken}
            if len(scales) == 1 and members <= self.states and members & (self.drinkers or self.upstream):
                whole = sp.Add(*(t for t in terms if not t.could_extract_minus_sign())) / scales.pop()
                if whole.is_number or whole.is_Symbol or (whole.is_Add and not whole.has(*self.states)):
                    return (members, whole) if whole != 0 and whole not in self.upstream else None
        return None

    def _recruits_from_nowhere(self, persons: States) -> bool:
        """Whether no state holds people who have not drunk, though all drink or drinkers bring in others."""
        if not self.drinkers or persons - _reach(self.drinkers, self.links):
            return False
        if persons <= self.drinkers:
            return True
        return any(target == shape for shape in self.drinkers for target, _ in self.gains.get(shape, []))

    def _tends_to_one(self, persons: States) -> bool:
        """Whether births equal the death rate, as they do in shares, and some people leave at a further rate."""
        births = sp.Add(*(gain for target, gain in self.gains.get(sp.S.One, []) if target in persons))
        leaving = set().union(*map(self._rates_of_leaving, persons))
        return births in self._common_rates(persons) and len(leaving) > 1

    def _starts_below_one(self, persons: States) -> bool:
        values = {symbol(name): entry["value"] for name, entry in self.parts.declaration["parameters"].items()}
        total = sp.sympify(sp.Add(*(self.starts[state] for state in persons)).xreplace(values))
        return bool(total.is_real and total < 1 - 1e-6)

    def _ordered(self, states: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        wanted = set(states)
        return [state for state in self.equations if state in wanted]

    def _names(self, states: Iterable[sp.Symbol]) -> tuple[str, ...]:
        return tuple(state.name for state in self._ordered(states))


def _denominators(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    return [power.base for expression in expressions for power in expression.atoms(sp.Pow) if power.exp.is_negative]
