"""Chains through a transport map, a thread each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drinkfit.base.threads import threaded
from drinkfit.transport.mixture import Transport
from drinkfit.transport.transitions import STATISTICS, LogDensity, Noise, new_walker, walk

MAX_STEP = 1.0
MAX_THREADS = 32
_STRETCH = 50  # transitions between two looks at the clock
# A quarter turn, pi / 2, makes a standard normal forget its start. Where the map is too narrow it takes longer.
_DURATIONS = (1.0, 2.0)
_LONG_SHARE, _LONG_FACTOR = 0.1, 3.0


@dataclass(frozen=True)
class MappedKernel:
    """A transition: the density, the maps, and the typical step of a path."""

    target: LogDensity
    maps: Transport
    step: float

    def run(
        self,
        starts: np.ndarray,
        count: int,
        rng: np.random.Generator,
        go_on: Callable[[int], bool],
        heat: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """Return `point`, `gradient` and the statistics, each (chains, transitions, ...), from starts (chains, size).

        `go_on` is told of each stretch of transitions, and may end the chains early. A chain whose `heat` is above 1
        gets faster momenta in the shared coordinates, and no jumps. It then ranges wider than the posterior, and
        serves only to train a map.
        """
        size, generators = starts.shape[1], rng.spawn(len(starts))
        heats = np.ones(len(starts)) if heat is None else heat

        def chain(place: int, halt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            walker, done = new_walker(self.target, self.maps, starts[place]), 0
            states, records = np.empty((count, 2 * size + 1)), np.zeros((count, len(STATISTICS)))
            while done < count and not halt[0]:
                noise = self._noise(min(_STRETCH, count - done), heats[place], generators[place])
                part = slice(done, done + len(noise.steps))
                made = walk(walker, noise, halt, states[part], records[part])
                done += made
                if not go_on(made):
                    break
            return states[:done], records[:done]

        # All chains advance together, so that they are about equally long if the time runs out.
        found = threaded(chain, range(len(starts)), min(len(starts), MAX_THREADS))
        shortest = min(len(states) for states, _ in found)
        states, records = (np.array([pair[k][:shortest] for pair in found]) for k in (0, 1))
        statistics = {name: records[..., k] for k, name in enumerate(STATISTICS)}
        return {"point": states[..., :size], "gradient": states[..., size:-1], **statistics}

    def compile(self) -> None:
        """Compile the chain's code, without evaluating the density."""
        size, noise = self.maps.size, self._noise(1, 1.0, np.random.default_rng(0))
        walker, halted = new_walker(self.target, self.maps, np.zeros(size)), np.ones(1, np.int64)
        walker.states[:] = 0.0  # as if the start were evaluated
        walk(walker, noise, halted, np.empty((1, 2 * size + 1)), np.zeros((1, len(STATISTICS))))

    def _noise(self, count: int, heat: float, rng: np.random.Generator) -> Noise:
        jumps = int(heat == 1)
        duration = rng.uniform(*_DURATIONS, count) * np.where(rng.random(count) < _LONG_SHARE, _LONG_FACTOR, 1.0)
        steps = np.ceil(duration / (self.step * np.exp(rng.uniform(-0.4, 0.4, count)))).astype(np.int64)
        momentum = rng.standard_normal((count, self.maps.size))
        momentum[:, : int(self.maps.shared[0])] *= np.sqrt(heat)
        return Noise(*self.maps.noise((count, jumps), rng), rng.random((count, jumps + 2)), momentum, duration, steps)
