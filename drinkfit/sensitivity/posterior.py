"""Sensitivity given the data, by methods that allow for the dependence between posterior draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drinkfit.analysis.longrun import LongRun
from drinkfit.base.errors import InputError, SolveError, suggest, warn
from drinkfit.base.seeds import repeatable
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run
from drinkfit.sampling.diagnostics import interval, thin
from drinkfit.sensitivity.designs import DESIGNS, pawn
from drinkfit.sensitivity.estimators import first_order, prcc
from drinkfit.sensitivity.evaluate import Evaluator
from drinkfit.sensitivity.local import Indices
from drinkfit.sensitivity.result import Sensitivity, tabulate
from drinkfit.sensitivity.targets import parse_targets

_METHODS = {
    "given-data": (
        "Given-data first-order indices (S1) and moment-independent PAWN distances. Draws are dependent, so an "
        "index includes the effect of what a parameter is correlated with, and indices need not sum to 1",
        ("S1", "S1_conf", "pawn"),
    ),
    "prcc": ("Partial rank correlations, with intervals for the effective number of draws", DESIGNS["prcc"].columns),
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


@repeatable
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
    """Return "given-data", "prcc" or "local" indices over the draws of a run or run folder.

    Sobol's design needs independent inputs, so "sobol" gives "given-data", with a warning. A joint fit needs
    a `group`. Local indices are taken at no more than `draws` of the draws.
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
    evaluate = Evaluator(model, names, wanted, run.study.start, bool(run.study.steady))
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
        found = np.array([indices(q, rest) for q, rest in zip(p, rests, strict=True)])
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
        effective = min(len(x), run.summary.set_index("parameter")["ess_bulk"][names].min())
        for y, varies in zip(outputs.values.T, outputs.varies, strict=True):
            if not varies:
                results.append(None)
            else:
                results.append(prcc(x, y, effective) if method == "prcc" else first_order(x, y) | {"pawn": pawn(x, y)})
    values = pd.DataFrame(outputs.values, columns=[target.label for target in wanted])
    notes = (f"{title}. From {len(x):,} posterior draws.", *outputs.notes)
    return Sensitivity(method, tabulate(wanted, names, columns, results), inputs, values, notes)


@repeatable
def probabilities(run: RunLike, *, group: str | None = None) -> pd.DataFrame:
    """Return `event, probability` for R0 > 1 and for bistability, as shares of a run's draws."""
    run, names, x = _draws(run, group)
    model, start = run.study.model, run.study.start
    evaluate = Evaluator(model, names, parse_targets(model, "R0"), start)
    above = evaluate(x).values[:, 0] > 1
    settled = LongRun(model, start, tuple(names)).settle(evaluate.vectors(x))
    if unsettled := np.isnan(settled.states).any(1).sum():
        raise SolveError(
            f"The model does not settle at {unsettled:,} of {len(x):,} draws, so bistability is not defined."
        )
    return pd.DataFrame({"event": ["R0 > 1", "bistable"], "probability": [above.mean(), settled.bistable.mean()]})
