"""Sensitivity given the data, by methods that allow for the dependence between posterior draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from drinkfit.analysis.longrun import LongRun
from drinkfit.base.activity import heeding_progress
from drinkfit.base.errors import InputError, SolveError, suggest, warn
from drinkfit.base.seeds import repeatable
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run
from drinkfit.sampling.convergence import ess
from drinkfit.sampling.diagnostics import interval, thin
from drinkfit.sensitivity.designs import DESIGNS
from drinkfit.sensitivity.evaluate import Evaluator
from drinkfit.sensitivity.given_data import first_order, pawn
from drinkfit.sensitivity.local import Indices
from drinkfit.sensitivity.prcc import prcc
from drinkfit.sensitivity.result import Sensitivity, each_target, tabulate
from drinkfit.sensitivity.targets import parse_targets

_METHODS = {
    "given-data": (
        "Given-data first-order indices (S1) and moment-independent PAWN distances. Draws are dependent, so an "
        "index includes the effect of what a parameter is correlated with, and indices need not sum to 1. A distance "
        "below pawn_floor could be chance",
        ("S1", "S1_conf", "pawn", "pawn_floor"),
    ),
    "prcc": ("Partial rank correlations, with intervals that allow for autocorrelation", DESIGNS["prcc"].columns),
    "local": ("Local indices: the posterior median and the 95% credible interval", ("index", "lower", "upper")),
}


def _draws(run: RunLike, group: str | None) -> tuple[Run, list[str], np.ndarray]:
    run = load_run(run).for_group(group)
    if not run.diagnostics.converged:
        warn("The fit has not converged, so results from its draws are not reliable.")
    names = [name for name in run.study.priors if name in run.study.model.parameters]
    if not names:
        raise InputError("The run estimates no parameter of the model. Analyse the model itself instead.")
    return run, names, run.values()[:, [list(run.study.priors).index(name) for name in names]]


def _effective(run: Run, names: list[str]) -> float:
    """Return the smallest effective number of draws of the named parameters."""
    return float(np.fmin(len(run.values()), run.summary.set_index("parameter")["ess_bulk"][names].min()))


@repeatable
@heeding_progress
def posterior_sensitivity(
    run: RunLike,
    targets: str | Sequence[str] = "R0",
    *,
    method: str = "given-data",
    group: str | None = None,
    draws: int = 1000,
    threads: int | None = None,
    progress: bool = True,
) -> Sensitivity:
    """Say which parameters drive the uncertainty that is left in a target after a fit.

    The inputs are the posterior draws, which depend on each other.

    Args:
        run: A run, or its folder.
        targets: One or more targets, as in `global_sensitivity`.
        method: "given-data", "prcc" or "local". Sobol's design needs independent inputs, so "sobol" gives
            "given-data", with a warning.
        group: The group of a joint fit to look at.
        draws: The most draws at which local indices are taken.
        threads: Threads that run the model. By default one a core.
        progress: Whether to show progress on standard error.

    Returns:
        The indices. After `target` and `parameter`, "given-data" has the first-order index `S1`, its 95% half-width
        `S1_conf`, the distance `pawn`, and `pawn_floor`, which an idle input stays under 95% of the time. "prcc" has
        the columns of `global_sensitivity`, and "local" the median `index` and its credible interval `lower, upper`.
    """
    if method == "sobol":
        warn("Posterior draws are dependent, so Sobol's design does not apply. Given-data indices are used instead.")
        method = "given-data"
    if method not in _METHODS:
        raise InputError(f"The method '{method}' does not apply to posterior draws. {suggest(method, _METHODS)}")
    (run, names, x), (title, columns) = _draws(run, group), _METHODS[method]
    if len(x) < max(100, len(names) + 8):
        raise InputError(f"The run has only {len(x)} draws. Fit again with at least 100.")
    model = run.study.model
    wanted = parse_targets(model, targets)
    evaluate = Evaluator(model, names, wanted, run.study.start, run.study.steady)
    if method == "local":
        x = thin(x, max(draws, 1))
    outputs = evaluate(x, threads, progress)
    inputs = pd.DataFrame(x, columns=names)
    results: list[dict[str, np.ndarray] | None] = []
    if method == "local":
        p, indices = (
            evaluate.vectors(x),
            Indices(model.with_present(names), wanted, run.study.start, steady=evaluate.steady),
        )
        rests = evaluate.long_run.settle(p).states if evaluate.long_run else [None] * len(p)
        found = indices.many(p, rests)
        names = indices.relevant(found)
        for target, each in zip(
            wanted, found[..., [list(model.parameters).index(n) for n in names]].swapaxes(0, 1), strict=True
        ):
            defined = each[np.isfinite(each).any(1)]
            if len(defined) < len(each):
                share = 1 - len(defined) / len(each)
                warn(f"{target.label} is 0 at {share:.1%} of draws; its indices describe the rest.")
            kept = defined if len(defined) else each
            results.append(dict(zip(columns, (np.median(kept, axis=0), *interval(kept)), strict=True)))
    else:

        def analyse(places: np.ndarray) -> dict[str, np.ndarray]:
            y = outputs.values[:, places]
            return prcc(x, y, _effective(run, names)) if method == "prcc" else first_order(x, y) | pawn(x, y)

        results = each_target(analyse, outputs.varies, len(x))
    values = pd.DataFrame(outputs.values, columns=[target.label for target in wanted])
    notes = (f"{title}. From {len(x):,} posterior draws.", *outputs.notes)
    return Sensitivity(method, tabulate(wanted, names, columns, results), inputs, values, notes)


@repeatable
def probabilities(run: RunLike, *, group: str | None = None) -> pd.DataFrame:
    """Give the posterior probabilities that R0 > 1 and that the model has two stable states.

    Args:
        run: A run, or its folder.
        group: The group of a joint fit to look at.

    Returns:
        A table with `event, probability, lower, upper`. The probability is a share of the draws, and the 95%
        interval is its Monte Carlo error: more draws would narrow it.
    """
    run, names, x = _draws(run, group)
    model, start = run.study.model, run.study.start
    evaluate = Evaluator(model, names, parse_targets(model, "R0"), start)
    above = evaluate(x).values[:, 0] > 1
    settled = LongRun(model, start, tuple(names)).settle(evaluate.vectors(x))
    if unsettled := np.isnan(settled.states).any(1).sum():
        raise SolveError(
            f"The model does not settle at {unsettled:,} of {len(x):,} draws, so bistability is not defined."
        )
    events, chains = {"R0 > 1": above, "bistable": settled.bistable}, len(run.chains.values)
    rows = [
        (name, *share_of_draws(holds.reshape(chains, -1), _effective(run, names))) for name, holds in events.items()
    ]
    return pd.DataFrame(rows, columns=["event", "probability", "lower", "upper"])


def share_of_draws(holds: np.ndarray, effective: float) -> tuple[float, float, float]:
    """Return the share of draws (chains, draws) at which something holds, and its 95% Monte Carlo interval.

    The interval is Clopper and Pearson's for the effective number of draws (Korn and Graubard, 1998). A rare event
    says little of its own autocorrelation, so that number is at most the parameters' own, `effective`.
    """
    halves = np.vstack(np.split(holds[:, holds.shape[1] % 2 :], 2, axis=1)).astype(float)
    share, n = float(holds.mean()), min(ess(halves), effective)
    hits, misses = share * n, (1 - share) * n
    lower = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    upper = betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return share, float(lower), float(upper)
