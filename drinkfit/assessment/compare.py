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
_ROUNDING = 1e-8  # log-likelihoods this close differ only by the solver's error


@repeatable
def compare(runs: Sequence[RunLike] | Mapping[str, RunLike]) -> pd.DataFrame:
    """Rank runs on the same data by how well each predicts an observation that is left out (PSIS-LOO).

    Args:
        runs: Two or more runs or their folders, or a mapping from names to them.

    Returns:
        A table with the best run first. `elpd` is its score, with the standard error `se`, and `p_loo` its effective
        number of parameters. `elpd_diff`, with `diff_se`, is 0 for the best and negative for the others. `weight` is
        the stacking weight. `max_k` is the largest Pareto k, and `high_k` counts the observations where that makes
        the score unreliable. Then follow `log_marginal_likelihood`, its Monte Carlo error `marginal_se`, and
        `marginal_reliable`; where that is false, a warning says why.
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
        elpd, k = leave_one_out(terms, min(1.0, run.summary["ess_bulk"].mean() / terms.shape[1]))
        high = ~(k <= min(MAX_PARETO_K, 1 - 1 / np.log10(terms.shape[1])))
        fitted = (logsumexp(terms, axis=1) - np.log(terms.shape[1])).sum()
        rows.append((name, elpd.sum(), error_of_sum(elpd), fitted - elpd.sum(), k.max(), high.sum()))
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
    result.insert(5, "diff_se", error_of_sum(gaps))
    result.insert(6, "weight", _stacking(scores))
    marginals = {name: marginal_likelihood(run) for name, run in loaded.items()}
    result["log_marginal_likelihood"], result["marginal_se"], doubts = zip(*marginals.values(), strict=True)
    result["marginal_reliable"] = [not doubt for doubt in doubts]
    for name, found in marginals.items():
        if found.doubt:
            warn(f"{name}: the marginal likelihood is not reliable, as {found.doubt}.")
    return result.sort_values("elpd", ascending=False, ignore_index=True)


def leave_one_out(terms: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each observation's log predictive density and Pareto k, from log-likelihoods (observations, draws).

    Where the largest weights are all equal, as for a first wave at a fixed start, they have no tail to smooth. They
    are used as they are, and k is 0.
    """
    draws = terms.shape[1]
    tail = int(np.ceil(min(draws / 5, 3 * np.sqrt(draws / efficiency))))  # as in Vehtari and others (2024)
    lowest = np.sort(terms, axis=1)[:, : max(tail - 1, 2)]
    has_tail = ~(np.ptp(lowest, axis=1) <= _ROUNDING * np.maximum(abs(lowest[:, 0]), 1))
    weights, k = -terms - logsumexp(-terms, axis=1, keepdims=True), np.zeros(len(terms))
    if has_tail.any():
        weights[has_tail], k[has_tail] = smoothed_weights(terms[has_tail], efficiency)
    return logsumexp(weights + terms, axis=1), k


def error_of_sum(scores: np.ndarray) -> np.ndarray:
    """Return the standard error of a sum over observations, which lie along the last axis."""
    return np.sqrt(scores.shape[-1] * scores.var(-1))


def margin(error: np.ndarray) -> np.ndarray:
    """Return the difference in score that tells two runs apart.

    The error of a difference is too small where the observations are few or the models alike, so the margin is
    never less than 4 (Sivula, Magnusson, Matamoros and Vehtari, 2020).
    """
    return np.maximum(2 * error, 4)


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
