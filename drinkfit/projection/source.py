"""What a projection starts from: the draws of a run, or a model's fixed values."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from drinkfit.assessment.checks import check
from drinkfit.assessment.learning import MOSTLY_PRIOR
from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.model.inputs.coverage import beyond_ends, effects_of
from drinkfit.model.inputs.series import inputs_in
from drinkfit.model.model import Model, Values, load_model, names_a_study
from drinkfit.model.parser import ExpressionError
from drinkfit.model.strata.rates import parameters_behind
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run
from drinkfit.study.clock import Clock
from drinkfit.study.evidence.steady import Rest
from drinkfit.study.study import Study, load_study

SourceLike = RunLike | Study | Model
Time = float | str | datetime.date


@dataclass(frozen=True)
class Source:
    """A model, draws of some of its parameters, when its initial values hold, and when the future begins."""

    model: Model
    draws: Mapping[str, np.ndarray]
    start: float
    now: float
    study: Study | None
    run: Run | None

    @property
    def clock(self) -> Clock:
        """How dates become the model's time. Without a study they are refused."""
        return self.study.clock if self.study else Clock(self.model.time_unit)

    def time(self, name: str, given: Time | None, default: float) -> float:
        """Return the model's time for an argument that is a number, a calendar year or a date."""
        return default if given is None else _time(self.clock, name, given)

    def vectors(self, model: Model, values: Mapping[str, float]) -> np.ndarray:
        """Return (draws, parameters) for a model that extends this one."""
        return np.atleast_2d(model.vector({**self.draws, **values}))

    @cached_property
    def steady(self) -> Rest | None:
        """The equilibrium at which the model starts, if its study says so."""
        return self.study.steady.of(self.model, self.draws, self.start) if self.study and self.study.steady else None

    def people(self) -> np.ndarray:
        """Return each draw's population at the start."""
        p = self.vectors(self.model, {})
        states = self.steady.states(p) if self.steady else self.model.initial_state(p)
        return self.model.function([self.model.people])(self.start, states, p)[:, 0]

    def beyond_inputs(self, until: float) -> list[str]:
        """Warn of each input that a projection outlasts."""
        notes = beyond_ends(inputs_in(self.model.rhs), self.start, until, "the projection")
        for note in notes:
            warn(note)
        return notes

    def cautions(self, rates: Iterable[str]) -> list[str]:
        """Say what the model and the study assume. Warn of an unconverged fit, and of levers that it did not inform."""
        known = [*filter(None, [self.model.people_note]), *(self.study.cautions if self.study else ())]
        if self.run is None:
            return known
        notes = [] if self.run.diagnostics.converged else ["The fit has not converged, so its draws are not reliable."]
        verdicts = check(self.run).verdicts.set_index("parameter")["verdict"]
        levers = [
            effects_of(self.model, rate) if rate in self.model.inputs else parameters_behind(self.model, rate)
            for rate in rates
        ]
        for rate in dict.fromkeys(name for names in levers for name in names):
            if rate not in self.draws or verdicts[rate] == MOSTLY_PRIOR:
                basis = "its prior" if rate in self.draws else "the value that was assumed for it"
                notes.append(f"The data did not inform {rate}, so the effect of changing it rests on {basis}.")
        for note in notes:
            warn(note)
        return list(dict.fromkeys([*known, *notes]))


def _time(clock: Clock, name: str, given: Time) -> float:
    try:
        return clock.time(given)
    except ExpressionError as error:
        raise InputError(f"{name} is {shorten(given, 40)}: {error}") from None


def load_source(
    source: SourceLike, group: str | None, preset: str | None, values: Values | None, start: float | None, draws: int
) -> Source:
    """Open a run, a study or a model. A study gives its model's fixed values, not its priors."""
    if not 1 <= draws <= 100_000:
        raise InputError(f"draws is {draws}. Choose 1 to 100,000.")
    if isinstance(source, Run) or (not isinstance(source, Study | Model) and Path(source).is_dir()):
        if preset or values or start is not None:
            raise InputError("A run has its own values and start. Change a rate in a scenario instead.")
        run = load_run(source).for_group(group)
        study, columns = run.study, run.values(draws).T
        own = {name: x for name, x in zip(study.priors, columns, strict=True) if name in study.model.parameters}
        return Source(study.model, own, study.start, float(run.design.times[-1]), study, run)
    if group is not None:
        raise InputError("Only a run has groups. Leave --group out.")
    loaded = (
        source
        if isinstance(source, Study | Model)
        else (load_study if names_a_study(str(source)) else load_model)(source)
    )
    if isinstance(loaded, Model):
        return Source(loaded.with_values(values, preset=preset), {}, start or 0.0, start or 0.0, None, None)
    start = loaded.start if start is None else _time(loaded.clock, "start", start)
    end = max(series.rows["last"].max() for series in loaded.series)
    return Source(loaded.model.with_values(values, preset=preset), {}, start, max(start, float(end)), loaded, None)
