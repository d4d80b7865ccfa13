"""Runs on the same data, ranked by how well each predicts an observation that is left out."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from drinkfit.assessment.marginal import marginal_likelihood
from drinkfit.base.compat import smoothed_weights
from drinkfit.base.errors import InputError, warn
from drinkfit.base.seeds import repeatable
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run

_KEYS = ["series", "group", "first", "last", "value"]
MAX_PARETO_K = 0.7


@repeatable
def compare(runs: Sequence[RunLike] | Mapping[str, RunLike]) -> pd.DataFrame:
    """Return `run, elpd, se, p_loo, elpd_diff, diff_se, weight, max_k, high_k` by PSIS-LOO, the best run first.

    `elpd_diff` is 0 for the best and negative for the others, `weight` is the stacking weight, and `high_k` counts
    the observations whose Pareto k makes the estimate unreliable. Then follow `log_marginal_likelihood`, its Monte
    Carlo error `marginal_se`, and `marginal_reliable`; where that is false, a warning says why.
    """
    named = (
        dict(runs)
        if isinstance(runs, Mapping)
        else _named([runs] if isinstance(runs, Run | str | os.PathLike) else runs)
    )
    if len(named) < 2:
        raise InputError("There is nothing to compare. Name two or more runs.")
    loaded = {name: load_run(run) for name, run in named.items()}
    tables = {name: _observations(run) for name, run in loaded.items()}
    (first, reference), rows, pointwise = next(iter(tables.items())), [], []
    for name, table in tables.items():
        _require_comparable(first, reference, name, table)
    for name, run in loaded.items():
        if not run.diagnostics.converged:
            warn(f"{name} has not converged, so its score is not reliable.")
        terms = run.tree["log_likelihood"]["y"].to_numpy()
        terms = terms.reshape(-1, terms.shape[-1]).T[tables[name]["unit"].unique()]
        weights, k = smoothed_weights(terms, min(1.0, run.summary["ess_bulk"].mean() / terms.shape[1]))
        elpd, high = logsumexp(weights + terms, axis=1), ~(k <= min(MAX_PARETO_K, 1 - 1 / np.log10(terms.shape[1])))
        fitted = (logsumexp(terms, axis=1) - np.log(terms.shape[1])).sum()
        rows.append((name, elpd.sum(), np.sqrt(len(elpd) * elpd.var()), fitted - elpd.sum(), k.max(), high.sum()))
        pointwise.append(elpd)
        if high.any():
            worst = tables[name].drop_duplicates("unit").iloc[int(k.argmax())]
            warn(
                f"{name}: Pareto k is too high at {high.sum()} of {len(k)} observations (up to {k.max():.2f}, for "
                f"{worst['series']} at {worst['first']:g}). They sway the fit so much that its score may be too good; "
                "a backtest does not have this weakness."
            )
    result, scores = pd.DataFrame(rows, columns=["run", "elpd", "se", "p_loo", "max_k", "high_k"]), np.array(pointwise)
    gaps = scores - scores[result["elpd"].argmax()]
    result.insert(4, "elpd_diff", gaps.sum(1))
    result.insert(5, "diff_se", np.sqrt(gaps.shape[1] * gaps.var(1)))
    result.insert(6, "weight", _stacking(scores))
    marginals = {name: marginal_likelihood(run) for name, run in loaded.items()}
    result["log_marginal_likelihood"], result["marginal_se"], doubts = zip(*marginals.values(), strict=True)
    result["marginal_reliable"] = [not doubt for doubt in doubts]
    for name, found in marginals.items():
        if found.doubt:
            warn(f"{name}: the marginal likelihood is not reliable, as {found.doubt}.")
    return result.sort_values("elpd", ascending=False, ignore_index=True)


def _named(runs: Sequence[RunLike]) -> dict[str, RunLike]:
    names = [run.study.name if isinstance(run, Run) else str(run) for run in runs]
    counts = Counter(names)
    return {f"{name} ({k + 1})" if counts[name] > 1 else name: runs[k] for k, name in enumerate(names)}


def _observations(run: Run) -> pd.DataFrame:
    design = run.design
    measures = np.array([series.likelihood.measure for series in run.study.series])[design.owner]
    size = np.where(measures == "density", 0, design.aux)
    table = design.rows[_KEYS].assign(measure=measures, y=design.y, size=size, unit=design.units)
    return table.sort_values([*_KEYS, "size"], ignore_index=True)


def _require_comparable(first: str, a: pd.DataFrame, second: str, b: pd.DataFrame) -> None:
    is_same = len(a) == len(b) and a[_KEYS[:2]].equals(b[_KEYS[:2]])
    if not (is_same and np.allclose(a[_KEYS[2:]], b[_KEYS[2:]], rtol=1e-9, atol=0)):
        raise InputError(
            f"{first} and {second} were fitted to different data ({len(a)} and {len(b)} observations), so their scores "
            "cannot be compared. Fit both to the same rows and series."
        )
    differs = (a["measure"] != b["measure"]) | ~np.isclose(a[["y", "size"]], b[["y", "size"]], rtol=1e-9).all(1)
    differs |= a["unit"].factorize()[0] != b["unit"].factorize()[0]
    if differs.any():
        one, other = a[differs].iloc[0], b[differs].iloc[0]
        how = f"a {one['measure']} and a {other['measure']}"
        how = "different sample sizes or adjustments" if one["measure"] == other["measure"] else how
        raise InputError(
            f"The likelihoods of {first} and {second} are on different scales for {one['series']}: {how}. Give that "
            "series likelihoods of one kind, or compare the studies by a backtest."
        )


def _stacking(scores: np.ndarray) -> np.ndarray:
    """Return the weights of the mixture with the best leave-one-out score (Yao, Vehtari, Simpson and Gelman, 2018)."""
    density = np.exp(scores - scores.max(0)) + 1e-300

    def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
        weights = softmax(free)
        mixture = weights @ density
        return -np.log(mixture).mean(), -weights * ((density / mixture).mean(1) - 1)

    return softmax(minimize(loss, np.zeros(len(scores)), jac=True, options={"gtol": 1e-9}).x).round(8)
