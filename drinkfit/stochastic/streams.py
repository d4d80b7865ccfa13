"""A stream of random numbers for each run, so that no result depends on which thread makes it.

The generator is NumPy's SFC64, written out so that it is inlined and costs nothing to start.
"""

import numpy as np

from drinkfit.compiler.cache import inner

Stream = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_WARM_UP = 12


def stream_keys(count: int, seed: int, *place: int) -> np.ndarray:
    """Return (count, 3) words, a row a run. A row does not depend on `count`; each `place` has its own."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))
    return generator.integers(2**64, size=(count, 3), dtype=np.uint64)


@inner
def uniform(stream: Stream) -> tuple[float, Stream]:
    """Return a number in [0, 1), and the stream after it."""
    a, b, c, count = stream
    word = a + b + count
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    after = (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + word, count + np.uint64(1))
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53, after


@inner
def open_stream(key: np.ndarray) -> Stream:
    stream = (key[0], key[1], key[2], np.uint64(1))
    for _ in range(_WARM_UP):
        _, stream = uniform(stream)
    return stream
