"""A Markov chain that moves through a fixed transport map. It is exact however poor the map is.

A transition is some jumps and one path. A jump is an independence Metropolis proposal from the mixture of maps, and
so can cross between modes. Jumps alone would seldom reach what the maps miss, such as the far end of a ridge; the
paths, which follow the exact gradient, go there.

A path is Hamiltonian Monte Carlo in one map's coordinates z. The standard normal's part of the motion is an exact
rotation, so only the map's misfit limits the step (Shahbaba, Lan, Johnson and Neal, 2014). Where the energy is not
conserved, the path is tried again with half the step. That choice keeps the chain reversible if the same choice is
made on the way back, which is checked. A path diverges if even the finest step fails.
"""

from typing import NamedTuple

import numpy as np

from drinkfit.compiler.cache import jit, lean
from drinkfit.compiler.pointers import call
from drinkfit.transport.layers import Tape, backward
from drinkfit.transport.mixture import Transport, log_mixture, propose, pull, push

_MAX_HALVINGS = 7
_TOLERANCE = 3.0  # the range that the energy may cover along a path
_CONSERVED, _UNSTABLE, _WALL = range(3)
# What is recorded of each transition.
STATISTICS = ("lp", "energy", "n_steps", "step_size", "path_steps", "diverging", "path_acceptance", "jump_acceptance")
_LP, _ENERGY, _STEPS, _STEP_SIZE, _PATH_STEPS, _DIVERGING, _PATH_ACCEPTANCE, _JUMP_ACCEPTANCE = range(8)


class LogDensity(NamedTuple):
    """A log-density as a C function of (size, point, gradient, result, data), which leaves a rejected result alone."""

    address: int
    data: int


class Noise(NamedTuple):
    """The random numbers of a stretch of chain. The first axis counts the transitions."""

    maps: np.ndarray  # (, jumps): the map that proposes each jump
    z: np.ndarray  # (, jumps, size)
    uniform: np.ndarray  # (, jumps + 2): to accept each jump, choose the path's map, and accept the path
    momentum: np.ndarray  # (, size)
    duration: np.ndarray
    steps: np.ndarray


class Walker(NamedTuple):
    """A chain's working memory. A state is one row: the point, the gradient there, and the log-density."""

    target: LogDensity
    maps: Transport
    tape: Tape
    states: np.ndarray  # the current one, the proposed one, and one for the way back
    momenta: np.ndarray  # at the end of a path, and on the way back
    vectors: np.ndarray  # (3, size, 1): z, the force, and room to work
    parts: np.ndarray  # (2, maps): each map's share of the mixture at the current state and at the proposed one
    one: np.ndarray


def new_walker(target: LogDensity, maps: Transport, point: np.ndarray) -> Walker:
    """Return a chain that stands at a point."""
    size = len(point)
    states = np.full((3, 2 * size + 1), np.nan)
    states[0, :size] = point
    work = np.zeros((2, size)), np.zeros((3, size, 1)), np.zeros((2, len(maps.share))), np.ones(1)
    return Walker(target, maps, maps.new_tape(), states, *work)


@lean
def _evaluate(target: LogDensity, state: np.ndarray, record: np.ndarray) -> bool:
    size = state.size // 2
    state[2 * size] = -np.inf
    record[_STEPS] += 1.0
    call(target.address, size, state, state[size:], state[2 * size :], target.data)
    return state[2 * size] > -np.inf


@lean
def _copy(source: np.ndarray, into: np.ndarray) -> None:
    for i in range(source.size):
        into[i] = source[i]


@lean
def _set_force(w: Walker, own: int, state: np.ndarray) -> None:
    """Set the gradient in z of the log-density less the standard normal's, given a pass through this state."""
    z, force, size = w.vectors[0], w.vectors[1], state.size // 2
    for j in range(size):
        value = 0.0
        for i in range(size):
            value += w.maps.colour[own, i, j] * state[size + i]
        force[j, 0] = value
    backward(w.maps.weights[own], w.tape, force, w.one, True)
    for j in range(size):
        force[j, 0] += z[j, 0]


@lean
def _path(
    w: Walker,
    own: int,
    start: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    momentum: np.ndarray,
    duration: float,
    steps: int,
    record: np.ndarray,
) -> tuple[int, float, float]:
    """Move from `start` with the momentum `first`. Return how it went, and the energy at the start and at the end."""
    z, force, spare, size = w.vectors[0], w.vectors[1], w.vectors[2], first.size
    half, cosine, sine = 0.5 * duration / steps, np.cos(duration / steps), np.sin(duration / steps)
    _copy(first, momentum)
    initial = -start[2 * size] - pull(w.maps, w.tape, own, start[:size], z)
    _set_force(w, own, start)
    for i in range(size):
        initial += 0.5 * momentum[i] ** 2
    energy = lowest = highest = initial
    for _ in range(steps):
        for i in range(size):
            kicked = momentum[i] + half * force[i, 0]
            momentum[i] = cosine * kicked - sine * z[i, 0]
            spare[i, 0] = z[i, 0] = cosine * z[i, 0] + sine * kicked
        log_stretch = push(w.maps, w.tape, own, spare, end[:size])
        if not abs(log_stretch) < np.inf:
            return _UNSTABLE, initial, energy
        if not _evaluate(w.target, end, record):
            return _WALL, initial, energy
        _set_force(w, own, end)
        energy = -end[2 * size] - log_stretch
        for i in range(size):
            momentum[i] += half * force[i, 0]
            energy += 0.5 * momentum[i] ** 2
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not (highest - lowest <= _TOLERANCE and abs(energy) < np.inf):
            return _UNSTABLE, initial, energy
    return _CONSERVED, initial, energy


