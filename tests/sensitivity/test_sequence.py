"""The Sobol sequence is SciPy's."""

import numpy as np
import pytest
from scipy.stats import qmc

from drinkfit.sensitivity import sequence


@pytest.mark.parametrize(("dimensions", "count"), [(1, 1), (2, 2), (3, 2**17), (24, 4096), (500, 64), (502, 8)])
def test_the_points_are_those_of_scipy(dimensions, count):
    found = sequence.scrambled_sobol(dimensions, count, np.random.default_rng(dimensions))
    assert np.array_equal(found, qmc.Sobol(dimensions, seed=np.random.default_rng(dimensions)).random(count))


def test_scipy_makes_them_if_its_table_has_moved(monkeypatch, tmp_path):
    expected = sequence.scrambled_sobol(4, 16, np.random.default_rng(0))
    monkeypatch.setattr(sequence, "_TABLE", tmp_path / "gone.npz")
    assert np.array_equal(sequence.scrambled_sobol(4, 16, np.random.default_rng(0)), expected)
