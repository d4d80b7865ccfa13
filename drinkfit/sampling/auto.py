"""The default sampler. It looks at a pilot run, does what that posterior needs, and goes on until the checks pass.

A posterior that is close to normal gets NUTS. A curved one, or one with several modes, gets a transport map. Where
that fails, or there are too many parameters to learn a map, NUTS takes smaller steps and makes longer chains.
"""

import math
from dataclasses import replace

import numpy as np

from drinkfit.model.codegen import columns
from drinkfit.posterior.space import Space
from drinkfit.sampling.chains import Chains, Method, joined
from drinkfit.sampling.diagnostics import MIN_ESS, Diagnostics, separate_modes, thin
from drinkfit.sampling.initial_points import MAX_MODES
from drinkfit.sampling.job import PILOT_DRAWS, Job
from drinkfit.sampling.settings import TARGET_ACCEPT, TUNE

_MAX_MAPPED_NAMES, _MAX_MAPPED_SIZE = 40, 400  # parameters of one group, the shared ones included; and of all
_MODE_GAP = 8.0  # a mode with e^-8 of the best one's mass still gets a map
_MAX_MISFIT = 0.8  # see `_misfit`
_EASY_TUNE, _MAPPED_TUNE = 300, 50
_MAPPED_ATTEMPTS = 4
_ACCEPTANCES = (0.97, 0.995)
_MAX_THIN = 64
_MAX_CELLS = 50_000_000  # of a trace before it is thinned


