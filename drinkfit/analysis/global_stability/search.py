"""Trajectories from many random starts, followed until they reach an equilibrium."""

import math

import numpy as np

from drinkfit.analysis.system import System

_STARTS, _FEW_STARTS, _MANY_STATES = 100, 20, 20
_MAX_STEPS, _TOLERANCE, _ARRIVED = 1500, 1e-3, 1e-3


def random_starts(system: System, target: np.ndarray) -> np.ndarray:
    """Return states of all compositions, up to the population's size, that have the model's conserved totals."""
    model, rng = system.model, np.random.default_rng(0)
    count, p = _STARTS if len(target) <= _MANY_STATES else _FEW_STARTS, model.vector()
    is_person, is_shown = (np.isin(model.states, names) for names in (system.reduction.persons, system.shown))
    typical = np.maximum(target, model.initial_state())
    people = model.function([system.reduction.people])(system.time, np.stack([target, model.initial_state()]), p).max()
    y = is_shown * np.where(typical > 0, typical, 1.0) * rng.uniform(0.01, 2, (count, len(target)))
    shares = rng.dirichlet(np.full(is_person.sum(), 0.7), count) + 1e-6
    y[:, is_person] = people * rng.uniform(0.2, 0.999, (count, 1)) * shares
    laws = system.laws
    for _ in range(60 if len(laws) else 0):  # each state gives way in proportion to its size, so none turns negative
        gaps = (target - y) @ laws.T
        move = (np.linalg.pinv((y[:, None] * laws) @ laws.T) @ gaps[..., None])[..., 0] @ laws
        if abs(move).max() < 1e-13:
            break
        y *= 1 + np.clip(move, -0.9, 9)
    return y


def arrivals(system: System, starts: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return whether each start comes to the target, by the Rosenbrock method of Shampine and Reichelt (1997).

    All starts move at once, each with its own step. The compiled solver would take longer to load than this to finish.
    """
    p, y, size = system.model.vector(), starts.copy(), abs(starts).sum(1).max()
    gamma, identity = 1 / (2 + math.sqrt(2)), np.eye(len(target))
    arrived, rows = np.zeros(len(y), bool), np.arange(len(y))
    step = 1e-2 / (abs(np.nan_to_num(system.jacobian(y, p))).max((1, 2)) + 1e-30)[:, None]
    longest = 1e14 * step[:, 0]  # beyond it the matrices are singular
    # Drinking that will come back must be followed through its deepest trough.
    floor = size * np.where(np.isin(range(len(target)), system.drinkers) & (target > 0), 1e-30, 1e-7)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            x, h = y[rows], step[rows]
            jacobian = np.nan_to_num(system.jacobian(x, p), posinf=0.0, neginf=0.0)
            inverse = np.linalg.inv(identity - gamma * h[..., None] * jacobian)
            first = system.slopes(x, p)
            k1 = np.einsum("rij,rj->ri", inverse, first)
            middle = system.slopes(x + h / 2 * k1, p)
            k2 = k1 + np.einsum("rij,rj->ri", inverse, middle - k1)
            last = system.slopes(x + h * k2, p)
            k3 = np.einsum("rij,rj->ri", inverse, last - (6 + math.sqrt(2)) * (k2 - middle) - 2 * (k1 - first))
            error = (abs(h / 6 * (k1 - 2 * k2 + k3)) / (_TOLERANCE * (abs(x) + floor))).max(1, keepdims=True)
            error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
            y[rows] = np.where(error <= 1, x + h * k2, x)
            step[rows] = h * np.clip(0.8 * error ** (-1 / 3), 0.2, 4)
            arrived[rows] = (abs(y[rows] - target) <= _ARRIVED * (target + 1e-3 * size)).all(1)
            rows = rows[~arrived[rows] & (abs(y[rows]).max(1) < 1e9 * size) & (step[rows, 0] < longest[rows])]
            if not rows.size:
                break
    return arrived
