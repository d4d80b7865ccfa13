"""The sampling designs, through SALib. It sees only the unit cube, and only finite outputs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from SALib.analyze import morris as morris_analysis
from SALib.analyze import pawn as pawn_analysis
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import latin, morris, sobol

from drinkfit.sensitivity.estimators import prcc

Columns = dict[str, np.ndarray]
MORRIS_LEVELS = 8


class SampleDesign(NamedTuple):
    """How a method samples k inputs and analyses one output. Its interval's half-width is `width`."""

    title: str
    samples: int  # the default N
    columns: tuple[str, ...]
    runs: Callable[[int], int]  # of k, for each of the N samples
    sample: Callable[[int, int, int], np.ndarray]  # of k, N and a seed
    analyse: Callable[[np.ndarray, np.ndarray, int], Columns]  # of the points, an output and a seed
    width: Callable[[Columns], np.ndarray]


def _cube(k: int) -> dict[str, Any]:
    return {"num_vars": k, "names": [f"x{i}" for i in range(k)], "bounds": [[0.0, 1.0]] * k}


def _sobol(second: bool) -> SampleDesign:
    columns = ("S1", "S1_conf", "ST", "ST_conf")

    def analyse(x: np.ndarray, y: np.ndarray, seed: int) -> Columns:
        found = sobol_analysis.analyze(_cube(x.shape[1]), y, calc_second_order=second, seed=seed)
        return {name: found[name] for name in (*columns, *(("S2", "S2_conf") if second else ()))}

    return SampleDesign(
        "Sobol indices",
        4096,
        columns,
        lambda k: (2 if second else 1) * k + 2,
        lambda k, n, seed: sobol.sample(_cube(k), n, calc_second_order=second, seed=seed),
        analyse,
        lambda found: np.concatenate([found[name].ravel() for name in found if name.endswith("_conf")]),
    )


def sobol_noise(y: np.ndarray, n: int) -> tuple[float, float]:
    """Return an idle input's first-order index and its 95% half-width, as in Khorashadi Zadeh and others (2017).

    SALib's estimator is exactly 0 for such an input, which shows nothing. This is the chance correlation between
    the outputs of the design's two independent samples.
    """
    a, b = ((y - y.mean()) / y.std()).reshape(n, -1)[:, [0, -1]].T
    return float((a * b).mean()), float(1.96 * (a * b).std() / np.sqrt(n))


def _morris(x: np.ndarray, y: np.ndarray, seed: int) -> Columns:
    found = morris_analysis.analyze(_cube(x.shape[1]), x, y, num_levels=MORRIS_LEVELS, seed=seed)
    stretch = MORRIS_LEVELS / (MORRIS_LEVELS - 1)  # the model is run at the centres of the grid's cells
    return {name: stretch * np.asarray(found[name]) for name in DESIGNS["morris"].columns}


def pawn(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the median Kolmogorov-Smirnov distance between y's distribution and that given each input."""
    return np.asarray(pawn_analysis.analyze(_cube(x.shape[1]), x, y)["median"])


SECOND_ORDER = _sobol(True)
DESIGNS = {
    "sobol": _sobol(False),
    "prcc": SampleDesign(
        "Partial rank correlations on a Latin hypercube",
        4096,
        ("prcc", "lower", "upper", "p_value", "p_unadjusted"),
        lambda k: 1,
        lambda k, n, seed: latin.sample(_cube(k), n, seed=seed),
        lambda x, y, seed: prcc(x, y),
        lambda found: (found["upper"] - found["lower"]) / 2,
    ),
    "morris": SampleDesign(
        "Morris screening",
        256,
        ("mu_star", "mu_star_conf", "mu", "sigma"),
        lambda k: k + 1,
        lambda k, n, seed: morris.sample(_cube(k), n, num_levels=MORRIS_LEVELS, seed=seed),
        _morris,
        lambda found: found["mu_star_conf"] / found["mu_star"].max(),
    ),
}
