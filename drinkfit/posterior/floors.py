"""Rows whose predictions are so near 0 that their part of the log-likelihood is not the model's."""

import numpy as np

from drinkfit.base.errors import shorten
from drinkfit.posterior.design import Design

FINE_ATOL = 1e-100  # which leaves the solver only its relative tolerance
_DRAWS = 200
_SMALL = 1e-3  # of a series' largest prediction; a larger one is far above the solver's absolute tolerance
_LISTED = 8


def floored_rows(design: Design, values: np.ndarray) -> list[str]:
    """Return a sentence for each series with rows that are floored at `values`, (size,) or (draws, size).

    Where something was observed, the log-likelihood falls with the logarithm of the prediction. So it is wrong if the
    prediction was raised to the edge of its range, or is too small for the solver to resolve. Of many draws, a row is
    named if that holds in 1% or more.
    """
    values = np.atleast_2d(values)
    values = values[:: -(-len(values) // _DRAWS)]
    means, (low, high) = design.means(values), design.bounds[design.owner].T
    # A share that is drawn towards a half is never at an edge, and one that was observed at an edge belongs there.
    least, most = np.where(design.hidden.holds(design.y), design.hidden[:2], design.y) / design.base
    is_plain = design.pull == 0
    needs_more, needs_less = is_plain & (low > -np.inf) & (least > 0), is_plain & (most < 1)
    raised, lowered = needs_more & (means < low), needs_less & (means > high)
    largest = np.array([np.nan_to_num(means[:, design.owner == index]).max() for index in range(len(design.bounds))])
    if (is_small := needs_more & (means < _SMALL * largest[design.owner])).any():
        raised |= is_small & (abs(means - design.means(values, atol=FINE_ATOL)) > 0.05 * abs(means))

    can_be_finer = design.study.solver.get("atol", 1) > FINE_ATOL
    cure = f"set atol = {FINE_ATOL:g} under [solver] to follow it further down, and " * can_be_finer
    findings = (
        (raised, "all but 0", f"was floored there, so the log-likelihood is not exact: {cure}ask"),
        (lowered, "100%", "was capped there, so the log-likelihood is too high: ask"),
    )
    sentences = []
    for index, series in enumerate(design.study.series):
        for found, edge, consequence in findings:
            rows = design.rows[(design.owner == index) & (found.mean(0) >= 0.01)]
            if len(rows):
                places = [f"time {row.time:g} (line {row.line})" for row in rows.head(_LISTED).itertuples()]
                more = f" and {len(rows) - _LISTED:,} more rows" * (len(rows) > _LISTED)
                sentences.append(
                    f"{shorten(series.name, 60)}: the model predicts {edge} at {', '.join(places)}{more}, and the data "
                    f"do not. The prediction {consequence} whether the model lacks something that the data show."
                )
    return sentences
