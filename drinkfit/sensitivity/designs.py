"""The sampling designs. They see only the unit cube, and only finite outputs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from drinkfit.base.errors import InputError
from drinkfit.sensitivity import sobol
from drinkfit.sensitivity.evaluate import MAX_VALUES, check_size
from drinkfit.sensitivity.jackknife import Columns
from drinkfit.sensitivity.prcc import prcc

MORRIS_LEVELS = 8
MAX_BYTES = 4 * 10**9
_BYTES_AN_OUTPUT, _BYTES_A_ROW = 32, 1000  # of a run's target, with its copies; and of the table
_SCRATCH_BYTES = 50_000_000  # to analyse the few targets that are taken at a time


class SampleDesign(NamedTuple):
    """How a method samples k inputs and analyses the outputs. Its interval's half-width is `width`."""

    title: str
    samples: int  # the default N
    columns: tuple[str, ...]
    runs: Callable[[int], int]  # of k, for each of the N samples
    rows: Callable[[int], int]  # of k, for each target in the table
    memory: Callable[[int], int]  # of k: bytes a run at the peak of sampling and analysis, as measured
    sample: Callable[[int, int, int], np.ndarray]  # of k, N and a seed
    analyse: Callable[[np.ndarray, np.ndarray], Columns]  # of the points and the outputs, a column a target
    width: Callable[[Columns], np.ndarray]  # of one target's columns

    def bytes_needed(self, n: int, k: int, targets: int) -> int:
        """Return the most memory that n samples take."""
        a_run = self.memory(k) + _BYTES_AN_OUTPUT * targets
        return n * self.runs(k) * a_run + _BYTES_A_ROW * self.rows(k) * targets + _SCRATCH_BYTES

    def fits(self, n: int, k: int, targets: int) -> bool:
        """Return whether n samples are within the limits."""
        return self.bytes_needed(n, k, targets) <= MAX_BYTES and n * self.runs(k) * (k + targets) <= MAX_VALUES

    def check_size(self, n: int, k: int, targets: int) -> None:
        """Refuse a design that is past the limits, before any of it is made."""
        check_size(n * self.runs(k), k + targets)
        if (needed := self.bytes_needed(n, k, targets)) > MAX_BYTES:
            raise InputError(
                f"{n:,} samples of {k:,} parameters and {targets:,} targets need about {needed / 1e9:,.1f} GB of "
                f"memory, and the limit is {MAX_BYTES / 1e9:g} GB. Use fewer samples or targets."
            )


def _cube(k: int) -> dict[str, Any]:
    return {"num_vars": k, "names": [f"x{i}" for i in range(k)], "bounds": [[0.0, 1.0]] * k}


def _latin_hypercube(k: int, n: int, seed: int) -> np.ndarray:
    from SALib.sample import latin  # which takes a second to import

    return latin.sample(_cube(k), n, seed=seed)


def _morris_trajectories(k: int, n: int, seed: int) -> np.ndarray:
    from SALib.sample import morris

    return morris.sample(_cube(k), n, num_levels=MORRIS_LEVELS, seed=seed)


def sobol_design(second_order: bool = False, scramblings: int = sobol.SCRAMBLINGS) -> SampleDesign:
    """Return Saltelli's design."""
    return SampleDesign(
        f"Sobol indices from {scramblings} scramblings",
        4096,
        ("S1", "S1_conf", "ST", "ST_conf"),
        lambda k: (1 + second_order) * k + 2,
        lambda k: k * (k + 1) // 2 if second_order else k,
        lambda k: 40 * k + 40,
        partial(sobol.sample, second_order=second_order, scramblings=scramblings),
        lambda x, y: sobol.indices(y, x.shape[1], second_order, scramblings),
        _sobol_widths,
    )


def grouped_design(owners: Sequence[int], second_order: bool) -> SampleDesign:
    """Return Saltelli's design for groups of parameters, where parameter j belongs to the input owners[j]."""
    return sobol_design(second_order)._replace(
        memory=lambda k: 40 * len(owners) + 40,
        sample=partial(sobol.sample, second_order=second_order, owners=owners),
        analyse=lambda x, y: sobol.indices(y, max(owners) + 1, second_order),
    )


def _sobol_widths(found: Columns) -> np.ndarray:
    pairs = [found["S2_conf"][np.triu_indices(len(found["S1"]), 1)]] if "S2" in found else []
    return np.concatenate([found["S1_conf"], found["ST_conf"], found.get("chance_conf", []), *pairs])


def _morris(x: np.ndarray, y: np.ndarray) -> Columns:
    """Return the moments of the elementary effects. Trajectories are independent, so the interval is Student's."""
    k = x.shape[1]
    moves, changes = (np.diff(values.reshape(-1, k + 1, values.shape[1]), axis=1) for values in (x, y))
    lengths = moves.sum(2, keepdims=True) * (MORRIS_LEVELS - 1) / MORRIS_LEVELS  # runs are at the centres of the cells
    step_of_input = abs(moves).argmax(1)
    effects = np.take_along_axis(changes / lengths, step_of_input[..., None], axis=1).swapaxes(1, 2)
    n, sizes = len(effects), abs(effects)
    return {
        "mu_star": sizes.mean(0),
        "mu_star_conf": stdtrit(n - 1, 0.975) * sizes.std(0, ddof=1) / np.sqrt(n),
        "mu": effects.mean(0),
        "sigma": effects.std(0, ddof=1),
    }


DESIGNS = {
    "sobol": sobol_design(),
    "prcc": SampleDesign(
        "Partial rank correlations on a Latin hypercube",
        4096,
        ("prcc", "lower", "upper", "p_value", "p_unadjusted"),
        lambda k: 1,
        lambda k: k,
        lambda k: 100 * k + 150,
        _latin_hypercube,
        prcc,
        lambda found: (found["upper"] - found["lower"]) / 2,
    ),
    "morris": SampleDesign(
        "Morris screening",
        256,
        ("mu_star", "mu_star_conf", "mu", "sigma"),
        lambda k: k + 1,
        lambda k: k,
        lambda k: 48 * k + 180,
        _morris_trajectories,
        _morris,
        lambda found: found["mu_star_conf"] / (found["mu_star"].max() or 1),
    ),
}
