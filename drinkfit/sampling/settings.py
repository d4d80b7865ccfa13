"""What the user asks of a sampler."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from drinkfit.base.errors import InputError, shorten

MAX_DRAWS = 1_000_000
DRAWS = 1000
# For NUTS, where the user leaves them open and nothing is known of the posterior.
TUNE, TARGET_ACCEPT = 1000, 0.9


@dataclass(frozen=True)
class Settings:
    """How to sample. What is None is left to the sampler."""

    draws: int
    tune: int | None
    chains: int
    target_accept: float | None
    sampler: str
    seed: int
    max_time: float | None = None

    def __post_init__(self) -> None:
        for name, least in (("draws", 4), ("tune", 10), ("chains", 1)):
            value = getattr(self, name)
            if value is None and name == "tune":
                continue
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} is {shorten(value, 40)}. Choose a whole number of at least {least}.")
            object.__setattr__(self, name, int(value))  # NumPy's numbers do not all go into JSON
        if self.chains * (self.draws + (self.tune or TUNE)) > MAX_DRAWS:
            raise InputError(f"A fit takes at most {MAX_DRAWS:,} draws over all chains, warm-up included.")
        ranges = {"target_accept": (1, "it between 0 and 1, such as 0.95"), "max_time": (math.inf, "seconds above 0")}
        for name, (most, cure) in ranges.items():
            if (value := getattr(self, name)) is not None:
                if not (isinstance(value, Real) and 0 < float(value) < most):
                    raise InputError(f"{name} is {shorten(value, 40)}. Choose {cure}.")
                object.__setattr__(self, name, float(value))
