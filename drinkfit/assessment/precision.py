"""How much a study's waves and sample sizes can be expected to tell, and what more data would add.

At each of a number of parameter values, the predictions are linearised and the prior is taken as normal in the
unbounded coordinates. The medians over those values are reported.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drinkfit.model.display import as_text
from drinkfit.posterior.design import Block, Design
from drinkfit.posterior.r0 import r0_draws, threshold_of
from drinkfit.study.evidence.censoring import Hidden
from drinkfit.study.joint_likelihoods import COMPLETE_WAVE, CORRELATED, INDEPENDENT, SLACK
from drinkfit.study.study import MAX_OBSERVATIONS, Study
from drinkfit.surveys.distributions import LINKS, Given

LARGER = 4
_STEP = 1e-4
_USUAL_SIZE = 2000
_NEW = "(new) "


class Precision(NamedTuple):
    """By label, the expected standard deviation and contraction; and a row for each way to add data."""

    sd: dict[str, float]
    contraction: dict[str, float]
    advice: pd.DataFrame


def expected_precision(study: Study, values: np.ndarray, rng: np.random.Generator) -> Precision:
    """Work out the precision at `values` (points, size). R0's contraction is that of its logarithm."""
    design, size = _with_candidates(study)
    space, threshold = design.space, threshold_of(study)[0]
    are_new = np.array([series.name.startswith(_NEW) for series in design.study.series])
    prior = np.diag(1 / np.nanvar(space.unconstrain(space.draw_prior(4000, rng)), axis=0))
    labels = [*space.entries, *(study.groups.labels("R0") if threshold else ())]
    names = list(map(str, labels))
    moves = _STEP * np.vstack([np.zeros(space.size), np.eye(space.size), -np.eye(space.size)])
    low, high = design.bounds[design.owner].T
    sds, contractions, gains = [], [], []
    for point in space.unconstrain(values):
        near = space.constrain(point + moves)
        means, spreads = design.means(near), design.spreads(near[:1])[0]
        r0 = r0_draws(space, threshold, near).reshape(len(near), -1) if threshold else near[:, :0]
        if not ((low - SLACK <= means) & (means <= high + SLACK)).all():
            continue
        slopes = _slopes(np.hstack([near, r0]))
        information = np.zeros((len(design.study.series), 2, space.size, space.size))
        for block in design.blocks:
            sizes = list(spreads[block.group, block.series])
            if design.study.series[block.series].error_varies:
                sizes[0] = design.row_spreads(block, near[:1], means[:1, block.rows])[0]
            for place, factor in enumerate((1, LARGER)):
                information[block.series, place] += _information(design, block, means, sizes, factor)
        now = prior + information[~are_new, 0].sum(0)
        options = [
            now + less if is_new else now + more - less
            for is_new, (less, more) in zip(are_new, information, strict=True)
        ]
        variances = np.array([(slopes * np.linalg.solve(each, slopes)).sum(0) for each in (prior, now, *options)])
        with np.errstate(all="ignore"):
            sds.append(np.sqrt(variances[1]))
            contractions.append(1 - variances[1:] / variances[0])
        gains.append([(np.linalg.slogdet(each)[1] - np.linalg.slogdet(now)[1]) / np.log(4) for each in options])
    if not sds:
        return Precision({}, {}, pd.DataFrame(columns=["addition", "bits", "helps_most", "contraction", "then"]))
    sd, contraction, bits = (
        np.ma.median(np.ma.masked_invalid(x), 0).filled(np.nan) for x in (sds, contractions, gains)
    )
    # The sizes of errors and spreads show in the scatter of the data, which is not worked out here.
    in_means = {"R0", *design.wrt, *(s.name for series in study.series for s in series.prediction.free_symbols)}
    informed = [label.name in in_means for label in labels]
    rows = []
    for series, gain, after in zip(design.study.series, bits, contraction[1:], strict=True):
        best = int(np.argmax(np.nan_to_num(after - contraction[0]) * informed))
        is_new = series.name.startswith(_NEW)
        text = addition(series.name.removeprefix(_NEW), size if is_new else None)
        if gain > 1e-9 or is_new:
            rows.append((text, gain, names[best], contraction[0, best], after[best]))
    advice = pd.DataFrame(rows, columns=["addition", "bits", "helps_most", "contraction", "then"])
    shown = [
        {name: x for name, x, kept in zip(names, xs, informed, strict=True) if kept} for xs in (sd, contraction[0])
    ]
    return Precision(shown[0], shown[1], advice.sort_values("bits", ascending=False, ignore_index=True))


