"""A formula over several strata, such as D/N or D[young], in the names of the expanded model."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from drinkfit.base.errors import shorten
from drinkfit.model.functions import symbol
from drinkfit.model.parser import ExpressionError, names_in, split_name
from drinkfit.model.strata.formulas import Localiser, Mean, Total, degree, is_count, names_levels, scaled, spelt
from drinkfit.model.strata.levels import RECORD, Strata, Stratum, names_of

_CALL = re.compile(r"(?<!\w)(?:mix|total|mean)\s*\(|\)\s*\[")


def spell_out(declaration: Mapping[str, Any], text: str, extra: Sequence[str] = ()) -> str:
    """Return a formula with only ordinary names in it. That of a model without strata is returned as it is.

    A count is summed over the strata that the formula names, or over all. A share is that of their people together.
    """
    if RECORD not in declaration:
        return text
    totals = Totals(declaration, extra)
    names = set(names_in(text))
    if not _CALL.search(text) and names <= {*totals.names, "t", "pi"}:
        # An ordinary name stands for itself, unless it is a rate's typical value beside a stratum's people.
        typical = {split_name(name)[0] for name in totals.names if "[" in name} & names
        if not typical or not any(map(totals.moves, names)):
            return text
    return spelt(totals.over(totals.read(text), totals.strata.all))


def refresh_totals(declaration: dict[str, Any]) -> None:
    """Write again the observables that span strata, after the names within the strata have changed."""
    totals = Totals(declaration)
    for name, text in totals.strata.totals.items():
        declaration["observables"][name]["value"] = spelt(totals.over(totals.read(text), totals.strata.all))


class Totals(Localiser):
    """Adds up formulas over the strata of an expanded declaration. `extra` are further parameters."""

    def __init__(self, declaration: Mapping[str, Any], extra: Sequence[str] = ()) -> None:
        self.names = names_of(declaration) | set(extra)
        super().__init__(Strata(**declaration[RECORD]), self.names)
        self._states, self._observables = declaration["states"], declaration["observables"]
        self._texts = {name: entry["value"] for name, entry in (declaration["define"] | self._observables).items()}
        self._moving: dict[str, bool] = {}

    def over(self, expression: sp.Expr, chosen: Sequence[Stratum]) -> sp.Expr:
        """Return a formula for some strata together."""
        if isinstance(expression, AppliedUndef):
            return self.over(expression.args[0], self.strata.select(split_name(expression.name)[1], chosen))
        if isinstance(expression, Mean):
            each = [self._own(scaled(expression.args[0], False, self.strata), stratum) for stratum in chosen]
            return self._weighted(each, chosen)
        own_formulas = {
            s: self.read(text)
            for s in expression.free_symbols
            if (text := self.strata.totals.get(s.name, s.name)) != s.name
        }
        if own_formulas:
            return self.over(expression.xreplace(own_formulas), chosen)
        if isinstance(expression, sp.Pow | sp.log) and is_count(expression.args[0], self.strata.counts, ()):
            return expression.func(*(self.over(part, chosen) for part in expression.args))  # as 1/N, or log(D)
        if not names_levels(expression):
            return self._together(expression, chosen)
        levels = {split_name(s.name)[1] for s in expression.free_symbols if "[" in s.name or self._is_local(s.name)}
        if len(levels) == 1 and not expression.atoms(AppliedUndef, Mean, Total):  # as in nu*A[young]/N[young]
            stems = {s: symbol(split_name(s.name)[0]) for s in expression.free_symbols}
            return self.over(expression.xreplace(stems), self.strata.select(levels.pop(), chosen))
        return expression.xreplace({part: self.over(part, chosen) for part in expression.args})

    def moves(self, name: str) -> bool:
        """Whether an ordinary name depends on the states."""
        if name not in self._moving:
            self._moving[name] = name in self._states or any(map(self.moves, names_in(self._texts.get(name, ""))))
        return self._moving[name]

    def _is_local(self, name: str) -> bool:
        return self.moves(self.strata.resolve(name, self.strata.all[0], self.known))

    def _together(self, expression: sp.Expr, chosen: Sequence[Stratum]) -> sp.Expr:
        strata = self.strata
        as_count = is_count(expression, strata.counts, strata.sizes)
        each = [self._own(scaled(expression, as_count, strata), stratum) for stratum in chosen]
        if len(set(each)) == 1:
            return each[0]
        if as_count:
            return sp.Add(*each)
        if not any(self.moves(s.name) for own in each for s in own.free_symbols):
            raise ExpressionError(
                f"{shorten(spelt(expression), 40)} differs between levels. Name one, as in "
                f"{shorten(spelt(each[0]), 40)}, or add up a count over the strata with total(...)."
            )
        each = [self._written_out(own) for own in each]
        if (pooled := self._of_sums(each, chosen)) is not None:
            return pooled
        above, below = zip(*map(sp.fraction, each), strict=True)
        if all(degree(part, strata.counts) == 1 for part in (*above, *below)):
            return sp.Add(*dict.fromkeys(above)) / sp.Add(*dict.fromkeys(below))
        return self._weighted(each, chosen)

    def _of_sums(self, each: Sequence[sp.Expr], chosen: Sequence[Stratum]) -> sp.Expr | None:
        """Return a share that is the same function of every stratum's states as that function of their sums."""
        stems = dict.fromkeys(split_name(name)[0] for name in self._states)
        states = [
            {stem: self.at(symbol(stem), stratum) for stem in stems if stem in self.strata.counts} for stratum in chosen
        ]
        shapes = {e.xreplace({s: symbol(stem) for stem, s in own.items()}) for e, own in zip(each, states, strict=True)}
        shape = shapes.pop()
        if shapes or degree(shape, self.strata.counts) != 0 or any(s.name in self._states for s in shape.free_symbols):
            return None
        return shape.xreplace({symbol(stem): sp.Add(*(own[stem] for own in states)) for stem in states[0]})

    def _weighted(self, each: Sequence[sp.Expr], chosen: Sequence[Stratum]) -> sp.Expr:
        if len(each) == 1:
            return each[0]
        weights = [self.people([stratum]) for stratum in chosen]
        return sp.Add(*(weight * own for weight, own in zip(weights, each, strict=True))) / sp.Add(*weights)

    def _own(self, expression: sp.Expr, stratum: Stratum) -> sp.Expr:
        """Return the formula in one stratum. An observable cannot name another, so those are written out."""
        own = self.at(expression, stratum)
        return own.xreplace(
            {s: self.read(self._texts[s.name]) for s in own.free_symbols if s.name in self._observables}
        )

    def _written_out(self, expression: sp.Expr) -> sp.Expr:
        defined = [s for s in expression.free_symbols if s.name in self._texts and self.moves(s.name)]
        return expression.xreplace({s: self._written_out(self.read(self._texts[s.name])) for s in defined})