@lean
def _refined_path(
    w: Walker,
    own: int,
    start: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    momentum: np.ndarray,
    duration: float,
    steps: int,
    tries: int,
    record: np.ndarray,
) -> tuple[int, int, float, float]:
    """Halve the step until the energy is conserved. Return the halvings, then what `_path` does.

    Too long a step can throw a path out of the posterior's range. If finer ones leave it too, that is a real wall.
    So is a cliff in the density, which costs the same energy at any step. A path that meets either is rejected, as
    it should be, and has not diverged.
    """
    initial, energy, error, walls = 0.0, 0.0, 0.0, 0
    for halvings in range(tries):
        outcome, initial, energy = _path(w, own, start, first, end, momentum, duration, steps << halvings, record)
        if outcome == _CONSERVED:
            return halvings, outcome, initial, energy
        is_cliff, error = abs(energy - initial - error) < 0.01 * abs(error), energy - initial
        walls = walls + 1 if outcome == _WALL or is_cliff else 0
        if walls == 3:
            return halvings, _WALL, initial, energy
    return tries, _UNSTABLE, initial, energy


@jit
def walk(w: Walker, noise: Noise, halt: np.ndarray, states: np.ndarray, records: np.ndarray) -> int:
    """Make a transition for each row of the noise, until `halt[0]` is set. Return how many were made.

    `states` receives the state after each, and `records`, which starts as zeros, its STATISTICS.
    """
    maps, size, jumps = w.maps, noise.momentum.shape[1], noise.maps.shape[1]
    current, proposed, spare = w.states[0], w.states[1], w.vectors[2]
    parts, new_parts, momentum = w.parts[0], w.parts[1], w.momenta[0]
    if np.isnan(current[2 * size]):
        _evaluate(w.target, current, records[0])
    log_proposal = log_mixture(maps, w.tape, current[:size], spare, parts)
    for row in range(len(states)):
        if halt[0]:
            return row
        record, uniform = records[row], noise.uniform[row]
        for jump in range(jumps):
            for i in range(size):
                spare[i, 0] = noise.z[row, jump, i]
            new_proposal = propose(maps, w.tape, noise.maps[row, jump], spare, proposed[:size], new_parts)
            if new_proposal < np.inf and _evaluate(w.target, proposed, record):
                chance = np.exp(min(0.0, proposed[2 * size] - new_proposal - current[2 * size] + log_proposal))
                record[_JUMP_ACCEPTANCE] += chance / jumps
                if uniform[jump] < chance:
                    _copy(proposed, current)
                    _copy(new_parts, parts)
                    log_proposal = new_proposal

        own, below = np.int64(0), parts[0]
        while below <= uniform[jumps] and own + 1 < parts.size:
            own += 1
            below += parts[own]
        duration, steps, tries = noise.duration[row], noise.steps[row], np.int64(_MAX_HALVINGS + 1)
        halvings, outcome, initial, final = _refined_path(
            w, own, current, noise.momentum[row], proposed, momentum, duration, steps, tries, record
        )
        record[_ENERGY], record[_DIVERGING] = initial, outcome == _UNSTABLE
        record[_PATH_STEPS] = steps << min(halvings, _MAX_HALVINGS)
        record[_STEP_SIZE] = duration / record[_PATH_STEPS]
        record[_PATH_ACCEPTANCE] = np.nan if outcome == _WALL else 0.0  # a wall says nothing of the step
        if outcome == _CONSERVED:
            new_proposal = log_mixture(maps, w.tape, proposed[:size], spare, new_parts)
            # The way back has to choose this map too.
            chance = min(1.0, np.exp(initial - final) * new_parts[own] / parts[own])
            if halvings == 0:
                record[_PATH_ACCEPTANCE] = min(1.0, np.exp(initial - final))
            if uniform[jumps + 1] < chance:
                back = _refined_path(
                    w, own, proposed, momentum, w.states[2], w.momenta[1], -duration, steps, halvings, record
                )
                if back[0] == halvings:
                    _copy(proposed, current)
                    _copy(new_parts, parts)
                    log_proposal, record[_ENERGY] = new_proposal, final
        record[_LP] = current[2 * size]
        _copy(current, states[row])
    return len(states)
