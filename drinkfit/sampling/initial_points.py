"""Where chains start: round each mode that matters, of those that a search from the prior finds."""

from itertools import combinations
from typing import NamedTuple, NoReturn

import numpy as np

from drinkfit.base.errors import InputError
from drinkfit.base.monitor import Monitor
from drinkfit.base.threads import threaded
from drinkfit.posterior.density import Density
from drinkfit.posterior.space import Space
from drinkfit.sampling.bfgs import climb
from drinkfit.study.joint_likelihoods import SLACK

MAX_MODES = 16
_CANDIDATES = 300
_SEARCHES = 8
_FIRST_BATCHES, _MAX_BATCHES = 2, 16  # of searches. They go on while they find new modes
_MAX_SEARCHED_SIZE = 50  # beyond it a search is slow, and one batch is made
_FEW_STATES = 16  # far in the tails most solves are stiff, and with more states so dear that fewer are tried
_POOL = 32
_BETWEEN = (0.47, 0.21, 0.68, 0.9)  # uneven, or evenly spaced modes would hide the valleys between them


class Mode(NamedTuple):
    """A peak, the logarithm of its mass by Laplace's approximation, and a square root of its covariance."""

    point: np.ndarray
    height: float
    mass: float
    width: np.ndarray


def find_modes(density: Density, rng: np.random.Generator, searches: int = _SEARCHES) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates at which each search ends and their log-densities, the highest first."""
    return _climb_from(density, _ranked_starts(density, rng, searches)[:searches])


def starting_points(density: Density, rng: np.random.Generator, gap: float, monitor: Monitor) -> np.ndarray:
    """Return (modes, pool, size): for each mode, points about as widely spread as it is. The heaviest is first.

    A mode counts if its height, or its mass, is within `gap` of the greatest on the log scale.
    """
    starts = _ranked_starts(density, rng, _SEARCHES)
    modes: list[Mode] = []
    is_small = starts.shape[1] <= _MAX_SEARCHED_SIZE
    batches, made = _FIRST_BATCHES if is_small else 1, 0
    while made < batches and (not made or monitor.has_time()):
        chosen = starts[made * _SEARCHES : (made + 1) * _SEARCHES]
        made += 1
        if made == batches and modes:
            chosen = np.concatenate([chosen, _beyond_valleys(density, modes[0], rng)])
        before, modes = modes, _rivals(density, modes, chosen, gap)
        if before and len(modes) <= MAX_MODES and {m.height for m in modes} - {m.height for m in before}:
            batches = min(made + 1 + len(modes) // 2, _MAX_BATCHES)
    return np.array([_pool(density, mode, rng) for mode in modes])


def _ranked_starts(density: Density, rng: np.random.Generator, least: int) -> np.ndarray:
    """Return points to search from. By turns they are the highest, the likeliest to be on another hill, and any."""
    space = density.design.space
    draws = space.draw_prior(max(_CANDIDATES, least), rng)
    points = _candidates(space, draws, rng)
    heights = _heights(density, points)
    order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
    if not any(np.isfinite(density(point)[0]) for point in points[order]):  # a height may come without a gradient
        explain_rejections(density, draws)
    high = order[: max(len(order) // 3, 1)]
    # Nearest-better clustering (Preuss, 2010): a point that is far from every higher one probably has its own peak.
    scaled = points[high] / (points[: len(draws)].std(0) + 1e-300)
    apart = np.array([np.inf, *(((scaled[:k] - scaled[k]) ** 2).sum(1).min() for k in range(1, len(high)))])
    any_draws = [place for place in range(min(len(draws), len(points))) if np.isfinite(heights[place])]
    lists = order.tolist(), high[np.argsort(-apart, kind="stable")].tolist(), any_draws
    by_turns = sorted((turn, kind, place) for kind, places in enumerate(lists) for turn, place in enumerate(places))
    return points[list(dict.fromkeys(place for *_, place in by_turns))]


def _heights(density: Density, points: np.ndarray) -> np.ndarray:
    return np.concatenate(threaded(lambda part, _: density.many(part), np.array_split(points, 16), None))


def _climb_from(density: Density, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        found = np.array([climb(density, start) for start in starts]).reshape(starts.shape)
    peaks = density.many(found)
    order = np.argsort(-peaks, kind="stable")
    return found[order], peaks[order]


def _rivals(density: Density, known: list[Mode], starts: np.ndarray, gap: float) -> list[Mode]:
    """Search from the starts; return the modes that count, of the known ones and the new."""
    modes = list(known)
    for point, height in zip(*_climb_from(density, starts), strict=True):
        # A broad mode can outweigh a far higher peak, so the bar for a closer look is low.
        if modes and height < max(mode.height for mode in modes) - gap - 3 * len(point) - 10:
            break
        same = next((k for k, mode in enumerate(modes) if not _are_parted(density, point, height, mode)), None)
        if same is None:
            modes.append(_mode_at(density, point, height))
        elif height > modes[same].height + 1:
            modes[same] = _mode_at(density, point, height)
    highest, heaviest = max(mode.height for mode in modes), max(mode.mass for mode in modes)
    kept = [mode for mode in modes if mode.height >= highest - gap or mode.mass >= heaviest - gap]
    return sorted(kept, key=lambda mode: -mode.mass)


def _are_parted(density: Density, point: np.ndarray, height: float, mode: Mode) -> bool:
    """Whether a valley lies on the line between a point and a mode."""
    floor = min(height, mode.height) - 1.0
    return any(density(point + share * (mode.point - point))[0] < floor for share in _BETWEEN)


def _mode_at(density: Density, point: np.ndarray, height: float) -> Mode:
    curvatures, directions = np.linalg.eigh(density.curvature(point))
    mass = height - np.log(np.maximum(abs(curvatures), 0.01)).sum() / 2
    return Mode(point, height, mass, directions / np.sqrt(np.maximum(curvatures, 1.0)))


def _beyond_valleys(density: Density, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """Return the highest of a mode's relatives that a valley parts from it.

    Modes come mostly from symmetry: a parameter that enters as a square, or two that can trade places. Others differ
    in one coordinate.
    """
    space, size = density.design.space, len(mode.point)
    values = space.constrain(mode.point)
    mirrored = values * (1 - 2 * np.eye(size))
    pairs = list(combinations(range(size), 2))[:_CANDIDATES]
    swapped = np.tile(values, (len(pairs), 1))
    for row, (i, j) in enumerate(pairs):
        swapped[row, [i, j]] = values[[j, i]]
    moves = np.exp(rng.uniform(-3, 2, (_CANDIDATES // 2, 1))) * rng.standard_normal((_CANDIDATES // 2, 1))
    moved = mode.point + moves * np.eye(size)[rng.integers(size, size=len(moves))]
    points = np.concatenate([space.unconstrain(np.concatenate([mirrored, swapped])), moved])
    points = points[np.isfinite(points).all(1)]
    heights, halfway = _heights(density, points), _heights(density, (points + mode.point) / 2)
    beyond = np.flatnonzero(heights > halfway + 1)
    return points[beyond[np.argsort(-heights[beyond], kind="stable")[:_SEARCHES]]]


def _pool(density: Density, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    size = len(mode.point)
    offsets = rng.standard_normal((_POOL, size)) @ mode.width.T
    while (low := density.many(mode.point + offsets) < mode.height - 2 * size - 5).any():
        offsets[low] /= 2
    return mode.point + offsets


def share_out(pools: np.ndarray, chains: int) -> np.ndarray:
    """Return a start for each chain, (chains, size), from the modes' pools by turns."""
    places = np.arange(chains)
    return pools[places % len(pools), places // len(pools) % pools.shape[1]]


def _candidates(space: Space, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return prior draws, points far into the prior's tails, and points near the model's own values.

    Under a prior such as Uniform(0, 1e6) no draw comes near a rate of 0.5, however much the data favour it.
    """
    typical = space.unconstrain(draws)
    far = typical[: int(len(draws) * (_FEW_STATES / len(space.study.model.states)) ** 2)]
    remote = far + 6 * rng.standard_normal(far.shape)
    declared = draws[: len(draws) // 6].copy()
    for place, name in enumerate(space.names):
        lower, upper = space.study.priors[name].lower, space.study.priors[name].upper
        if lower < (value := space.study.model.parameters.get(name, np.nan)) < upper:
            declared[:, [*space.index[:, place], *[place] * (place < space.top)]] = value
    near = space.unconstrain(declared) + 0.3 * rng.standard_normal(declared.shape)
    points = np.concatenate([typical, remote, near])
    return points[np.isfinite(points).all(1)]


def explain_rejections(density: Density, draws: np.ndarray) -> NoReturn:
    """Raise the error that says why the density rejects all of these draws of the prior."""
    design = density.design
    means = design.means(draws)
    if np.isnan(means).all():
        density.solver.solve(design.vector(design.space.local(draws[0])[0]))  # raises, with the cause
    for index, series in enumerate(design.study.series):
        own, (low, high) = means[:, design.owner == index], series.likelihood.bounds
        if not ((own >= low - SLACK) & (own <= high + SLACK)).all(1).any():
            raise InputError(
                f"{'evidence' if series.outside else 'observe'}.{series.name}: at every prior draw "
                f"'{series.entry['model']}' leaves the range of a {series.likelihood.name} mean "
                f"({round(low)} to {high:.3g}). A share must be divided by the population."
            )
    raise InputError(
        f"The data have no probability at any of {len(draws)} prior draws. Check that the priors of error sizes "
        "are positive, and that the rates' priors suit the unit of time."
    )
