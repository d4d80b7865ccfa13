"""The ledger of one paper. Every verdict follows from a comparison; none is written in by hand."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drinkfit.analysis.analyze import Analysis
from drinkfit.analysis.bifurcate import Bifurcation
from drinkfit.analysis.global_stability.verdict import PROVED, REFUTED
from drinkfit.model.model import Model
from drinkfit.stochastic.result import Ensemble

REPRODUCED, CHANGED, DIFFERS, UNCHECKABLE = "reproduced", "reproduced with stated changes", "differs", "not checkable"
SEED = 0  # of every stochastic experiment, so that the ledger is the same each time


@dataclass(frozen=True, eq=False)
class Experiment:
    """A figure's computation: "curves" of `shown` over time, one for each value of `by`, or a "surface"."""

    table: pd.DataFrame
    shown: tuple[str, ...]
    by: str | None = None
    kind: str = "curves"


@dataclass(frozen=True, eq=False)
class StochasticFigure:
    """A stochastic figure: "bands" (beside the equations' `reference`), a "histogram" or a sweep's "summary"."""

    result: Ensemble
    kind: str
    shown: tuple[str, ...]
    reference: pd.DataFrame | None = None


@dataclass
class Ledger:
    """Claims as (claim, printed, computed, verdict, note), and the figures and tables behind them."""

    rows: list[tuple[str, str, float | str, str, str]] = field(default_factory=list)
    items: dict[str, Experiment | StochasticFigure | Bifurcation | pd.DataFrame] = field(default_factory=dict)

    def number(self, claim: str, printed: str, computed: float, cause: str = "", changes: str = "") -> None:
        """Compare with a printed number, to its printed digits."""
        digits = len(printed.partition(".")[2])
        self.judge(
            claim, printed, float(computed), abs(computed - float(printed)) <= 0.5000001 * 10**-digits, cause, changes
        )

    def formula(
        self, claim: str, model: Model, printed: str, computed: float, cause: str = "", changes: str = ""
    ) -> None:
        """Compare with a printed formula, worked out at the model's values."""
        value = evaluate(model, printed)
        self.judge(claim, f"{value:.8g}", float(computed), np.isclose(value, computed, 1e-6, 0), cause, changes)

    def judge(
        self,
        claim: str,
        printed: str,
        computed: float | str,
        holds: bool | np.bool_,
        cause: str = "",
        changes: str = "",
    ) -> None:
        """Record a claim. `cause` explains a difference; `changes` says what was assumed beyond the paper."""
        verdict = DIFFERS if not holds else CHANGED if changes else REPRODUCED
        self.rows.append((claim, printed, computed, verdict, " ".join(filter(None, ["" if holds else cause, changes]))))

    def attracts(self, claim: str, analysis: Analysis, kind: str, cause: str = "") -> None:
        """Record a claim that the equilibrium of one kind is globally stable. A search can only refute it."""
        found, printed = analysis.global_stability, "globally stable"
        if found is None or found.kind != kind:
            self.judge(claim, printed, "unstable", False, cause)
        elif found.verdict in (PROVED, REFUTED):
            self.judge(claim, printed, found.verdict, found.verdict == PROVED, cause or found.statement)
        else:
            self.uncheckable(claim, printed, found.verdict, found.statement)

    def uncheckable(
        self, claim: str, printed: str, computed: float | str, note: str, agrees: bool | None = None
    ) -> None:
        """Record a claim whose inputs or numbers the paper does not give.

        A trial with inputs of our own can neither confirm nor refute it, so whether it `agrees` is only noted.
        """
        trial = "" if agrees is None else f" This trial {'agrees' if agrees else 'does not agree'} with the text."
        self.rows.append((claim, printed, computed, UNCHECKABLE, note + trial))


def evaluate(model: Model, formula: str) -> float:
    """Return a formula in parameters at the model's values."""
    return float(model.function([model.expression(formula)])(0.0, model.initial_state(), model.vector())[0])


def trend(table: pd.DataFrame, by: str, state: str, time: float) -> str:
    """Say how a state at one time moves as the swept parameter rises."""
    steps = np.diff(table[table["time"] == time].sort_values(by)[state])
    return "rises" if (steps > 0).all() else "falls" if (steps < 0).all() else "rises and falls"
