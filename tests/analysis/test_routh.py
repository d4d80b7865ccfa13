"""Routh's table counts eigenvalues as LAPACK does, and leaves the doubtful ones to it."""

import numpy as np
import pytest

from drinkfit.analysis.routh import sides_of_axis


def counted(matrices, margin):
    real, margins = np.linalg.eigvals(matrices).real, margin * abs(matrices).max((1, 2), initial=0)[:, None]
    return (real > margins).sum(1), (abs(real) <= margins).sum(1)


@pytest.mark.parametrize("n", range(10))
@pytest.mark.parametrize("margin", [1e-12, 1e-3])
def test_the_counts_are_those_of_the_eigenvalues(n, margin):
    rng, shape = np.random.default_rng(n), (500, n, n)
    flows = 10 ** rng.uniform(-6, 3, shape) * (rng.random(shape) < 0.5)
    closed = flows - flows.sum(1)[:, None] * np.eye(n)  # a conserved total, and so an eigenvalue of 0
    leaking = closed + np.eye(n) * 10 ** rng.uniform(-9, 0, (500, 1, 1)) * rng.choice([-1, 1], (500, 1, 1))
    plain = rng.normal(size=shape)
    rotations = plain - plain.swapaxes(1, 2)
    matrices = np.concatenate([closed, leaking, 1e200 * plain, rotations, rotations - 1e-6 * np.eye(n), 0 * plain])
    assert np.array_equal(sides_of_axis(matrices, margin), counted(matrices, margin))


def test_plain_cases_need_no_eigenvalues(monkeypatch):
    matrices, asked, eigvals = np.random.default_rng(0).normal(size=(1000, 5, 5)), [], np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda given: asked.append(len(given)) or eigvals(given))
    sides_of_axis(matrices, 1e-12)
    assert asked == [0]
