"""Sobol indices on Saltelli's design, with intervals from independent scramblings of its sequence.

The points of one scrambling are not independent, so resampling them says nothing of the error. Whole scramblings are
(L'Ecuyer, Nakayama, Owen and Tuffin, 2023). Each is the less even for being shorter, so there are few.
"""

from collections.abc import Callable, Sequence

import numpy as np

from drinkfit.sensitivity.jackknife import Columns, half_width, is_heavy_tailed
from drinkfit.sensitivity.sequence import scrambled_sobol

SCRAMBLINGS = 4


def sample(
    k: int, n: int, seed: int, second_order: bool = False, scramblings: int = SCRAMBLINGS, owners: Sequence[int] = ()
) -> np.ndarray:
    """Return the points in the unit cube, (runs, k), one scrambling after another.

    Each of the n samples has the points A; AB_1 to AB_k, which take one input from B; with `second_order`, BA_1 to
    BA_k, which take one from A; and B. With `owners`, each input is a group of columns: column j belongs to owners[j].
    """
    streams = np.random.default_rng(seed).spawn(scramblings)
    d = len(owners) or k
    pairs = np.vstack([scrambled_sobol(2 * d, n // scramblings, stream) for stream in streams])
    one = np.eye(k, dtype=bool)[:, list(owners) or slice(None)]
    from_b = np.vstack([np.zeros(d, bool), one, *[~one] * second_order, np.ones(d, bool)])
    return np.where(from_b, pairs[:, None, d:], pairs[:, None, :d]).reshape(-1, d)


def indices(
    y: np.ndarray,
    k: int,
    second_order: bool = False,
    scramblings: int = SCRAMBLINGS,
    variances: np.ndarray | None = None,
    replicates: int = 1,
) -> Columns:
    """Return S1 and ST, (targets, k), and S2, (targets, k, k), each with its half-width, from y (runs, targets).

    The estimators are those of Saltelli (2010), Jansen (1999) and Saltelli (2002). `floor` is what the first would
    give for an idle input if it did not cancel exactly: the chance correlation of A with B (Khorashadi Zadeh and
    others, 2017).

    If each y is a mean of `replicates` with the sample `variances`, the indices are shares of the variance of one
    run, and `chance` is the share that remains when the inputs are known.
    """

    def arranged(values: np.ndarray) -> np.ndarray:
        """Return (scramblings, targets, points of a sample, samples)."""
        return values.reshape(scramblings, -1, (1 + second_order) * k + 2, y.shape[1]).transpose(0, 3, 2, 1)

    centred = arranged(y - y.mean(0))
    a, ab, b = centred[:, :, :1], centred[:, :, 1 : k + 1], centred[:, :, -1:]
    steps = ab - a
    moments = {
        "mean": (a + b).mean(-1) / 2,
        "square": (a**2 + b**2).mean(-1) / 2,
        "floor": (a * b).mean(-1),
        "S1": (b * steps).mean(-1),
        "ST": (steps**2).mean(-1) / 2,
    }
    if second_order:
        closed = centred[:, :, k + 1 : -1] @ ab.swapaxes(-1, -2) / ab.shape[-1] - moments["floor"][..., None]
        moments["S2"] = closed - moments["S1"][..., None] - moments["S1"][..., None, :]
    if variances is not None:
        # A mean of replicates keeps some noise, which Jansen's estimator would count towards every input.
        within = arranged(variances).mean(-1)
        noise = within / replicates
        moments["chance"] = within.mean(-1, keepdims=True)
        moments["ST"] -= (noise[..., 1 : k + 1] + noise[..., :1]) / 2
        moments["square"] += moments["chance"] - (noise[..., :1] + noise[..., -1:]) / 2

    def shares(pooled: Callable[[np.ndarray], np.ndarray]) -> Columns:
        means = {name: pooled(values) for name, values in moments.items()}
        variance = means.pop("square") - means.pop("mean") ** 2
        variance = np.where(variance > 1e-12 * y.var(0)[:, None], variance, np.nan)
        return {name: part / (variance[..., None] if name == "S2" else variance) for name, part in means.items()}

    found = shares(lambda values: values.mean(0))
    left_out = shares(lambda values: (values.sum(0) - values) / (scramblings - 1))
    found |= {f"{name}_conf": half_width(found[name], left_out[name]) for name in left_out}
    independent = np.concatenate([a, b], axis=2).transpose(0, 2, 3, 1).reshape(-1, y.shape[1])
    return found | {"heavy": is_heavy_tailed(independent)}
