"""A start where the model comes to rest from its initial values, under the conditions before it: [equilibrate]."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from drinkfit.analysis.reduction import Derived
from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise
from drinkfit.solve.generate import model_kernel
from drinkfit.study.evidence.equilibration_kernel import ALWAYS, NEVER, compiled_equilibration, packed
from drinkfit.study.evidence.steady import Rest, Steady, started_by, starts_steady

MAX_STAGES = 3


class Stage(NamedTuple):
    """One run to rest. A switch is True, or a fixed parameter that is on unless it is 0."""

    values: Mapping[str, str]  # the formulas that take the place of parameters meanwhile
    reset: Mapping[str, str | bool]  # the switches of the states that then return to their declared initial values
    when: str | bool  # the switch of the whole stage

    def entry(self) -> dict[str, Any]:
        return {"values": dict(self.values), "reset": dict(self.reset), "when": self.when}


class Equilibration(Rest):
    """Where a model comes to rest from its declared initial values, stage after stage, with its rates frozen at `time`.

    Unlike `Steady`, this follows the solution. So it finds the equilibrium that those initial values lead to, with or
    without drinkers, and every state must come to rest.
    """

    description = "where the model comes to rest from its initial values, under [equilibrate]"
    wanted = "state of rest to start from"
    cure = "Check that every state settles from its initial value under [equilibrate], or leave that table out."

    def __init__(self, model: Model, time: float, stages: Sequence[Stage]) -> None:
        self.model, self.time, self.stages = model, time, tuple(stages)
        self.resting = [self._under(stage) for stage in self.stages]

    def _under(self, stage: Stage) -> Model:
        values = {symbol(name): self.model.expression(text) for name, text in stage.values.items()}
        values[TIME] = sp.Float(self.time)
        rhs, initial = ([e.xreplace(values) for e in own] for own in (self.model.rhs, self.model.initial))
        return Derived(self.model, rhs, initial)

    def __reduce__(self) -> tuple[Any, ...]:
        return Equilibration, (self.model, self.time, self.stages)

    def of(self, model: Model, varied: Iterable[str], time: float) -> "Equilibration":
        return Equilibration(model, time, self.stages)

    def entries(self) -> dict[str, Any]:
        return {"equilibrate": [stage.entry() for stage in self.stages]}

    @cached_property
    def totals(self) -> frozenset[str]:
        formulas = [e for model in (self.model, *self.resting) for e in (*model.rhs, *model.initial)]
        return frozenset(x.name for e in formulas for x in e.free_symbols)

    def kernel(self, model: Model) -> Any:
        self._check_extends(model)
        return self._after(self.stages, model)

    def _after(self, stages: Sequence[Stage], model: Model) -> Any:
        """Return the function of a model that starts where the last of these stages that is on has ended."""
        names, function = list(self.model.parameters), model_kernel(model).function

        def place(switch: str | bool) -> int:
            return names.index(switch) if isinstance(switch, str) else ALWAYS if switch else NEVER

        for index, (stage, resting) in enumerate(zip(stages, self.resting, strict=False)):
            resets = [place(stage.reset.get(state, False)) for state in self.model.states]
            switches = [place(own.when) for own in stages[index:]]
            table = packed(self.time, len(names), model_kernel(resting).breaks, resets, switches)
            earlier = self._after(stages[:index], resting)
            function = started_by(compiled_equilibration, function, earlier, len(model.states), table)
        return function

    def notes(self) -> list[str]:
        return ["The model first runs to rest from its initial values, so the prior is confined to where it settles."]


def read_rest(
    document: Document, model: Model, start: float, estimated: Sequence[str], varied: Iterable[str]
) -> Rest | None:
    """Return the equilibrium at which a study starts, if it has `initial = "steady"` or [equilibrate].

    `varied` are the parameters that have other values than the model's without being `estimated`.
    """
    key, is_steady = ("equilibrate",), starts_steady(document)
    if (given := document.get(key)) is None:
        return Steady(model, start, [*estimated, *varied]) if is_steady else None
    if is_steady:
        document.fail(key, 'this and initial = "steady" both set the start. Keep one.')
    keys: list[Key] = [(*key, place) for place in range(len(given))] if isinstance(given, list) else [key]
    if not 1 <= len(keys) <= MAX_STAGES:
        document.fail(key, f"give 1 to {MAX_STAGES} stages.")
    return Equilibration(model, start, [_stage(document, own, model, estimated) for own in keys])


def _stage(document: Document, key: Key, model: Model, estimated: Sequence[str]) -> Stage:
    def switch(place: Key) -> str | bool:
        given = document.get(place, True)
        if isinstance(given, bool):
            return given
        if not isinstance(given, str) or normalise(given) not in model.parameters or normalise(given) in estimated:
            document.fail(place, "write true, false, or a fixed parameter that is 0 where this does not apply.")
        return normalise(given)

    document.table(key, Stage._fields)
    values = {}
    for given in document.table((*key, "values")):
        place, name = (*key, "values", given), normalise(given)
        if name not in model.parameters:
            document.fail(place, f"{model.name} has no such parameter. {suggest(name, model.parameters)}")
        values[name] = document.formula(place)
        with document.at(place):
            if model.expression(values[name]).has(TIME, *model.state_symbols):
                document.fail(place, "give a number, or a formula in the model's parameters.")

    place = (*key, "reset")
    reset: dict[str, str | bool]
    if isinstance(document.get(place), Mapping):
        reset = {normalise(state): switch((*place, state)) for state in document.table(place)}
    else:
        reset = dict.fromkeys(map(normalise, document.strings(place)), True)
    for state in (state for state in reset if state not in model.states):
        document.fail(place, f"'{shorten(state, 40)}' is not a state. {suggest(state, model.states)}")
    return Stage(values, reset, switch((*key, "when")))