def _slopes(found: np.ndarray) -> np.ndarray:
    """Return (size, outputs) from outputs at the centre, then a step up and a step down in each coordinate."""
    up, down = np.split(found[1:], 2)
    return (up - down) / (2 * _STEP)


def _information(design: Design, block: Block, means: np.ndarray, sizes: list[Any], factor: int) -> np.ndarray:
    """Return a block's Fisher information on the coordinates, with a sample `factor` times as large."""
    likelihood = design.study.series[block.series].likelihood
    spread, drift, shape = sizes
    means, aux = means[:, block.rows], design.aux[block.rows]
    if block.kind == COMPLETE_WAVE:
        means = means / means.sum(1, keepdims=True)
    elif block.kind not in (INDEPENDENT, CORRELATED):
        means, aux = np.hstack([means, 1 - means.sum(1, keepdims=True)]), aux[0]
    mean, slopes = means[0].clip(*likelihood.bounds), _slopes(means)
    if block.kind == CORRELATED:
        slopes = slopes * LINKS[str(likelihood.link)].slope(mean)
        covariance = np.tensordot([1 / factor, spread**2, drift**2], block.matrices, 1)
        return slopes @ np.linalg.solve(covariance, slopes.T)
    if block.kind == INDEPENDENT:  # a row that is expected to be censored is taken to tell nothing
        slopes = slopes * ~Hidden(*(x[block.rows] for x in design.hidden)).holds(mean * design.base[block.rows])
    return slopes * likelihood.information(Given(mean, spread, shape, likelihood.enlarged(aux, factor))) @ slopes.T


def addition(series: str, size: int | None = None) -> str:
    """Name a row of the advice: a larger sample of an observed series, or with a `size`, a new series."""
    return f"observe {series}, n = {size:,}" if size else f"{LARGER} times the sample of {series}"


def unobserved_shares(study: Study) -> tuple[dict[str, str], int]:
    """Return the formulas of the shares that a survey could add, by name, and the usual size of a sample."""
    model, longest = study.model, max(study.surveyed, key=lambda series: len(series.rows))
    size = round(np.nan_to_num(longest.rows["n_eff"].dropna().median(), nan=_USUAL_SIZE)) or 1
    people = as_text(model.people)
    formulas = {name: name for name in model.observables}
    formulas |= {f"the share in {state}": f"{state}/({people})" for state in model.person_states if state != people}
    seen, found = {series.truth for series in study.surveyed}, dict[str, str]()
    start, room = (study.start, model.initial_state(), model.vector()), 20 - len(study.surveyed)
    for name, text in formulas.items():
        expression = model.expression(text)
        if expression not in seen and 0 <= model.function([expression])(*start)[0] <= 1 and len(found) < room:
            seen.add(expression)
            found[name] = text
    return found, size


def _with_candidates(study: Study) -> tuple[Design, int]:
    """Add a series for each share that is not observed, at the waves of the longest one, as a random sample."""
    (shares, size), longest = unobserved_shares(study), max(study.surveyed, key=lambda series: len(series.rows))
    observe, tables = study.entries()["observe"], [study.survey.table]
    waves = study.survey.table.merge(longest.rows[["series", "group"]].drop_duplicates())  # with the survey's own times
    for name, text in shares.items():
        observe[_NEW + name] = {"model": text, "likelihood": "binomial", "overlap": False}
        tables.append(waves.assign(series=_NEW + name, kind="count", cases=0.0, n=float(size), value=0.0))
    while sum(map(len, tables[1:])) + sum(len(series.rows) for series in study.series) > MAX_OBSERVATIONS:
        del tables[-1], observe[next(reversed(observe))]
    data = replace(study.survey, table=pd.concat(tables, ignore_index=True))
    return Design(
        study.replace(data=data, observe=observe, solver={**study.solver, "rtol": 1e-10}), short_tails=False
    ), size
