"""Where a model settles, for many sets of parameters at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from threading import Lock

import numpy as np
import sympy as sp

from drinkfit.analysis.attractors import Follower, Reached, same
from drinkfit.analysis.equilibria import free_states, threshold_of
from drinkfit.analysis.periodic import common_period
from drinkfit.analysis.routh import sides_of_axis
from drinkfit.analysis.system import System
from drinkfit.model.model import Model
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.lanes.newton import AtRest, come_to_rest, near_endemic

_SEED = 1e-6  # of the population


@dataclass(frozen=True)
class Settled:
    """Where each run goes from its initial values, and what else it could do.

    `states` (runs, states) and `observed` (runs, expressions) are NaN where a run does not settle, and are means
    over the cycle where it is `cycling`. They are shares if the system is `in_shares`, and a tally that it leaves
    out is 0. `attractors` (runs, any, states) has these and the other ends that were found, or NaN. A run is
    `bistable` if it has several, and drinking has `ended` if none of them holds drinkers and none was left unknown.
    """

    states: np.ndarray
    bistable: np.ndarray
    integrated: np.ndarray
    cycling: np.ndarray
    ended: np.ndarray
    observed: np.ndarray
    attractors: np.ndarray


class LongRun:
    """Finds the stable equilibrium or cycle; of several, the one that is reached from the initial values.

    Periodic rates run on. Others that change with time are frozen at `time`.
    """

    def __init__(self, model: Model, time: float, varied: Sequence[str], observed: Sequence[sp.Expr] = ()) -> None:
        self.model, self.time = model, float(time)
        self.system, self.threshold = System(model, time, varied), threshold_of(model, time, varied)
        self.is_periodic = bool(self.system.reduction.waves)
        self._expressions, self._observe = tuple(observed), model.function(observed)
        self._built: Follower | None = None
        self._building = Lock()
        kernel = 0 if self.is_periodic else model_kernel(self.system.model).function.address
        self._equations = AtRest(kernel, self.time, self.system.laws, self.system.dropped)

    def settle(self, p: np.ndarray) -> Settled:
        """Compare the drinking-free state with searches from the initial values and from heavy drinking."""
        p = np.ascontiguousarray(p, dtype=float)
        initial = self.system.model.initial_state(p)
        return self._forced(p, initial) if self.is_periodic else self._unforced(p, initial)

    def _unforced(self, p: np.ndarray, initial: np.ndarray) -> Settled:
        """Newton's method decides, unless it finds several stable states or an unstable one with drinkers."""
        system, free = self.system, free_states(self.system, self.threshold, p)
        size = np.fmax(abs(initial).sum(1), free.sum(1))[:, None]
        is_shown = np.isin(self.model.states, system.shown)
        heavy = np.where(np.isin(range(initial.shape[1]), system.drinkers), 1.0, 0.05) * is_shown
        totals, of_free = initial @ system.laws.T, self._stability(free, p)
        light = self._light(free, p, totals, np.flatnonzero(np.isfinite(free).all(1) & ~of_free[0]))
        starts = [np.maximum(initial, _SEED * size * is_shown), size * heavy / heavy.sum(), light]
        found, lost = [free], np.zeros(len(p), bool)
        for start in starts:
            given = np.isfinite(start).all(1)
            moved = come_to_rest(self._equations, p[given], totals[given], start[given])
            start[given] = np.where(moved < 1e-12 * size[given], 0.0, moved)
            lost |= np.isnan(start).any(1) & (start is not light)
            for earlier in found:
                start[same(start, earlier, size)] = np.nan
            found.append(start)
        candidates = np.stack(found, axis=1)
        stable, neutral, spirals = np.stack([of_free, *(self._stability(y, p) for y in starts)], axis=2)
        known = np.where(stable[..., None], candidates, np.nan)

        states = candidates[range(len(p)), stable.argmax(1)]
        outcome = Reached(np.hstack([states, self._observe(self.time, states, p)]), np.zeros(len(p), bool))
        may_cycle = spirals.any(1) | lost
        undecided = (stable.sum(1) != 1) | neutral.any(1) | may_cycle
        has_endemic = (candidates[..., system.drinkers] > 0).any((1, 2)) & ~stable[:, 0]
        self._follow(outcome, undecided, self._seeded(initial, has_endemic), p, known)

        # Where the initial values lead to no drinking, heavier drinking may still last on a cycle.
        others, unknown = np.full((len(p), 2, initial.shape[1]), np.nan), np.zeros(len(p), bool)
        rows = np.flatnonzero(may_cycle & (outcome.values[:, system.drinkers] == 0).all(1))
        if rows.size:
            around = np.where(spirals.any(1)[:, None], candidates[range(len(p)), spirals.argmax(1)], initial)[rows]
            for k, start in enumerate([self._moved(around, 0.01), self._moved(initial[rows], 0.9)]):
                reached = self._follower.follow(start, p[rows], known[rows])
                unknown[rows] |= np.isnan(reached.values[:, 0])
                others[rows, k] = reached.values[:, : initial.shape[1]]
            others[~(others[..., system.drinkers] > 0).any(2)] = np.nan
        return self._settled(outcome, np.concatenate([known, others], axis=1), undecided, unknown)

    def _stability(self, states: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return, (3, runs), which equilibria are stable, which are neutral, and which a cycle may lie around."""
        kinds, exists = np.zeros((3, len(p)), bool), np.isfinite(states).all(1)
        if exists.any():
            growing, level = sides_of_axis(self.system.linearised(states[exists], p[exists])[0], 1e-12)
            kinds[:, exists] = growing + level == 0, (growing == 0) & (level > 0), growing > 1
        return kinds

    def _light(self, free: np.ndarray, p: np.ndarray, totals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """In the rows where drinking spreads, return a start beside the lowest endemic state, which others can pass."""
        system, places, starts = self.system, range(free.shape[1]), np.full(free.shape, np.nan)
        size = np.maximum(free[rows].sum(1, keepdims=True), _SEED * system.size)
        seeded = np.where(free[rows] == 0, _SEED * size * np.isin(self.model.states, system.shown), free[rows])
        few = np.isin(places, system.kept) & np.isin(places, system.drinkers or places)
        starts[rows] = near_endemic(self._equations, p[rows], totals[rows], seeded, few)
        return starts

    def _forced(self, p: np.ndarray, initial: np.ndarray) -> Settled:
        """Under periodic rates nothing rests, so every run is integrated."""
        system, n = self.system, initial.shape[1]
        periods = common_period(system.reduction.frequencies(p))[0]
        free, start, fades = np.full(initial.shape, np.nan), np.full(initial.shape, np.nan), np.zeros(len(p), bool)
        if self.threshold:
            fades = self.threshold.r0(p) < 1
            free[fades], start[fades] = (system.scaled(y, p[fades]) for y in self.threshold.free_cycle(p[fades]))
            sizes = np.linalg.svd(system.linearised(free[fades], p[fades])[0], compute_uv=False)
            is_one_of_many = np.flatnonzero(fades)[(sizes <= 1e-12 * sizes[:, :1]).any(1)]
            free[is_one_of_many] = start[is_one_of_many] = np.nan
        outcome = self._follower.follow(self._seeded(initial, ~fades), p, start[:, None], periods)
        rows = np.flatnonzero(fades & (outcome.values[:, system.drinkers] == 0).all(1))
        heavy, unknown = np.full(initial.shape, np.nan), np.zeros(len(p), bool)
        reached = self._follower.follow(self._moved(initial[rows], 0.9), p[rows], start[rows, None], periods[rows])
        heavy[rows], unknown[rows] = reached.values[:, :n], np.isnan(reached.values[:, 0])
        heavy[~(heavy[:, system.drinkers] > 0).any(1)] = np.nan
        return self._settled(outcome, np.stack([free, heavy], axis=1), np.ones(len(p), bool), unknown)

    def _follow(self, into: Reached, rows: np.ndarray, starts: np.ndarray, p: np.ndarray, known: np.ndarray) -> None:
        if rows.any():
            reached = self._follower.follow(starts[rows], p[rows], known[rows])
            into.values[rows], into.cycling[rows] = reached.values, reached.cycling

    def _settled(self, outcome: Reached, others: np.ndarray, integrated: np.ndarray, unknown: np.ndarray) -> Settled:
        states, observed = np.split(outcome.values, [others.shape[2]], axis=1)
        ends, drinkers = np.concatenate([states[:, None], others], axis=1), self.system.drinkers
        totals, drinks = np.einsum("rks->rk", ends), np.asarray((ends[..., drinkers] > 0).any(2))
        size, exists = np.nan_to_num(totals).max(1, keepdims=True), np.isfinite(totals)
        for i, j in combinations(range(ends.shape[1]), 2):
            rows = np.flatnonzero(exists[:, i] & exists[:, j] & (drinks[:, i] == drinks[:, j]))
            rows = rows[same(ends[rows, j], ends[rows, i], size[rows], 1e-3)]
            ends[rows, j], exists[rows, j] = np.nan, False
        bistable = exists.sum(1) > 1
        ended = np.isfinite(states).all(1) & ~drinks.any(1) & ~unknown
        return Settled(states, bistable, integrated, outcome.cycling, ended, observed, ends)

    def _seeded(self, initial: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Add a few drinkers in those of the rows that start with none."""
        rows = rows & ~initial[:, self.system.drinkers].any(1)
        return np.where(rows[:, None], self._moved(initial, _SEED), initial)

    def _moved(self, y: np.ndarray, share: float) -> np.ndarray:
        """Return states in which a share of everyone else has become a drinker, as far as the totals allow."""
        system = self.system
        is_drinker = np.isin(range(y.shape[1]), system.drinkers)
        leaving = share * y * (np.isin(self.model.states, system.reduction.persons) & ~is_drinker)
        if not is_drinker.any():
            return y
        arriving = np.zeros(y.shape) + leaving.sum(1, keepdims=True) * is_drinker / is_drinker.sum()
        # Where groups are conserved one by one, each group's drinkers take up exactly what its others lose.
        laws = system.laws[:, is_drinker]
        arriving[:, is_drinker] += (leaving - arriving) @ system.laws.T @ np.linalg.pinv(laws, rcond=1e-9).T
        move = arriving - leaving
        move -= move @ system.laws.T @ system.laws
        with np.errstate(all="ignore"):
            room = np.where(move < -1e-12 * y.sum(1, keepdims=True), y / -move, np.inf).min(1, keepdims=True)
        return np.maximum(y + np.minimum(1.0, 0.99 * room) * move, 0.0)

    @property
    def _follower(self) -> Follower:
        """It is compiled only if some run needs it, and once for all threads."""
        with self._building:
            self._built = self._built or Follower(self.system, self._expressions)
            return self._built
