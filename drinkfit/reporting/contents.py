"""What goes into a run's report: its sentences, tables and figures, each under a name."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drinkfit.analysis.longrun import LongRun
from drinkfit.assessment.checks import check
from drinkfit.base.errors import DrinkfitError, DrinkfitWarning, InputError
from drinkfit.base.seeds import repeatable
from drinkfit.figures.decisions import plot_appraisal, plot_worth
from drinkfit.figures.draws import plot_pairs, plot_parameters, plot_traces
from drinkfit.figures.fits import plot_fit, plot_groups, plot_r0_curve
from drinkfit.figures.flowchart import plot_flows
from drinkfit.figures.forecasts import plot_forecast
from drinkfit.figures.indices import plot_indices
from drinkfit.figures.inputs import plot_inputs
from drinkfit.figures.projections import plot_projection
from drinkfit.figures.strata import plot_levels, plot_projection_by_stratum
from drinkfit.figures.style import FEW_GROUPS, Figure
from drinkfit.forecasting.drift import drifting
from drinkfit.forecasting.forecast import forecast
from drinkfit.model.display import as_text
from drinkfit.projection.appraisal.appraise import appraise
from drinkfit.projection.appraisal.worth import worth
from drinkfit.projection.project import project
from drinkfit.reporting.findings import fit_findings, forecast_findings, r0_findings, scenario_findings, trend_findings
from drinkfit.runs.levels import estimates_by_level
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import interval
from drinkfit.sensitivity.posterior import posterior_sensitivity
from drinkfit.study.evidence.totals import is_flow

_DRAWS = 200


@dataclass
class Part:
    """What is worked out for one group, or for the whole of a run without groups."""

    group: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)

    def attempt(self, name: str, work: Callable[[], object]) -> None:
        """Do something that a model may not allow, such as settling; if it fails, say why in its place."""
        try:
            work()
        except DrinkfitError as error:
            self.notes.setdefault(name, []).append(f"Not available: {error}")


@repeatable
def contents(run: Run) -> tuple[Part, list[Part]]:
    """Return what concerns the whole run, and a part for each of up to four groups."""
    study, checks, whole = run.study, check(run), Part()
    names = run.names_of(run.summary)
    estimates = run.summary.merge(checks.verdicts[["parameter", "verdict"]], how="left")
    whole.tables = {
        "estimates": estimates.assign(meaning=names.map(study.model.describe)),
        "verdicts": checks.verdicts,
        "correlations": checks.correlations,
        "predictive": checks.predictive,
        "data": run.fitted(),
        "assumptions": _assumptions(run),
    }
    whole.attempt("flows", lambda: whole.figures.update(flows=plot_flows(study.model)))
    if study.model.inputs:
        whole.attempt("inputs", lambda: whole.figures.update(inputs=plot_inputs(run)))
    whole.attempt("pairs", lambda: whole.figures.update(pairs=plot_pairs(run)))
    whole.figures |= {"fit": plot_fit(run), "parameters": plot_parameters(run), "traces": plot_traces(run)}
    whole.figures |= {"r0": plot_r0_curve(run)} if run.has_r0_curve else {}
    whole.figures |= {"groups": plot_groups(run)} if study.groups.own else {}
    if study.model.strata and len(levels := estimates_by_level(run)):
        whole.tables["levels"], whole.figures["levels"] = levels, plot_levels(run)
    whole.notes |= {"fit": fit_findings(run), "learning": list(checks.notes)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DrinkfitWarning)  # the page says the same
        groups = study.groups.names or (None,)
        parts = [_part(run.for_group(group), group or "") for group in groups] if len(groups) <= FEW_GROUPS else []
        whole.notes["findings"] = trend_findings(run)
        if drifting(run.design):  # without drift a forecast is only the curve, and too sure of it
            whole.attempt("forecast", lambda: _forecast(run, whole))
    whole.notes["findings"] += r0_findings(run)
    for part in parts:
        whole.notes["findings"] += [f"{part.group}: " * bool(part.group) + text for text in part.notes["findings"]]
    return whole, parts


def _assumptions(run: Run) -> pd.DataFrame:
    study, model = run.study, run.study.model
    rows = [(f"{name} at {study.start:g}", as_text(e)) for name, e in zip(model.states, model.initial, strict=True)]
    if study.steady:
        rows = [(f"states at {study.start:g}", study.steady.description)]
    rows += [("constraint", text) for text in dict.fromkeys(constraint.text for constraint in study.constraints)]
    rows += [(f"joint prior of {', '.join(joint.names)}", joint.text) for joint in study.joints]
    for series in study.series:
        for entry in series.outside:
            rows.append((f"evidence on {series.entry['model']}", ", ".join(f"{k} = {v}" for k, v in entry.items())))
    for series in study.surveyed:
        options = ", ".join(f"{key} = {value}" for key, value in series.entry.items() if key != "model")
        rows.append((f"series {series.name}", f"measures {series.entry['model']}; {options}"))
    for name, prior in study.priors.items():
        kind = "pooled " * (name in study.groups.pooled) + "separate " * (name in study.groups.separate)
        rows.append((f"prior of {kind}{name}", prior.text))
    rows += [(f"input {name}", series.summary()) for name, series in model.inputs.items()]
    fixed = {name: f"{value:.6g}" for name, value in model.parameters.items() if name not in study.priors}
    for name, values in study.groups.fixed.items():
        fixed[name] = ", ".join(f"{x:.6g} in {group}" for x, group in zip(values, study.groups.names, strict=True))
    rows += [(f"fixed {name}", text) for name, text in fixed.items()]
    return pd.DataFrame(rows, columns=["item", "assumption"])


def _forecast(run: Run, whole: Part) -> None:
    result = forecast(run)
    whole.tables["forecast"], whole.figures["forecast"] = result.table, plot_forecast(result)
    whole.notes["forecast"] = list(result.notes)
    whole.notes["findings"] += forecast_findings(result)


def _part(run: Run, group: str) -> Part:
    part = Part(group, notes={"findings": []})
    if run.has_r0:
        part.attempt("equilibria", lambda: _equilibria(run, part))
    part.attempt("sensitivity", lambda: _sensitivity(run, part))
    if run.study.scenarios:
        part.attempt("scenarios", lambda: _scenarios(run, part))
    if run.study.appraisal:
        part.attempt("appraisal", lambda: _appraisal(run, part))
    return part


def _equilibria(run: Run, part: Part) -> None:
    design, model, time = run.design, run.study.model, float(run.design.times[-1])
    long_run = LongRun(model, time, design.wrt)
    system, p = long_run.system, np.array(design.space.model_vector(run.values(_DRAWS)))
    settled = long_run.settle(p)
    people = model.function([system.reduction.people])(time, settled.states, p)
    known = np.isfinite(settled.states).all(1) & (people[:, 0] > 0)
    notes = part.notes["equilibria"] = []
    if not known.all():
        notes.append(
            f"The model does not settle, or empties, at {np.mean(~known):.0%} of the draws; those are left out."
        )
    if not known.any():
        return
    names = system.reduction.persons
    shares = 100 * settled.states[known][:, np.isin(model.states, names)] / people[known]
    table = pd.DataFrame({"state": names, "percent": np.median(shares, 0)})
    table["lower"], table["upper"] = interval(shares)
    part.tables["equilibria"] = table.assign(meaning=table["state"].map(model.describe))
    drinks = settled.attractors[known][..., system.drinkers].sum(2)
    persists, bistable = (drinks[:, 0] > 0).mean(), settled.bistable[known].mean()
    notes.append(
        f"If the rates of {time:g} held for ever{', periodic ones running on' * long_run.is_periodic}, drinking would "
        f"persist in {persists:.0%} of {known.sum()} draws. "
        f"In {bistable:.0%} the model is bistable: the outcome depends on how many drink at first."
    )
    if cycles := (settled.cycling[known] & (drinks[:, 0] > 0)).mean():
        notes.append(f"In {cycles:.0%} the model cycles, and the table takes the means over a cycle.")
    if (either := ((drinks == 0).any(1) & (drinks > 0).any(1)).mean()) >= 0.05:
        part.notes["findings"].append(f"With probability {either:.0%}, drinking can persist although R0 is below 1.")


def _sensitivity(run: Run, part: Part) -> None:
    study = run.study
    own = {*study.model.state_symbols, *study.model.parameter_symbols}
    series = [s for s in study.surveyed if s.truth.free_symbols <= own and not (s.period or is_flow(s.entry["model"]))][
        :3
    ]
    targets = ["R0"] * run.has_r0 + [f"{s.entry['model']}@{run.design.times[-1]:.12g}" for s in series]
    if not targets:
        raise InputError("the model has no R0, and every series is a total or a flow. Use the command sensitivity.")
    table = posterior_sensitivity(run, targets, method="local", draws=_DRAWS, progress=False).table
    part.tables["sensitivity"] = table[~table["parameter"].isin(study.varying.added)]
    part.figures["sensitivity"] = plot_indices(part.tables["sensitivity"])


def _scenarios(run: Run, part: Part) -> None:
    result = project(run)
    part.tables["scenarios"], part.figures["scenarios"] = result.table, plot_projection(result)
    part.figures |= {} if result.strata is None else {"strata": plot_projection_by_stratum(result)}
    part.notes["scenarios"] = list(result.notes)
    part.notes["findings"] += scenario_findings(result)


def _appraisal(run: Run, part: Part) -> None:
    result = appraise(run)
    part.tables["appraisal"], part.figures["appraisal"] = result.table, plot_appraisal(result)
    part.notes["appraisal"] = list(result.notes)
    part.notes["findings"].append(" ".join([result.recommendation, run.study.appraisal.get("doc", "")]).strip())

    def information() -> None:
        values = worth(result)
        part.tables["worth"], part.figures["worth"] = values.table, plot_worth(values)
        part.notes["worth"] = [note for note in values.notes if note not in result.notes]

    if result.willingness is not None:
        part.attempt("worth", information)
