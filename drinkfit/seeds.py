"""The seed that everything random takes."""

from numbers import Integral

import numpy as np

from drinkfit.errors import InputError


def choose_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed}. Choose a whole number from 0 to 2^63 - 1.")
    return int(seed)
