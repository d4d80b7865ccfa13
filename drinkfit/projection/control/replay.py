"""A plan as a scenario, solved again by the adaptive solver. Every reported outcome comes from here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drinkfit.model.changes import parse_changes, path_text
from drinkfit.projection.control.problem import ControlProblem
from drinkfit.projection.extended import Extended


@dataclass(frozen=True)
class Replayed:
    """Each draw's `cost` and `spending`; and its `states` and `prevalence` at some times."""

    cost: np.ndarray
    spending: np.ndarray
    states: np.ndarray
    prevalence: np.ndarray


class Replay:
    """Solves a problem's model under some changes, one for each control."""

    def __init__(self, problem: ControlProblem, changes: Sequence[str]) -> None:
        self.problem, goal, spelt = problem, problem.goal, problem.as_planned
        weight = f"step(t - {problem.begin!r})"
        if goal.discount:
            weight += f"*{1 + goal.discount!r}^(-max(t - {problem.begin!r}, 0))"
        totals = {"cost": f"{weight}*({spelt(goal.cost)})", "spending": f"{weight}*({spelt(goal.spending)})"}
        self._extended = Extended(
            problem.source, parse_changes(problem.source.model, changes), spelt(goal.prevalence), totals
        )

    def states(self, times: np.ndarray, sizes: Mapping[int, float]) -> np.ndarray:
        """Return (draws, times, states) with the changes in `sizes` on, and their paths multiplied by those."""
        return self._extended.states(self._extended.vectors(sizes), times)[..., : len(self.problem.model.states)]

    def outcomes(self, times: np.ndarray, used: Sequence[int]) -> Replayed:
        """Return the outcomes with some of the changes on. The times run from the plan's beginning to its end."""
        problem, sizes = self.problem, dict.fromkeys(used, 1.0)
        prevalence, totals = self._extended.solve(times, sizes)
        states, p = self.states(times, sizes), problem.source.vectors(problem.model, {})
        terminal = problem.model.function([problem.discounted(problem.terminal)])(problem.until, states[:, -1], p)
        return Replayed(totals[:, -2] + terminal[:, 0], totals[:, -1], states, prevalence)


def tidied(problem: ControlProblem, levels: np.ndarray) -> np.ndarray:
    """Return the levels rounded to nine digits, or to a bound that they all but meet."""
    rounded = np.array([[float(f"{level:.9g}") for level in row] for row in levels])
    for bound in (problem.lower, problem.upper):
        rounded = np.where(abs(levels - bound) <= 1e-12 * (problem.upper - problem.lower), bound, rounded)
    return np.clip(rounded, problem.lower, problem.upper)


def as_changes(names: Sequence[str], edges: np.ndarray, levels: np.ndarray) -> list[str]:
    """Write each control's path as a change, with equal neighbours joined."""
    changes = []
    for name, own in zip(names, levels.T, strict=True):
        is_new = np.diff(own, prepend=np.nan) != 0
        changes.append(path_text(name, own[is_new].tolist(), [*edges[:-1][is_new], edges[-1]]))
    return changes
