"""The non-negative equilibria and their stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold
from drinkfit.base.activity import announced
from drinkfit.model.model import Model

FREE, ENDEMIC = "drinking-free", "endemic"
_STARTS = 256
_ITERATIONS = 80
_EMPTY = 1e-12  # of the population
_NEUTRAL = 1e-12  # of the Jacobian's norm


@dataclass(frozen=True)
class Equilibrium:
    """A state of rest. The eigenvalues leave out the zero that each conserved total contributes.

    It is `stable` if no eigenvalue has a positive real part, and `isolated` if none is zero. Where the rates have no
    derivative there are no eigenvalues, and stability is judged from each side. Under periodic rates the `state` is
    a mean over the cycle. `vector` has every state of the model, with 0 for the tallies that `state` leaves out.
    """

    kind: str
    state: Mapping[str, float]
    stable: bool
    eigenvalues: tuple[complex, ...]
    isolated: bool
    vector: np.ndarray = field(compare=False, repr=False)
    differentiable: bool = True


def threshold_of(model: Model, time: float, varied: Sequence[str] = ()) -> Threshold | None:
    """Return the model's threshold, or None if it has no drinking-free state."""
    try:
        return Threshold(model.with_present(varied), time)
    except NoThresholdError:
        return None


def free_states(system: System, threshold: Threshold | None, p: np.ndarray) -> np.ndarray:
    """Return the drinking-free states in the system's terms: (runs, parameters) -> (runs, states), or NaN."""
    if threshold is None:
        return np.full((len(p), len(system.model.states)), np.nan)
    return system.scaled(threshold.free_state(p), p)


def kind_of(system: System, y: np.ndarray) -> str:
    """Return whether a state is drinking-free or endemic."""
    return ENDEMIC if y[system.drinkers or slice(None)].any() else FREE


def classify(system: System, y: np.ndarray, p: np.ndarray) -> Equilibrium:
    """Describe a state of rest."""
    return classify_all(system, y[None], p)[0]


def classify_all(system: System, states: np.ndarray, p: np.ndarray) -> list[Equilibrium]:
    """Describe states of rest, (runs, states)."""
    matrices, smooth = system.linearised(states, p)
    spectra, singular = np.sort_complex(np.linalg.eigvals(matrices))[:, ::-1], np.linalg.svd(matrices, compute_uv=False)
    found = []
    for y, values, sizes, is_smooth in zip(states, spectra, singular, smooth.tolist(), strict=True):
        tolerance = _NEUTRAL * sizes.max(initial=0.0)
        stable, isolated = bool((values.real <= tolerance).all()), bool((sizes > tolerance).all())
        eigenvalues = tuple(values.tolist()) if is_smooth else ()
        found.append(Equilibrium(kind_of(system, y), system.named(y), stable, eigenvalues, isolated, y, is_smooth))
    return found


@announced("Searching for equilibria")
def find_equilibria(system: System, threshold: Threshold | None, p: np.ndarray) -> list[Equilibrium]:
    """Return the equilibria, by rising number of drinkers. Of a continuum, one member is given.

    Newton's method runs from many starts at once, over nine orders of magnitude in each state. Half of them
    use per-person rates, which removes the drinking-free root and so uncovers the endemic ones near it.
    """
    free = free_states(system, threshold, p[None])[0]
    found = [classify(system, free, p)] if np.isfinite(free).all() else []
    size = max(system.size, float(np.nansum(free)))
    rng, shape = np.random.default_rng(0), (_STARTS, len(free))
    starts = size * 10 ** (rng.uniform(-9, 0, shape) * rng.random((_STARTS, 1)) ** 2)
    starts[:, np.isin(system.model.states, system.left_out)] = 0.0
    starts *= rng.choice([0.1, 1, 1, 1, 10], (_STARTS, 1)) * size / starts.sum(1, keepdims=True)
    with np.errstate(all="ignore"):
        roots = _polish(system, np.concatenate([_newton(system, starts, p, flag) for flag in (False, True)]), p, size)
    known = [equilibrium.vector for equilibrium in found]
    for y in roots:
        if not any((abs(y - other) <= 1e-6 * (y + other) + 1e-9 * size).all() for other in known):
            new = classify(system, y, p)
            if new.isolated or not any(
                old.kind == new.kind and (old.kind == FREE or not old.isolated) for old in found
            ):
                known.append(y)
                found.append(new)
    return sorted(found, key=lambda equilibrium: equilibrium.vector[system.drinkers or slice(None)].sum())


def _step(matrices: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Solve each system; a singular or undefined one gives NaN."""
    valid = np.isfinite(matrices).all((1, 2))
    valid[valid] = np.linalg.slogdet(matrices[valid])[0] != 0
    steps = np.full(residuals.shape, np.nan)
    steps[valid] = np.linalg.solve(matrices[valid], -residuals[valid, :, None])[..., 0]
    return steps


def _newton(system: System, starts: np.ndarray, p: np.ndarray, per_person: bool) -> np.ndarray:
    p = np.broadcast_to(p, (len(starts), p.shape[-1]))
    y, active = starts.copy(), np.arange(len(starts))
    rows = [row for row, state in enumerate(system.kept) if state in system.drinkers or not system.drinkers]
    states = [system.kept[row] for row in rows]
    for _ in range(_ITERATIONS):
        now = y[active]
        residual, matrix = system.residual(now, p[active]), system.by_state(now, p[active])
        if per_person:  # the drinkers' equations, divided by their number
            share = residual[:, rows] / now[:, states].sum(1, keepdims=True)
            matrix[np.ix_(range(len(now)), rows, states)] -= share[..., None]
        step = _step(matrix, residual)
        y[active] = np.clip(now + step, 0.1 * now, 10 * now.sum(1, keepdims=True))
        active = active[(abs(step) > 1e-9 * now + 1e-15 * now.sum(1, keepdims=True)).any(1)]
        if not active.size:
            break
    return y


def _polish(system: System, y: np.ndarray, p: np.ndarray, size: float) -> np.ndarray:
    """Finish with plain Newton steps, and keep the points that are non-negative roots."""
    for _ in range(4):
        y = y + np.nan_to_num(_step(system.by_state(y, p), system.residual(y, p)))
    y[abs(y) < _EMPTY * np.maximum(abs(y).sum(1, keepdims=True), 1e-3 * size)] = 0.0
    turnover = (abs(np.nan_to_num(system.jacobian(y, p), posinf=0.0, neginf=0.0)) @ y[..., None])[..., 0]
    at_rest = (abs(system.slopes(y, p)) <= 1e-10 * turnover).all(1)
    conserved = (abs(system.residual(y, p)[:, len(system.kept) :]) <= 1e-9 * size).all(1)
    return y[at_rest & conserved & (y >= 0).all(1) & (y.sum(1) < 1e12 * size)]
