"""Before a fit: what the priors alone imply for the observations, R0 and the mean stay in each state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.sampling.diagnostics import interval
from drinkfit.study.study import Study, StudyLike, load_study

MAX_DRAWS, MAX_VALUES = 100_000, 20_000_000
STAY = "mean stay in "
_OUTSIDE = 0.25  # of a series' rows; more than this beyond their 95% intervals is worth a word
_EDGE = 0.001  # a share this close to 0 or 1 is nobody or everybody
_COLUMNS = ["quantity", "group", "time", "observed", "median", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck(Tabled):
    """What a study's priors imply, before any data.

    Attributes:
        table: Has `quantity, time, observed, median, lower, upper`, and with groups `group`: the median and the 95%
            interval of each series' first and last observation, of each outside estimate, of R0, and of the mean stay
            in each state. Counts out of n people are shares.
        predictions: The same for every observation, with its `series` in the place of `quantity`; also the quartiles
            `lower_50, upper_50`, and `p_below`, the share of the simulated values that lie below the observed one.
        draws: A row for each draw from the prior, with the parameters, R0 and the mean stays.
        study: What was checked.
        notes: The findings in plain words, and the study's cautions.
    """

    table: pd.DataFrame
    predictions: pd.DataFrame
    draws: pd.DataFrame
    study: Study
    notes: tuple[str, ...]


@repeatable
def prior_check(study: StudyLike, *, draws: int = 1000, seed: int | None = 0) -> PriorCheck:
    """Simulate a study's observations from its priors alone, and work out the R0 and the mean stays that they imply.

    A mean stay is one over the rate at which people leave a state at the start, by any way, death included. Outside
    estimates are data, so they are set beside the prior and do not shape it.

    Args:
        study: A study, its file, or a run folder.
        draws: How many sets of parameters to draw from the prior.
        seed: The same seed gives the same draws.

    Returns:
        The medians and 95% intervals, beside the data. `plot_prior_check` draws them.

    Examples:
        >>> import drinkfit
        >>> data = drinkfit.synth("sanchez2007", "0:20:2", observe="prevalence", seed=1)
        >>> priors = {"beta": "LogNormal(interval=(0.2, 0.8))"}
        >>> study = drinkfit.Study(model="sanchez2007", data=data, observe={"prevalence": "D/N"}, priors=priors)
        >>> table = drinkfit.prior_check(study).table.set_index("quantity")
        >>> table.loc["R0", ["lower", "median", "upper"]].astype(float).round().tolist()
        [1.0, 2.0, 4.0]
    """
    design, rng = Design(load_study(study)), np.random.default_rng(choose_seed(seed))
    study, space = design.study, design.space
    most = min(MAX_DRAWS, MAX_VALUES // max(len(design.rows), space.size))
    if not (isinstance(draws, int | np.integer) and 100 <= draws <= most):
        raise InputError(f"draws is {draws}. Choose 100 to {most:,} for this study.")
    values = space.draw_prior(draws, rng)
    simulated = predict(design, values, rng).replicates / design.base
    if not (is_valid := np.isfinite(simulated).all(1)).any():
        raise SolveError(
            f"At none of {draws:,} draws from the prior can the model be solved with every prediction in its range. "
            "Check that shares are divided by the population, and that the priors suit the unit of time."
        )
    values, simulated = values[is_valid], simulated[is_valid]
    predictions, derived = _predictions(design, simulated), _derived(design, values)

    rows = []
    for (index, _), own in predictions.groupby([design.owner, design.member]):
        own = own.sort_values("time", kind="stable").rename(columns={"series": "quantity"})
        rows += (own if study.series[index].outside or len(own) == 1 else own.iloc[[0, -1]])[_COLUMNS].values.tolist()
    columns = dict(zip(space.labels, values.T, strict=True))
    for name, found in derived.items():
        for label, x in zip(study.groups.labels(name), found.T, strict=True):
            columns[str(label)] = x
            if (known := x[~np.isnan(x)]).size:
                ends = np.quantile(known, [0.5, 0.025, 0.975], method="nearest")  # a stay may be infinite
                rows.append([name, label.group or "", study.start, np.nan, *ends])
    table = pd.DataFrame(rows, columns=_COLUMNS)

    notes = [f"Medians and 95% intervals of {len(values):,} draws from the prior, with the error of observation."]
    if not is_valid.all():
        notes.append(
            f"At {np.mean(~is_valid):.1%} of the draws the model cannot be solved, or a prediction is out of range. "
            "They are left out here, as a fit rejects them."
        )
    if (kept := space.valid_share(draws, rng)) < 0.9:
        reasons = {"the constraints hold": study.constraints, "a steady start exists": study.steady}
        listed = " and ".join(text for text, holds in reasons.items() if holds) or "no initial value is negative"
        notes.append(f"The priors are confined to the {kept:.0%} of their mass in which {listed}.")
    notes += [*_on_series(design, predictions, simulated), *_on_derived(study, derived), *study.cautions]
    if not study.groups.names:
        table, predictions = table.drop(columns="group"), predictions.drop(columns="group")
    return PriorCheck(table, predictions, pd.DataFrame(columns), study, tuple(notes))


def _predictions(design: Design, simulated: np.ndarray) -> pd.DataFrame:
    y = design.y / design.base
    table = design.rows[["series", "group", "time"]].assign(observed=y, median=np.median(simulated, 0))
    table["lower"], table["upper"] = interval(simulated)
    table["lower_50"], table["upper_50"] = interval(simulated, 0.5)
    return table.assign(p_below=(simulated < y).mean(0) + (simulated == y).mean(0) / 2)


def _derived(design: Design, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return R0 and the mean stays by name, each (draws, groups)."""
    study, model, found = design.study, design.study.model, {}
    if threshold := threshold_of(study)[0]:
        found[r0_name(study)] = r0_draws(design.space, threshold, values).reshape(len(values), -1)
    p = design.space.model_vector(design.space.local(values))
    start = study.steady.states(p) if study.steady else model.initial_state(p)
    start = np.maximum(start, 1e-12 * start.sum(-1, keepdims=True))  # an empty state has the rates of its first member
    for place, state in enumerate(model.states):
        leaving = sp.Add(*(flow.rate for flow in model.flows if flow.source == state))
        if state in model.person_states and leaving != 0:
            with np.errstate(all="ignore"):
                stay = start[..., place] / model.function([leaving])(study.start, start, p)[..., 0]
            found[STAY + state] = np.where(stay > 0, stay, np.nan)
    return found


