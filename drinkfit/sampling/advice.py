"""The command to try next when a fit has not converged."""

import math
import shlex

from drinkfit.sampling.chains import Chains
from drinkfit.sampling.diagnostics import MIN_ESS, Diagnostics
from drinkfit.sampling.settings import MAX_DRAWS, TUNE, Settings


def advise(found: Diagnostics, chains: Chains, asked: Settings, study: str, folder: str) -> str:
    """Return a sentence that ends in a command. `study` and `folder` are the paths to write in it."""
    count, draws, _ = chains.values.shape
    refit = f"drinkfit fit {shlex.quote(study)} --out {shlex.quote(folder)} --overwrite"
    extend = f"drinkfit extend {shlex.quote(folder)}"
    could_pass = count * draws >= 2 * MIN_ESS
    did_all = asked.sampler == "auto" and asked.tune is asked.target_accept is None and could_pass
    if count < 2:
        return f"Use more chains: {refit} --chains 4"
    if chains.time_limit:
        seconds = math.ceil(max(4 * chains.time_limit, 60))
        return (
            f"The limit of {chains.time_limit:g} seconds ended the work. Go on from here: {extend} --max-time {seconds}"
        )
    if found.has_modes and did_all:
        return f"Rule out all but one mode by the priors; or weigh them by SMC: {refit} --sampler smc --draws 4000"
    if found.diverges and did_all:
        return (
            "Small steps did not help, so the density may jump there, or the solver's error may be too large. Smooth "
            f"the model, narrow the priors, or put rtol = 1e-9 under [solver] in the study. Then: {refit}"
        )
    if found.has_modes or found.diverges or chains.method.name == "smc":
        return f"Let the sampler choose its method: {refit} --sampler auto --draws {max(draws, 1000)}"
    more = 500 * math.ceil(max(1.5 * found.shortfall - 1, 1) * draws / 500)
    if not did_all and found.shortfall > 5 and could_pass:
        return f"Let the default sampler go on from these draws: {extend} --max-time 600"
    if count * (draws + more + TUNE) > MAX_DRAWS:
        return f"Longer chains would hardly help. Fix a parameter or narrow the priors. Then: {refit}"
    return f"Make the chains longer: {extend} --draws {more}"
