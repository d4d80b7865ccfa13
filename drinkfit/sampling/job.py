"""What every sampler works with, and the two kinds of chain that it can ask for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.base.monitor import Monitor
from drinkfit.posterior.density import Density
from drinkfit.posterior.space import Space
from drinkfit.sampling.chains import Chains, Method, Trace
from drinkfit.sampling.diagnostics import Diagnostics
from drinkfit.sampling.initial_points import share_out, starting_points
from drinkfit.sampling.nuts import run_nuts
from drinkfit.sampling.settings import Settings

if TYPE_CHECKING:
    from drinkfit.transport.kernel import MappedKernel
    from drinkfit.transport.mixture import Transport

# Chains that cannot cross between modes are shared between those within this much log-density, for R-hat to see.
RIVAL_GAP = 5.0
_PILOT, PILOT_DRAWS, _PILOT_DEPTH = Method("nuts", 120, 0.8), 80, 6


@dataclass
class Job:
    """One fit's density, settings, random numbers and clock. `judge` applies the checks that its run will face."""

    density: Density
    settings: Settings
    rng: np.random.Generator
    monitor: Monitor
    judge: Callable[[Chains], Diagnostics]

    @property
    def space(self) -> Space:
        return self.density.design.space

    def search(self, gap: float = RIVAL_GAP) -> np.ndarray:
        """Return a pool of starts for each mode, (modes, pool, size)."""
        with self.monitor.stage("Searching for modes"):
            pools = starting_points(self.density, self.rng, gap, self.monitor)
        self.density.counts[1:] = 0  # the search goes where the posterior has no mass, so its rejections say nothing
        return pools

    def centre(self, centring: ArrayLike) -> None:
        """Go on in coordinates with this centring of the pooled parameters."""
        self.density = self.density.centred(centring)

    def pilot(self, pools: np.ndarray, owners: np.ndarray) -> tuple[Trace, Method]:
        """Run a short chain from each of the pools that `owners` lists.

        Its draws decide how far pooled parameters are centred, and are returned in the coordinates that result.
        """
        starts = self._recentred(pools, 0.5)[owners, np.arange(len(owners)) % pools.shape[1]]
        trace, method = self.nuts("Running a pilot", starts, _PILOT, PILOT_DRAWS, _PILOT_DEPTH)
        return trace | {"point": self._recentred(trace["point"])}, method

    def _recentred(self, points: np.ndarray, share: float | None = None) -> np.ndarray:
        if not self.space.spreads.size:
            return points
        values = self.space.constrain(points)
        self.centre(self.space.suitable_centring(values, share))
        return self.space.unconstrain(values)

    def starts(self, pools: np.ndarray) -> np.ndarray:
        """Return a start for each chain of NUTS. With pooled parameters, a pilot first chooses their centring."""
        if self.space.spreads.size:
            pools = self.pilot(pools, np.arange(max(2, len(pools))) % len(pools))[0]["point"][: len(pools), ::-1]
        return share_out(pools, self.settings.chains)

    def nuts(
        self, stage: str, starts: np.ndarray, method: Method, draws: int, max_depth: int = 10
    ) -> tuple[Trace, Method]:
        """Run NUTS for this many transitions after its warm-up. Return them, and the method as it turned out."""
        with self.monitor.stage(stage, len(starts) * (method.tune + draws)):
            options = {"tune": method.tune, "draws": draws, "max_depth": max_depth}
            trace, is_tuned = run_nuts(
                self.density, starts, self.rng, self.monitor, target_accept=method.target_accept, **options
            )
        return trace, replace(method, is_tuned=is_tuned)

    def compile_transport(self) -> None:
        """Make the maps' code ready. The first time on a machine that takes some seconds, which are not timed."""
        from drinkfit.transport.warm import load

        with self.monitor.paused():
            load()

    def kernel(self, maps: "Transport", step: float) -> "MappedKernel":
        """Return the transition through these maps."""
        from drinkfit.transport.kernel import MappedKernel
        from drinkfit.transport.transitions import LogDensity

        return MappedKernel(LogDensity(self.density.function.address, self.density.table.ctypes.data), maps, step)

    def through(self, stage: str, kernel: "MappedKernel", starts: np.ndarray, tune: int, draws: int) -> Trace:
        """Run chains through a fixed map, and return the transitions after the first `tune`, with NUTS's statistics.

        Nothing adapts here. So if the time runs out early, the later half of what there is serves as well.
        """

        def go_on(made: int) -> bool:
            self.monitor.advance(made)
            return self.monitor.has_time()

        with self.monitor.stage(stage, len(starts) * (tune + draws)):
            found = kernel.run(starts, tune + draws, self.rng, go_on)
        length = found["lp"].shape[1]
        first = tune if length == tune + draws else min(tune, length // 2)
        found = {name: x[:, first:] for name, x in found.items()}
        diverging = found["diverging"] > 0
        return {name: found[name] for name in ("point", "lp", "energy", "step_size")} | {
            "diverging": diverging,
            "n_steps": found["n_steps"].astype(np.uint64),
            "tree_depth": np.ceil(np.log2(found["path_steps"] + 1)).astype(np.uint64),
            "reached_max_treedepth": diverging,
        }

    def chains(self, trace: Trace, method: Method, maps: "Transport | None" = None) -> Chains:
        """Thin a trace to the draws that were asked for. One that was cut short gives as many as it can."""
        length, wanted = trace["lp"].shape[1], self.settings.draws
        thin = max(length // wanted, 1)
        trace = {name: x[:, -thin * wanted :] for name, x in trace.items()}
        method = replace(method, thin=thin, centring=self.space.centring.tolist())
        return Chains.from_trace(self.space, trace, method, transport=maps)
