"""Data that were read, but that a fit ignores or alters."""

from collections.abc import Iterator, Sequence

import pandas as pd

from drinkfit.base.errors import shorten
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.correlation import has_overlap
from drinkfit.study.evidence.censoring import signs
from drinkfit.study.likelihoods import shrinkage
from drinkfit.study.series import Series
from drinkfit.surveys.account import ranges
from drinkfit.surveys.distributions import LIKELIHOODS
from drinkfit.surveys.records import ONLY_A_BOUND
from drinkfit.surveys.survey import Survey


def on_survey(survey: Survey, series: Sequence[Series]) -> Iterator[Remark]:
    """Pass on the reader's notes, as cautions where they bias a fit, and name the series and groups left out."""
    dependent = ", ".join(one.name for one in series if not one.overlaps and has_overlap(one.rows))
    for note in survey.notes:
        if ONLY_A_BOUND in note:
            if survey.censored.empty or not any(one.hidden for one in series) or _loses_bounds(survey, series):
                bias = "Such cells are the lowest or the highest, so the fit of a series that has lost them is biased."
                yield Remark(f"{note} {bias} To fit them as bounds, give the series censored = true.")
        elif not (dependent and note.startswith("Windows share")):
            yield Remark(note, note in survey.cautions)
    if dependent:
        yield Remark(
            f"Windows share a survey year, so they are not independent, in: {shorten(dependent)}. This study treats "
            "them as if they were, which makes its intervals too narrow: use the likelihood logit_normal (for "
            "measurements, normal or lognormal), and leave overlap on."
        )
    table, fitted = survey.table, pd.concat([one.rows for one in series])
    is_observed = table["series"].isin(fitted["series"])
    if idle := ", ".join(table["series"][~is_observed].unique()):
        yield Remark(f"Series not fitted: {shorten(idle)}.", False)
    pairs = [pd.MultiIndex.from_frame(rows[["series", "group"]]) for rows in (table, fitted)]
    if (left_out := is_observed & ~pairs[0].isin(pairs[1])).any():
        yield Remark(
            f"Groups whose rows are not fitted: {shorten(', '.join(table['group'][left_out].unique()))}.", False
        )


def _loses_bounds(survey: Survey, series: Sequence[Series]) -> bool:
    plain = [one.rows[["series", "group"]] for one in series if not one.hidden]
    return any(len(survey.censored.merge(rows.drop_duplicates())) for rows in plain)


def on_columns(series: Series) -> Iterator[Remark]:
    """Say which of a series' stated numbers have no effect, and which rows are not taken as they stand."""
    rows, likelihood, name = series.rows, series.likelihood, shorten(series.name, 60)
    has_error, is_value = rows["se"] > 0, rows["kind"] == "value"
    takes_errors = likelihood.error_scale is not None and series.entry.get("stated_error", True)

    def remark(found: pd.Series, text: str, is_caution: bool = True) -> Iterator[Remark]:
        if found.any():
            place = "" if found.all() else f", {ranges(sorted(set(rows['line'][found])), 'line')}"
            yield Remark(f"{name}{place}: {text}", is_caution)

    if not (takes_errors or likelihood.has_base):
        others = [key for key, other in LIKELIHOODS.items() if other.error_scale and "value" in other.kinds]
        cause = "with stated_error = false" if likelihood.error_scale else f"under the {likelihood.name} likelihood"
        cure = "Remove that entry." if likelihood.error_scale else f"These use them: {', '.join(others)}."
        yield from remark(has_error, f"the stated errors or intervals have no effect {cause}. {cure}")
    if takes_errors and has_error.any():
        yield from remark(
            ~has_error & rows["n_eff"].isna() & (signs(rows) == ""),
            "no error is stated, though other rows have one, so these count as the most exact of all. "
            "Give them an error, or a series of their own.",
        )
    yield from remark(
        is_value & rows["n"].notna() & ~(has_error & takes_errors) & ("exposure" not in rows),
        "n has no effect beside a value. If the value is a number out of n people, name its column cases; if it "
        "counts events among n people, add exposure = true; if it is a mean, give its se.",
    )
    if likelihood.error_scale:  # categories of a wave are meant to share the size that their errors imply
        differs = ~(abs(rows["n_eff"] / rows["n"] - 1) < 1e-6)
        text = "the error is used as stated, in the place of one that n would imply."
        yield from remark(takes_errors & has_error & rows["n"].notna() & differs, text, False)
    yield from remark(
        (rows["kind"] != "count") & (abs(rows["cases"] / rows["n"].fillna(0) - rows["value"]) > 1e-9),
        "cases has no effect, as the stated share is fitted.",
        False,
    )
    yield from remark(
        pd.Series(shrinkage(likelihood, rows) > 0),
        "0% and 100% have no logit, so these rows and their predictions are moved inwards by about half a person.",
        False,
    )
