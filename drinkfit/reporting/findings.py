"""What a run found, and whether it can be trusted, in plain words."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from drinkfit.assessment.checks import check
from drinkfit.assessment.learning import CONFLICT, LEARNED, MOSTLY_PRIOR, leans_on_prior, prior_ratio
from drinkfit.forecasting.drift import with_drift
from drinkfit.forecasting.forecast import Forecast
from drinkfit.posterior.r0 import r0_name
from drinkfit.projection.project import BASELINE, Projection
from drinkfit.runs.levels import estimates_by_level
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import interval, labelled
from drinkfit.study.likelihoods import shrinkage
from drinkfit.study.series import Series

_MISFIT_LEVEL = 0.01
_LISTED = 4


def fit_findings(run: Run) -> list[str]:
    """Return a sentence or two for each series: its coverage, and any misfit beyond its stated errors."""
    fitted, sentences = run.fitted(), []
    means = run.summary.set_index("parameter")["mean"]
    for series in run.study.series:
        rows = fitted[fitted["series"] == series.rows["series"].iloc[0]].reset_index(drop=True)
        if series.outside:
            sentences += _against_outside(run, series)
            continue
        compared = rows["value"] + shrinkage(series.likelihood, series.rows) * (1 - 2 * rows["value"])
        inside = int(compared.between(rows["lower"], rows["upper"]).sum())
        text = f"{series.name}: {inside} of {len(rows)} points lie inside their 95% predictive intervals."
        residuals = rows["residual"].dropna()
        if len(residuals):
            total = float((residuals**2).sum())
            misfit = chdtrc(len(residuals), total) < _MISFIT_LEVEL
            verdict = "misses the data by more than their sampling error" if misfit else "is within sampling error"
            text += f" The model's curve {verdict} (chi-square {total:.1f} on {len(residuals)} points)."
            if misfit and series.drift != 0:
                text += " Drift takes up the part of that which persists."
            extra = means.get(series.entry.get("extra_error"))
            if extra is not None and (own := np.median(series.aux)) > 0:
                text += f" The fit allows for an extra error {extra / own:.1f} times the survey's own."
            elif misfit and series.likelihood.overdispersed:
                text += f' The intervals are then too narrow: try likelihood = "{series.likelihood.overdispersed}".'
        sentences.append(text)
    return sentences


def _against_outside(run: Run, series: Series) -> list[str]:
    rows = np.flatnonzero(run.design.owner == run.study.series.index(series))
    sentences = []
    for row, draws in zip(series.rows.itertuples(), run.predicted[0][:, rows].T, strict=True):
        stated = f"standard error {row.se:.3g}" if np.isnan(row.lower) else f"{row.lower:.3g} to {row.upper:.3g}"
        name = series.entry["model"] + f" ({row.group})" * bool(row.group)
        sentences.append(
            f"The data hold an outside estimate of {name}, {row.value:.3g} ({stated}). The fit gives {_range(draws)}."
        )
    return sentences


def level_findings(run: Run) -> list[str]:
    """Give the value in each level of the parameters that are pooled or smooth, which the summary does not hold."""
    if not run.study.model.strata or len(run.study.groups.names) > _LISTED:
        return []
    table, sentences = estimates_by_level(run), []
    for name, rows in table.groupby("parameter", sort=False):
        if f"{name}[{rows['level'].iloc[0]}]" not in run.study.model.parameters:
            places = rows["level"] + (" in " + rows["group"] if "group" in rows else "")
            values = (f"{x.median:.3g} ({x.lower:.3g} to {x.upper:.3g})" for x in rows.itertuples())
            listed = "; ".join(f"{place}: {value}" for place, value in zip(places, values, strict=True))
            sentences.append(f"{name} by level, with 95% intervals. {listed}.")
    return sentences


def trust(run: Run) -> tuple[str, str]:
    """Return "bad", "careful" or "sound", and a sentence on how far the findings can be relied on."""
    if not run.diagnostics.converged:
        return "bad", "These findings cannot be trusted yet: the sampler has not converged."
    checks = check(run)
    verdicts = checks.verdicts[~run.names_of(checks.verdicts).isin(run.study.varying.innovations)]
    p_values, errors = checks.predictive[["p_misfit", "p_autocorrelation"]], checks.predictive
    doubts = {
        "the model does not follow the data closely": (p_values < _MISFIT_LEVEL).any(axis=None)
        or (errors["extra_error"] > 1.5 * errors["survey_error"]).any(),
        "some estimates are mostly prior": (verdicts["verdict"] == MOSTLY_PRIOR).any(),
        "the data conflict with a prior": (verdicts["verdict"] == CONFLICT).any(),
        "some estimates move more with the priors than with the data": _leans(verdicts).any(),
        "the study draws a warning": bool(run.study.cautions),
    }
    if found := [text for text, holds in doubts.items() if holds]:
        return "careful", f"Read these findings with care: {'; '.join(found)}."
    return "sound", "The checks found nothing against these findings, given the model."


def _number(x: float) -> str:
    return f"{x:.3g}" if abs(x) < 1000 else f"{x:,.0f}"


def _range(draws: np.ndarray, unit: str = "") -> str:
    low, middle, high = map(_number, np.quantile(draws, [0.025, 0.5, 0.975]))
    return f"{middle}{unit}" + f" (95% interval {low} to {high})" * (low != high)


def trend_findings(run: Run) -> list[str]:
    """Say where the fitted curve of each of the first few series and groups begins and ends."""
    design, groups, sentences = run.design, run.study.groups.names, []
    values = run.values(1000)
    local = design.space.local(values)
    shown = 2 * _LISTED if len(groups) <= _LISTED else 0
    for (index, member), rows in list(design.rows.groupby([design.owner, design.member]))[:shown]:
        series, ends = run.study.series[index], np.array([rows["first"].min(), rows["last"].max()])
        if series.outside:
            continue
        unit = "%" * series.is_share
        curves = with_drift(run, values, member, ends, design.curves(local[:, member], ends, true=True))
        first, last = (100 if unit else 1) * curves[..., index].T
        name = series.name + (f" ({groups[member]})" if groups else "")
        name += " for each person" * ("exposure" in series.rows)
        name += f" over a period of {series.period.length:g}" if series.period else ""
        aside = " and its drift" * (series.drift != 0)
        aside += ", without breaks and misreporting" * (series.truth != series.prediction)
        sentences.append(
            f"By the model{aside}, {name} was {_range(first, unit)} at {ends[0]:g}, "
            f"and {_range(last, unit)} at {ends[1]:g}."
        )
    return sentences


def forecast_findings(result: Forecast) -> list[str]:
    """Say what the last of the coming surveys should find, if there are few series and groups."""
    last, sentences = result.table[result.table["time"] == result.table.groupby("series")["time"].transform("max")], []
    for row in last.to_dict("records") if len(last) <= 2 * _LISTED else []:
        scale, unit = (100, "%") if row["series"] in result.shares else (1, "")
        middle, low, high = (_number(scale * row[column]) for column in ("median", "lower", "upper"))
        name = row["series"] + (f" ({row['group']})" if "group" in row else "")
        when = row.get("period", f"{row['time']:g}")
        sentences.append(
            f"For a survey in {when}, the forecast of {name} is {middle}{unit} "
            f"({100 * result.level:g}% interval {low} to {high})."
        )
    return sentences


def r0_findings(run: Run) -> list[str]:
    """Say what R0 is, how sure it is to exceed 1, and whether the data informed it."""
    name, when = r0_name(run.study), f" at {run.study.start:g}" * run.study.model.depends_on_time
    found = {str(label): x[np.isfinite(x)] for label, x in labelled(run.posterior).items() if label.name == name}
    found = {label: x for label, x in found.items() if x.size}
    verdicts = check(run).verdicts.set_index("parameter")
    if len(found) > _LISTED:
        leaning = int(leans_on_prior(verdicts.loc[list(found)]).sum())
        medians, above = [np.median(x) for x in found.values()], sum(interval(x)[0] > 1 for x in found.values())
        return [
            f"R0{when} ranges from {min(medians):.3g} to {max(medians):.3g} over {len(found)} groups. "
            f"Its 95% interval is above 1 in {above}."
            + f" In {leaning} it is more sensitive to the priors than to the data."
            * bool(leaning)
        ]
    return [
        f"{label}{when} is {_range(x)}, and above 1 in {np.mean(x > 1):.0%} of draws. {_basis(verdicts.loc[label])}"
        for label, x in found.items()
    ]


def _leans(verdicts: pd.DataFrame) -> pd.Series:
    """Which estimates the data narrowed, although they move more with the priors."""
    return (verdicts["verdict"] == LEARNED) & leans_on_prior(verdicts)


def _basis(row: pd.Series) -> str:
    if row["verdict"] == LEARNED and leans_on_prior(row):
        return f"The data narrowed it, but it is {prior_ratio(row)} as sensitive to the priors as to the data."
    return f"This is {row['verdict']}."


def scenario_findings(result: Projection) -> list[str]:
    """Name the scenario that is likeliest to end with the lowest prevalence."""
    rows = result.table[result.table["outcome"] == result.table["outcome"][0]]
    best = rows.loc[rows["p_best"].idxmax()]
    if best["scenario"] == BASELINE:
        return [f"No scenario is likely to give a lower {best['outcome']} than the baseline."]
    return [
        f"Of the scenarios, {best['scenario']} gives the lowest {best['outcome']} in {best['p_best']:.0%} of draws: "
        f"{100 * best['averted']:.2g} points below the baseline ({100 * best['averted_lower']:.2g} to "
        f"{100 * best['averted_upper']:.2g}), if the rates could be changed as it assumes."
    ]
