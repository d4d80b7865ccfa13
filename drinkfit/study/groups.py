"""A study's [groups] table: which groups are fitted together, and what they share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.base.labels import Label
from drinkfit.model.document import Document
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise, suffixed
from drinkfit.model.priors import Prior, parse_prior

MAX_GROUPS = 500
_SPREAD_PRIOR = "HalfNormal(sigma=0.5)"


@dataclass(frozen=True)
class Groups:
    """The groups' names, and the parameters that differ between them. All else is shared."""

    names: tuple[str, ...] = ()
    pooled: tuple[str, ...] = ()
    separate: tuple[str, ...] = ()
    fixed: Mapping[str, tuple[float, ...]] = field(default_factory=dict, hash=False)  # a known value for each group

    @property
    def own(self) -> tuple[str, ...]:
        """The parameters that have a value in each group."""
        return (*self.pooled, *self.separate)

    def among(self, estimated: Collection[str]) -> "Groups":
        """Return the groups without the parameters that are no longer estimated."""
        pooled, separate = (tuple(x for x in names if x in estimated) for names in (self.pooled, self.separate))
        return replace(self, pooled=pooled, separate=separate)

    def fixed_in(self, place: int) -> dict[str, float]:
        """Return the known values of the group at a place in `names`."""
        return {name: values[place] for name, values in self.fixed.items()}

    def entry(self) -> dict[str, Any]:
        """Return the [groups] table."""
        fixed = {name: dict(zip(self.names, values, strict=True)) for name, values in self.fixed.items()}
        lists = {"only": list(self.names), "pooled": list(self.pooled), "separate": list(self.separate)}
        return lists | ({"fixed": fixed} if fixed else {})

    def labels(self, name: str) -> list[Label]:
        """Return the labels of a quantity that each group has."""
        return [Label(name, group) for group in self.names] or [Label(name)]


def typical_name(name: str) -> str:
    """Return the name of a pooled parameter's value in the median group."""
    return suffixed(name, "_typical")


def spread_name(name: str) -> str:
    """Return the name of a pooled parameter's standard deviation between groups."""
    return suffixed(name, "_group_sd")


def choose_groups(document: Document, known: Sequence[str]) -> tuple[str, ...]:
    """Return the groups to fit, in the data's spelling; none if the study has no [groups] table."""
    if "groups" not in document.content:
        return ()
    table = document.table(("groups",), ("only", "pooled", "separate", "fixed"))
    if not any(known):
        document.fail(("groups",), 'the data have no groups. Name their column: columns = { group = "..." }.')
    spellings = {name.casefold(): name for name in known}
    chosen = []
    for name in document.strings(("groups", "only")) if "only" in table else known:
        if name.strip().casefold() not in spellings:
            document.fail(("groups", "only"), f"the data have no group '{shorten(name, 60)}'. {suggest(name, known)}")
        chosen.append(spellings[name.strip().casefold()])
    if not 1 <= len(chosen) <= MAX_GROUPS:
        document.fail(("groups",), f"a fit takes 1 to {MAX_GROUPS} groups. List them under only = [...].")
    return tuple(dict.fromkeys(chosen))


def _fixed_by_group(
    document: Document, names: tuple[str, ...], known: Collection[str], model: Model
) -> dict[str, tuple[float, ...]]:
    """Read [groups.fixed]. A group that an entry leaves out has the model's value."""
    spellings, found = {group.casefold(): group for group in known}, {}
    for given in document.table(("groups", "fixed")):
        key, name = ("groups", "fixed", given), normalise(given)
        if name not in model.parameters:
            document.fail(key, f"{model.name} has no such parameter. {suggest(name, model.parameters)}")
        values = {}
        for group in document.table(key):
            if group.strip().casefold() not in spellings:
                document.fail(key, f"the data have no group '{shorten(group, 60)}'. {suggest(group, known)}")
            values[spellings[group.strip().casefold()]] = document.number((*key, group))
        found[name] = tuple(values.get(group, model.parameters[name]) for group in names)
    return found


def read_groups(
    document: Document, names: tuple[str, ...], known: Collection[str], model: Model, priors: Mapping[str, Prior]
) -> tuple[Groups, dict[str, Prior]]:
    """Return the groups, and the priors with the spreads added, in the order shared, pooled, separate.

    `names` are the groups that are fitted, and `known` all those of the data.
    """
    fixed, kinds = _fixed_by_group(document, names, known, model), {}
    for name in (name for name in fixed if name in priors and "priors" in document.content):
        document.fail(("groups", "fixed", name), f"'{name}' also has a prior. Keep one of the two.")
    priors = {name: prior for name, prior in priors.items() if name not in fixed}
    for kind in ("pooled", "separate"):
        kinds[kind] = tuple(dict.fromkeys(map(normalise, document.strings(("groups", kind)))))
        for name in kinds[kind]:
            if name not in priors:
                document.fail(("groups", kind), f"'{shorten(name, 40)}' is not estimated. {suggest(name, priors)}")
    groups = Groups(names, kinds["pooled"], kinds["separate"], fixed)
    if both := set(groups.pooled) & set(groups.separate):
        document.fail(("groups",), f"'{min(both)}' is both pooled and separate. Keep one.")
    for name in groups.pooled:
        prior = priors.setdefault(spread_name(name), parse_prior(_SPREAD_PRIOR))
        if prior.lower < 0:
            document.fail(("priors", spread_name(name)), "a spread is positive. Use a prior such as HalfNormal(0.5).")
        if spread_name(name) in groups.own or typical_name(name) in priors:
            document.fail(("groups",), f"{spread_name(name)} and {typical_name(name)} belong to the pooling of {name}.")
    if names and (taken := {"group"} & priors.keys()):
        document.fail(("priors", *taken), "with [groups], no parameter can be named group. Rename it.")
    order = [*(name for name in priors if name not in groups.own), *groups.own]
    return groups, {name: priors[name] for name in order}
