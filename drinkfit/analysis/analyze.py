"""R0, the equilibria and the bifurcation at R0 = 1, in one result."""

from dataclasses import dataclass

import numpy as np

from drinkfit.analysis.centre_manifold import CentreManifold, centre_manifold
from drinkfit.analysis.equilibria import ENDEMIC, Equilibrium, find_equilibria
from drinkfit.analysis.formula import Formula, r0_formula
from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold
from drinkfit.base.notebook import panel
from drinkfit.base.rows import Rows
from drinkfit.base.seeds import repeatable
from drinkfit.model.display import as_text
from drinkfit.model.model import Model, ModelLike, Values, load_model


@dataclass(frozen=True)
class Analysis:
    """What a model does in the long run. `r0` and what builds on it are None without a drinking-free state."""

    model: Model
    r0: float | None
    formula: Formula | None
    equilibria: tuple[Equilibrium, ...]
    centre_manifold: CentreManifold | None
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        closed = f"{as_text(self.formula.r0)} = " if self.formula and self.formula.r0 is not None else ""
        cells = [(e.kind, e.stable, *e.state.values()) for e in self.equilibria]
        table = Rows(["kind", "stable", *self.model.states], cells).frame()
        return panel(["" if self.r0 is None else f"R0 = {closed}{self.r0:.6g}"], table, self.notes)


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

    `vary` is the parameter that is moved to R0 = 1; by default a contact rate. Rates that depend on t are
    frozen at `time`. The search for a formula stops after `symbolic_seconds`; the numbers do not need it.
    """
    model = load_model(model, preset=preset, values=values)
    model.check_parameters([vary] if vary else [])
    model.check_initial()
    system, formula, centre, notes = System(model, time), None, None, []
    threshold: Threshold | None
    try:
        threshold = Threshold(model, time)
        number = threshold.value()
    except NoThresholdError as error:
        if not model.drinkers:
            raise
        number, threshold = None, None
        notes.append(str(error))
    equilibria = find_equilibria(system, threshold, model.vector())
    if threshold is not None and number is not None:
        formula = r0_formula(threshold, symbolic_seconds)
        tries = (centre_manifold(system, threshold, name) for name in ([vary] if vary else _levers(threshold)))
        centre = next(filter(None, tries), None)
        notes += _threshold_notes(number, formula, equilibria, centre)
    if not all(equilibrium.isolated for equilibrium in equilibria):
        notes.append(
            "An equilibrium has a zero eigenvalue: it sits on a bifurcation, or is one of a continuum. "
            "There, stable means only that no eigenvalue is positive."
        )
    if model.depends_on_time:
        notes.append(f"Rates that change with time are frozen at t = {time:g}.")
    return Analysis(model, number, formula, tuple(equilibria), centre, tuple(notes))


def _levers(threshold: Threshold) -> list[str]:
    """Return the parameters that move R0: those of F first, and those that raise it most."""
    model, p = threshold.model, threshold.model.vector()
    effects = dict(zip(model.parameters, np.nan_to_num(p * threshold.gradient(p)), strict=True))
    contact = {s.name for s in threshold.structure.new.free_symbols}
    names = [name for name in model.parameters if name in contact or effects[name]]
    return sorted(names, key=lambda name: (name not in contact, -float(f"{effects[name]:.6g}")))


def _threshold_notes(
    number: float, formula: Formula, equilibria: list[Equilibrium], centre: CentreManifold | None
) -> list[str]:
    notes = []
    endemic = [equilibrium for equilibrium in equilibria if equilibrium.kind == ENDEMIC]
    if not endemic:
        notes.append("There is no endemic equilibrium.")
    elif number < 1 and any(equilibrium.stable for equilibrium in endemic):
        notes.append("The model is bistable: although R0 < 1, drinking persists once it is established.")
    elif not any(equilibrium.stable for equilibrium in equilibria):
        notes.append("No equilibrium is stable, so the model oscillates or grows without bound.")
    if centre is None:
        notes.append("No simple bifurcation at R0 = 1 was found for the parameter that was varied.")
    elif centre.direction == "backward":
        notes.append("The bifurcation is backward: bringing R0 just below 1 does not end established drinking.")
    if formula.r0 is None:
        notes.append("No readable formula for R0 was found in the time allowed. The number does not depend on one.")
    return notes
