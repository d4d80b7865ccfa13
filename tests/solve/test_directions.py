"""The code that large models get, against that of small ones and against SymPy."""

import ctypes

import numpy as np
import pytest
import sympy as sp

import drinkfit
from drinkfit.compiler.cache import generated
from drinkfit.solve import generate
from drinkfit.solve.tasks import ADJOINT, DERIVATIVE, JACOBIAN

MODEL = drinkfit.Model(
    equations={
        "S": "mu*N - force*S - mu*S",
        "D": "force*S - phi*D^power + min(R, 0.2)*step(t - 1)",
        "R": "phi*D^power - mu*R",
        "C": "0",
    },
    define={"N": "S + D + R", "force": "beta*exp(-k*t)*D/N"},
    states={"S": 0.9, "D": 0.1, "R": 0, "C": 1},
    parameters={"mu": 0.1, "beta": 0.6, "k": 0.05, "phi": 0.2, "power": 1.3, "idle": 1},
)


@pytest.mark.parametrize("limit", [0, 10**6], ids=["by directions", "by entries"])
def test_each_task_equals_sympys_derivatives(limit, monkeypatch):
    monkeypatch.setattr(generate, "_MAX_WRITTEN_OUT", limit)
    y, p = MODEL.state_symbols, MODEL.parameter_symbols
    lines = generate._lines(MODEL.rhs, MODEL.initial, y, p, [], [])
    arguments = "task, t, phase, z, p, column, k, out"
    address = generated(generate.__name__, arguments, lines, generate._SIGNATURE, {"xp": np}).address
    word, real = ctypes.c_int64, ctypes.c_double
    kernel = ctypes.CFUNCTYPE(None, word, real, real, *[word] * 5)(address)
    z, values, column = (
        np.random.default_rng(0).uniform(0.05, 0.15, 16),
        MODEL.vector(),
        np.array([-1, 2, -1, 0, 1, -1]),
    )

    def do(task, out):
        kernel(task, 2.0, 2.0, z.ctypes.data, values.ctypes.data, column.ctypes.data, 3, out.ctypes.data)
        return out

    at = dict(zip([*y, *p], [*z[:4], *values], strict=True)) | {drinkfit.model.functions.TIME: 2.0}
    rhs = sp.Matrix(MODEL.rhs)
    f, by_y, by_p = (np.array(matrix.subs(at), float) for matrix in (rhs, rhs.jacobian(y), rhs.jacobian(p)))
    sensitivities = z[4:].reshape(3, 4) @ by_y.T + by_p.T[[3, 4, 1]]
    np.testing.assert_allclose(do(DERIVATIVE, np.ones(16)), [*f.ravel(), *sensitivities.ravel()], rtol=1e-11)
    np.testing.assert_allclose(do(JACOBIAN, np.zeros(16)), by_y.ravel(), rtol=1e-11)
    w = z[4:8]
    np.testing.assert_allclose(do(ADJOINT, np.append(w, np.ones(10))), [*w, *w @ by_y, *(1 + w @ by_p)], rtol=1e-11)
