"""The choice between options: dominance, incremental ratios, and acceptability. The first option is the baseline."""

from typing import NamedTuple

import numpy as np

EFFICIENT, DOMINATED, EXTENDEDLY, SAME = "efficient", "dominated", "extendedly dominated", "the same"
_TIE = 2e-8  # of a total; the solver cannot tell smaller differences apart
_POINTS = 101


class Standing(NamedTuple):
    """An option's place in a fully incremental analysis.

    `versus` is the efficient option before it, with which `icer` compares it; or one that dominates or equals it.
    """

    status: str
    versus: int | None = None
    icer: float = np.nan


def without_noise(totals: np.ndarray) -> np.ndarray:
    """Return totals, (draws, options), with those that differ only by the solver's error in every draw made equal."""
    totals = totals.copy()
    for later in range(1, totals.shape[1]):
        gaps = abs(totals[:, :later] - totals[:, [later]])
        for earlier in np.flatnonzero((gaps <= _TIE * abs(totals[:, [later]])).all(0))[:1]:
            totals[:, later] = totals[:, earlier]
    return totals


def standings(cost: np.ndarray, effect: np.ndarray) -> list[Standing]:
    """Find the efficient options from their mean costs and effects.

    An option is dominated if another costs no more and gains no less. It is extendedly dominated if a mixture of two
    others does, which shows in a ratio above that of the next more effective option.
    """
    found: dict[int, Standing] = {}
    frontier: list[int] = []

    def ratio(cheaper: int, dearer: int) -> float:
        return float((cost[dearer] - cost[cheaper]) / (effect[dearer] - effect[cheaper]))

    for option in sorted(range(len(cost)), key=lambda k: (cost[k], -effect[k])):
        if frontier and effect[option] <= effect[last := frontier[-1]]:
            is_same = effect[option] == effect[last] and cost[option] == cost[last]
            found[option] = Standing(SAME if is_same else DOMINATED, last)
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], option) * (1 + _TIE):
            found[frontier.pop()] = Standing(EXTENDEDLY)
        found[option] = (
            Standing(EFFICIENT, frontier[-1], ratio(frontier[-1], option)) if frontier else Standing(EFFICIENT)
        )
        frontier.append(option)
    return [found[option] for option in range(len(cost))]


def net_benefits(costs: np.ndarray, effects: np.ndarray, willingness: float) -> np.ndarray:
    """Return each option's net monetary benefit over the baseline, (draws, options)."""
    return willingness * (effects - effects[:, :1]) - (costs - costs[:, :1])


def chances(benefits: np.ndarray) -> np.ndarray:
    """Return the probability that each option has the highest net benefit. Ties are shared."""
    is_best = benefits == benefits.max(1, keepdims=True)
    return (is_best / is_best.sum(1, keepdims=True)).mean(0)


def regrets(benefits: np.ndarray) -> np.ndarray:
    """Return what the option with the highest mean loses in each draw. Their mean is the value of knowing the draw."""
    return benefits.max(1) - benefits[:, benefits.mean(0).argmax()]


def willingness_range(costs: np.ndarray, effects: np.ndarray, willingness: float | None) -> np.ndarray:
    """Return the willingnesses to pay for curves: from 0 to beyond the one given, or else beyond every ratio."""
    ratios = [own.icer for own in standings(costs.mean(0), effects.mean(0)) if np.isfinite(own.icer)]
    if willingness:
        top = max([2 * willingness, *(1.5 * ratio for ratio in ratios if ratio < 4 * willingness)])
    elif ratios:
        top = 2 * max(ratios)
    else:
        spent, gained = (abs(x - x[:, :1]).mean() for x in (costs, effects))
        top = 2 * spent / gained if spent and gained else 1.0
    marks = [x for x in (*ratios, willingness or 0.0) if x < top]
    return np.unique(np.concatenate([np.linspace(0, top, _POINTS), marks]))
