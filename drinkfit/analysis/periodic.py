"""The threshold of a model with periodic rates (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008)."""

from collections.abc import Callable

import numpy as np

MAX_CYCLES = 2000  # of the fastest wave, in the common period
_STEPS = (16, 32, 64, 128, 256, 512, 1024)  # for each of those cycles
_MAX_STEPS = 2**17
_CHUNK = 1_000_000  # numbers in one array
_TOLERANCE, _ACCEPTABLE = 1e-6, 1e-3

# (runs, steps) times within the period, and the runs' numbers -> F and V, as (runs, steps, 2, n, n)
Matrices = Callable[[np.ndarray, np.ndarray], np.ndarray]


def common_period(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's period, and how many cycles of the fastest wave it holds: (runs, waves) -> two (runs,).

    Waves whose periods have no common multiple get the first time at which all of them nearly repeat, which gives
    the threshold of the almost periodic model. The period is NaN if that takes more than MAX_CYCLES.
    """
    distinct, places = np.unique(abs(frequencies), axis=0, return_inverse=True)
    periods, cycles = np.full(len(distinct), np.nan), np.ones(len(distinct), np.int64)
    for i, row in enumerate(distinct):
        moving = row[row > 0] if row.any() else np.ones(1)
        if not np.isfinite(row).all() or moving.max() > MAX_CYCLES * moving.min():
            continue
        ratios = moving / moving.min()
        repeats = np.arange(1, int(MAX_CYCLES / ratios.max()) + 1)
        turns = np.outer(repeats, ratios)
        misses = abs(turns - turns.round()).max(1) / repeats
        best = int(np.argmax(misses <= max(1e-4, misses.min())))
        if misses[best] < 1e-2:
            periods[i], cycles[i] = 2 * np.pi * repeats[best] / moving.min(), round(turns[best].max())
    return periods[places.ravel()], cycles[places.ravel()]


def midpoints(periods: np.ndarray, steps: int) -> np.ndarray:
    """Return the middle of each step of each period, (runs, steps)."""
    return periods[:, None] * (np.arange(steps) + 0.5) / steps


def chunks(rows: np.ndarray, numbers: int) -> list[np.ndarray]:
    """Split rows, each of which needs so many numbers, into parts of a modest size."""
    size = max(1, _CHUNK // numbers)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def periodic_r0(
    matrices: Matrices,
    averaged: Callable[[np.ndarray], np.ndarray],
    periods: np.ndarray,
    cycles: np.ndarray,
    width: int,
    together: bool,
) -> np.ndarray:
    """Return, for each run, the R at which x' = (F(t)/R - V(t)) x neither grows nor shrinks over a period.

    That is the spectral radius of the next-generation operator, by Theorem 2.1 of Wang and Zhao. The exponential
    midpoint rule has an error in even powers of the step, so steps are halved and the results extrapolated.
    `averaged` gives R0 of constant matrices. With `together` all runs take the same steps, as differences need.
    """
    result = np.full(len(periods), np.nan)
    for count in np.unique(cycles):
        rows = np.flatnonzero((cycles == count) & np.isfinite(periods))
        coarse, estimate = np.full((2, len(rows)), np.nan)
        for level, steps in enumerate(s * count for s in _STEPS if s * count <= _MAX_STEPS):
            fine = np.empty(len(rows))
            for part in chunks(np.arange(len(rows)), steps * width):
                period = periods[rows[part]]
                both = matrices(midpoints(period, steps), rows[part])
                guess = coarse[part] if level else averaged(both.mean(1))
                fine[part] = _balance(both * (period / steps)[:, None, None, None, None], guess)
            with np.errstate(invalid="ignore"):
                better = np.where(np.isinf(fine), fine, fine + (fine - coarse) / 3 if level else fine)
                error = np.where(_is_regular(fine), abs(better / estimate - 1), 0.0)
            result[rows] = np.where(error < _ACCEPTABLE, better, np.nan)
            going = _is_regular(fine) & ~((error < _TOLERANCE) & (level > 1))
            if not going.any():
                break
            going |= together
            rows, coarse, estimate = rows[going], fine[going], better[going]
    return result


def periodic_orbit(
    linearised: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], guess: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Return the periodic solution near `guess` at the midpoints, (runs, steps, n); NaN where none is found.

    `linearised` gives the slopes and their Jacobians along a path. Each Newton step solves the implicit midpoint
    rule for the linearised equations, and closes the orbit without changing any conserved total.
    """
    (runs, steps, n), h = guess.shape, step[:, None, None, None]
    path, start, unit = guess, guess[:, 0, :, None], np.eye(n)
    for _ in range(30):
        slopes, jacobian = linearised(path)
        failed = ~(np.isfinite(slopes).all((1, 2)) & np.isfinite(jacobian).all((1, 2, 3)))
        slopes[failed], jacobian[failed], path = 0.0, 0.0, np.nan_to_num(path)
        forcing = slopes[..., None] - jacobian @ path[..., None]
        moves = np.linalg.solve(unit - h * jacobian / 2, h * np.concatenate([jacobian, forcing], axis=-1))
        maps = np.tile(np.eye(n + 1), (runs, steps + 1, 1, 1))  # affine, from the start to the end of each step
        for k in range(steps):
            maps[:, k + 1, :n] = maps[:, k, :n] + moves[:, k] @ maps[:, k]
        failed |= ~np.isfinite(maps).all((1, 2, 3))
        maps[failed], start = np.eye(n + 1), np.nan_to_num(start)
        gap = unit - maps[:, -1, :n, :n]
        left, sizes, _ = np.linalg.svd(gap)
        laws = left * (sizes < 1e-10)[:, None, :]
        start = start + np.linalg.solve(gap + laws @ laws.swapaxes(1, 2), maps[:, -1, :n, n:] - gap @ start)
        nodes = (maps[:, :, :n, :n] @ start[:, None] + maps[:, :, :n, n:])[..., 0]
        path, before = (nodes[:, 1:] + nodes[:, :-1]) / 2, path
        moving = abs(path - before).max((1, 2)) > 1e-9 * abs(path).max((1, 2))
        path[failed] = np.nan
        if not (moving & ~failed).any():
            break
    path[moving | (path.min((1, 2)) < -1e-9 * path.max((1, 2)))] = np.nan
    return path


def _is_regular(r0: np.ndarray) -> np.ndarray:
    return (r0 > 0) & (r0 < np.inf)


def _balance(matrices: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Find log R by the secant method, which suits a growth that is convex and falling in it."""
    result, rows = guess.copy(), np.flatnonzero(_is_regular(guess))
    result[rows] = np.nan
    rows = rows[np.isfinite(matrices[rows]).all((1, 2, 3, 4))]

    def growth(logs: np.ndarray) -> np.ndarray:
        return _log_multiplier(matrices[rows, :, 0] * np.exp(-logs)[:, None, None, None] - matrices[rows, :, 1])

    old = np.log(guess[rows])
    new, before = old + 1e-3, growth(old)
    for _ in range(60):
        if not rows.size:
            break
        now = growth(new)
        with np.errstate(all="ignore"):
            move = np.clip(np.where(now == 0, 0.0, now * (old - new) / (now - before)), -1, 1)
        done = abs(move) < 1e-9
        result[rows[done]] = np.exp(new + move)[done]
        going = abs(move) >= 1e-9
        rows, old, new, before = rows[going], new[going], (new + move)[going], now[going]
    return result


def _log_multiplier(exponents: np.ndarray) -> np.ndarray:
    """Return the log of the spectral radius of exp(A_last) ... exp(A_first): (runs, steps, n, n) -> (runs,).

    Factors are kept at size 1 and their logs summed, since drinking can change by e^1000 within a long period.
    """
    unit = np.eye(exponents.shape[-1])
    if len(unit) == 1:
        return exponents.sum((1, 2, 3))
    norm = len(unit) * float(abs(exponents).max(initial=0.0))
    halvings = int(np.ceil(np.log2(max(4 * norm, 1.0))))
    small, factors, logs = exponents / 2.0**halvings, unit, np.zeros(exponents.shape[:2])
    for order in range(8, 0, -1):  # Taylor's series, by Horner's rule
        factors = unit + small @ factors / order

    def normalised(products: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.sqrt(np.einsum("...ij,...ij->...", products, products)) + 1e-300
        return products / sizes[..., None, None], logs + np.log(sizes)

    for _ in range(halvings):
        factors, logs = normalised(factors @ factors, 2 * logs)
    while (count := factors.shape[1]) > 1:
        even = count - count % 2
        paired, sums = normalised(factors[:, 1:even:2] @ factors[:, :even:2], logs[:, 1:even:2] + logs[:, :even:2])
        factors, logs = np.concatenate([paired, factors[:, even:]], 1), np.concatenate([sums, logs[:, even:]], 1)
    return logs[:, 0] + np.log(abs(np.linalg.eigvals(factors[:, 0])).max(1) + 1e-300)
