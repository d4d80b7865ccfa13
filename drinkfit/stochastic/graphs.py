"""Graphs as the arrays that the compiled update reads."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from drinkfit.base.errors import InputError

MAX_NODES = 2_000_000
MAX_EDGES = 10_000_000
_MAX_KEPT = 25_000  # edges of a graph that is kept, as a sweep uses it again at each setting of the rates


class Contacts(NamedTuple):
    """An undirected graph: the neighbours of node i are `neighbours[offsets[i]:offsets[i + 1]]`."""

    offsets: np.ndarray
    neighbours: np.ndarray

    @property
    def nodes(self) -> int:
        return len(self.offsets) - 1


def check_graph_size(nodes: int, edges: int) -> None:
    """Refuse a graph that is empty or would not fit in memory."""
    if not 0 < nodes <= MAX_NODES or edges > MAX_EDGES:
        raise InputError(
            f"The graph has {nodes:,} nodes and {edges:,} edges. Use one with 1 to {MAX_NODES:,} nodes and at most "
            f"{MAX_EDGES:,} edges."
        )


def contacts_of(graph: Any) -> Contacts:
    """Convert a NetworkX graph. Repeated edges count once; loops and weights are left out."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"The graph is a {type(graph).__name__}. Give a NetworkX graph, or an edge list's path.")
    if graph.is_directed():
        raise InputError("The graph is directed, but contact goes both ways. Pass graph.to_undirected().")
    check_graph_size(len(graph), graph.number_of_edges())
    place = {node: i for i, node in enumerate(graph)}
    lists: Sequence[list[int]] = [[place[far] for far in near if far != node] for node, near in graph.adjacency()]
    offsets = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return Contacts(offsets, np.fromiter(chain.from_iterable(lists), np.int32, offsets[-1]))


def small_world(nodes: int, neighbours: int, p: float, seed: int) -> Contacts:
    """Return a Watts-Strogatz graph: a ring whose edges are each rewired with probability p."""
    return (_kept if nodes * neighbours // 2 <= _MAX_KEPT else _build)(nodes, neighbours, p, seed)


def _build(nodes: int, neighbours: int, p: float, seed: int) -> Contacts:
    import networkx as nx

    return contacts_of(nx.watts_strogatz_graph(nodes, neighbours, p, seed=seed))


_kept = lru_cache(maxsize=256)(_build)
