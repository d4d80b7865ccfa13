"""More draws for chains that have stopped."""

from dataclasses import replace

import numpy as np

from drinkfit.base.errors import InputError
from drinkfit.sampling.auto import sample_auto
from drinkfit.sampling.chains import Chains, joined
from drinkfit.sampling.job import Job

_RETUNE = 300  # nutpie cannot be handed its earlier adaptation, so NUTS warms up again, from where it stood


def appended(job: Job, earlier: Chains, draws: int) -> Chains:
    """Return the chains with this many more draws each, made as the earlier ones were."""
    method, starts = earlier.method, _last_points(job, earlier)
    if method.name == "smc":
        raise InputError("SMC's particles are not chains, so they cannot go on. Fit again with more --draws.")
    if not method.is_tuned:
        raise InputError("The time ran out in this run's warm-up, so its draws cannot be kept. Leave out --draws.")
    if method.step is not None:
        if earlier.transport is None:
            raise InputError("The run's transport.npz is missing. Restore it from a copy, or fit again.")
        job.compile_transport()
        trace = job.through("Sampling", job.kernel(earlier.transport, method.step), starts, 0, method.thin * draws)
    else:
        again = replace(method, tune=max(method.tune, _RETUNE))
        trace, made = job.nuts("Sampling", starts, again, method.thin * draws)
        trace = trace if made.is_tuned else {name: x[:, :0] for name, x in trace.items()}
    more = Chains.from_trace(job.space, trace, method)
    job.monitor.say(f"Each chain was extended by {more.values.shape[1]:,} draws.")
    return replace(
        earlier,
        values=np.concatenate([earlier.values, more.values], axis=1),
        statistics=joined(earlier.statistics, more.statistics),
        divergences=earlier.divergences + more.divergences,
    )


def continued(job: Job, earlier: Chains) -> Chains:
    """Return chains of `job.settings.draws` that pass the checks, if they can be had.

    The earlier draws are kept if more of them are all it takes. Otherwise they become the default sampler's pilot.
    """
    chains, found = earlier, job.judge(earlier)
    is_sound = earlier.method.is_tuned and earlier.method.name != "smc" and not (found.diverges or found.has_modes)
    if is_sound and not earlier.modes_left:
        chains = appended(job, earlier, job.settings.draws - earlier.values.shape[1])
        job.monitor.bind()
        if (found := job.judge(chains)).converged or not job.monitor.has_time():
            return chains
    job.monitor.say(f"The draws so far did not pass the checks ({found.failures}), and served as a pilot.")
    job.centre(0)
    return replace(sample_auto(job, chains.values), counts=earlier.counts, steps=earlier.steps)


def _last_points(job: Job, earlier: Chains) -> np.ndarray:
    """Restore the earlier chains' coordinates, and return where each chain stopped."""
    job.centre(earlier.method.centring or job.space.suitable_centring(earlier.values))
    return job.space.unconstrain(earlier.values[:, -1])
