"""A study's log-likelihood at one set of values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.base.notebook import Tabled
from drinkfit.model.document import to_number
from drinkfit.model.parser import ExpressionError, normalise
from drinkfit.posterior.design import Design
from drinkfit.posterior.floors import floored_rows
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.space import Space
from drinkfit.study.groups import spread_name, typical_name
from drinkfit.study.study import Study, StudyLike, load_study

_RTOL = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class LogLikelihood(Tabled):
    """How probable a study's data are at one set of values.

    Attributes:
        table: One row, with `log_likelihood` and the number of `observations`.
        log_likelihood: The log-likelihood, with its constants.
        rows: `time, series, group, value, prediction, log_likelihood` for each observation. A correlated row's term is
            that given all other rows, and a wave's term stands with its first category.
        notes: The study's notes, and the rows whose predictions were floored.
    """

    table: pd.DataFrame
    log_likelihood: float
    rows: pd.DataFrame
    notes: tuple[str, ...]


def loglik(study: StudyLike, values: Mapping[str, float | str] | None = None) -> LogLikelihood:
    """Work out a study's log-likelihood at the model's own values, which for a PEtab problem are the nominal ones.

    Args:
        study: A study, its file, or a PEtab problem's YAML file.
        values: Numbers by name, in the place of the model's. An estimated parameter that the model lacks needs one. A
            name such as "beta[Male]" sets one group's.

    Returns:
        The `log_likelihood`, and each observation's prediction and term.

    Examples:
        >>> import drinkfit
        >>> import pandas as pd
        >>> model = drinkfit.Model(equations={"D": "-phi*D"}, states={"D": 100}, parameters={"phi": 1})
        >>> data = pd.DataFrame({"time": [1, 2, 3], "series": "D", "value": [74, 55, 41]})
        >>> observe = {"D": {"model": "D", "likelihood": "normal", "sigma": 2}}
        >>> study = drinkfit.Study(model=model, data=data, observe=observe, priors={"phi": "Uniform(0, 2)"}, start=0)
        >>> round(drinkfit.loglik(study, {"phi": 0.3}).log_likelihood, 3)
        -4.854
    """
    loaded, given = load_study(study), {normalise(name): _number(name, x) for name, x in (values or {}).items()}
    design = Design(_with_fixed(loaded, given))
    point = _point(design.space, given)[None]
    found = predict(design, point, np.random.default_rng(0))
    if not np.isfinite(total := float(found.total[0])):
        for local in design.space.local(point)[0]:
            design.solver(design.times).solve(design.vector(local))  # raises, with the cause
        row = design.rows.iloc[np.argmin(np.isfinite(found.log_likelihood[0, design.units]))]
        raise InputError(
            f"At these values the series {shorten(row['series'], 60)} has no likelihood: a prediction is out of its "
            "range, or the size of its errors is not positive. Choose other values."
        )
    is_first = ~pd.Series(design.units).duplicated()
    terms = np.where(is_first, found.log_likelihood[0, design.units], np.nan)
    rows = design.rows[["time", "series", "group", "value"]].assign(prediction=found.means[0], log_likelihood=terms)
    for caution in (floored := floored_rows(design, point)):
        warn(caution)
    table = pd.DataFrame({"log_likelihood": [total], "observations": [len(rows)]})
    return LogLikelihood(table, total, rows, (*loaded.notes, *floored))


def _number(name: str, value: float | str) -> float:
    try:
        return to_number(value)
    except ExpressionError as error:
        raise InputError(f"{shorten(name, 60)} = {shorten(value, 40)} is not a number: {error}") from None


def _with_fixed(study: Study, given: Mapping[str, float]) -> Study:
    """Return the study with a fine tolerance, and with those of the values that it does not estimate."""
    labels = {*study.priors, *(str(label) for name in study.groups.own for label in study.groups.labels(name))}
    known = [*labels, *(name for name in study.model.parameters if name not in study.groups.fixed)]
    for name in (name for name in given if name not in known):
        raise InputError(f"'{shorten(name, 60)}' is not a parameter that can be set here. {suggest(name, known)}")
    fixed = study.entries()["fixed"] | {name: value for name, value in given.items() if name not in labels}
    return study.replace(fixed=fixed, solver={**study.solver, "rtol": min(study.solver["rtol"], _RTOL)})


def _point(space: Space, given: Mapping[str, float]) -> np.ndarray:
    pooled = space.study.groups.pooled
    idle = {derived(name): 1.0 for name in pooled for derived in (typical_name, spread_name)}  # in the prior only
    known = {**idle, **space.study.model.parameters, **given}
    point = [known.get(str(label), known.get(label.name)) for label in space.entries]
    if missing := [label for label, value in zip(space.labels, point, strict=True) if value is None]:
        raise InputError(f"The model has no value for {shorten(', '.join(missing))}. Give each one, with --set.")
    return np.array(point, float)
