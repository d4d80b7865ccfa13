"""The compiled network update on one thread: against a plain NetworkX loop, and up to a million nodes.

The rates are the defaults, at which about half of the nodes change in each step. Building a graph is timed apart.
"""

import math
import platform
import random
import sys
import time
import timeit

import networkx as nx
import numpy as np

from drinkfit.stochastic.community import Community, run_communities
from drinkfit.stochastic.graphs import contacts_of
from drinkfit.stochastic.streams import stream_keys

TARGET = 20
MAX_EXPONENT = 1.15  # of time against edges; a large graph no longer fits in the processor's cache
SIZES = (1_000, 10_000, 100_000, 1_000_000)
STEPS = 200


def plain(graph, steps, beta=0.12, phi=0.7, rho=0.9):
    generator = random.Random(1)
    drinkers = set(generator.sample(list(graph), len(graph) // 2))
    state = {node: "D" if node in drinkers else "S" for node in graph}
    for _ in range(steps):
        after = {}
        for node, now in state.items():
            if now == "D":
                rate, other = phi, "R"
            else:
                rate, other = (beta if now == "S" else rho) * sum(state[near] == "D" for near in graph[node]), "D"
            after[node] = other if generator.random() < 1 - math.exp(-rate) else now
        state = after
    return sum(now == "D" for now in state.values())


def compiled(contacts, steps):
    community = Community(contacts, contacts.nodes, initial=contacts.nodes // 2)
    return run_communities([community], np.array([steps]), stream_keys(1, 1), 1)[0, 0, 1]


def best_step(function, graph, steps):
    return min(timeit.repeat(lambda: function(graph, steps), number=1, repeat=3)) / steps


def main():
    print(f"Python {platform.python_version()}, NetworkX {nx.__version__}")
    graph = nx.watts_strogatz_graph(1000, 6, 0.1, seed=1)
    contacts = contacts_of(graph)
    assert abs(plain(graph, STEPS) - compiled(contacts, STEPS)) < 80, "the models differ"  # four standard deviations
    slow, fast = best_step(plain, graph, 4000), best_step(compiled, contacts, 4000)
    print(f"A step of 1,000 nodes: NetworkX loop {slow * 1e6:.0f} µs, drinkfit {fast * 1e6:.1f} µs")
    print(f"Ratio: {slow / fast:.0f} (target: {TARGET})")
    times = []
    for nodes in SIZES:
        began = time.perf_counter()
        contacts = contacts_of(nx.watts_strogatz_graph(nodes, 6, 0.1, seed=1))
        built = time.perf_counter() - began
        times.append(best_step(compiled, contacts, max(STEPS, 4_000_000 // nodes)))
        print(f"{3 * nodes:>9,} edges: {times[-1] / (3 * nodes) * 1e9:.2f} ns an edge and step; built in {built:.2g} s")
    exponent = np.polyfit(np.log(SIZES), np.log(times), 1)[0]
    print(f"Time grows as edges^{exponent:.2f} (target: at most {MAX_EXPONENT})")
    return slow / fast >= TARGET and exponent <= MAX_EXPONENT


if __name__ == "__main__":
    sys.exit(not main())
