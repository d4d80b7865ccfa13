"""A finished fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, suggest
from drinkfit.base.labels import Label
from drinkfit.base.notebook import panel
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.posterior.space import gather
from drinkfit.runs.priors import log_prior
from drinkfit.sampling.advice import advise
from drinkfit.sampling.chains import Chains, Divergences, Method
from drinkfit.sampling.diagnostics import Diagnostics, diagnose, interval, labelled, scalars, thin
from drinkfit.sampling.settings import Settings
from drinkfit.solve.request import check_times
from drinkfit.study.likelihoods import share_variance
from drinkfit.study.study import Study

if TYPE_CHECKING:
    from drinkfit.transport.mixture import Transport


@dataclass(frozen=True, eq=False)
class Run:
    """A finished fit. `fit`, `extend` and `load_run` return one.

    Attributes:
        study: What was fitted, with its model and data.
        tree: The draws, in the groups that ArviZ names; `idata` is the same for the installed ArviZ.
        summary: For each parameter and R0, the mean, SD, 95% interval, effective sample sizes and R-hat.
        record: The settings, seed, versions and counts, and what the sampler did.
        transport: The map that the chains moved through, if any.
        folder: Where the run is saved, if it is.
    """

    study: Study
    tree: xr.DataTree
    summary: pd.DataFrame
    record: Mapping[str, Any]
    transport: "Transport | None" = None
    folder: str | None = None
    # The design and the predictions, where the fit has them already.
    _worked_out: tuple[Design, tuple[np.ndarray, np.ndarray]] | None = field(default=None, kw_only=True)

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them."""
        from drinkfit.base.compat import as_arviz

        tree = self.tree
        if "log_prior" not in tree.children:  # as in formats 1 and 2
            tree = tree.assign(log_prior=xr.DataTree(log_prior(self.design.space, self.chains.values)))
        return as_arviz(tree)

    @property
    def table(self) -> pd.DataFrame:
        """The summary."""
        return self.summary

    @property
    def posterior(self) -> xr.Dataset:
        """A (chain, draw) variable for each estimated parameter, and R0. Some have a third axis, `group`."""
        return self.tree["posterior"].to_dataset()

    @cached_property
    def labels(self) -> dict[str, Label]:
        """The parameter and the group that each label of the summary, such as `beta[Male]`, stands for."""
        return {str(label): label for label in labelled(self.posterior)}

    def names_of(self, table: pd.DataFrame) -> pd.Series:
        """Return the column `parameter` of one of the run's tables, without the groups.

        Args:
            table: The summary, or a table of `check`.
        """
        return table["parameter"].map({text: label.name for text, label in self.labels.items()})

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the chains converged and, if not, what to try."""
        found = diagnose(self.summary, self.posterior, self.chains)
        if found.converged:
            return found
        paths = self.study.path or self.folder or "STUDY", self.folder or "RUN"
        return replace(found, problems=(*found.problems, advise(found, self.chains, self.settings, *paths)))

    @property
    def settings(self) -> Settings:
        """What was asked of the sampler. The record's own `draws`, `tune` and `target_accept` are what it used."""
        asked = self.record.get("asked", self.record)
        return Settings(**{one.name: asked.get(one.name) for one in fields(Settings)})

    @cached_property
    def chains(self) -> Chains:
        """The draws as the sampler left them. Their `steps` say what it did."""
        values, record = gather(self.study, self.posterior), self.record
        statistics = {str(name): x.to_numpy() for name, x in self.tree["sample_stats"].data_vars.items()}
        if "sampling" in record:
            return Chains.from_account(values, statistics, self.transport, record)
        # Formats 1 and 2 have no account, and their chains were not thinned.
        method = Method(record["sampler"].replace("nutpie", "nuts"), record["tune"], record["target_accept"])
        divergences = Divergences.among(scalars(self.posterior), statistics["diverging"])
        return Chains(values, statistics, method, divergences, counts=record["counts"])

    @property
    def is_part(self) -> bool:
        """Whether this is one group's part of a joint fit, whose draws depend on the other groups' data too."""
        return "of_group" in self.tree["observed_data"].coords and not self.study.groups.names

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about the data and about R0."""
        return (*self.study.notes, *self.record["notes"])

    @cached_property
    def design(self) -> Design:
        """How the study's observations are predicted from a draw."""
        return self._worked_out[0] if self._worked_out else Design(self.study)

    @cached_property
    def predicted(self) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the model's mean of each observation, and the joint log-likelihood."""
        if self._worked_out:
            return self._worked_out[1]
        found = predict(self.design, self.values(), np.random.default_rng(0))
        return found.means, found.total

    def values(self, at_most: int | None = None) -> np.ndarray:
        """Return the draws as (draws, estimated), evenly thinned to `at_most`.

        The order is that of `study.priors`; with groups, that of `design.space.labels`.

        Args:
            at_most: The most draws to return. By default all are.
        """
        values = gather(self.study, self.posterior)
        return thin(values.reshape(-1, values.shape[-1]), at_most)

    def for_group(self, name: str | None) -> "Run":
        """Return one group's part of a joint fit, as a run of that group alone.

        Args:
            name: The group; or None, for a run without groups.
        """
        groups = self.study.groups.names
        if name is None and not groups:
            return self
        if name is None or not groups:
            problem = "has several groups: name one with --group." if groups else "has no groups: leave --group out."
            raise InputError(f"The run {problem} {suggest('', groups) if groups else ''}".strip())
        study = self.study.for_group(name)
        group, nodes = study.survey.table["group"].iloc[0], {}
        common = [""] * any(series.outside for series in study.series)  # an outside estimate may be of no one group
        for key, node in self.tree.children.items():
            data = node.to_dataset()
            if "group" in data.dims:
                kept = [str(variable) for variable in data.data_vars if variable in (*study.priors, "R0", "R0_ngm")]
                data = data.sel(group=group, drop=True)[kept]
            elif "of_group" in data.coords:
                data = data.isel({data["of_group"].dims[0]: np.isin(data["of_group"], [group, *common])})
            nodes[key] = data
        own = {text: label.name for text, label in self.labels.items() if label.group in (None, group)}
        table = self.summary.assign(parameter=self.summary["parameter"].map(own))
        table = table[table["parameter"].isin(list(nodes["posterior"].data_vars))].reset_index(drop=True)
        return Run(study, xr.DataTree.from_dict(nodes), table, self.record, folder=self.folder)

    def fitted(self) -> pd.DataFrame:
        """Return each observation beside the model's mean for it and its 95% predictive interval.

        Counts are given as shares. `residual` is the miss in units of the observation's own standard error.
        If some rows are censored, `bound` says which values are "at most" or "at least".
        """
        return self._fitted.copy()

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        design = self.design
        table = design.rows[["time", "series", *["group"] * bool(self.study.groups.names), "value", "se"]].copy()
        table["mean"] = mean = self.predicted[0].mean(0)
        replicates = self.tree["posterior_predictive"]["y"].to_numpy().reshape(-1, len(table))
        table["lower"], table["upper"] = interval(replicates / design.base)
        counted = np.array([series.likelihood.counts_cases for series in self.study.series])[design.owner]
        se = np.sqrt(share_variance(design.rows)).where(table["se"] > 0)
        se = se.where(~counted, np.sqrt(abs(mean * (1 - mean)) / design.rows["n"]))
        table["residual"] = (table["value"] - mean) / se
        if (is_bound := design.hidden.holds(design.y)).any():
            table["residual"] = table["residual"].mask(is_bound)
            table.insert(
                len(table.columns) - 5,
                "bound",
                np.where(is_bound, np.where(design.hidden.high < np.inf, "at most", "at least"), ""),
            )
        return table

    @property
    def has_r0(self) -> bool:
        """Whether the run holds a reproduction number."""
        return r0_name(self.study) in self.posterior

    @property
    def has_r0_curve(self) -> bool:
        """Whether the run has an R0, and rates that vary in time."""
        return self.study.model.depends_on_time and self.has_r0

    def r0_curve(self, times: ArrayLike | str | None = None) -> pd.DataFrame:
        """Return `time, median, lower, upper, above_1` of R0 with the rates frozen at each time, for each group.

        Args:
            times: A list, or a range such as "2000:2020:1". By default 41, from the start to the last observation.
        """
        threshold, notes = threshold_of(self.study)
        if threshold is None:
            raise InputError(notes[0] if notes else 'The model has no R0. Name its drinkers, as in drinkers = ["D"].')
        groups, rows = self.study.groups.names, []
        times = np.linspace(self.study.start, self.design.times[-1], 41) if times is None else times
        values = self.values(max(100, 1000 // (len(groups) or 1)))
        for threshold.time in check_times(times, None)[0]:
            draws = r0_draws(self.design.space, threshold, values, frozen=True).reshape(len(values), -1)
            for group, r0 in zip(groups or [""], draws.T, strict=True):
                rows.append((group, threshold.time, np.median(r0), *interval(r0), np.mean(r0 > 1)))
        table = pd.DataFrame(rows, columns=["group", "time", "median", "lower", "upper", "above_1"])
        return table if groups else table.drop(columns="group")

    def __repr__(self) -> str:
        return f"<Run of {self.study.name}. {self.diagnostics.headline}>"

    def _repr_html_(self) -> str:
        return panel([self.study.name, self.diagnostics.headline, *self.diagnostics.problems], self.summary, self.notes)
