"""The compiled update of a network, in which all nodes change at once."""

import numpy as np

from drinkfit.compiler.cache import jit
from drinkfit.stochastic.streams import open_stream, uniform

STATES = ("S", "D", "R")
MODERATE, PROBLEM, RECOVERED = range(3)


@jit
def run_network(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    chances: np.ndarray,
    tau: float,
    initial: int,
    times: np.ndarray,
    key: np.ndarray,
    halt: np.ndarray,
) -> np.ndarray:
    """Return how many nodes are in each state at rising `times`: shape (times, 3).

    `chances[era, state, count]` is the probability that a node with `count` problem drinkers as neighbours changes in
    one step. The era is 1 for the steps that start at `tau` or later.
    """
    nodes, stream = len(offsets) - 1, open_stream(key)
    state, count = np.zeros(nodes, np.uint8), np.zeros(nodes, np.uint32)
    totals, found = np.array([nodes, 0, 0]), np.zeros((len(times), 3), np.int64)
    changing = np.arange(nodes).astype(np.uint32)
    for i in range(initial):  # the start of a shuffle picks the first drinkers
        u, stream = uniform(stream)
        j = i + int(u * (nodes - i))
        changing[i], changing[j] = changing[j], changing[i]
    changes, t, saved = initial, 0, 0
    while not halt[0]:
        for i in changing[:changes]:
            stops = state[i] == PROBLEM
            totals[state[i]] -= 1
            state[i] = PROBLEM + stops
            totals[state[i]] += 1
            for edge in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                count[np.uint32(neighbours[edge])] += 1 - 2 * stops
        while saved < len(times) and (times[saved] == t or totals[PROBLEM] == 0):
            for kind in range(3):
                found[saved, kind] = totals[kind]
            saved += 1
        if saved == len(times):
            break
        chance, changes = chances[int(t >= tau)], 0
        for node in range(nodes):
            u, stream = uniform(stream)
            changing[np.uint64(changes)] = node
            changes += u < chance[state[node], count[node]]
        t += 1
    return found
