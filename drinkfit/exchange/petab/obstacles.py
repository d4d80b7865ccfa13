"""What a study may have and PEtab version 1 may not."""

from collections.abc import Callable, Iterator

from drinkfit.base.errors import shorten
from drinkfit.exchange.petab.observables import NOISES
from drinkfit.study.evidence.steady import Steady
from drinkfit.study.series import Series
from drinkfit.study.study import Study

# By likelihood: PEtab's noise distribution and transformation, and the SD of a unit of its noise.
NOISE_OF = {
    likelihood: (noise, transformation, sd)
    for noise, (*likelihoods, sd) in NOISES.items()
    for likelihood, transformation in zip(likelihoods, ("lin", "log"), strict=True)
}
# By family: PEtab's type of prior, and its two numbers as a function of the family's arguments.
PRIOR_OF: dict[str, tuple[str, Callable[..., tuple[float, float]]]] = {
    "Normal": ("normal", lambda mu, sigma: (mu, sigma)),
    "TruncatedNormal": ("normal", lambda mu, sigma: (mu, sigma)),
    "HalfNormal": ("normal", lambda sigma: (0.0, sigma)),
    "LogNormal": ("logNormal", lambda mu, sigma: (mu, sigma)),
    "Laplace": ("laplace", lambda mu, b: (mu, b)),
    "Exponential": ("laplace", lambda lam: (0.0, 1 / lam)),
    "LogLaplace": ("logLaplace", lambda mu, b: (mu, b)),
}
FLAT = {"Uniform": "lin", "LogUniform": "log10"}  # by the scale on which they are


def obstacles(study: Study) -> Iterator[str]:
    """Name each thing in a study that PEtab cannot express, with what it could."""
    for series in study.series:
        for problem in _of_series(series):
            yield f"The series {shorten(series.name, 60)} {problem}"
    joint = {name for one in study.joints for name in one.names}
    for one in study.joints:
        yield f"{', '.join(one.names)} have a Dirichlet prior. PEtab's priors are independent."
    for name, prior in study.priors.items():
        if prior.family not in (*FLAT, *PRIOR_OF) and name not in joint:
            yield f"{name} has a {prior.family} prior. PEtab has {', '.join([*FLAT, *PRIOR_OF])}."
    for text in dict.fromkeys(constraint.text for constraint in study.constraints):
        yield f"There is a constraint, {shorten(text, 60)}. PEtab has only bounds on single parameters."
    if study.groups.pooled:
        yield f"{', '.join(study.groups.pooled)}: pooling needs a hierarchical prior. PEtab can have them separate."
    if isinstance(study.steady, Steady):
        yield (
            'initial = "steady" seeks the endemic equilibrium. PEtab runs to rest from the initial values, which may '
            "end elsewhere or nowhere. [equilibrate] does the same."
        )


def _of_series(series: Series) -> Iterator[str]:
    if series.likelihood.name not in NOISE_OF:
        yield f"has the likelihood {series.likelihood.name}. PEtab has {', '.join(NOISE_OF)}."
    if series.period:
        yield "is of totals over a period. A measurement in PEtab is of one moment."
    if (series.rows["first"] < series.rows["last"]).any():
        yield "has windows of several years. A measurement in PEtab is of one moment."
    if series.drift != 0:
        yield "drifts. PEtab's measurements are independent."
    if series.hidden:
        yield "has censored rows. A measurement in PEtab is a number."
