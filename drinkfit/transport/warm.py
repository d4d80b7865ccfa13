"""Compiling all of the maps' code at once, in two processes."""

import numpy as np

from drinkfit.compiler.linking import alongside
from drinkfit.transport.kernel import MappedKernel
from drinkfit.transport.layers import APPLY
from drinkfit.transport.mixture import Transport
from drinkfit.transport.transitions import LogDensity

is_compiled = APPLY.is_ready


def load() -> None:
    """Compile what is not in the cache, by using each part once on nothing much."""
    with alongside(*() if is_compiled() else [_use_map]):
        MappedKernel(LogDensity(0, 0), _trivial(), 1.0).compile()
    _use_map()


def _trivial() -> Transport:
    return Transport.start(np.array([[0.0], [1.0]]), np.random.default_rng(0), 1, 1)


def _use_map() -> None:
    points, rng = np.zeros((1, 1)), np.random.default_rng(0)
    trained = _trivial().trained(points, points, 1, rng)
    trained.log_density(trained.draw(1, rng)[0])
