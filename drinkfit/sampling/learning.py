"""Learning a posterior's transport map: train on the draws so far, explore through the map, and train again."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from drinkfit.sampling.job import Job
from drinkfit.transport.kernel import MAX_STEP, MappedKernel
from drinkfit.transport.mixture import Transport

TARGET_ACCEPT = 0.8
_EXPLORERS = 16
# Half of the explorers are hot. They find the far ends of ridges, which a map must reach or chains seldom go there.
_HEAT = np.repeat([1.6, 1.0], _EXPLORERS // 2)
_REMEMBERED = 3  # rounds
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 8
_TIME_SHARE = 0.6  # of a time limit, so that some is left to draw in
_MAX_REPEATS = 8
_COVERED = 1.5  # see `Learner.covers`
_LEAST_OWN = 16  # draws of a pilot that no heavier mode covers


class Learner:
    """The map of one mode, with the draws that train it. It leaves alone what the `heavier` modes' maps cover."""

    def __init__(self, job: Job, pilot: np.ndarray, heavier: Sequence["Learner"]) -> None:
        self.job, self.size, self.heavier = job, pilot.shape[1], tuple(heavier)
        self.map = Transport.start(pilot, job.rng, job.space.top, len(job.space.index))
        self.explorers = pilot[job.rng.integers(len(pilot), size=_EXPLORERS)]
        self.step, self.jump_acceptance, self.rounds = 0.3, 0.0, 0
        self._heights, gradients = job.density.gradients(pilot)
        self._memory: deque[tuple[np.ndarray, np.ndarray]] = deque([(pilot, gradients)], _REMEMBERED)
        self._latest = pilot

    def learn(self, effort: int) -> None:
        """Make rounds while they improve the map. `effort` multiplies the draws and the training of each."""
        least = 2 if self.rounds else _LEAST_ROUNDS
        self._train(effort / 2)
        for made in range(1, _MOST_ROUNDS + 1):
            if not self.job.monitor.has_time(_TIME_SHARE):
                return
            before = self.jump_acceptance
            self._explore(effort * max(60, 4 * len(self.job.space.names)))
            is_last = made >= least and (bool(self.heavier) or not 1.15 * before < self.jump_acceptance < 0.5)
            self._train(effort * (2 if is_last else 1))
            if is_last:
                return

    def covers(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return whether the map proposes each point about as often as it should, given its log-density."""
        usual = np.quantile(self._shortfall(self._latest, self._heights), 0.75)
        return self._shortfall(points, heights) < max(_COVERED, 4 * usual)

    def remember(self, points: np.ndarray, heights: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Keep those draws to train on that are this map's business, and return which they are.

        A draw that the map proposes too seldom is repeated.
        """
        own = _uncovered(self.heavier, points, heights)
        if own.any():
            self._latest, self._heights = points[own], heights[own]
            repeats = np.clip(np.round(self._shortfall(points[own], heights[own]) + 0.5), 1, _MAX_REPEATS).astype(int)
            self._memory.append((np.repeat(points[own], repeats, 0), np.repeat(gradients[own], repeats, 0)))
        return own

    def _shortfall(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Return log(posterior / map), less its median over the latest draws."""
        return heights - self.map.log_density(points) - np.median(self._heights - self.map.log_density(self._latest))

    def _train(self, effort: float) -> None:
        points, gradients = map(np.concatenate, zip(*self._memory, strict=True))
        steps = round(effort * np.clip(50 * len(self.job.space.names), 300, 1000))
        self.map = self.map.trained(points, gradients, steps, self.job.rng)

    def _explore(self, count: int) -> None:
        job = self.job
        # A map that has only seen the pilot is rough, and paths through it are dear.
        count, heat = (count, _HEAT) if self.rounds else (count // 2, np.ones(_EXPLORERS))
        kernel = job.kernel(self.map, self.step)
        found = kernel.run(self.explorers, count, job.rng, lambda _: job.monitor.has_time(_TIME_SHARE), heat)
        points, gradients = (found[name].reshape(-1, self.size) for name in ("point", "gradient"))
        is_home = self.remember(points, found["lp"].ravel(), gradients).reshape(_EXPLORERS, -1)[:, -1:]
        restarts = self._latest[job.rng.integers(len(self._latest), size=_EXPLORERS)]
        self.explorers, self.rounds = np.where(is_home, found["point"][:, -1], restarts), self.rounds + 1
        self.jump_acceptance = float(found["jump_acceptance"][heat == 1].mean())
        paths = found["path_acceptance"][heat == 1]
        if np.isfinite(paths).any():
            # The energy's error, and so the share of paths that are rejected, grows with the square of the step.
            wanted = 1 - (job.settings.target_accept or TARGET_ACCEPT)
            factor = np.clip(np.sqrt(wanted / (1.001 - np.nanmean(paths))), 0.4, 1.6)
            self.step = float(np.clip(self.step * factor, 0.01, MAX_STEP))


def _uncovered(learners: Sequence[Learner], points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return ~np.any([np.zeros(len(points), bool), *(other.covers(points, heights) for other in learners)], axis=0)


def learn_maps(job: Job, pilots: Sequence[np.ndarray]) -> list[Learner]:
    """Learn a map from each mode's draws, (draws, size), unless it turns out to be part of a heavier one."""
    learners: list[Learner] = []
    for pilot in pilots:
        own = pilot[_uncovered(learners, pilot, job.density.many(pilot))] if learners else pilot
        if not learners or len(own) >= _LEAST_OWN:
            learners.append(Learner(job, own, learners))
            learners[-1].learn(1)
    return learners


def learn_further(job: Job, learners: list[Learner], draws: np.ndarray, effort: int) -> None:
    """Give each learner those of the draws, (draws, size), that its map suits best, and make more rounds."""
    owners = np.argmax([learner.map.log_density(draws) for learner in learners], axis=0)
    for place, learner in enumerate(learners):
        if len(own := draws[owners == place]):
            learner.remember(own, *job.density.gradients(own))
        learner.learn(effort)


def combine(job: Job, learners: list[Learner]) -> MappedKernel:
    """Return the transition through all the maps. Each proposes about as often as its mode's mass asks for."""
    maps, count = [learner.map for learner in learners], len(learners)
    shares = np.ones(count)
    if count > 1:
        even, masses = Transport.mix(maps, shares), []
        for own in maps:  # importance sampling, in which maps that overlap share their mass
            points, log_proposal = own.draw(500, job.rng)
            masses.append(
                logsumexp(job.density.many(points) - np.maximum(even.log_density(points), log_proposal - np.log(count)))
            )
        shares = 0.9 * np.exp(np.array(masses) - logsumexp(masses)) + 0.1 / count
    step = np.exp(np.average([np.log(learner.step) for learner in learners], weights=shares))
    return job.kernel(Transport.mix(maps, shares), float(step))
