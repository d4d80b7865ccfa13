"""R0, the equilibria and the bifurcation at R0 = 1, in one result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from drinkfit.analysis.centre_manifold import CentreManifold, centre_manifold
from drinkfit.analysis.equilibria import ENDEMIC, FREE, Equilibrium, classify, find_equilibria, kind_of
from drinkfit.analysis.formula import Formula, r0_formula
from drinkfit.analysis.global_stability.verdict import GlobalStability, global_stability
from drinkfit.analysis.periodic import common_period
from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold, threshold_notes
from drinkfit.base.notebook import panel
from drinkfit.base.rows import Rows
from drinkfit.base.seeds import repeatable
from drinkfit.model.display import as_text
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.model.strata.rates import with_parameters

if TYPE_CHECKING:
    import pandas as pd

    from drinkfit.analysis.longrun import Settled


@dataclass(frozen=True)
class Analysis:
    """What a model does in the long run.

    Attributes:
        model: The model, with the values that were analysed.
        r0: The reproduction number; over a whole period, if rates are periodic. It is None without a drinking-free
            state, or if the rates have no derivative there.
        formula: The next-generation matrices `new` and `transfers` over the states `carriers`, and `r0` in closed
            form if one was found.
        equilibria: Each has a `kind`, a `state`, `eigenvalues`, and whether it is `stable`. Under periodic rates
            they are cycles, and the states are their means.
        centre_manifold: The `direction` of the bifurcation at R0 = 1, with the coefficients `a` and `b`, and the
            `value` of the `parameter` at which it happens.
        notes: The verdict, and what was assumed.
        frozen_r0: Under periodic rates, R0 as if they kept their values of one moment. It is no threshold.
        period: The period of the rates, or None.
        in_shares: Whether the states are shares of a population that grows or shrinks.
        states: The states that the equilibria give: all but the tallies that never rest.
        global_stability: Whether the stable equilibrium of that `kind` attracts every start. Its `verdict` is
            "proved", "refuted", "evidence" or "open", and its `statement` says why. It is None if no equilibrium is
            stable, or the rates change with time.
    """

    model: Model
    r0: float | None
    formula: Formula | None
    equilibria: tuple[Equilibrium, ...]
    centre_manifold: CentreManifold | None
    notes: tuple[str, ...]
    frozen_r0: float | None = None
    period: float | None = None
    in_shares: bool = False
    states: tuple[str, ...] = ()
    global_stability: GlobalStability | None = None

    @property
    def table(self) -> "pd.DataFrame":
        """A row an equilibrium: `kind`, `stable`, and a column a state."""
        cells = [(e.kind, e.stable, *e.state.values()) for e in self.equilibria]
        return Rows(["kind", "stable", *self.states], cells).frame()

    def _repr_html_(self) -> str:
        closed = f"{as_text(self.formula.r0)} = " if self.formula and self.formula.r0 is not None else ""
        return panel(["" if self.r0 is None else f"R0 = {closed}{self.r0:.6g}"], self.table, self.notes)


@repeatable
def analyze(
    model: ModelLike,
    *,
    preset: str | None = None,
    values: Values | None = None,
    vary: str | None = None,
    time: float = 0.0,
    symbolic_seconds: float = 3.0,
) -> Analysis:
    """Derive R0, every non-negative equilibrium with its stability, and the direction of the bifurcation.

    Tallies that never rest are left out, a population that grows or shrinks is analysed in shares, and periodic
    rates get the threshold over a whole period. The notes say which of these applied.

    Args:
        model: A built-in model's name, a model file or a `Model`.
        preset: One of the model's named sets of values.
        values: Values that replace those of parameters, or the initial values of states.
        vary: The parameter that is moved to R0 = 1; by default a contact rate.
        time: When to freeze rates that change with time.
        symbolic_seconds: The time allowed for a formula of R0. No number depends on it.

    Returns:
        An `Analysis`.

    Examples:
        >>> import drinkfit
        >>> result = drinkfit.analyze("sanchez2007", preset="backward")
        >>> round(result.r0, 4), result.centre_manifold.direction
        (0.9524, 'backward')
        >>> result.table["stable"].tolist()
        [True, False, True]
    """
    model = load_model(model, preset=preset, values=values)
    model = with_parameters(model, [vary])[0] if vary else model
    model.check_parameters([vary] if vary else [])
    model.check_initial()
    system, threshold, number, notes = System(model, time), None, None, []
    try:
        threshold = Threshold(model, time)
        number = threshold.value()
    except NoThresholdError as error:
        if not model.drinkers:
            raise
        notes.append(str(error))
    formula = r0_formula(threshold, symbolic_seconds) if threshold and number is not None else None
    result = Analysis(model, number, formula, (), None, tuple(notes), in_shares=system.in_shares, states=system.shown)
    result = _cycles(result, system, threshold) if system.reduction.waves else _rests(result, system, threshold, vary)
    return replace(result, notes=(*result.notes, *_assumptions(result, system, threshold)))


def _rests(result: Analysis, system: System, threshold: Threshold | None, vary: str | None) -> Analysis:
    """Add the equilibria, the bifurcation at R0 = 1, and the verdict."""
    equilibria, centre = find_equilibria(system, threshold, result.model.vector()), None
    notes = _verdict(system, result.r0, equilibria)
    if threshold and result.r0 is not None:
        tries = (centre_manifold(system, threshold, name) for name in ([vary] if vary else _levers(threshold)))
        centre = next(filter(None, tries), None)
        if centre is None:
            smooth = " with rates that have two derivatives there" * system.is_rough
            notes.append(f"No simple bifurcation at R0 = 1{smooth} was found for the parameter that was varied.")
        elif centre.direction == "backward":
            notes.append(_below_threshold(system, threshold, centre))
    if not all(equilibrium.differentiable for equilibrium in equilibria):
        notes.append(
            "The rates have no derivative at an equilibrium, so it has no eigenvalues. Its stability is judged from "
            "the states around it."
        )
    if not all(equilibrium.isolated for equilibrium in equilibria if equilibrium.differentiable):
        notes.append(
            "An equilibrium has a zero eigenvalue: it sits on a bifurcation, or is one of a continuum. "
            "There, stable means only that no eigenvalue is positive."
        )
    reach = global_stability(system, threshold if result.r0 is not None else None, equilibria)
    notes = [*result.notes, *notes, *([reach.statement] if reach else [])]
    return replace(
        result, equilibria=tuple(equilibria), centre_manifold=centre, notes=tuple(notes), global_stability=reach
    )


def _verdict(system: System, number: float | None, equilibria: list[Equilibrium]) -> list[str]:
    """Say whether drinking lasts. Where no equilibrium settles that, trajectories are followed."""
    endemic = [e for e in equilibria if e.kind == ENDEMIC]
    free = [e for e in equilibria if e.kind == FREE]
    lasting, fades = sum(e.stable for e in endemic), any(e.stable for e in free)
    notes = [] if endemic else ["There is no endemic equilibrium."]
    if lasting and fades:
        reason = "a few drinkers die out" if number is None or number >= 1 else "R0 < 1"
        notes.append(f"The model is bistable: although {reason}, drinking persists once it is established.")
    elif lasting > 1:
        notes.append(f"{lasting} endemic equilibria are stable, so the outcome depends on the start.")
    elif endemic and not lasting:
        notes.append(f"No endemic equilibrium is stable. {_fate(system, _settle(system, {}), fades)}")
    if free and not fades and not free[0].differentiable:
        notes.append("The drinking-free state is unstable: any few drinkers multiply.")
    elif free and not fades and number is not None and number < 1:
        notes.append("Although R0 < 1, the drinking-free state is unstable, for a cause other than new drinkers.")
    if not (endemic or system.in_shares or all(e.isolated for e in free)) and system.reduction.changes_size(()):
        notes.append(
            "The population changes while people drink. Not every flow scales with it, so its shares obey no "
            "equations of their own, and were not analysed."
        )
    people = np.isin(system.model.states, system.reduction.persons)
    if system.reduction.people.has(*system.model.state_symbols) and any(
        e.stable and not e.vector[people].any() for e in free
    ):
        notes.append("In the stable state nobody is left: the population dies out.")
    return notes


def _settle(system: System, values: dict[str, float]) -> "Settled":
    from drinkfit.analysis.longrun import LongRun  # it needs the compiler, which most analyses do without

    model = system.reduction.model
    return LongRun(model, system.time, list(values)).settle(model.vector(values)[None])


def _fate(system: System, settled: "Settled", fades: bool) -> str:
    """Describe where the trajectories of one run went."""
    if settled.ended[0]:
        return "Drinking dies out, from the initial values and from heavy drinking alike."
    drinkers = settled.attractors[0][:, system.drinkers].sum(1)
    if not (drinkers > 0).any():
        return "The trajectories that were followed neither rest nor cycle, and may grow without bound."
    mean = f"{' + '.join(system.model.drinkers)} is {np.nanmax(drinkers):.4g} on average"
    if fades:
        return f"The model is bistable: a few drinkers die out, but drinking can persist in a cycle, where {mean}."
    return f"The model oscillates: drinking persists in a cycle, where {mean}."


def _below_threshold(system: System, threshold: Threshold, centre: CentreManifold) -> str:
    """A backward branch leaves the threshold unstable, so whether anything stable lies beyond it must be checked."""
    trials = [{centre.parameter: centre.value * (1 - np.sign(centre.b) * step)} for step in (1e-3, 1e-6)]
    for values in trials:
        if _has_stable_endemic(find_equilibria(system, threshold, system.model.vector(values))):
            return "The bifurcation is backward: bringing R0 just below 1 does not end established drinking."
    fate = _fate(system, _settle(system, trials[0]), True)
    return f"The bifurcation is backward, but just below R0 = 1 no endemic equilibrium is stable. {fate}"


def _has_stable_endemic(equilibria: Sequence[Equilibrium]) -> bool:
    return any(e.kind == ENDEMIC and e.stable for e in equilibria)


def _cycles(result: Analysis, system: System, threshold: Threshold | None) -> Analysis:
    """Add the cycles that periodic rates lead to, by their means, and the verdict."""
    p, number, cycles, notes = result.model.vector()[None], result.r0, [], []
    settled = _settle(system, {})
    free = system.scaled(threshold.free_cycle(p)[0], p)[0] if threshold else np.full(1, np.nan)
    if np.isfinite(free).all():
        fades = classify(system, free, p[0]).stable if number is None else number < 1
        cycles.append(Equilibrium(FREE, system.named(free), fades, (), True, free))
    for y in settled.attractors[0]:
        if np.isfinite(y).all() and (kind_of(system, y) == ENDEMIC or not cycles):
            cycles.append(Equilibrium(kind_of(system, y), system.named(y), True, (), True, y))
    frozen = float(threshold.frozen_r0(p)[0]) if threshold and number is not None else np.nan
    period = float(common_period(system.reduction.frequencies(p))[0][0])
    if number is not None:
        beside = f" Frozen at t = {system.time:g} it would be {frozen:.6g}, which is no threshold."
        course = "die out" if number < 1 else "multiply"
        notes.append(
            f"The rates have the period {period:.6g}, and the periodic threshold is R0 = {number:.6g}: a few drinkers "
            f"{course}.{beside * bool(np.isfinite(frozen))}"
        )
    if number is not None and number >= 1 and not _has_stable_endemic(cycles):
        notes.append("No cycle with drinkers was reached from the initial values.")
    else:
        notes.append(_fate(system, settled, any(e.kind == FREE and e.stable for e in cycles)))
    notes.append("Under periodic rates the table gives means over a cycle, and unstable endemic cycles are not found.")
    return replace(
        result,
        equilibria=tuple(cycles),
        notes=(*result.notes, *notes),
        frozen_r0=None if np.isnan(frozen) else frozen,
        period=None if np.isnan(period) else period,
    )


def _assumptions(result: Analysis, system: System, threshold: Threshold | None) -> list[str]:
    notes = system.notes()
    if result.formula and result.formula.r0 is None and not system.reduction.waves:
        notes.append("No readable formula for R0 was found in the time allowed. The number does not depend on one.")
    if threshold and result.r0 is not None:
        notes += threshold_notes(threshold, periodic=False)
        if system.in_shares and not threshold.is_periodic:
            growth, in_numbers = threshold.in_numbers(result.model.vector())
            if growth:
                notes.append(
                    f"Without drinkers the population's growth rate is {growth:.6g}, and the threshold for the "
                    f"number of drinkers is {in_numbers:.6g}."
                )
    else:
        notes += system.reduction.frozen_note(system.time)
    return notes


def _levers(threshold: Threshold) -> list[str]:
    """Return the parameters that move R0: those of F first, and those that raise it most."""
    model, p = threshold.model, threshold.model.vector()
    effects = dict(zip(model.parameters, np.nan_to_num(p * threshold.gradient(p)), strict=True))
    contact = {s.name for s in threshold.structure.new.free_symbols}
    names = [name for name in model.parameters if name in contact or effects[name]]
    return sorted(names, key=lambda name: (name not in contact, -float(f"{effects[name]:.6g}")))
