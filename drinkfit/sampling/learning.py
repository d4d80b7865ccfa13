"""Learning a posterior's transport map: train on the draws so far, explore through the map, and train again."""

from collections import deque

import numpy as np
from scipy.special import logsumexp

from drinkfit.sampling.job import Job
from drinkfit.transport.kernel import MAX_STEP, Kernel
from drinkfit.transport.mixture import Transport

TARGET_ACCEPT = 0.8
_EXPLORERS = 16
# Half of the explorers are hot. They find the far ends of ridges, which a map must reach or chains seldom go there.
_HEAT = np.repeat([1.6, 1.0], _EXPLORERS // 2)
_REMEMBERED = 3  # rounds
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 8
_TIME_SHARE = 0.6  # of a time limit, so that some is left to draw in
_MAX_REPEATS = 8


class Learner:
    """The map of one mode, with the draws that train it."""

    def __init__(self, job: Job, pilot: np.ndarray, gradients: np.ndarray) -> None:
        self.job, self.size = job, pilot.shape[1]
        self.map = Transport.start(pilot, job.rng)
        self.explorers = pilot[job.rng.integers(len(pilot), size=_EXPLORERS)]
        self.step, self.jump_acceptance, self.rounds = 0.3, 0.0, 0
        self._memory: deque[tuple[np.ndarray, np.ndarray]] = deque([(pilot, gradients)], _REMEMBERED)

    def learn(self, effort: int) -> None:
        """Make rounds while they improve the map. `effort` multiplies the draws and the training of each."""
        if not self.rounds:
            self._train(effort / 2)
        least = _LEAST_ROUNDS if not self.rounds else 2
        for made in range(1, _MOST_ROUNDS + 1):
            if not self.job.monitor.has_time(_TIME_SHARE):
                return
            before = self.jump_acceptance
            self._explore(effort * max(60, 4 * self.size))
            is_last = made >= least and not 1.15 * before < self.jump_acceptance < 0.5
            self._train(effort * (2 if is_last else 1))
            if is_last:
                return

    def remember(self, points: np.ndarray, gradients: np.ndarray, heights: np.ndarray) -> None:
        """Keep draws to train on. One that the map makes far less likely than the posterior does is repeated."""
        shortfall = heights - self.map.log_density(points)
        repeats = np.clip(np.round(shortfall - np.median(shortfall) + 0.5), 1, _MAX_REPEATS).astype(int)
        self._memory.append((np.repeat(points, repeats, 0), np.repeat(gradients, repeats, 0)))

    def _train(self, effort: float) -> None:
        points, gradients = map(np.concatenate, zip(*self._memory, strict=True))
        steps = round(effort * np.clip(50 * self.size, 300, 1000))
        self.map = self.map.trained(points, gradients, steps, self.job.rng)

    def _explore(self, count: int) -> None:
        job = self.job
        kernel = job.kernel(self.map, self.step)
        found = kernel.run(self.explorers, count, job.rng, lambda _: job.monitor.has_time(_TIME_SHARE), _HEAT)
        self.explorers, self.rounds = found["point"][:, -1], self.rounds + 1
        self.remember(*(found[name].reshape(-1, self.size) for name in ("point", "gradient")), found["lp"].ravel())
        self.jump_acceptance = float(found["jump_acceptance"][_HEAT == 1].mean())
        paths = found["path_acceptance"][_HEAT == 1]
        if np.isfinite(paths).any():
            # The energy's error, and so the share of paths that are rejected, grows with the square of the step.
            wanted = 1 - (job.settings.target_accept or TARGET_ACCEPT)
            factor = np.clip(np.sqrt(wanted / (1.001 - np.nanmean(paths))), 0.4, 1.6)
            self.step = float(np.clip(self.step * factor, 0.01, MAX_STEP))


def combine(job: Job, learners: list[Learner]) -> Kernel:
    """Return the transition through all the maps. Each proposes about as often as its mode's mass asks for."""
    maps, count = [learner.map for learner in learners], len(learners)
    shares = np.ones(count)
    if count > 1:
        even, masses = Transport.mix(maps, shares), []
        for own in maps:  # importance sampling, in which maps that overlap share their mass
            points = own.draw(500, job.rng)
            masses.append(logsumexp(job.density.many(points) - even.log_density(points)))
        shares = 0.9 * np.exp(np.array(masses) - logsumexp(masses)) + 0.1 / count
    step = np.exp(np.average([np.log(learner.step) for learner in learners], weights=shares))
    return job.kernel(Transport.mix(maps, shares), float(step))


def feed_back(job: Job, learners: list[Learner], points: np.ndarray) -> None:
    """Give each learner those of the draws (draws, size) that its map suits best."""
    owners = np.argmax([learner.map.log_density(points) for learner in learners], axis=0)
    for place, learner in enumerate(learners):
        if len(own := points[owners == place]):
            learner.remember(own, *job.density.gradients(own)[::-1])
