"""A start at the stable endemic equilibrium of the starting rates: `initial = "steady"`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any

import llvmlite.binding
import numpy as np
from numpy.typing import ArrayLike

from drinkfit.analysis.reduction import Derived
from drinkfit.analysis.system import System, derivatives
from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.compiler.cache import digest, generated
from drinkfit.compiler.pointers import address_of, call, pointer
from drinkfit.model.document import Document
from drinkfit.model.model import Model
from drinkfit.solve.generate import _SIGNATURE, model_kernel
from drinkfit.solve.solver import Solver
from drinkfit.solve.status import INVALID_START
from drinkfit.solve.tasks import INITIAL
from drinkfit.study.evidence.steady_kernel import compiled_steady_state, packed

DECLARED, STEADY = "declared", "steady"
_LIGHT = 0.05  # where the search begins, the size of any other class beside a class of drinkers
_tables: dict[str, np.ndarray] = {}  # which compiled code finds by name, for as long as the process lives


class Rest(ABC):
    """An equilibrium that takes the place of a model's initial values, as a function of its parameters."""

    model: Model
    time: float  # at which the rates are frozen
    description: str
    wanted: str  # what the model must have, for messages
    cure: str  # if it has none

    @abstractmethod
    def of(self, model: Model, varied: Iterable[str], time: float) -> "Rest":
        """Return the same kind of start for a model with other values, in which the parameters `varied` will vary."""

    @property
    @abstractmethod
    def totals(self) -> frozenset[str]:
        """The parameters beside the rates that the start depends on."""

    @abstractmethod
    def kernel(self, model: Model) -> Any:
        """Return the compiled function of a model that extends this one, with the equilibrium as its initial values."""

    @abstractmethod
    def entries(self) -> dict[str, Any]:
        """Return the entries of a study that ask for this start."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Say what the start is."""

    def states(self, parameters: np.ndarray) -> np.ndarray:
        """Return the equilibria, (..., parameters) -> (..., states); NaN where there is none."""
        found = self._at_start.solve_many(parameters.reshape(-1, parameters.shape[-1])).states
        return found.reshape(*parameters.shape[:-1], -1)

    def solve(self, parameters: np.ndarray) -> np.ndarray:
        """Return the equilibrium at one vector of parameters, or raise SolveError."""
        return self._at_start.solve(parameters).states[0]

    @cached_property
    def _at_start(self) -> Solver:
        return SteadySolver(self.model, [self.time], self, start=self.time)

    def _check_extends(self, model: Model) -> None:
        states, names = self.model.states, tuple(self.model.parameters)
        if (model.states[: len(states)], tuple(model.parameters)[: len(names)]) != (states, names):
            raise ValueError("The model must begin with the states and parameters of the one that is at rest.")


class Steady(Rest):
    """A model's stable equilibrium with drinkers, as a function of its parameters, with the rates frozen at `time`.

    The declared initial values give only the totals that are conserved for any value of `varied`, and the tallies that
    never rest. A population that grows or shrinks starts at its declared size, with the shares at rest.
    """

    description = "the stable endemic equilibrium of the starting rates"
    wanted = "stable endemic equilibrium to start from"
    cure = "Choose rates at which drinking persists and settles, or start at the declared initial values."

    def __init__(self, model: Model, time: float, varied: Iterable[str]) -> None:
        self.model, self.time = model, time
        self.varied = tuple(name for name in varied if name in model.parameters)
        self.system = System(model, time, self.varied)
        self.resting = Derived(model, self.system.model.rhs, model.initial)

    def __reduce__(self) -> tuple[Any, ...]:
        return Steady, (self.model, self.time, self.varied)

    def of(self, model: Model, varied: Iterable[str], time: float) -> "Steady":
        return Steady(model, time, varied)

    def entries(self) -> dict[str, Any]:
        return {"initial": STEADY}

    @cached_property
    def totals(self) -> frozenset[str]:
        """The parameters of the declared initial values that still matter, as they set a conserved total."""
        model, rng = self.model, np.random.default_rng(0)
        p = model.with_present(model.parameters).vector() * rng.uniform(0.5, 1, len(model.parameters))
        slopes = derivatives(model, model.initial, model.parameter_symbols, self.time)(np.zeros(len(model.states)), p)
        matters = (abs(self.system.laws @ slopes) > 1e-8 * abs(slopes).max(0)).any(0)
        return frozenset(name for name, found in zip(model.parameters, matters, strict=True) if found)

    def kernel(self, model: Model) -> Any:
        self._check_extends(model)
        system, states = self.system, self.model.states
        drinkers = np.isin(states, self.model.drinkers or system.shown)
        shares = np.where(drinkers, 1.0, _LIGHT) * np.isin(states, system.shown)
        table = packed(self.time, drinkers, shares / shares.sum(), system.laws, system.dropped)
        own, resting = model_kernel(model).function, model_kernel(self.resting).function
        return started_by(compiled_steady_state, own, resting, len(model.states), tuple(table.tolist()))

    def notes(self) -> list[str]:
        held = ", ".join(self.system.left_out)
        return [
            "The model starts at the stable endemic equilibrium of its starting rates, so the prior is confined to "
            "where there is one."
            + " The population grows or shrinks, and it is the shares that start at rest." * self.system.in_shares
            + f" Tallies keep their declared initial values: {held}." * bool(held)
        ]


