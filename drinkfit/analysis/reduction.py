"""The part of a model that can come to rest: without counters, and in shares if the population grows or shrinks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.model.algebra.expressions import derivative
from drinkfit.model.flows import Flow, flows_from
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.inputs.series import inputs_in
from drinkfit.model.model import Model
from drinkfit.model.ordering import without_ties

_PROBES = 12
_MAX_VARIABLES = 4  # states that are not people, each of which may or may not scale with the population


class Derived(Model):
    """A model's declaration with other equations. It is evaluated and solved, but never changed or saved."""

    def __init__(
        self, model: Model, rhs: Sequence[sp.Expr], initial: Sequence[sp.Expr], **tables: Mapping[str, Any]
    ) -> None:
        declaration = {**model._parts.declaration, **tables}
        vars(self)["_parts"] = replace(model._parts, declaration=declaration, rhs=tuple(rhs), initial=tuple(initial))

    @cached_property
    def _identity(self) -> str:
        return repr((self._parts.declaration, self.rhs, self.initial))


class Reduction:
    """How a model is put into a form that has equilibria. Every array keeps the model's own states and order.

    A tally that would grow for ever is `left_out`: it is held at 0. If the equations are homogeneous of degree 1
    and the population N changes, each state y that `scales` with it obeys y' = f(y) - growth*y, where growth is
    N'/N. These are the equations of the shares (Busenberg and van den Driessche, 1990), and they keep N constant.
    A parameter whose value is 0 is taken to be absent.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.absent = {symbol(name): sp.S.Zero for name, value in model.parameters.items() if value == 0}
        # 0.5 in one equation and 1/2 in another would hide a transfer, and the slope of a corner brings a 1/2.
        corners = [sp.S.Half] * any(rate.has(sp.Min, sp.Max) for rate in model.rhs)
        self._rhs = without_ties([*model.rhs, *corners])[: len(model.rhs)]
        self._leave_out(set())
        endless = self._endless()
        self._leave_out(endless | set(model.tallies) - set(model.person_states))
        self.scales = self._scaling() if self.changes_size() else ()
        if not self.scales:
            self._leave_out(endless)
        self.growth = sp.Add(*self._gains()) / self.people if self.scales else sp.S.Zero

    def dynamics(self, model: Model, in_shares: bool) -> Model:
        """Return the equations to analyse, with the values of `model`. In shares, the population starts at 1."""
        if not (in_shares or self.left_out) and tuple(self.rhs) == model.rhs:
            return model
        rhs, initial = list(self.rhs), list(self.initial)
        size = self.people.xreplace(dict(zip(model.state_symbols, initial, strict=True)))
        for i, state in enumerate(model.state_symbols):
            if in_shares and state.name in self.scales:
                rhs[i], initial[i] = rhs[i] - self.growth * state, initial[i] / size
        return Derived(model, rhs, initial)

    def is_steady(self, varied: Sequence[str]) -> bool:
        """Whether the population is constant at the model's values, whatever those of `varied`."""
        return not (self.scales and self.changes_size(varied))

    @cached_property
    def waves(self) -> tuple[sp.Expr, ...]:
        """The sines and cosines of time that have a fixed frequency."""
        found = {wave for rate in self.rhs for wave in rate.xreplace(self.absent).atoms(sp.sin, sp.cos)}
        written = {wave for rate in self.rhs for wave in rate.atoms(sp.sin, sp.cos)}
        periodic = [wave for wave in written if self._is_periodic(wave) and wave.xreplace(self.absent).has(*found)]
        return tuple(sorted(periodic, key=sp.default_sort_key))

    def frequencies(self, parameters: np.ndarray) -> np.ndarray:
        """Return the waves' angular frequencies: (runs, parameters) -> (runs, waves)."""
        return self._frequencies(0.0, np.zeros(len(self.model.states)), parameters)

    @cached_property
    def _frequencies(self) -> Callable[..., np.ndarray]:
        return self.model.function([wave.args[0].diff(TIME) for wave in self.waves])

    def frozen_note(self, time: float) -> list[str]:
        """Return a sentence if some rate changes with time in a way that is not periodic."""
        still = {wave: sp.Dummy() for wave in self.waves}
        if not any(rate.xreplace(still).xreplace(self.absent).has(TIME) for rate in self.rhs):
            return []
        levels = ", ".join(f"{series.name} = {float(series(time)):g}" for series in inputs_in(self.rhs))
        where = f", where {levels}" * bool(levels)
        return [f"Rates that change with time{' in other ways' * bool(still)} are frozen at t = {time:g}{where}."]

    def at_times(self, expression: sp.Expr, frozen: sp.Expr, running: sp.Expr) -> sp.Expr:
        """Return the expression with t replaced: by `running` in the waves, and by `frozen` elsewhere."""
        return expression.xreplace({TIME: frozen} | {wave: wave.xreplace({TIME: running}) for wave in self.waves})

    def _is_periodic(self, wave: sp.Expr) -> bool:
        frequency = wave.args[0].diff(TIME)
        return frequency.xreplace(self.absent) != 0 and not frequency.has(TIME, *self.model.state_symbols)

    def _endless(self) -> set[str]:
        """Return the tallies that nothing bounds: neither a loss of their own, nor a closed population."""
        model = self.model
        equations = dict(zip(model.states, model.rhs, strict=True))
        endless = set()
        for name in model.tallies:
            state, rate = symbol(name), equations[name].xreplace(self.absent)
            decays = rate.has(state) and (self._probe([rate.diff(state)])(1.0) < 0).any()
            is_bounded = decays or not (rate.has(state) or self._is_fed(name))
            if not is_bounded or (rate.has(TIME) and name not in model.person_states):
                endless.add(name)
        while more := {name for name in model.tallies if equations[name].has(*map(symbol, endless))} - endless:
            endless |= more
        return endless

    def _is_fed(self, name: str) -> bool:
        """Whether a chain of flows leads to a state from outside the model, or from it to the outside."""
        flows = [flow for flow in self.flows if flow.rate.xreplace(self.absent) != 0]
        upstream: set[str | None] = {name}
        while more := {flow.source for flow in flows if flow.target in upstream - {None}} - upstream:
            upstream |= more
        return None in upstream or any(flow.source == name and flow.target is None for flow in flows)

    def _leave_out(self, names: set[str]) -> None:
        model = self.model
        self.left_out = tuple(name for name in model.states if name in names)
        self.persons = tuple(name for name in model.person_states if name not in names)
        self.people = model.people.xreplace({symbol(name): sp.S.Zero for name in names})
        self.rhs, self.initial = (
            [sp.S.Zero if name in names else entry for name, entry in zip(model.states, entries, strict=True)]
            for entries in (self._rhs, model.initial)
        )
        if not model._parts.flows:  # a counter repeats the term of a transfer, and must not claim it
            self.flows = flows_from(dict(zip(model.state_symbols, self.rhs, strict=True)), self.persons)
        else:
            ends = [[None if end in names else end for end in (flow.source, flow.target)] for flow in model.flows]
            self.flows = [Flow(a, b, flow.rate) for (a, b), flow in zip(ends, model.flows, strict=True) if a or b]

    def _gains(self) -> list[sp.Expr]:
        """Return what each flow adds to the population."""
        weights: dict[str | None, sp.Expr] = {s.name: derivative(self.people, s) for s in self.model.state_symbols}
        gains = ((weights.get(flow.target, 0) - weights.get(flow.source, 0)) * flow.rate for flow in self.flows)
        return [gain for gain in gains if gain != 0]

    def changes_size(self, varied: Sequence[str] | None = None) -> bool:
        """Whether the flows can change the population, as the parameters in `varied`, by default all, move."""
        gains = self._probe(self._gains(), varied)(1.0)
        return bool((abs(gains.sum(1)) > 1e-12 * abs(gains).sum(1)).any())

    def _scaling(self) -> tuple[str, ...]:
        """Return the states that scale with the population, if some choice makes the equations homogeneous."""
        model = self.model
        if not self.people.has(*model.state_symbols) or any(
            derivative(self.people, state).has(TIME, *model.state_symbols) for state in model.state_symbols
        ):
            return ()
        evaluate = self._probe([*self.rhs, self.people])
        plain = evaluate(1.0)
        variables = [name for name in model.states if name not in (*self.persons, *self.left_out)]
        kinds = product((True, False), repeat=min(len(variables), _MAX_VARIABLES))
        for kind in kinds:
            fixed = {name for name, scales in zip(variables, kind, strict=False) if not scales} | set(self.left_out)
            scales = np.array([name not in fixed for name in model.states])
            # Powers of 2 scale without rounding; a wide span passes any capacity or saturation.
            factors = [np.where(scales, 2.0**power, 1.0) for power in (-40, 2, 40)]
            pairs = [(evaluate(f) / np.append(f, f[scales][0]), plain) for f in factors]
            if np.isfinite(plain).any() and all(np.allclose(a, b, 1e-9, 0, equal_nan=True) for a, b in pairs):
                return tuple(name for name in model.states if name not in fixed)
        return ()

    def _probe(self, expressions: Sequence[sp.Expr], varied: Sequence[str] | None = None) -> Callable[..., np.ndarray]:
        """Return the values at fixed random points, as a function of a factor on the states.

        The parameters in `varied`, by default all, are shaken so that no coincidence of values counts.
        """
        model, rng = self.model, np.random.default_rng(0)
        y = rng.uniform(0.1, 1, (_PROBES, len(model.states))) / len(model.states)
        names = model.parameters if varied is None else varied
        p = model.vector({name: model.parameters[name] * rng.uniform(0.8, 1, _PROBES) for name in names})
        times = rng.random(_PROBES) * np.resize([1, 10, 100, 1e4, -1e4, 1e7], _PROBES)
        function = model.function(expressions)
        return lambda factor: function(times, y * factor, p)


@lru_cache(maxsize=32)
def reduction_of(model: Model) -> Reduction:
    """Return a model's reduction, which several analyses share."""
    model.check_no_switches()
    return Reduction(model)
