"""How far a plan is from Pontryagin's minimum principle.

At every time the best control minimises the Hamiltonian. The gap is the integral of H at the plan less the least H
within the bounds. It is 0 at an optimum, whether smooth, bang-bang or singular; and elsewhere it is, to first order,
the cost that could still be saved. So it also shows which intervals are worth splitting.
"""

from dataclasses import replace

import numpy as np

from drinkfit.base.errors import SolveError
from drinkfit.projection.control.transcription import Schedule, Transcription

# Where in a step the Hamiltonian is looked at, and the weights. Two lie near the ends, or a switch could hide there.
_NODES, _WEIGHTS = np.array([0.02, 0.29, 0.71, 0.98]), np.array([0.11, 0.39, 0.39, 0.11])
_ACROSS = np.linspace(0, 1, 9)  # trial values, as shares of the range
_NEAREST = 1e-4  # further ones close in on the plan's own from both sides, to this share of its size


def gaps(transcription: Transcription, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Return each interval's gap, and the levels that would minimise the Hamiltonian over it.

    The states and adjoints are solved afresh on shorter steps. Controls are tried one at a time.
    """
    times = (schedule.times[:-1, None] + np.diff(schedule.times)[:, None] * _NODES).ravel()
    fine = schedule.with_times(times)
    found = [_gaps(transcription, schedule, fine, times)]
    if schedule.prices[1:-1].any():
        # The cap's multipliers are impulses at the ends of steps. That suits a cap that is only touched; along an arc
        # they stand for a density. The principle asks only that it hold for some multiplier.
        finer = fine.halved()
        prices = np.zeros(len(finer.times))
        prices[[0, -1]], prices[1::2] = schedule.prices[[0, -1]], np.diff(schedule.cap_price_until(fine.times))
        found.append(_gaps(transcription, schedule, replace(finer, prices=prices), times))
    return min(found, key=lambda each: each[0].sum())


def _gaps(
    transcription: Transcription, schedule: Schedule, fine: Schedule, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    problem, steps, owners = (
        transcription.problem,
        np.diff(schedule.times)[:, None],
        schedule.owners.repeat(len(_NODES)),
    )
    course = transcription.solve(fine)
    adjoints, _ = transcription.adjoints(fine, course)
    places = np.searchsorted(fine.times, times)
    along = (course.states[:, places], adjoints[:, places], float(schedule.prices[0]))
    lengths, firsts = (steps * _WEIGHTS).reshape(-1, 1), np.searchsorted(owners, np.arange(len(schedule.levels)))
    found, better = np.zeros(len(firsts)), schedule.levels.copy()
    for j in np.flatnonzero(transcription.used):
        low, high, own = problem.lower[j], problem.upper[j], schedule.levels[:, [j]]
        across = np.tile(low + (high - low) * _ACROSS, (len(own), 1))
        size = np.clip(abs(own).max() / (high - low), 1e-10, 1)
        offsets = (high - low) * 3.0 ** -np.arange(2, -np.log(_NEAREST * size) / np.log(3))
        values = np.clip(np.hstack([own, across, own - offsets, own + offsets]), low, high)
        trials = np.repeat(schedule.levels[:, None], values.shape[1], axis=1)
        trials[..., j] = values
        heights = transcription.hamiltonians(times, trials[owners], *along)
        if not np.isfinite(heights[:, 0]).all():
            raise SolveError("The plan cannot be checked, as its Hamiltonian is not a number. Narrow the bounds.")
        savings = np.nan_to_num((heights[:, :1] - heights) * lengths, nan=0.0, neginf=-1e300, posinf=1e300)
        found += np.add.reduceat(savings.max(1), firsts)
        better[:, j] = values[np.arange(len(own)), np.add.reduceat(savings, firsts).argmax(1)]
    return found, better
