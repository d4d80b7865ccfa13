"""Formulas that hold in every stratum: how they are read, and how they scale with a stratum's size."""

from collections.abc import Collection, Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from drinkfit.model.display import as_text
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.parser import Parser, join_name, names_in, split_name
from drinkfit.model.strata.levels import Strata, Stratum


class Mix(sp.Function):
    """The mean of a formula over one stratum's contacts."""

    is_real = True


class Total(sp.Function):
    """The sum of a formula over all strata."""

    is_real = True


class Mean(sp.Function):
    """The mean of a formula over strata, weighted by their populations."""

    is_real = True


_ACROSS = {"mix": Mix, "total": Total, "mean": Mean}


class _Reader(Parser):
    """Keeps mix(), total() and mean(), and reads (formula)[levels] as a call of a function named [levels]."""

    def _call(self, name: str) -> sp.Expr:
        if name not in _ACROSS:
            return super()._call(name)
        self.expect("(")
        inner = self.sum()
        self.expect(")")
        return _ACROSS[name](inner)

    def _atom(self) -> sp.Expr:
        atom = super()._atom()
        if self.peek() != "[" or self.peek(-1) != ")":
            return atom
        levels = ""
        while self.peek() not in ("]", ""):
            levels += self.take()
        self.expect("]")
        return sp.Function(f"{levels}]", real=True)(atom)


def read_formula(text: str, stems: Collection[str], strata: Strata) -> sp.Expr:
    """Parse a formula in names that may have levels. Definitions stay names."""
    named = [name for name in names_in(text) if split_name(name)[0] in stems]
    for name in named:
        strata.select(split_name(name)[1])
    reader = _Reader(text, {"t": TIME} | {name: symbol(name) for name in (*sorted(stems), *named)})
    expression = reader.sum()
    reader.finish()
    return expression


def spelt(expression: sp.Expr) -> str:
    """Write a formula so that it is read back with every digit."""
    return as_text(expression, exact=True)


def stems_in(*expressions: sp.Expr) -> set[str]:
    """Return the names in some formulas, without their levels."""
    return {split_name(s.name)[0] for expression in expressions for s in expression.free_symbols}


def names_levels(expression: sp.Expr) -> bool:
    """Whether a formula picks out strata of its own, outside total()."""
    if isinstance(expression, Mean | AppliedUndef):
        return True
    if expression.is_Symbol:
        return "[" in expression.name
    return not isinstance(expression, Total) and any(map(names_levels, expression.args))


def degree(expression: sp.Expr, counts: Collection[str]) -> float | None:
    """Return k if multiplying the `counts` by c multiplies the formula by c^k; None if there is no such k."""
    if expression.is_Symbol:
        return float(split_name(expression.name)[0] in counts)
    parts = [degree(part, counts) for part in expression.args]
    if not any(part != 0 for part in parts):
        return 0.0
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    if expression.is_Mul:
        return sum(known)
    if expression.is_Pow:
        return known[0] * float(expression.exp) if expression.exp.is_number else None
    is_additive = isinstance(expression, sp.Add | sp.Min | sp.Max | Mix | Total)
    return known[0] if is_additive and len(set(known)) == 1 else None


def is_count(expression: sp.Expr, counts: Collection[str], sizes: Collection[str]) -> bool:
    """Whether a formula is a number of people or events, rather than a share or a rate for each person.

    Such a number vanishes with the population, at least in proportion to it.
    """

    def order(part: sp.Expr) -> float:
        if part.is_Symbol:
            return float(split_name(part.name)[0] in {*counts, *sizes})
        if part.is_Mul:
            return sum(map(order, part.args))
        if part.is_Pow:
            return order(part.base) * (float(part.exp) if part.exp.is_number else 1)
        if isinstance(part, sp.Add | sp.Max | Mix | Total):
            return min(order(term) for term in part.args if term != 0) if any(part.args) else 0.0
        return max(map(order, part.args)) if isinstance(part, sp.Min) else 0.0

    return bool(stems_in(expression) & set(counts)) and order(expression) > 1 - 1e-9


def scaled(expression: sp.Expr, as_count: bool, strata: Strata) -> sp.Expr:
    """Return the formula for a stratum that is the whole model, scaled to another population.

    With a scale w, a count f(y) becomes w f(y/w), and anything else f(y/w). Most formulas are that already.
    """
    if not strata.scales_rates or degree(expression, strata.counts) == as_count:
        return expression
    scale = symbol(strata.scale)
    units = {
        s: s / symbol(join_name(strata.scale, split_name(s.name)[1]))
        for s in expression.free_symbols
        if split_name(s.name)[0] in strata.counts
    }
    units |= {total: Total(scaled(total.args[0], True, strata)) / Total(scale) for total in expression.atoms(Total)}
    return expression.xreplace(units) * (scale if as_count else 1)


class Localiser:
    """Writes a formula in the names of one stratum, out of those that are `known`."""

    def __init__(self, strata: Strata, known: Collection[str]) -> None:
        self.strata, self.known = strata, known
        self.stems = {split_name(name)[0] for name in known}
        self._read: dict[str, sp.Expr] = {}

    def read(self, text: str) -> sp.Expr:
        if text not in self._read:
            self._read[text] = read_formula(text, self.stems, self.strata)
        return self._read[text]

    def at(self, expression: sp.Expr, stratum: Stratum) -> sp.Expr:
        """Return the formula in one stratum, with mix() and total() written out."""
        resolve = self.strata.resolve
        own = {s: symbol(resolve(s.name, stratum, self.known)) for s in expression.free_symbols}
        own |= {call: self._mixed(call.args[0], stratum, list(self.strata.contact)) for call in expression.atoms(Mix)}
        own |= {call: self._total(call.args[0]) for call in expression.atoms(Total)}
        return expression.xreplace(own)

    def people(self, strata: Iterable[Stratum]) -> sp.Expr:
        """Return the population of some strata."""
        each = scaled(self.read(self.strata.people), True, self.strata)
        return sp.Add(*(self.at(each, stratum) for stratum in strata))

    def _total(self, expression: sp.Expr) -> sp.Expr:
        terms = [self.at(expression, stratum) for stratum in self.strata.all]
        return sp.Add(*(dict.fromkeys(terms) if names_levels(expression) else terms))  # total(D[young]) has each once

    def _mixed(self, expression: sp.Expr, stratum: Stratum, dimensions: list[str]) -> sp.Expr:
        """Mix over one dimension after another, which multiplies their matrices."""
        if not dimensions:
            return self.at(expression, stratum)
        dimension, *rest = dimensions
        levels, contact = self.strata.levels[dimension], self.strata.contact[dimension]
        (own,) = self.strata.part(stratum, [dimension])

        def among(level: str) -> sp.Expr:
            return self._mixed(expression, self.strata.moved(stratum, [level]), rest)

        if isinstance(contact, dict):
            kept = self.at(self.read(contact["assortativity"]), stratum)
            sizes = {level: symbol(join_name(contact["people"], [level])) for level in levels}
            at_large = sp.Add(*(size * among(level) for level, size in sizes.items())) / sp.Add(*sizes.values())
            return kept * among(own) + (1 - kept) * at_large
        weights = [self.at(self.read(entry), stratum) for entry in contact[levels.index(own)]]
        return sp.Add(*(weight * among(level) for weight, level in zip(weights, levels, strict=True) if weight != 0))
