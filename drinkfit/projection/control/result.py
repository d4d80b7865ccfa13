"""The result of `control`."""

from dataclasses import dataclass

import pandas as pd

from drinkfit.base.notebook import Tabled
from drinkfit.projection.control.conditions import Principle
from drinkfit.projection.control.problem import ControlProblem


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabled):
    """The paths of the controls that cost least, and what they lead to.

    From a run, every outcome is a mean over the draws, and `lower` and `upper` hold 95% of them.

    Attributes:
        cost: The integral of the running cost plus the terminal cost, both discounted.
        path: A row for each `time`, with each control's level from then until the next row; and the states and
            `prevalence` at that time.
        scenario: The plan as text that `project` and `appraise` take as a scenario.
        table: A row for each `outcome`, with its value under the `plan` and at the `baseline`, which has no plan. A
            run adds the plan's `lower` and `upper`.
        curves: Prevalence, with a row for each `scenario` (plan or baseline) and `time`: `mean, lower, upper`. It is
            empty if the model has no prevalence.
        adjoints: A row for each `time`, with each state's adjoint: what one more in that state adds to the cost.
        strategies: If asked for, a row for each subset of the controls: `strategy, cost, saved` against the baseline,
            perhaps `spending` and final `prevalence`, and a `remark`. Otherwise None.
        loss: From a run, the mean cost of not knowing the parameters; with a budget or cap, an upper bound on it.
            Otherwise None.
        bounds: Each control's lowest and highest level.
        cap: The cap on prevalence, or None.
        gap: How far the plan is from minimising the Hamiltonian, as a share of the cost.
        converged: Whether the cost settled and the gap is below 0.1%.
        time_unit: The model's unit of time, or "".
        time_label: What the times count, where that is known from the study's dates.
        notes: What the numbers are, how they were checked, and what they rest on.
    """

    cost: float
    path: pd.DataFrame
    scenario: str
    table: pd.DataFrame
    curves: pd.DataFrame
    adjoints: pd.DataFrame
    strategies: pd.DataFrame | None
    loss: float | None
    bounds: dict[str, tuple[float, float]]
    cap: float | None
    gap: float
    converged: bool
    time_unit: str
    time_label: str
    notes: tuple[str, ...]
    _problem: ControlProblem

    def conditions(self, format: str = "text") -> str:
        """Return the Hamiltonian, the adjoint equations and the characterisation of the controls.

        Args:
            format: "text", or "latex", which needs the `amsmath` package.
        """
        return Principle(self._problem).written(format)
