"""Whether the stable equilibrium attracts every start: a proof, a counterexample, or the evidence of a search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drinkfit.analysis.equilibria import ENDEMIC, FREE, Equilibrium
from drinkfit.analysis.global_stability.lyapunov import certify
from drinkfit.analysis.global_stability.search import arrivals, random_starts
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold
from drinkfit.base.errors import shorten

PROVED, REFUTED, EVIDENCE, OPEN = "proved", "refuted", "evidence", "open"


@dataclass(frozen=True)
class GlobalStability:
    """What is known of the equilibrium of one `kind`, at the values that were analysed.

    The `verdict` is "proved", with the Lyapunov function's `weights`; "refuted", with a `start` that does not lead to
    it; "evidence", if every start of a search did; or "open", with a `start` that had not when the search ended.
    """

    kind: str
    verdict: str
    statement: str
    weights: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)


def global_stability(
    system: System, threshold: Threshold | None, equilibria: Sequence[Equilibrium]
) -> GlobalStability | None:
    """Judge the first stable equilibrium. None is judged if the rates change with time."""
    stable = [equilibrium for equilibrium in equilibria if equilibrium.stable]
    if not stable or system.model.depends_on_time or not system.drinkers:
        return None
    target = stable[0]
    name = f"The {target.kind} state"
    # An unstable state that lacks one kind of drinker, such as the users of a second substance, is on the boundary.
    rivals = [e for e in equilibria if e.kind == ENDEMIC and (target.kind == FREE or e.vector[system.drinkers].all())]
    for rival in (e for e in [*stable[::-1], *rivals] if e is not target):
        statement = f"{name} is not globally stable. From {_listed(rival.state)} the model stays where it is."
        return GlobalStability(target.kind, REFUTED, statement, start=dict(rival.state))
    if target.kind == FREE and threshold and target.differentiable and (proof := _proof(system, threshold, target)):
        return proof
    if not target.isolated:  # one of a continuum attracts no neighbourhood
        return None

    starts = random_starts(system, target.vector)
    arrived = arrivals(system, starts, target.vector)
    unproved = "No linear Lyapunov function was found. " * (target.kind == FREE)
    reached = f"{unproved}{name} was reached from {arrived.sum()} of {len(starts)} random starts"
    if arrived.all():
        return GlobalStability(target.kind, EVIDENCE, f"{reached}: evidence of global stability, and no proof.")
    start = system.named(starts[arrived.argmin()])
    statement = f"{reached}. The others, such as {_listed(start)}, may cycle, diverge or be slow: simulate to see."
    return GlobalStability(target.kind, OPEN, statement, start=start)


def _proof(system: System, threshold: Threshold, free: Equilibrium) -> GlobalStability | None:
    p, carriers = threshold.model.vector(), threshold.structure.carriers
    matrices = threshold.matrices(threshold.free_state(p[None])[0], p)
    found = certify(system, free.vector, carriers, matrices) if np.isfinite(matrices).all() else None
    if found is None:
        return None
    terms = shorten(" + ".join(name if w == 1 else f"{w:.4g}*{name}" for name, w in found.weights.items()), 300)
    reason = f"at these values {terms} is a Lyapunov function, which falls to 0 from every start"
    reason += " with the same totals" * bool(len(system.laws))
    # Once the carriers are gone, linear equations with a stable equilibrium lead to it from anywhere (Thieme, 1992).
    if found.rest_is_linear and free.isolated:
        statement = f"The drinking-free state is globally stable. That is proved: {reason}."
        return GlobalStability(FREE, PROVED, statement, found.weights)
    if set(system.model.drinkers) <= set(carriers):
        statement = f"Drinking dies out. That is proved: {reason}. It does not show where the other states settle."
        return GlobalStability(FREE, PROVED, statement, found.weights)
    return None


def _listed(state: Mapping[str, float]) -> str:
    return shorten(", ".join(f"{name} = {value:.6g}" for name, value in state.items()), 300)
