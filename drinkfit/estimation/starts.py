"""Where the searches for an optimum start."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drinkfit.estimation.box import declared_values
from drinkfit.estimation.objective import Objective
from drinkfit.estimation.scoring import Scoring
from drinkfit.estimation.trust_region import ascend
from drinkfit.sampling.initial_points import explain_rejections

MODEL, SCREENED, PRIOR, WIDE, NEAR_BEST = "model's values", "best of draws", "prior", "wide", "near the best"
# The kinds of start, by turns. Screened draws are more often on a high hill, and plain ones find the hills that are
# low at their foot. Under a prior such as Uniform(0, 1e6), only the wide ones and the model's come near a rate of 0.5.
_TURNS = (MODEL, SCREENED, PRIOR, WIDE, NEAR_BEST, SCREENED, PRIOR, SCREENED, PRIOR, NEAR_BEST)
_COMPARED = {MODEL: 8, SCREENED: 8, WIDE: 8, PRIOR: 1, NEAR_BEST: 1}
_CANDIDATES = 32  # for each start, as the model may fail at most of them
_PILOT, _PILOT_DRAWS = 12, 200


class Start(NamedTuple):
    """Points of the box. A search begins at the highest of the first few that are not rejected."""

    kind: str
    candidates: np.ndarray
    compared: int

    def choose(self, scoring: Scoring) -> np.ndarray | None:
        """Return that point, with the noise at its best size there; None if all are rejected."""
        box, found = scoring.box, []
        for point in self.candidates:
            if not math.isfinite(height := scoring(point).height):
                continue
            if scoring.is_noise.any():
                # Noise of the wrong size would let one series outweigh the others, and is cheap to mend.
                lower, upper = (np.where(scoring.is_noise, side, point) for side in (box.lower, box.upper))
                point, height, _ = ascend(
                    lambda at: scoring(at, solve=False), point, lower, upper, tolerance=1.0, limit=60, radius=1.0
                )
            found.append((height, point))
            if len(found) == self.compared:
                break
        return max(found, key=lambda pair: pair[0])[1] if found else None


def pilot(objective: Objective, scoring: Scoring, rng: np.random.Generator) -> tuple[Start, float]:
    """Return a first start that is sure not to be rejected, and the usual number of steps in one group's solve."""
    space = objective.space
    draws = space.draw_prior(_PILOT_DRAWS, rng)
    kinds = np.stack([_scattered(objective, kind, draws, rng) for kind in (MODEL, PRIOR, WIDE)], axis=1)
    own = objective.box.inward(space.unconstrain(declared_values(space, draws[:1])))
    valid, steps = [], []
    for point in np.vstack([own, *kinds]):
        before = scoring.steps
        if np.isfinite(point).all() and math.isfinite(scoring(point).height):
            valid.append(point)
            steps.append((scoring.steps - before) / len(space.index))
        if len(valid) == _PILOT:
            break
    if not valid:
        explain_rejections(objective.density, draws)
    return Start(MODEL, np.array(valid), len(valid)), float(np.median(steps))


def draw_starts(
    objective: Objective, numbers: range, best: np.ndarray | None, rng: np.random.Generator
) -> Iterable[Start]:
    """Yield the starts of the searches with these numbers. `best` is the highest point of the box so far, if any."""
    draws = objective.space.draw_prior(len(numbers) * _CANDIDATES, rng) if numbers else np.empty(0)
    for place, number in enumerate(numbers):
        kind = _TURNS[number % len(_TURNS)]
        points = _scattered(objective, kind, draws[place * _CANDIDATES :][:_CANDIDATES], rng)
        if (
            kind == NEAR_BEST and best is not None
        ):  # about a third of its coordinates are drawn afresh, and at least one
            lots = rng.random(points.shape)
            points = np.where(lots <= lots.min(1, keepdims=True).clip(min=1 / 3), points, best)
        elif kind == NEAR_BEST:
            kind = PRIOR
        yield Start(kind, points[np.isfinite(points).all(1)], _COMPARED[kind])


def _scattered(objective: Objective, kind: str, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return points of the box for a kind of start, given draws of the prior."""
    space = objective.space
    coordinates = space.unconstrain(declared_values(space, draws) if kind == MODEL else draws)
    scatter = {MODEL: 1.0, WIDE: 4.0}.get(kind, 0.0) * objective.sizes(coordinates)  # for a rate, in logarithms
    return objective.box.inward(coordinates + scatter * rng.standard_normal(coordinates.shape))
