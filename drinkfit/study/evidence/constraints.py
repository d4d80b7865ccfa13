"""What ties parameters together before any data: a study's `constraints`, and Dirichlet priors on shares."""

import math
import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from drinkfit.model.document import Document, Key
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise
from drinkfit.model.priors import Prior, parse_dirichlet, parse_prior
from drinkfit.study.evidence.quantities import derived_quantity
from drinkfit.study.groups import Groups, spread_name

MAX_CONSTRAINTS = 50
_SIGN = re.compile(r"([<>]=?|[≤≥]|\\[lg]eq?(?![a-z]))")


class Constraint(NamedTuple):
    """An inequality between parameters, which holds where its `margin` is positive."""

    text: str
    margin: sp.Expr


class Dirichlet(NamedTuple):
    """A joint prior on shares. `a` has a weight for each of `names`, and a last one for what they leave."""

    names: tuple[str, ...]
    a: tuple[float, ...]

    @property
    def text(self) -> str:
        return f"Dirichlet(a={list(self.a)})"

    @property
    def marginals(self) -> dict[str, Prior]:
        """Each share's own prior."""
        pairs = zip(self.names, self.a, strict=False)
        return {name: parse_prior(f"Beta(alpha={a:.15g}, beta={sum(self.a) - a:.15g})") for name, a in pairs}

    @property
    def rest(self) -> sp.Expr:
        """What the shares leave."""
        return 1 - sp.Add(*map(symbol, self.names))

    @property
    def dependence(self) -> sp.Expr:
        """The logarithm of the joint density over the product of the marginal ones, constants included."""
        total, last = sum(self.a), self.a[-1]
        found = math.lgamma(total) - math.lgamma(last) + (last - 1) * sp.log(self.rest)
        for name, a in zip(self.names, self.a, strict=False):
            found -= math.lgamma(total) - math.lgamma(total - a) + (total - a - 1) * sp.log(1 - symbol(name))
        return found

    def among(self, names: Collection[str]) -> "Dirichlet":
        """Return the prior of those of the shares that are in `names`; the others join the rest."""
        kept = {name: a for name, a in zip(self.names, self.a, strict=False) if name in names}
        lost = [a for name, a in zip(self.names, self.a, strict=False) if name not in names]
        return Dirichlet(tuple(kept), (*kept.values(), self.a[-1] + sum(lost)))


def names_listed(text: str) -> tuple[str, ...]:
    """Return the names in a key of [priors], which commas part unless they stand in a name's own brackets."""
    return tuple(map(normalise, re.split(r",(?![^\[\]]*\])", text)))


def read_dirichlet(document: Document, key: Key) -> Dirichlet:
    """Read an entry of [priors] such as "d0, r0" = "Dirichlet(a=[2, 3, 15])"."""
    names = names_listed(str(key[-1]))
    with document.at(key):
        a = parse_dirichlet(document.string(key))
    if len(a) != len(names) + 1:
        document.fail(
            key,
            f"a has {len(a)} numbers, but needs {len(names) + 1}: one for each share that is named, and a last one for "
            'the rest, as in "d0, r0" = "Dirichlet(a=[2, 3, 15])" where S starts at 1 - d0 - r0.',
        )
    return Dirichlet(names, a)


def check_dirichlet(document: Document, joint: Dirichlet, groups: Groups) -> None:
    """Refuse a joint prior whose shares the groups treat differently."""
    names = set(joint.names)
    if names & {*groups.own} and not names <= {*groups.separate}:
        listed = ", ".join(joint.names)
        document.fail(("groups",), f"{listed} have one Dirichlet prior. Make them all separate, or all shared.")


def read_constraints(
    document: Document, model: Model, priors: Mapping[str, Prior], start: float, groups: Groups
) -> tuple[Constraint, ...]:
    """Read inequalities such as "beta > phi" and "0.1 < phi/beta < 0.5". Rates are those of the start."""
    texts = [one] if isinstance(one := document.get(("constraints",)), str) else document.strings(("constraints",))
    if len(texts) > MAX_CONSTRAINTS:
        document.fail(("constraints",), f"there are more than {MAX_CONSTRAINTS} constraints. Use fewer.")
    spreads = set(map(spread_name, groups.pooled))
    usable, found = {name: prior for name, prior in priors.items() if name not in spreads}, []
    fixed = {symbol(name): sp.Float(value) for name, value in model.parameters.items() if name not in priors}
    for place, text in enumerate(texts):
        key, parts = ("constraints",) if isinstance(one, str) else ("constraints", place), _SIGN.split(text)
        if not 3 <= len(parts) <= 21:
            document.fail(key, 'a constraint is an inequality, such as "beta > phi". For an equality use [define].')
        with document.at(key):
            sides = [derived_quantity(part, model, usable, start).xreplace({TIME: start}) for part in parts[::2]]
        for (left, right), sign in zip(pairwise(sides), parts[1::2], strict=True):
            margin = left - right if sign.startswith((">", "≥", r"\g")) else right - left
            if margin.has(*model.state_symbols):
                document.fail(key, "a constraint is between parameters. Give what is known of a state as [evidence].")
            for name in (name for name in groups.fixed if margin.has(symbol(name))):
                document.fail(key, f"{name} is fixed by group, and a constraint is the same in all. Use its number.")
            if (known := margin.xreplace(fixed)).is_number and not known.is_nonnegative:
                document.fail(key, "this holds nothing that is estimated, and is false. Check the fixed values.")
            found.append(Constraint(text, sp.S.One if known.is_number else margin))
    return tuple(found)
