"""The points of SciPy's scrambled Sobol sequence, without scipy.stats, whose import takes longer than most analyses.

The direction numbers are those of Joe and Kuo (2008), read from SciPy's own file. They are extended by the recurrence
of Bratley and Fox (1988), and scrambled by Matoušek's (1998) random matrix and shift.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np
import scipy  # which loads scipy.stats on first use

_BITS = 30
_MAX_DIMENSIONS = 500  # beyond which SciPy is the quicker, with its import
_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"


def scrambled_sobol(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the first points, (count, dimensions), as `scipy.stats.qmc.Sobol(dimensions, seed=rng)` does."""
    if dimensions > _MAX_DIMENSIONS or not _TABLE.is_file():  # SciPy does not promise to keep it
        return scipy.stats.qmc.Sobol(dimensions, seed=rng).random(count)
    (own,), places = rng.spawn(1), np.arange(_BITS)
    shift = own.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ (1 << places)
    matrices = np.tril(own.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32), -1) + np.eye(_BITS, dtype=int)
    digits = (_directions(dimensions)[:, None, :] >> places[::-1, None]) & 1  # the most significant first
    directions = (1 << places[::-1]) @ (matrices @ digits % 2)

    # In the order of the Gray code, each half is the one before it backwards, moved in one more direction.
    points = shift[None]
    for direction in directions.T[: (count - 1).bit_length()]:
        points = np.vstack([points, points[::-1] ^ direction])
    return points[:count] / 2**_BITS


@lru_cache(maxsize=1)
def _directions(dimensions: int) -> np.ndarray:
    """Return each dimension's direction numbers, (dimensions, bits), as binary fractions."""
    with np.load(_TABLE) as table:
        polynomials, initial = table["poly"][:dimensions].tolist(), table["vinit"][:dimensions].tolist()
    rows = [[1] * _BITS]
    for polynomial, first in zip(polynomials[1:], initial[1:], strict=True):
        degree = polynomial.bit_length() - 1
        row = first[:degree]
        while len(row) < _BITS:
            following = row[-degree]
            for back in range(1, degree + 1):
                if polynomial >> (degree - back) & 1:
                    following ^= row[-back] << back
            row.append(following)
        rows.append(row)
    return np.array(rows) << np.arange(_BITS)[::-1]