class _Attempts:
    """The best set of draws so far, and whether to make another."""

    def __init__(self, job: Job) -> None:
        self.job, self.is_over = job, False
        self._made: list[tuple[tuple, Chains]] = []

    @property
    def best(self) -> Chains:
        return max(self._made, key=lambda pair: pair[0])[1]

    def submit(self, chains: Chains, goes_on: bool = False) -> Diagnostics:
        """Judge a set of draws. If it `goes_on` from the last, it takes that one's place, as it shows more."""
        monitor, settings, method = self.job.monitor, self.job.settings, chains.method
        found = self.job.judge(chains)
        if goes_on:
            self._made.pop()
        self._made.append(((found.converged, method.is_tuned, not found.diverges, -found.shortfall), chains))
        monitor.bind()
        # One chain, or hardly more draws than the checks want effective ones, would fail them however well it mixed.
        can_pass = settings.chains > 1 and settings.chains * settings.draws >= 2 * MIN_ESS
        self.is_over = found.converged or not can_pass or not monitor.has_time()
        if not self.is_over:
            monitor.say(f"That did not pass the checks: {found.failures}.")
        return found

    def longer(self, every: int, factor: float) -> int | None:
        """Return a thinning about this many times as large, or None if it is at its limit."""
        cells = self.job.settings.chains * self.job.settings.draws * self.job.space.size
        longer = min(math.ceil(every * factor), _MAX_THIN, _MAX_CELLS // cells)
        return longer if longer > every else None


def sample_auto(job: Job, earlier: np.ndarray | None = None) -> Chains:
    """Return the first set of draws that passes the checks, or else the best.

    `earlier` holds draws of the parameters, (chains, draws, size), that can stand in for the pilot.
    """
    attempts, size, chains = _Attempts(job), job.space.size, job.settings.chains
    if not can_map(job.space):
        job.monitor.say(f"With {size} parameters the posterior is too large for a transport map.")
        pools = job.search()
        starts = job.starts(pools) if earlier is None or len(pools) > 1 else _restart(job, earlier)[:, -1]
        _by_nuts(attempts, starts, TUNE, TARGET_ACCEPT)
        return replace(attempts.best, modes_left=max(len(pools) - chains, 0))

    pools = job.search(_MODE_GAP)
    modes_left, pools = max(len(pools) - MAX_MODES, 0), pools[:MAX_MODES]
    if earlier is not None and len(pools) == 1 and earlier[..., 0].size >= 4 * PILOT_DRAWS:
        pilots = [thin(_restart(job, earlier).reshape(-1, size), 2000)]
    else:
        owners = np.repeat(np.arange(-1, len(pools)).clip(0), 2)  # two chains a mode, and four in the heaviest
        if job.space.spreads.size:  # one chain is enough to tell whether a further mode is real
            owners = np.arange(max(4, len(pools))) % len(pools)
        trace, method = job.pilot(pools, owners)
        if not job.monitor.has_time():
            job.monitor.say("The time ran out in the pilot, so these are its draws.")
            return job.chains({name: x[:chains] for name, x in trace.items()}, replace(method, is_tuned=False))
        pilots = _by_mode(job, trace["point"], owners, pools)

    if len(pilots) > 1:
        job.monitor.say(f"The search found {len(pilots) + modes_left} modes.")
    elif len(pilots[0]) > 5 * size and _misfit(job, pilots[0]) <= _MAX_MISFIT:
        job.monitor.say("A pilot run found the posterior close to normal.")
        _by_nuts(attempts, _any_of(job, pilots), _EASY_TUNE, TARGET_ACCEPT, most=1)
    else:
        job.monitor.say("A pilot run found the posterior curved or skewed.")
    if not attempts.is_over:
        _by_transport(attempts, pilots)
    if not attempts.is_over and len(pilots) == 1:  # NUTS could not weigh several modes
        _by_nuts(attempts, _any_of(job, pilots), TUNE, _ACCEPTANCES[0])
    return replace(attempts.best, modes_left=modes_left)


def can_map(space: Space) -> bool:
    """Whether a posterior is small enough for a transport map."""
    return len(space.names) <= _MAX_MAPPED_NAMES and space.size <= _MAX_MAPPED_SIZE


def _restart(job: Job, earlier: np.ndarray) -> np.ndarray:
    """Return the coordinates of earlier draws, centred as suits them."""
    job.centre(job.space.suitable_centring(earlier))
    return job.space.unconstrain(earlier)


def _by_mode(job: Job, points: np.ndarray, owners: np.ndarray, pools: np.ndarray) -> list[np.ndarray]:
    """Return the pilot's draws, (chains, draws, size), as a list with those of each mode."""
    size = points.shape[2]
    pilots = [points[owners == k].reshape(-1, size) for k in range(len(pools))]
    if not job.space.spreads.size:  # a chain can slip out of a shallow mode, so that keeps its starting points too
        return [pilots[0], *map(np.concatenate, zip(pilots[1:], pools[1:], strict=True))]
    # In a pooled model's funnel the searches come to rest at many places. Only chains that stay apart show modes.
    return pilots if separate_modes(dict(zip(job.space.labels, columns(points), strict=True))) else [np.vstack(pilots)]


def _any_of(job: Job, groups: list[np.ndarray]) -> np.ndarray:
    """Return a start for each chain, from the groups of points by turns."""
    return np.array([job.rng.choice(groups[k % len(groups)]) for k in range(job.settings.chains)])


def _misfit(job: Job, points: np.ndarray) -> float:
    """Return the variance of the gradients that is not linear in the point, summed over whitened coordinates."""
    gradients = job.density.gradients(points)[1]
    centred = np.column_stack([np.ones(len(points)), points - points.mean(0)])
    residuals = gradients - centred @ np.linalg.lstsq(centred, gradients)[0]
    return float(np.sum(residuals @ np.atleast_2d(np.cov(points.T)) * residuals) / (len(points) - centred.shape[1]))


def _by_nuts(attempts: _Attempts, starts: np.ndarray, tune: int, acceptance: float, most: int = _MAX_THIN) -> None:
    """Make up to `most` attempts. After divergences the next begins afresh with smaller steps; otherwise it goes on."""
    job, settings = attempts.job, attempts.job.settings
    method = Method("nuts", settings.tune or tune, settings.target_accept or acceptance)
    trace, every = None, 1
    for _ in range(most):
        wanted = every * settings.draws - (trace["lp"].shape[1] if trace else 0)
        more, made = job.nuts("Sampling" if trace is None else "Sampling further", starts, method, wanted)
        if trace and not made.is_tuned:
            attempts.is_over = True
            return
        goes_on = trace is not None
        trace, starts = joined(trace, more) if trace else more, more["point"][:, -1]
        chains = job.chains(trace, made)
        job.monitor.say(f"NUTS sampled at a target acceptance of {made.target_accept:g}{_thinning(chains)}.")
        found = attempts.submit(chains, goes_on)
        if attempts.is_over or found.has_modes:
            return
        if found.diverges:
            smaller = [higher for higher in _ACCEPTANCES if higher > method.target_accept]
            if settings.target_accept or not smaller:
                return
            method, trace = replace(method, target_accept=smaller[0]), None
        elif longer := attempts.longer(every, np.clip(1.2 * found.shortfall, 1.5, 4)):
            every = longer
        else:
            return


def _by_transport(attempts: _Attempts, pilots: list[np.ndarray]) -> None:
    """Learn a map for each mode, fix it, and draw. If the draws fail, they train the maps further."""
    from drinkfit.sampling import learning

    job, settings, every = attempts.job, attempts.job.settings, 0
    job.compile_transport()
    with job.monitor.stage("Learning a transport map"):
        learners = learning.learn_maps(job, pilots)
    for attempt in range(1, _MAPPED_ATTEMPTS + 1):
        # The chains start in different modes, so that R-hat notices if they cannot cross.
        kernel, starts = learning.combine(job, learners), _any_of(job, [one.explorers for one in learners])
        jumps = float(np.dot(kernel.maps.share, [learner.jump_acceptance for learner in learners]))
        # About two jumps are then accepted between kept draws, which leaves those nearly independent. With many
        # groups each evaluation is dear, and the checks have to ask for that.
        enough = min(math.ceil(1.8 / max(jumps, 0.01)), 8, math.ceil(20 / len(job.space.index)))
        every = attempts.longer(1, max(enough, 2 * every)) or 1
        tune, acceptance = settings.tune or _MAPPED_TUNE, settings.target_accept or learning.TARGET_ACCEPT
        trace = job.through("Sampling", kernel, starts, tune, every * settings.draws)
        chains = job.chains(trace, Method("transport", tune, acceptance, step=kernel.step), kernel.maps)
        rounds = max(learner.rounds for learner in learners)
        job.monitor.say(
            f"A transport map{' of each' * (len(learners) > 1)} was learned in {rounds} rounds and then fixed. "
            f"The chains moved through it by jumps and Hamiltonian paths{_thinning(chains)}."
        )
        attempts.submit(chains)
        if attempts.is_over or attempt == _MAPPED_ATTEMPTS:
            return
        with job.monitor.stage("Learning the map further"):
            draws = thin(trace["point"].reshape(-1, job.space.size), 4000)
            learning.learn_further(job, learners, draws, min(attempt + 1, 3))


def _thinning(chains: Chains) -> str:
    return f", keeping one draw in {chains.method.thin}" * (chains.method.thin > 1)