def _on_series(design: Design, predictions: pd.DataFrame, simulated: np.ndarray) -> list[str]:
    notes = []
    for index, series in enumerate(design.study.series):
        own, name = predictions[design.owner == index], shorten(series.name, 60)
        above, below = (own["observed"] > own["upper"]).sum(), (own["observed"] < own["lower"]).sum()
        text = f"{name}: {len(own) - above - below} of {len(own)} observed values lie inside their 95% intervals."
        if above + below > _OUTSIDE * len(own):
            side = "lower" if above > below else "higher"
            text += f" The priors expect {side} values than were observed: check them, their units and the formula."
        text += " A value within a bound is given as that bound." * bool(series.hidden)
        last = simulated[:, own["time"].idxmax()]
        at_edge = np.mean(np.minimum(last, 1 - last) < _EDGE)
        if series.is_share and at_edge > 0.25 and own["observed"].between(10 * _EDGE, 1 - 10 * _EDGE).all():
            text += f" In {at_edge:.0%} of the draws it ends at nobody or everybody."
        notes.append(text)
    return notes


def _on_derived(study: Study, derived: dict[str, np.ndarray]) -> list[str]:
    notes, unit = [], study.model.time_unit
    if (r0 := derived.get(r0_name(study))) is not None and not np.isnan(r0).all():
        notes.append(f"{r0_name(study)} is above 1 in {np.mean(r0[~np.isnan(r0)] > 1):.0%} of the draws.")
    if any(name.startswith(STAY) for name in derived):
        notes.append(
            f"A mean stay is in the model's unit of time{f' ({shorten(unit, 30)})' * bool(unit)}, at the rates and "
            "states of the start."
        )
    return notes
