"""Normalized local indices, (p/X) dX/dp, from exact derivatives."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from drinkfit.analysis.equilibria import ENDEMIC, FREE, Equilibrium, find_equilibria, threshold_of
from drinkfit.analysis.system import System, derivatives
from drinkfit.analysis.threshold import Threshold, r0
from drinkfit.errors import DrinkfitWarning, InputError, shorten, suggest
from drinkfit.model.functions import TIME
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.sensitivity.targets import Target, parse_targets

Result = tuple[float, np.ndarray]  # a target's value, and its derivative by each parameter


def local_sensitivity(
    model: ModelLike,
    targets: str | Sequence[str] = "R0",
    *,
    preset: str | None = None,
    values: Values | None = None,
    parameters: Sequence[str] | None = None,
    equilibrium: str | int | None = None,
    start: float = 0.0,
    wide: bool = False,
) -> pd.DataFrame:
    """Return `target, parameter, index`, or with `wide` a row a parameter and a column a target.

    A target is "R0", "D*" (at the stable equilibrium), "D@10" or "D@0:25:1" (at times, from `start`), or a
    formula in parameters. Of several stable equilibria the one with most drinkers is used, unless
    `equilibrium` is "drinking-free", "endemic" or a number in the list of `analyze`. The default `parameters`
    are the rates, and any others that matter. The index of a target whose value is 0 is NaN.
    """
    model = load_model(model, preset=preset, values=values)
    model.vector(dict.fromkeys(parameters or (), 0.0))
    wanted, p = parse_targets(model, [targets] if isinstance(targets, str) else targets), model.vector()
    results: dict[str, Result] = {}
    for kind in dict.fromkeys(target.kind for target in wanted):
        group = [target for target in wanted if target.kind == kind]
        if kind == "R0":
            found = [(r0(model, time=start), Threshold(model, start).gradient(p))] * len(group)
        elif kind == "time":
            found = _over_time(model, group, start)
        else:
            n = len(model.states)
            y, slopes = _at_rest(model, equilibrium, start) if kind == "equilibrium" else (np.zeros(n), None)
            found = [_chain(model, target, start, y, slopes) for target in group]
        results |= {target.label: result for target, result in zip(group, found, strict=True)}

    with np.errstate(all="ignore"):
        indices = {
            t.label: np.where(p == 0, 0, p * results[t.label][1]) / (results[t.label][0] or np.nan) for t in wanted
        }
    table = pd.DataFrame(indices, pd.Index(list(model.parameters), name="parameter"))
    table = table.mask(table.abs() < 1e-13, 0.0)
    if parameters is None:
        rates = {s.name for expression in model.rhs for s in expression.free_symbols}
        parameters = [name for name in model.parameters if name in rates or (table.loc[name].abs() > 1e-9).any()]
    table = table.loc[list(dict.fromkeys(parameters))]
    if undefined := [label for label in table if table[label].isna().any()]:
        _warn(f"Indices of {shorten(', '.join(undefined))} are undefined: the value is 0 or has no derivative.")
    tidy = table.T.stack(future_stack=True).rename_axis(["target", "parameter"]).reset_index(name="index")
    times = {target.label: target.time for target in wanted if target.kind == "time"}
    if wide:
        return by_targets(tidy)
    return tidy.assign(time=tidy["target"].map(times)) if len(times) > 1 else tidy


def by_targets(tidy: pd.DataFrame) -> pd.DataFrame:
    """Return indices in the papers' layout: a row a parameter and a column a target."""
    table = tidy.pivot(index="parameter", columns="target", values="index")
    ordered = table.loc[tidy["parameter"].unique(), tidy["target"].unique()]
    return ordered.rename_axis(index="parameter", columns=None).reset_index(allow_duplicates=True)


def _warn(message: str) -> None:
    warnings.warn(message, DrinkfitWarning, stacklevel=3)


def _chain(model: Model, target: Target, time: float, y: np.ndarray, slopes: np.ndarray | None) -> Result:
    p, n = model.vector(), len(y)
    partial = derivatives(model, [target.expression], (*model.state_symbols, *model.parameter_symbols), time)(y, p)[0]
    value = float(model.function([target.expression])(time, y, p)[0])
    return value, partial[n:] + (0 if slopes is None else partial[:n] @ slopes)


def _over_time(model: Model, group: list[Target], start: float) -> list[Result]:
    from drinkfit.solve.solver import Solver

    times, names = np.array([target.time for target in group]), [k for k, v in model.parameters.items() if v]
    solution = Solver(model, times, wrt=names, start=start, rtol=1e-11).solve()
    slopes = np.zeros((len(times), len(model.states), len(model.parameters)))
    slopes[..., model.vector() != 0] = solution.sensitivities
    symbols, n, results = (*model.state_symbols, *model.parameter_symbols), len(model.states), {}
    for expression in {target.expression for target in group}:
        found = model.function([expression, *map(expression.diff, symbols)])(times, solution.states, model.vector())
        results[expression] = found[:, 0], found[:, 1 + n :] + np.einsum("ti,tij->tj", found[:, 1 : 1 + n], slopes)
    return [(results[t.expression][0][i], results[t.expression][1][i]) for i, t in enumerate(group)]


def _at_rest(model: Model, choice: str | int | None, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the chosen equilibrium and, by the implicit function theorem, its derivatives."""
    model.check_initial()
    system, p = System(model, time), model.vector()
    chosen = _choose(find_equilibria(system, threshold_of(model, time), p), choice)
    if not chosen.isolated:
        raise InputError(
            f"The equilibrium of {model.name} is one of a continuum or sits on a bifurcation, so it has no "
            "derivatives. Use a target at a time, such as D@100."
        )
    if any(expression.has(TIME) for expression in model.rhs):
        _warn(f"For the equilibrium, rates that change with time are frozen at t = {time:g}.")
    y = chosen.vector
    slopes = np.linalg.solve(system.by_state(y, p), -np.nan_to_num(system.by_parameter(y, p)))
    slopes[:, system.breaks_a_law(p)] = np.nan
    return y, slopes


def _choose(equilibria: list[Equilibrium], choice: str | int | None) -> Equilibrium:
    stable = [equilibrium for equilibrium in equilibria if equilibrium.stable]
    if choice is not None:
        options = {e.kind: e for e in [*equilibria, *stable]} | {str(i): e for i, e in enumerate(equilibria, 1)}
        if str(choice) not in options:
            raise InputError(f"There is no {choice} equilibrium at these values. {suggest('', options)}")
        if not options[str(choice)].stable:
            _warn("The chosen equilibrium is unstable, so the model does not settle there.")
        return options[str(choice)]
    if not stable:
        raise InputError("No equilibrium is stable. Choose one with --equilibrium, or use a target such as D@10.")
    chosen = stable[-1]
    if len(stable) > 1:
        _warn(
            f"{len(stable)} equilibria are stable. The {chosen.kind} one with most drinkers is used; "
            f"choose with --equilibrium {FREE} or {ENDEMIC}, or by its number in analyze."
        )
    elif chosen.kind == FREE:
        _warn("There is no stable endemic state at these values, so the drinking-free state is used.")
    return chosen
