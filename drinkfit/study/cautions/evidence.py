"""Totals, bounds and outside estimates that may not be what they are taken for."""

from collections.abc import Iterator, Sequence

import numpy as np

from drinkfit.base.errors import shorten
from drinkfit.model.model import Model
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.evidence.censoring import signs
from drinkfit.study.evidence.constraints import Constraint
from drinkfit.study.series import Series
from drinkfit.surveys.distributions import LINKS

_LOPSIDED = 1.5  # the ratio of an interval's two arms, beyond what rounding explains


def on_events(model: Model, series: Series) -> Iterator[Remark]:
    """Say how totals and bounds are taken, and warn of events that are counted twice or taken for a rate."""
    name, rows = shorten(series.name, 60), series.rows
    if period := series.period:
        last = rows.loc[rows["last"].idxmax()]
        word = "mean of the yearly totals" if last["first"] < last["last"] and not period.sums_windows else "total"
        yield Remark(
            f"{name}: the last row is taken as the {word} from {last['first'] - period.before:.7g} to "
            f"{last['last'] + period.after:.7g} in the model's time, and the others likewise.",
            False,
        )
        spans = rows[["group", "first", "last"]].drop_duplicates().sort_values(["group", "first"])
        gaps = (spans["first"] - spans.groupby("group")["last"].shift()).dropna()
        if gaps.between(1e-9, 0.9 * period.length).any():  # months differ in length by up to a tenth
            yield Remark(
                f"{name}: rows lie closer together than their period, {period.length:g}, so they share events. They "
                "are fitted as independent, which makes the intervals too narrow: keep rows that do not overlap."
            )
    elif series.likelihood.support.is_whole and not series.is_share and "period" not in series.entry:
        for flow in (flow for flow in model.flows if flow.source and (series.truth / flow.rate).is_number):
            arrow = f"{flow.source} -> {flow.target or ''}".strip()
            yield Remark(
                f"{name}: the formula is the rate of the flow {arrow} at one moment. If the rows count events over a "
                f'period, that biases the fit: write flow = "{arrow}" and period = its length. If not, add period = 0.'
            )
            break
    if series.hidden:
        is_bound = (signs(rows) != "").to_numpy()
        has_zeros = series.likelihood.support.is_whole and (series.y[~is_bound] == 0).any()
        yield Remark(
            f"{name}: {is_bound.sum():,} of {len(rows):,} rows are fitted as bounds."
            + " Zeros are printed, so a cell such as <5 is taken to hide no zero." * bool(has_zeros),
            False,
        )


def on_outside(series: Series) -> Iterator[Remark]:
    """Warn of an estimate that is far from the middle of its interval, on the scale on which it is taken as normal."""
    link = LINKS[str(series.likelihood.link)].apply
    lower, value, upper = (link(series.rows[column].to_numpy()) for column in ("lower", "value", "upper"))
    if (abs(np.log((upper - value) / (value - lower))) > np.log(_LOPSIDED)).any():
        yield Remark(
            f"evidence on {shorten(series.name, 60)}: the value is not in the middle of its interval on the "
            f"{series.likelihood.name} scale, so only the interval's width is kept. Try another likelihood."
        )


def on_walls(walls: Sequence[Constraint]) -> Iterator[Remark]:
    """Name the constraints that a sampler can run into."""
    for text in dict.fromkeys(wall.text for wall in walls):
        yield Remark(
            f"The constraint {shorten(text, 80)} cannot be solved for one parameter, so points that break it are "
            "rejected. If the posterior lies against it, the sampler will report divergences.",
            False,
        )
