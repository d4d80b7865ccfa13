"""What a starter study assumes of real people, in the place of values that a paper chose as an illustration."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from drinkfit.model.model import Model

_DEATH_RATE = 0.015  # about 65 years from the age at which surveys begin to ask
_RATE_FACTOR = 7
BASIS = (
    "Round assumptions for adults, by the year; an interval holds 95% of its prior. For scale: in a US cohort, 7% of "
    "abstainers, 19% of low-risk drinkers and 37-51% of heavier ones were in another class a year later (Barbosa and "
    "others 2019, doi:10.1177/0272989X19873627)."
)


def lognormal(median: float, factor: float) -> str:
    """Return the prior that is within this factor of its median with probability 95%, in round numbers."""
    return f"LogNormal(interval=({median / factor:.2g}, {median * factor:.2g}))"


@dataclass(frozen=True)
class Assumptions:
    """Yearly values for one built-in model."""

    rates: Mapping[str, float]  # the priors' medians
    shares: Mapping[str, str]  # the priors of those initial shares whose defaults are too narrow for surveys
    fixed: Mapping[str, float]
    entry: str | None = None  # the parameter that counts newcomers, unless the equations replace the dead

    @property
    def priors(self) -> dict[str, str]:
        """The priors that replace the model's, or add to them."""
        return {name: lognormal(median, _RATE_FACTOR) for name, median in self.rates.items()} | dict(self.shares)


FOR_PEOPLE = {
    "adu2017": Assumptions(
        rates={"alpha": 0.5, "phi": 0.3, "gamma": 0.5, "eta": 0.1},
        shares={"h0": "Beta(alpha=1, beta=2)"},
        fixed={"mu": _DEATH_RATE, "delta1": 0.01, "delta2": 0.01},
        entry="b",
    ),
    "bhunu2012": Assumptions(
        rates={"beta": 0.1, "rho": 0.02, "gamma": 0.05, "delta": 0.2, "sigma": 0.02},
        shares={},
        fixed={"N0": 1, "mu": _DEATH_RATE, "nu": 0.01},
        entry="Lambda",
    ),
    "sanchez2007": Assumptions(
        rates={"beta": 0.5, "phi": 0.3, "rho": 0.5},
        shares={"d0": "Beta(alpha=1, beta=2)", "r0": "Beta(alpha=2, beta=3)"},
        fixed={"mu": _DEATH_RATE},
    ),
    "sandow2023": Assumptions(
        rates={"beta1": 0.2, "beta2": 0.2, "theta": 0.05, "alpha1": 0.02, "alpha2": 0.2, "alpha3": 0.1, "gamma2": 0.1},
        shares={},
        fixed={"N0": 1, "mu": _DEATH_RATE, "delta1": 0.01, "delta2": 0.03, "gamma1": 0.1},
        entry="b",
    ),
    "uptake": Assumptions(rates={}, shares={}, fixed={"mu": _DEATH_RATE, "nu": 0.01}),
}


def demography(model: Model, suited: Assumptions, settled: Collection[str]) -> dict[str, float]:
    """Return the values to fix, but for those that the user has `settled`. Entry follows population and deaths."""
    values = {name: value for name, value in suited.fixed.items() if name not in settled}
    if suited.entry and suited.entry not in settled:
        model = model.with_values(values)
        people = model.function([model.people])(0.0, model.initial_state(), model.vector())[0]
        values[suited.entry] = float(f"{model.parameters['mu'] * people:.6g}")
    return values
