"""A finished fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from drinkfit.inference.diagnostics import Diagnostics, diagnose, interval
from drinkfit.inference.study import Study


@dataclass(frozen=True, eq=False)
class Run:
    """A study, its draws, their summary, and the settings and versions that made them."""

    study: Study
    tree: xr.DataTree
    summary: pd.DataFrame
    record: Mapping[str, Any]

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them."""
        from drinkfit.inference.compat import as_arviz

        return as_arviz(self.tree)

    @property
    def posterior(self) -> xr.Dataset:
        """A (chain, draw) variable for each estimated parameter, and R0."""
        return self.tree["posterior"].to_dataset()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the chains converged and, if not, what to try."""
        return diagnose(self.summary, self.tree["sample_stats"]["diverging"].to_numpy(), self.record["counts"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about the data and about R0."""
        return (*self.study.notes, *self.record["notes"])

    def values(self) -> np.ndarray:
        """Return the draws as (draws, estimated), in the order of `study.priors`."""
        return np.stack([self.posterior[name].to_numpy().ravel() for name in self.study.priors], axis=-1)

    def fitted(self) -> pd.DataFrame:
        """Return each observation beside the model's mean for it and its 95% predictive interval.

        Counts are given as shares. `residual` is the miss in units of the observation's own standard error.
        """
        from drinkfit.inference.design import Design

        design = Design(self.study)
        table = design.rows[["time", "series", "value", "se"]].copy()
        table["mean"] = mean = design.means(self.values()).mean(0)
        counted = np.array([series.likelihood.kinds == ("count",) for series in self.study.series])[design.owner]
        replicates = self.tree["posterior_predictive"]["y"].to_numpy().reshape(-1, len(table))
        table["lower"], table["upper"] = interval(replicates / np.where(counted, design.aux, 1))
        se = table["se"].where(table["se"] > 0).where(~counted, np.sqrt(abs(mean * (1 - mean)) / design.rows["n"]))
        table["residual"] = (table["value"] - mean) / se
        return table

    def __repr__(self) -> str:
        return f"<Run of {self.study.name}. {self.diagnostics.headline}>"
