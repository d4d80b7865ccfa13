"""Every target at many sets of parameters, in batches on several threads."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console
from rich.progress import track

from drinkfit.analysis.threshold import Threshold, threshold_notes
from drinkfit.base.batch import Executor, Result, fingerprint, run_all
from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.base.threads import each_threaded
from drinkfit.model.model import Model
from drinkfit.sensitivity.spans import spans_of
from drinkfit.sensitivity.targets import Target, check_resting

if TYPE_CHECKING:
    from drinkfit.study.evidence.steady import Rest

MAX_VALUES = 100_000_000
_BATCH_VALUES = 200_000
_MAX_TASKS = 32
_PARTS = ("values", "noise", "counts")
_RELATIVE_NOISE, _STATE_NOISE, _MEAN_NOISE = 1e-7, 1e-12, 1e-4


@dataclass(frozen=True)
class Outputs:
    """Finite values (runs, targets), which targets vary beyond solver noise, and what to know about them."""

    values: np.ndarray
    varies: np.ndarray
    notes: tuple[str, ...]


class Evaluator:
    """A model's targets as a function of the parameters `names`."""

    def __init__(
        self, model: Model, names: Sequence[str], targets: Sequence[Target], start: float, steady: "Rest | None" = None
    ) -> None:
        self.model, self.names, self.targets, self.start = model, tuple(names), targets, start
        self.steady = steady  # the equilibrium at which the model starts, if any
        kinds = {target.kind for target in targets}
        self.threshold = Threshold(model.with_present(names), start) if "R0" in kinds else None
        self._resting = list(dict.fromkeys(t.expression for t in targets if t.kind == "equilibrium"))
        self.long_run, self._solver = None, None
        if self._resting:  # R0 and formulas need no compiler, which is slow to import
            from drinkfit.analysis.longrun import LongRun

            self.long_run = LongRun(model, start, self.names, self._resting)
            check_resting(targets, self.long_run.system)
        self._spans = spans_of(model, targets, start)
        moments = {target.time for target in targets if target.kind == "time"}
        self._times = sorted(moments.union(*(span.times.tolist() for span in self._spans.values())))
        initial = steady.of(model, names, start) if steady else None
        if self._times:
            from drinkfit.study.evidence.steady import solver_of

            self._solver = solver_of(model, self._times, initial, start=start, rtol=1e-10)
        self._functions = {e: model.function([e]) for e in {target.expression for target in targets}}

    def vectors(self, samples: np.ndarray) -> np.ndarray:
        """Return all parameters: (runs, names) -> (runs, parameters)."""
        return self.model.vector(dict(zip(self.names, samples.T, strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.model, self.names, self.targets, self.start, self.steady)

    def __call__(
        self, samples: np.ndarray, threads: int | None = None, progress: bool = False, executor: Executor | None = None
    ) -> Outputs:
        """Evaluate at (runs, names). Raises SolveError if any run fails: none is dropped or filled in."""
        check_size(len(samples), len(self.names) + len(self.targets))
        n = len(self.model.states)
        step = max(16, _BATCH_VALUES // (n * max(n, len(self._times))))
        batches = [samples[first : first + step] for first in range(0, len(samples), step)]
        if executor is None:
            parts = [self._share(batches, threads, progress)]
        else:
            size = -(-len(batches) // _MAX_TASKS)
            shares = [batches[first : first + size] for first in range(0, len(batches), size)]
            key = ("targets", self.model.to_dict(), self.names, self.targets, self.start, fingerprint(samples))
            parts = run_all(partial(self._share, threads=threads, progress=False), shares, key, executor)
        result, noise, counts = (np.concatenate([part[name] for part in parts]) for name in _PARTS)
        self._refuse_failures(samples, result)
        varies = np.ptp(result, axis=0) > _RELATIVE_NOISE * abs(result).max(0) + noise.max(0)
        return Outputs(result, varies, self._notes(*counts.sum(0) / len(samples)))

    def _notes(
        self, free: float, bistable: float, integrated: float, cycling: float, *doubts: float
    ) -> tuple[str, ...]:
        notes = threshold_notes(self.threshold) if self.threshold else []
        if self.long_run:
            system = self.long_run.system
            notes.append(
                f"Equilibria: {free:.2%} of runs are drinking-free, {bistable:.2%} are bistable (the state reached "
                f"from the initial values counts), and {integrated:.2%} needed integration."
            )
            if cycling:
                notes.append(
                    f"In {cycling:.2%} of runs the model cycles and has no stable equilibrium to go to. There, a "
                    "target at equilibrium is its mean over the cycle."
                )
            notes += [*system.notes(), *system.reduction.frozen_note(self.start)]
        for k, span in enumerate(self._spans.values()):
            notes += span.notes(*doubts[2 * k : 2 * k + 2])
        return tuple(dict.fromkeys(notes))

    def _share(self, batches: list[np.ndarray], threads: int | None, progress: bool) -> Result:
        hidden = not (progress and sys.stderr.isatty())
        work = each_threaded(lambda batch, _: self._batch(batch), batches, threads or None)
        parts = list(track(work, "Running the model", len(batches), console=Console(stderr=True), disable=hidden))
        values, noise, counts = zip(*parts, strict=True)
        return dict(zip(_PARTS, (np.concatenate(values), np.array(noise), np.array(counts)), strict=True))

    def _batch(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[int]]:
        p = self.vectors(samples)
        values, noise, counts = np.empty((len(p), len(self.targets))), np.zeros(len(self.targets)), [0, 0, 0, 0]
        states = {"formula": np.zeros((len(p), len(self.model.states)))}
        if self.long_run:
            settled = self.long_run.settle(p)
            states["equilibrium"] = settled.states
            free = ~settled.states[:, self.long_run.system.drinkers or slice(None)].any(1)
            counts = [
                int(flags.sum()) for flags in (free, settled.bistable, settled.integrated, settled.cycling & ~free)
            ]
        paths = self._solver.solve_many(p, threads=1).states if self._solver else np.empty(0)
        for column, target in enumerate(self.targets):
            if self.threshold and target.kind == "R0":
                values[:, column] = self.threshold.r0(p)
                continue
            is_timed, function = target.kind == "time", self._functions[target.expression]
            if span := self._spans.get(target.label):
                course = function(span.times, paths[:, np.searchsorted(self._times, span.times)], p[:, None])[..., 0]
                values[:, column] = span(course)
                counts += span.doubts(course).tolist()
                continue
            y = paths[:, self._times.index(target.time)] if is_timed else states[target.kind]
            time = target.time if is_timed else self.start
            values[:, column] = function(time, y, p)[:, 0]
            shaken = function(time, y + _STATE_NOISE * abs(y).sum(1, keepdims=True), p)[:, 0]
            with np.errstate(invalid="ignore"):
                noise[column] = np.median(np.nan_to_num(abs(shaken - values[:, column])))
            if target.kind == "equilibrium" and settled.cycling.any():
                means = settled.observed[settled.cycling, self._resting.index(target.expression)]
                values[settled.cycling, column] = means
                noise[column] += _MEAN_NOISE * np.median(np.nan_to_num(abs(means)))
        return values, noise, counts

    def _refuse_failures(self, samples: np.ndarray, values: np.ndarray) -> None:
        failed = ~np.isfinite(values)
        if not failed.any():
            return
        row, column = np.argwhere(failed)[0]
        target = self.targets[column]
        cause = {
            "R0": "there is no drinking-free state, the rates have no derivative there, or drinkers never leave",
            "equilibrium": "the model does not settle at rest or on a cycle, or the formula is undefined there",
        }.get(target.kind, "the solve fails or the formula is undefined")
        if target.kind != "R0" and (self.model.initial_state(self.vectors(samples[[row]])) < 0).any():
            cause = "an initial value is negative"
        where = shorten(", ".join(f"{k} = {v:.6g}" for k, v in zip(self.names, samples[row], strict=True)), 400)
        raise SolveError(
            f"{failed.any(1).sum():,} of {len(samples):,} runs have no finite result, and leaving them out would bias "
            f"the indices. For {shorten(target.label, 40)} at {where}, {cause}. "
            "Narrow the ranges, or change the target."
        )


def check_size(runs: int, columns: int) -> None:
    """Refuse a design that would not fit in memory."""
    if runs * columns > MAX_VALUES:
        raise InputError(
            f"{runs:,} runs of {columns:,} parameters and targets exceed the limit of {MAX_VALUES:,} values. "
            "Use fewer samples or targets."
        )
