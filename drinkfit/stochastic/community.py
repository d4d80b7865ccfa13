"""The settings of the network model, and its runs. The defaults are Table 4 of Cintrón-Arias and others (2008)."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.base.batch import fingerprint
from drinkfit.base.errors import InputError, shorten, suggest, whole
from drinkfit.base.threads import threaded
from drinkfit.solve.request import check_times
from drinkfit.stochastic.edges import read_edges
from drinkfit.stochastic.graphs import MAX_NODES, Contacts, check_graph_size, contacts_of, small_world
from drinkfit.stochastic.update import MODERATE, PROBLEM, RECOVERED, run_network

RATES = ("beta", "phi", "rho", "rho_after")
SWEEPABLE = ("p", *RATES, "tau")
MAX_STEPS = 10_000_000
MAX_UPDATES = 10**12


@dataclass(frozen=True, eq=False)
class Community:
    """People on the graph `contacts`, or else on a new Watts-Strogatz graph in each run."""

    contacts: Contacts | None = None
    nodes: int = 1000
    neighbours: int = 6
    p: float = 0.1
    beta: float = 0.12
    phi: float = 0.7
    rho: float = 0.9
    rho_after: float = 0.12
    tau: float = math.inf
    initial: int = 5

    def __post_init__(self) -> None:
        whole("nodes", self.nodes, 1 if self.contacts else 3, MAX_NODES)
        whole("initial", self.initial, 0, self.nodes)
        if self.contacts is None:
            if whole("neighbours", self.neighbours, 2, self.nodes - 1) % 2:
                raise InputError(f"neighbours is {self.neighbours}, but half lie on each side. Choose an even number.")
            check_graph_size(self.nodes, self.nodes * self.neighbours // 2)
        if not 0 <= self.p <= 1:
            raise InputError(f"p is {self.p:g}. It is the probability of rewiring an edge: choose it from 0 to 1.")
        for name in RATES:
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} is {getattr(self, name):g}. Choose a finite rate of at least 0.")
        if not self.tau >= 0:
            raise InputError(f"tau is {self.tau:g}. Choose a time of at least 0, or inf for never.")

    def key(self) -> list[Any]:
        """Return everything that shapes the runs, for a checkpoint."""
        return [self.contacts and fingerprint(*self.contacts), *(getattr(self, f.name) for f in fields(self)[1:])]

    def chances(self, most: int) -> np.ndarray:
        """Return the probabilities of Table 3, as `run_network` takes them, for up to `most` neighbours."""
        rates, counts = np.empty((2, 3, most + 1)), np.arange(most + 1.0)
        with np.errstate(over="ignore"):
            rates[:, MODERATE], rates[:, PROBLEM] = self.beta * counts, self.phi
            rates[:, RECOVERED] = np.outer([self.rho, self.rho_after], counts)
        return -np.expm1(-rates)


def community(graph: Any, settings: dict[str, Any], changing: Sequence[str]) -> Community:
    """Return the community on a user's graph, if any. `changing` names further settings that will be given values."""
    given, known = {*settings, *changing}, [field.name for field in fields(Community)[1:]]
    for name in sorted(given.difference(known)):
        raise InputError(f"The network model has no setting '{shorten(name, 40)}'. {suggest(name, known)}")
    if "rho_after" in given and "tau" not in given:
        raise InputError("rho_after holds from the time tau. Give that too, as in --tau 5.")
    counts = ("nodes", "neighbours", "initial")
    settings = {k: whole(k, value, 0, MAX_NODES) if k in counts else value for k, value in settings.items()}
    if graph is None:
        return Community(**settings)
    for name in sorted(given & {"nodes", "neighbours", "p"}):
        raise InputError(f"{name} describes a Watts-Strogatz graph. Leave it out when you give your own.")
    contacts = contacts_of(read_edges(graph) if isinstance(graph, str | os.PathLike) else graph)
    return Community(contacts, contacts.nodes, **settings)


def check_steps(times: ArrayLike | str, runs: int, nodes: int) -> np.ndarray:
    """Return the times as rising whole numbers, unless the runs would take days."""
    steps = np.unique(check_times(times, 0)[0])
    if (steps % 1).any() or steps[-1] > MAX_STEPS:
        raise InputError(f"A network moves in steps of 1. Choose whole times from 0 to {MAX_STEPS:,}.")
    if runs * nodes * steps[-1] > MAX_UPDATES:
        raise InputError(
            f"{runs:,} runs of {nodes:,} nodes for {steps[-1]:,.0f} steps exceed the limit of {MAX_UPDATES:.0e} "
            "updates. Use fewer of them."
        )
    return steps.astype(np.int64)


def run_communities(each: Sequence[Community], times: np.ndarray, keys: np.ndarray, threads: int | None) -> np.ndarray:
    """Make a run for each community and row of the streams' `keys`: shape (runs, times, 3)."""

    def prepared() -> Iterator[tuple[Any, ...]]:
        for one, key in zip(each, keys, strict=True):
            graph = one.contacts or small_world(one.nodes, one.neighbours, one.p, int(key[0]))
            yield *graph, one.chances(np.diff(graph.offsets).max()), float(one.tau), one.initial, times, key

    return np.array(threaded(lambda arguments, halt: run_network(*arguments, halt), prepared(), threads))
