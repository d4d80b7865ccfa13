"""The solver as a differentiable PyTensor Op."""

from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from drinkfit.base.compat import gradient_method
from drinkfit.compiler.cache import build_id, digest, jit
from drinkfit.compiler.pointers import address_of, increment, pointer
from drinkfit.model.model import Model, ModelLike, load_model
from drinkfit.solve.integrate import integrate
from drinkfit.study.evidence.steady import solver_of

# Failed solves of every Op in this process. Compiled graphs are cached, so they find it by a symbol's name.
FAILURES = np.zeros(1, np.int64)
llvmlite.binding.add_symbol("drinkfit_failures", FAILURES.ctypes.data)
_failures = address_of("drinkfit_failures")


class SolveOp(Op):
    """Parameters (k,) to states (times, n) and sensitivities (times, k, n); NaN if the solve fails."""

    __props__ = ("key",)

    def __init__(self, model: Model, times: ArrayLike, options: Mapping[str, Any]) -> None:
        self.solver = solver = solver_of(model, times, **options)
        self.options = dict(options)
        arrays = self.constants()
        self.key = digest(build_id(__name__), solver.kernel.function.__name__, [array.tolist() for array in arrays])

    def __reduce__(self) -> tuple[Any, ...]:
        return SolveOp, (self.solver.model, self.solver.times, self.options)

    def make_node(self, values: Any) -> Apply:
        times, k, n = len(self.solver.times), len(self.solver.wrt), len(self.solver.model.states)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in ((times, n), (times, k, n))]
        return Apply(self, [pt.as_tensor(values).astype("float64")], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        address = self.solver.address
        outputs[0][0], outputs[1][0], status = _solve(address, *self.constants(), inputs[0])
        FAILURES[0] += status != 0

    def constants(self) -> tuple[np.ndarray, ...]:
        solver = self.solver
        return solver.sizes, solver.settings, solver.elapsed, solver.rows, solver.model.vector()


def _gradient(op: SolveOp, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
    if not isinstance(cotangents[1].type, DisconnectedType):
        raise NotImplementedError("The solution of a drinkfit model has first derivatives only.")
    return [(cotangents[0][:, None, :] * outputs[1]).sum(axis=(0, 2))]


setattr(SolveOp, gradient_method(), _gradient)


@jit
def _solve(
    address: int,
    sizes: np.ndarray,
    settings: np.ndarray,
    elapsed: np.ndarray,
    rows: np.ndarray,
    fixed: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    n, k, p = sizes[0], sizes[1], fixed.copy()
    for j in range(p.size):
        if sizes[4 + j] >= 0:
            p[j] = values[sizes[4 + j]]
    z = np.empty((elapsed.size, n * (1 + k)))
    # Numba types embedded arrays as read-only; copies match the integrator that is already compiled.
    status = integrate(address, sizes.copy(), settings.copy(), p, elapsed.copy(), z)[0]
    states, slopes = np.empty((rows.size, n)), np.empty((rows.size, k, n))
    for row in range(rows.size):
        for i in range(n):
            states[row, i] = np.nan if status else z[rows[row], i]
            for m in range(k):
                slopes[row, m, i] = np.nan if status else z[rows[row], n * (1 + m) + i]
    return states, slopes, status


@register_funcify_and_cache_key(SolveOp)
def _numba_implementation(op: SolveOp, node: Apply | None = None, **_: Any) -> tuple[Any, str]:
    name = f"drinkfit_{op.solver.kernel.function.__name__}"
    llvmlite.binding.add_symbol(name, op.solver.address)
    address = address_of(name)
    sizes, settings, elapsed, rows, fixed = op.constants()

    @numba.njit
    def solve(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states, slopes, status = _solve(address(), sizes, settings, elapsed, rows, fixed, values)
        if status:
            increment(numba.carray(pointer(_failures()), 1, np.int64), 0)
        return states, slopes

    return solve, op.key


def ode(
    model: ModelLike,
    times: ArrayLike,
    parameters: Mapping[str, Any],
    *,
    start: float | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    max_steps: int = 20_000,
) -> Any:
    """Return the states as a differentiable (times, states) tensor, for use in your own `pm.Model`.

    Args:
        model: A model, a built-in model's name, or a model file.
        times: The times to solve for, in any order.
        parameters: Scalar tensors or numbers by name. The other parameters keep the model's values.
        start: When the initial values hold. By default the earliest of the times.
        rtol: The solver's relative tolerance.
        atol: Its absolute tolerance. By default rtol/1000 of the smallest positive initial value.
        max_steps: The steps after which a solve fails.

    Returns:
        A tensor with a row for each time and a column for each state. Where the solve fails it is NaN, which
        samplers reject.
    """
    return solved(load_model(model), times, parameters, start=start, rtol=rtol, atol=atol, max_steps=max_steps)


def solved(model: Model, times: ArrayLike, parameters: Mapping[str, Any], **options: Any) -> Any:
    """Return the states as a tensor, given the options of `solver_of`."""
    values = pt.stack([pt.cast(value, "float64") for value in parameters.values()]) if parameters else np.empty(0)
    return SolveOp(model, times, {"wrt": tuple(parameters), **options})(values)[0]
