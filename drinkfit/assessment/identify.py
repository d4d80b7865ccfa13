"""Before a fit: what these observations can determine at all, and how well."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

from drinkfit.assessment.precision import expected_precision
from drinkfit.assessment.rank import MAX_UNKNOWNS, Observed, determined
from drinkfit.base.errors import InputError, suggest
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.r0 import r0_name, threshold_of
from drinkfit.sampling.initial_points import find_modes
from drinkfit.study.groups import spread_name
from drinkfit.study.study import StudyLike, load_study

_PLACES = ("prior", "mode")
_GROUPS_TESTED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Tabled):
    """What a study can determine.

    Attributes:
        table: Has `parameter, identifiable, expected_sd, expected_contraction, note`. The contraction is the share of
            the prior's variance that the data should remove.
        combinations: What is determined of the parameters that are not determined singly.
        r0: Whether R0 is determined; None for a model without one.
        advice: Ways to add data, the most informative first: `addition, bits, helps_most, contraction, then`.
        notes: The findings in plain words, and the study's cautions.
    """

    table: pd.DataFrame
    combinations: tuple[str, ...]
    r0: bool | None
    advice: pd.DataFrame
    notes: tuple[str, ...]


@repeatable
def identify(study: StudyLike, *, at: str = "prior", seed: int | None = 0) -> Identification:
    """Test local structural identifiability, and work out the precision to expect from the study's waves.

    Args:
        study: A study, its file, or a run folder.
        at: Where the precision is worked out. "prior" gives the median over draws from the prior, which needs only
            the waves and their sample sizes; "mode" gives that at the posterior's mode.
        seed: Of the points at which the test is made.

    Returns:
        For each parameter and R0, whether the observations can determine it and how well, with advice on more data.

    Examples:
        >>> import drinkfit
        >>> data = drinkfit.synth("sanchez2007", "0:20:2", observe="prevalence", seed=1)
        >>> priors = {"beta": "default", "N0": "LogNormal(8, 1)"}
        >>> study = drinkfit.Study(model="sanchez2007", data=data, observe={"prevalence": "D/N"}, priors=priors)
        >>> drinkfit.identify(study).table[["parameter", "identifiable"]]
          parameter  identifiable
        0      beta          True
        1        N0         False
        2        R0          True
    """
    if at not in _PLACES:
        raise InputError(f"at cannot be '{at}'. {suggest(at, _PLACES)}")
    design, rng = Design(load_study(study), short_tails=False), np.random.default_rng(choose_seed(seed))
    study, space = design.study, design.space
    groups, columns = _tested_groups(design)
    draws = space.draw_prior(400, rng)
    points = [np.quantile(draws[:, column], rng.uniform(0.3, 0.7, 2)) for column in columns]
    first, second = _typical(draws)[:, columns] if study.steady else np.transpose(points)
    labels = [space.entries[column] for column in columns]
    # The size of a trend shows in the scatter of its increments, so it is determined as far as they are.
    scales = {f"{name}_trend_sd": name for name in study.varying.entries if f"{name}_trend_sd" in study.priors}
    held = [place for place, label in enumerate(labels) if label.name in scales]
    basis = determined(design, groups, first, held)
    again = determined(design, groups, second, held) if np.count_nonzero(basis) > len(basis) else basis
    alone = {labels[int(np.flatnonzero(row)[0])] for row in basis if np.count_nonzero(row) == 1}
    others = again if again.shape == basis.shape else np.zeros(basis.shape)
    combinations = {
        _combination(list(map(str, labels)), row, other, first, second): {labels[k].name for k in np.flatnonzero(row)}
        for row, other in zip(basis, others, strict=True)
        if np.count_nonzero(row) > 1
    }
    is_known = {name: all(x in alone for x in labels if x.name == name) for name in space.names}
    for scale, name in scales.items():
        is_known[scale] = any(is_known.get(z) for z in study.varying.innovations if z.startswith(f"{name}_trend_"))
    for name in study.groups.pooled:
        is_known[spread_name(name)] = is_known[name] and len(study.groups.names) > 1

    notes = [f"The observations determine {len(basis)} of the {len(columns)} directions in the parameters."]
    if study.groups.names:
        notes = [f"Tested on {len(groups)} of the groups together. A pooled parameter is tested as a separate one."]
    if combinations:
        notes.append(f"Determined only together: {'; '.join(combinations)}.")
    if sum(len(windows) for group in groups for windows in group.windows) < len(design.wrt):
        notes.append("There are fewer observations than parameters, so more waves may help.")
    r0 = _r0_is_determined(design, groups[0], basis, first)
    if r0 is not None:
        notes.append("R0 is identifiable." if r0 else "R0 is not identifiable: its posterior will rest on the priors.")

    if at == "mode":
        values = space.constrain(find_modes(Density(design), rng)[0][:1])
    else:
        values = draws[: max(5, min(100, 2000 // space.size // len(space.index)))]
    precision, rows = expected_precision(study, values, rng), []
    for name, known in [*is_known.items(), *([(r0_name(study), r0)] if r0 is not None else [])]:
        key = "R0" if name not in is_known else name
        own = [label for label in precision.sd if label == key or label.startswith(f"{key}[")]
        sizes = [
            np.median([table[x] for x in own]) if own else np.nan for table in (precision.sd, precision.contraction)
        ]
        inside = "; ".join(text for text, names in combinations.items() if name in names)
        note = "" if known or name not in is_known else f"only in {inside}" if inside else "has no effect on the data"
        rows.append((name, known, *sizes, note or ("weakly informed" if known and sizes[1] < 0.5 else "")))
    table = pd.DataFrame(rows, columns=["parameter", "identifiable", "expected_sd", "expected_contraction", "note"])
    return Identification(table, tuple(combinations), r0, precision.advice, (*notes, *study.cautions))


def _typical(draws: np.ndarray) -> np.ndarray:
    """Return the two most central draws, for a prior that is confined to a region which quantiles may miss."""
    ranks = draws.argsort(0).argsort(0)
    return draws[np.argsort(abs(ranks - len(draws) / 2).max(1), kind="stable")[:2]]


def _tested_groups(design: Design) -> tuple[list[Observed], list[int]]:
    """Return a few groups, those with different series first, and the places of their unknowns in a draw."""
    space, nodes = design.space, list(zip(design.times[design.nodes].tolist(), design.weights.tolist(), strict=True))
    rows = [tuple(nodes[first:last]) for first, last in pairwise(design.edges)]
    kinds = [tuple(np.unique(design.owner[design.member == group])) for group in range(len(space.index))]
    fixed = [tuple(design.study.groups.fixed_in(group).values()) for group in range(len(kinds))]
    kinds = [(*kind, *(value == 0 for value in own)) for kind, own in zip(kinds, fixed, strict=True)]
    order = sorted(range(len(kinds)), key=lambda group: kinds[:group].count(kinds[group]))
    room = (MAX_UNKNOWNS - space.shared) // max(len(space.names) - space.shared, 1)
    room = len(order) if space.size <= MAX_UNKNOWNS else room
    if room < 1:
        raise InputError(f"The rank test takes at most {MAX_UNKNOWNS} parameters. Fix some of them.")
    # Groups under different known conditions each add something of their own, so all of those are tested.
    chosen = order[: min(room, len(order) if any(fixed) else _GROUPS_TESTED)]
    columns, groups = np.unique(space.index[chosen]).tolist(), []
    for group in chosen:
        windows = []
        for index in range(len(design.study.series)):
            own = sorted({rows[i] for i in np.flatnonzero((design.member == group) & (design.owner == index))})
            windows.append([own[i] for i in np.unique(np.linspace(0, len(own) - 1, min(len(own), 60)).astype(int))])
        places = [columns.index(place) for place in space.index[group]]
        groups.append(Observed(places, windows, design.study.groups.fixed_in(group)))
    return groups, columns


def _combination(labels: list[str], row: np.ndarray, other: np.ndarray, first: np.ndarray, second: np.ndarray) -> str:
    """Name a determined direction as a product of powers, or a sum, if it is the same one at two points."""
    places = np.flatnonzero(row)
    names, lead = [labels[place] for place in places], places[0]
    powers = [Fraction(x).limit_denominator(12) for x in row[places]]
    if np.allclose(row, other, rtol=1e-8, atol=0) and np.allclose(row[places], np.array(powers, float), rtol=1e-8):
        terms = [name + f"^({abs(power)})" * (abs(power) != 1) for name, power in zip(names, powers, strict=True)]
        return terms[0] + "".join("*/"[power < 0] + term for term, power in zip(terms[1:], powers[1:], strict=True))
    weights = row / first * first[lead]
    if np.allclose(weights, other / second * second[lead], rtol=1e-8, atol=0):
        terms = [f"{abs(w):.6g}*{name}".removeprefix("1*") for name, w in zip(names, weights[places], strict=True)]
        signs = [" - " if w < 0 else " + " for w in weights[places]]
        return terms[0] + "".join(sign + term for sign, term in zip(signs[1:], terms[1:], strict=True))
    return f"a function of {', '.join(names)}"


def _r0_is_determined(design: Design, group: Observed, basis: np.ndarray, point: np.ndarray) -> bool | None:
    threshold, space = threshold_of(design.study)[0], design.space
    if threshold is None:
        return None
    p = np.array(space.model_vector(np.append(point[group.places], list(group.fixed.values()))))
    slopes = dict(zip(design.study.model.parameters, threshold.gradient(p), strict=True))
    direction = np.zeros(len(point))
    direction[group.places] = [slopes.get(name, 0.0) for name in space.names]
    direction *= point
    if not np.isfinite(direction).all():
        return None
    left = direction - direction[[np.flatnonzero(row)[0] for row in basis]] @ basis
    return bool(abs(left).max() <= 1e-9 * abs(direction).max())