@lru_cache(maxsize=256)
def started_by(search: Callable[[], Any], own: Any, resting: Any, stride: int, table: tuple[float, ...]) -> Any:
    """Return a function that passes every task on to `own`, and then puts an equilibrium into its initial values.

    `search` returns the C function that finds it, given the function of the model at rest and the `table`.
    """
    key = digest(search.__name__, own.__name__, resting.__name__, table)
    addresses = {
        "own": own.address,
        "resting": resting.address,
        "search": search().address,
        "table": _tables.setdefault(key, np.array(table)).ctypes.data,
    }
    for role, address in addresses.items():
        llvmlite.binding.add_symbol(f"drinkfit_{role}_{key}", address)
    body = [
        f"call(own(), task, t, phase, z, p, column, k, out)  # {key}",
        f"if task == {INITIAL}:",
        f"    call(search(), resting(), pointer(table()), {stride}, p, column, k, out)",
    ]
    names = {role: address_of(f"drinkfit_{role}_{key}") for role in addresses} | {"call": call, "pointer": pointer}
    return generated(__name__, "task, t, phase, z, p, column, k, out", body, _SIGNATURE, names)


class SteadySolver(Solver):
    """A solver that starts at `steady`. Its model may have more states and parameters, after those of that one."""

    def __init__(self, model: Model, times: ArrayLike | str, steady: Rest, **options: Any) -> None:
        super().__init__(model, times, **options)
        self.kernel = self.kernel._replace(function=steady.kernel(model))
        self.address, self.steady = self.kernel.function.address, steady

    def _explain(self, status: int, reached: float, p: np.ndarray) -> str:
        if status != INVALID_START:
            return super()._explain(status, reached, p)
        values = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.model.parameters, p, strict=False))
        return f"{self.model.name} has no {self.steady.wanted} at {shorten(values, 600)}. {self.steady.cure}"


def solver_of(model: Model, times: ArrayLike | str, steady: Rest | None = None, **options: Any) -> Solver:
    """Return a solver that starts at `steady`, or without one at the model's own initial values."""
    return SteadySolver(model, times, steady, **options) if steady else Solver(model, times, **options)


def refuse_steady(steady: Rest | None) -> None:
    """Refuse to vary the model of a study that starts at rest, as the model alone starts where it is declared to."""
    if steady:
        start = 'initial = "steady"' if isinstance(steady, Steady) else "[equilibrate]"
        raise InputError(f"The study has {start}. Fit it and give the run folder, or give its model alone.")


def starts_steady(document: Document) -> bool:
    """Read a study's entry `initial`."""
    given = document.string(("initial",), DECLARED)
    if given not in (DECLARED, STEADY):
        document.fail(("initial",), f'write "{STEADY}" or "{DECLARED}". {suggest(given, (STEADY, DECLARED))}')
    return given == STEADY
