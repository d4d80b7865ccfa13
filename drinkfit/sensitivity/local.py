"""Normalized local indices, (p/X) dX/dp, from exact derivatives."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from drinkfit.analysis.equilibria import ENDEMIC, FREE, Equilibrium, classify, find_equilibria, threshold_of
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold, warn_of_definition
from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.base.rows import Rows
from drinkfit.base.seeds import repeatable
from drinkfit.model.algebra.expressions import derivative
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.model.strata.rates import with_parameters
from drinkfit.sensitivity.spans import Span, spans_of
from drinkfit.sensitivity.targets import Target, check_resting, parse_targets

if TYPE_CHECKING:
    import pandas as pd

    from drinkfit.solve.solver import Solution
    from drinkfit.study.evidence.steady import Rest

_COMMA = re.compile(r",(?![^[]*\])")  # but not one inside brackets
_INSTEAD = "Use a target at a time, such as D@100, or a global method, which takes the mean over a cycle."


class Indices:
    """The indices of some targets, as a function of the parameters."""

    def __init__(
        self, model: Model, targets: Sequence[Target], start: float, frozen: bool = False, steady: "Rest | None" = None
    ) -> None:
        """With `frozen`, targets at equilibrium take periodic rates at their values at the start.

        With `steady`, the model starts at its equilibrium, which moves with the parameters.
        """
        self.model, self.targets, self.start = model, targets, start
        kinds, symbols = {target.kind for target in targets}, (*model.state_symbols, *model.parameter_symbols)
        self.threshold = Threshold(model, start) if "R0" in kinds else None
        self.system = System(model, start) if "equilibrium" in kinds else None
        self._systems: dict[tuple[str, ...], System] = {(): self.system} if self.system else {}
        if self.system:
            check_resting(targets, self.system)
            if self.system.reduction.waves and not frozen:
                raise InputError(
                    f"The rates of {model.name} are periodic, so it cycles and has no equilibrium. {_INSTEAD} "
                    "To freeze the rates all the same, choose an equilibrium with --equilibrium."
                )
        expressions = {target.expression for target in targets}
        self._partials = {e: model.function([e, *(derivative(e, s) for s in symbols)]) for e in expressions}
        self.spans, self.notes = spans_of(model, targets, start), list[str]()
        moments = {target.time for target in targets if target.kind == "time"}
        times = self._times = sorted(moments.union(*(span.times.tolist() for span in self.spans.values())))
        self._solver = None
        if times:
            from drinkfit.study.evidence.steady import solver_of

            names = [name for name, value in model.parameters.items() if value]
            initial = steady.of(model, names, start) if steady else None
            self._solver = solver_of(model, times, initial, wrt=names, start=start, rtol=1e-11)

    def __call__(self, p: np.ndarray, rest: np.ndarray | None) -> np.ndarray:
        """Return (targets, parameters), given the equilibrium `rest` if a target needs one."""
        return self.many(p[None], [rest])[0]

    def many(self, parameters: np.ndarray, rests: Iterable[np.ndarray | None]) -> np.ndarray:
        """Return the indices at each row of `parameters`: (runs, targets, parameters)."""
        numbers, gradients = np.full(len(parameters), np.nan), np.full(parameters.shape, np.nan)
        if self.threshold:
            numbers, gradients = self.threshold.r0(parameters), self.threshold.gradients(parameters)
        return np.array([self._at(*run) for run in zip(parameters, rests, numbers, gradients, strict=True)])

    def _at(self, p: np.ndarray, rest: np.ndarray | None, r0: float, of_r0: np.ndarray) -> np.ndarray:
        n, result = len(self.model.states), np.empty((len(self.targets), len(p)))
        points = {"formula": (np.zeros(n), np.zeros((n, len(p))))}
        if self.system and rest is not None:
            points["equilibrium"] = rest, self._at_rest(self._system_at(p), rest, p)
        path = self._solver.solve(p) if self._solver else None
        for row, target in enumerate(self.targets):
            if target.kind == "R0":
                value, slopes = r0, of_r0
            elif path and (span := self.spans.get(target.label)):
                value, slopes = self._over(span, path, p)
            else:
                time = self.start
                if path and target.kind == "time":
                    time, at = target.time, self._times.index(target.time)
                    points["time"] = path.states[at], np.zeros((n, len(p)))
                    points["time"][1][:, self.model.vector() != 0] = path.sensitivities[at]
                y, inner = points[target.kind]
                found = self._partials[target.expression](time, y, p)
                value, slopes = found[0], found[1 + n :] + found[1 : 1 + n] @ inner
            with np.errstate(all="ignore"):
                result[row] = np.where(p == 0, 0, p * slopes) / (value or np.nan)
        return np.where(abs(result) < 1e-13, 0.0, result)

    def _over(self, span: Span, path: "Solution", p: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a span's value and its derivatives, and keep its notes."""
        n, at = len(self.model.states), np.searchsorted(self._times, span.times)
        found = self._partials[span.target.expression](span.times, path.states[at], p)
        course, changes = found[:, 0], found[:, 1 + n :].copy()
        changes[:, self.model.vector() != 0] += np.einsum("ts,tsk->tk", found[:, 1 : 1 + n], path.sensitivities[at])
        self.notes += [note for note in span.notes(*span.doubts(course[None])) if note not in self.notes]
        return span(course[None])[0], span.slopes(course, changes)

    def relevant(self, indices: np.ndarray) -> list[str]:
        """Return the rates, and the other parameters that matter to any of the indices (..., parameters)."""
        rates = {s.name for expression in self.model.rhs for s in expression.free_symbols}
        matters = np.ravel((abs(indices) > 1e-9).reshape(-1, indices.shape[-1]).any(0))
        return [name for name, flag in zip(self.model.parameters, matters, strict=True) if flag or name in rates]

    def _system_at(self, p: np.ndarray) -> System:
        """Away from the model's own values, births may no longer balance deaths."""
        varied = tuple(
            name for (name, own), value in zip(self.model.parameters.items(), p, strict=True) if own != value
        )
        if varied not in self._systems:
            self._systems[varied] = System(self.model, self.start, varied)
        return self._systems[varied]

    def _at_rest(self, system: System, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The implicit function theorem."""
        equilibrium = classify(system, y, p)
        if not equilibrium.differentiable:
            raise InputError(
                f"The rates of {self.model.name} have no derivative at its equilibrium, so there are no local indices. "
                "Use a global method, or a target at a time, such as D@100."
            )
        if (abs(system.slopes(y, p)) > 1e-5 * abs(system.jacobian(y, p)) @ (y + 1e-4 * y.sum())).any():
            raise InputError(f"{self.model.name} cycles at some of the values, and does not come to rest. {_INSTEAD}")
        if not equilibrium.isolated:
            raise InputError(
                f"The equilibrium of {self.model.name} is one of a continuum or sits on a bifurcation, so it has no "
                "derivatives. Use a target at a time, such as D@100."
            )
        slopes = np.linalg.solve(system.by_state(y, p), -np.nan_to_num(system.by_parameter(y, p)))
        if len(system.laws):
            slopes[:, system.breaks_a_law(p)] = np.nan
        return slopes


@repeatable
def local_sensitivity(
    model: ModelLike,
    targets: str | Sequence[str] = "R0",
    *,
    preset: str | None = None,
    values: Values | None = None,
    parameters: Sequence[str] | str | None = None,
    equilibrium: str | int | None = None,
    start: float = 0.0,
    wide: bool = False,
) -> "pd.DataFrame":
    """Compute normalized local indices, (p/X) dX/dp: the percent change in a target for 1% more of a parameter.

    Args:
        model: A built-in model's name, a model file or a `Model`.
        targets: One or several of "R0", "D*" (at the stable equilibrium), "D@10" or "D@0:25:1" (at times),
            "max(D)", "argmax(D)" and "integral(D)@0:25" (the peak, its time, and a total over time), and formulas
            in parameters. Any formula may stand for D. If the population grows or shrinks, states at equilibrium
            are shares of it.
        preset: One of the model's named sets of values.
        values: Values that replace those of parameters, or the initial values of states.
        parameters: A list of names, or text such as "beta,phi"; by default the rates, and any others that matter.
        equilibrium: "drinking-free", "endemic", or a number in the list of `analyze`. By default it is the stable
            equilibrium with most drinkers.
        start: When the initial values hold, and when rates that change with time are frozen.
        wide: Whether to give a row a parameter and a column a target.

    Returns:
        The columns `target`, `parameter` and `index`, and `time` if there are several times. The index of a target
        whose value is 0 is NaN.

    Examples:
        >>> import drinkfit
        >>> drinkfit.local_sensitivity("sanchez2007", "R0", parameters="beta,phi").round(6)
          target parameter  index
        0     R0      beta    1.0
        1     R0       phi   -0.5
    """
    tables = local_tables(load_model(model, preset=preset, values=values), targets, parameters, equilibrium, start)
    return tables[bool(wide)].frame()


def local_tables(
    model: Model,
    targets: str | Sequence[str],
    parameters: Sequence[str] | str | None,
    equilibrium: str | int | None,
    start: float,
) -> tuple[Rows, Rows]:
    """Return the indices in the tidy layout and in the wide one."""
    if parameters is not None:
        texts = [parameters] if isinstance(parameters, str) else parameters
        parameters = [name.strip() for text in texts for name in _COMMA.split(text)]
        model, held = with_parameters(model, parameters)
        parameters = [own for name in parameters for own in held[name]]
    model.check_parameters(parameters or ())
    wanted, p, rest = parse_targets(model, targets), model.vector(), None
    indices = Indices(model, wanted, start, frozen=equilibrium is not None)
    if indices.threshold:
        indices.threshold.value()  # raises if there is no R0, with the reason
        warn_of_definition(indices.threshold)
    if system := indices.system:
        model.check_initial()
        threshold = threshold_of(model, start)
        equilibria = find_equilibria(system, threshold, p)
        if equilibrium is None:
            _check_settles(system, threshold, equilibria)
        rest = _choose(equilibria, equilibrium).vector
        if system.in_shares:
            warn(system.notes()[0])
        if system.model.depends_on_time:
            warn(f"For the equilibrium, rates that change with time are frozen at t = {start:g}.")
    found = indices(p, rest)
    for note in indices.notes:
        warn(note)
    names = list(dict.fromkeys(indices.relevant(found) if parameters is None else parameters))
    found = found[:, [list(model.parameters).index(name) for name in names]]
    if undefined := [target.label for target, row in zip(wanted, found, strict=True) if np.isnan(row).any()]:
        warn(f"Indices of {shorten(', '.join(undefined))} are undefined: the value is 0 or has no derivative.")
    is_timed = sum(target.kind == "time" for target in wanted) > 1
    tidy = [
        (target.label, name, index, *[float(target.time)] * is_timed)
        for target, row in zip(wanted, found.tolist(), strict=True)
        for name, index in zip(names, row, strict=True)
    ]
    wide = [(name, *column) for name, column in zip(names, found.T.tolist(), strict=True)]
    return Rows(["target", "parameter", "index", *["time"] * is_timed], tidy), Rows(
        ["parameter", *(t.label for t in wanted)], wide
    )


def by_targets(tidy: "pd.DataFrame") -> "pd.DataFrame":
    """Return a table's first measure in the papers' layout: a row a parameter and a column a target."""
    tidy = tidy[tidy["partner"] == ""] if "partner" in tidy else tidy
    table = tidy.pivot(index="parameter", columns="target", values=tidy.columns[2])
    ordered = table.loc[tidy["parameter"].unique(), tidy["target"].unique()]
    return ordered.rename_axis(index="parameter", columns=None).reset_index(allow_duplicates=True)


def _check_settles(system: System, threshold: Threshold | None, equilibria: list[Equilibrium]) -> None:
    """Refuse a model that cycles round an unstable equilibrium, or whose population has no state of rest."""
    model = system.reduction.model
    endemic = [e for e in equilibria if e.kind == ENDEMIC]
    if endemic and not any(e.stable for e in endemic):
        from drinkfit.analysis.longrun import LongRun

        if LongRun(model, system.time, ()).settle(model.vector()[None]).cycling[0]:
            raise InputError(
                f"{model.name} oscillates: its endemic equilibrium is unstable, and it settles on a cycle. {_INSTEAD} "
                "For the unstable equilibrium itself, choose it with --equilibrium."
            )
    elif not endemic and threshold and np.isnan(threshold.free_state(model.vector()[None])).any():
        raise InputError(f"{model.name} has no equilibrium with people in it. {threshold.obstacle(model.vector())}")


def _choose(equilibria: list[Equilibrium], choice: str | int | None) -> Equilibrium:
    stable = [equilibrium for equilibrium in equilibria if equilibrium.stable]
    if choice is not None:
        options = {e.kind: e for e in [*equilibria, *stable]} | {str(i): e for i, e in enumerate(equilibria, 1)}
        if str(choice) not in options:
            raise InputError(f"There is no {choice} equilibrium at these values. {suggest('', options)}")
        if not options[str(choice)].stable:
            warn("The chosen equilibrium is unstable, so the model does not settle there.")
        return options[str(choice)]
    if not stable:
        raise InputError(
            "No equilibrium is stable, as when births do not make up for all deaths. Check the equations, choose one "
            "with --equilibrium, or use a target such as D@10."
        )
    chosen = stable[-1]
    if len(stable) > 1:
        warn(
            f"{len(stable)} equilibria are stable. The {chosen.kind} one with most drinkers is used; "
            f"choose with --equilibrium {FREE} or {ENDEMIC}, or by its number in analyze."
        )
    elif chosen.kind == FREE:
        warn("There is no stable endemic state at these values, so the drinking-free state is used.")
    return chosen
