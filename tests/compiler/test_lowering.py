"""Directly compiled arithmetic against the same lines run by Python."""

import ctypes
import math

import numpy as np
import pytest
from numba import types
from scipy import special

from drinkfit.compiler import cache, machine
from drinkfit.compiler.pointers import DOUBLES
from drinkfit.model.codegen import define
from drinkfit.study.joint_likelihoods import digamma

SIGNATURE = types.void(types.int64, DOUBLES, DOUBLES)
FORMULAS = [
    *(f"xp.{name}(a)" for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "sign", "floor", "arctan")),
    *(f"{name}(a, b)" for name in ("xp.minimum", "xp.maximum", "min", "max", "chained")),
    *(f"1.0 * (a {test} b)" for test in ("<", "<=", "==", "!=", ">", ">=")),
    *("a ** 7", "a ** b", "a ** (-2.5)", "-a / b - 3 * k", "k / 2", "min(k, 1) + xp.inf * b", "a + xp.nan"),
    *("gammaln(1.5 + xp.abs(xp.tanh(a)))", "digamma(1.5 + xp.abs(xp.tanh(a)))"),
]
LINES = [
    "if k < 0:",
    "    return",
    "for m in range(1, k):",
    "    a = x[2 * m]",
    "    b = x[2 * m + 1]",
    f"    at = m * {len(FORMULAS)}",
    *(f"    out[at + {i}] += {formula}" for i, formula in enumerate(FORMULAS)),
]


def run(lines, k, x):
    namespace = {"xp": np, "gammaln": math.lgamma, "digamma": digamma}
    function = cache.generated("drinkfit.solve.generate", "k, x, out", lines, SIGNATURE, namespace)
    out = np.zeros(len(x) // 2 * len(FORMULAS))
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(function.address)(k, x.ctypes.data, out.ctypes.data)
    return function, out


@pytest.mark.parametrize("padding", [0, 3000], ids=["optimised", "long"])
def test_every_operation_equals_pythons(padding):
    numbers = [0.0, -1.5, 0.3, 2.0, np.inf, np.nan]
    x = np.array([(a, b) for a in [0.0, *numbers] for b in numbers]).ravel()
    function, found = run([*LINES, *["out[0] += 0.0"] * padding], len(x) // 2, x)
    assert isinstance(function, machine.Loaded)
    expected = np.zeros_like(found)
    plain = {"xp": np, "gammaln": special.gammaln, "digamma": special.digamma}
    with np.errstate(all="ignore"):
        define("f", "k, x, out", LINES, plain | {"chained": lambda a, b: a * b if a else 0.0})(len(x) // 2, x, expected)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert not run(LINES, -1, x)[1].any()


def test_what_is_not_plain_arithmetic_is_left_to_numba():
    function, out = run(["out[0] = chained(xp.hypot(x[0], x[1]), 2.0)"], 0, np.array([3.0, 4.0]))
    assert not isinstance(function, machine.Loaded)
    assert out[0] == 10
