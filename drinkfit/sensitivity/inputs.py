"""Which parameters vary, and over what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.document import to_number
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.model.strata.rates import with_parameters
from drinkfit.sensitivity.targets import Target

Ranges = Mapping[str, str | tuple[float, float] | None]
Vary = Ranges | str | Sequence[str]


@dataclass(frozen=True)
class Inputs:
    """The model with any fixed values applied, and an independent distribution for each varied parameter."""

    model: Model
    priors: Mapping[str, Prior]
    notes: tuple[str, ...]

    def scale(self, unit: np.ndarray) -> np.ndarray:
        """Map points of the unit cube to parameters. Further columns, such as a dummy's, are left out."""
        columns = np.ascontiguousarray(unit.T).clip(1e-12, 1 - 1e-12)
        return np.array(
            [prior.quantile(column) for prior, column in zip(self.priors.values(), columns, strict=False)]
        ).T


def read_ranges(vary: Mapping[str, Any] | str | Sequence[str] | None) -> Ranges:
    """Return each parameter's range, from a mapping or from texts such as "beta=0.1:0.5". A bare name has None."""
    if isinstance(vary, Mapping):
        return {normalise(str(name)): spec for name, spec in vary.items()}
    ranges = {}
    for entry in [vary] if isinstance(vary, str) else () if vary is None else vary:
        if not isinstance(entry, str):
            raise InputError(f"vary holds {shorten(repr(entry), 40)}. Write each range as in 'beta=0.1:0.5'.")
        name, _, text = entry.partition("=")
        ranges[normalise(name.strip())] = text.strip() or None
    return ranges


def choose_inputs(model: Model, targets: Sequence[Target], vary: Ranges, percent: float) -> Inputs:
    """Read `vary`. Without it, every parameter of the equations or the targets varies by `percent`."""
    notes, priors, fixed = [], {}, {}
    if not vary:
        used = {s.name for e in (*model.rhs, *(target.expression for target in targets)) for s in e.free_symbols}
        vary = {name: None for name in model.parameters if name in used}
        notes.append(f"By default each rate is uniform within ±{percent:g}% of its value in the model.")
    model, held = with_parameters(model, vary)
    vary = {own: spec for name, spec in vary.items() for own in held[name]}
    for name, spec in vary.items():
        model.check_parameters([name])
        try:
            found = _distribution(model, name, spec or f"{percent}%")
        except InputError as error:
            raise InputError(f"--vary {name}={shorten(spec or '', 60)}: {error}") from None
        if isinstance(found, Prior):
            priors[name] = found
        else:
            fixed[name] = found
            notes.append(f"{name} is fixed at {found:g} and left out, as its range has no width.")
    if not priors:
        raise InputError("No parameter varies. Give one a range, as in --vary beta=0.1:0.9.")
    notes.append("Inputs: " + "; ".join(f"{name} ~ {prior.text}" for name, prior in priors.items()) + ".")
    return Inputs(model.with_values(fixed), priors, tuple(notes))


def _distribution(model: Model, name: str, spec: str | tuple[float, float]) -> Prior | float:
    if spec == "default":
        if name not in model.priors:
            raise InputError("the model has no default prior for it. Give a range.")
        return model.priors[name]
    if isinstance(spec, str) and spec.strip().endswith("%"):
        share, value = to_number(spec.strip().removesuffix("%").lstrip("±+-/")) / 100, model.parameters[name]
        if not 0 <= share <= 1:
            raise InputError("a percentage must lie between 0 and 100. For more, give LO:HI.")
        low, high = sorted((value * (1 - share), value * (1 + share)))
    elif isinstance(spec, str) and ":" not in spec and "(" in spec:
        return parse_prior(spec)
    else:
        ends = spec.split(":") if isinstance(spec, str) else np.ravel(spec).tolist()
        if len(ends) != 2:
            raise InputError("write LO:HI, a percentage such as 20%, or a prior such as LogNormal(0, 0.3).")
        low, high = map(to_number, ends)
    if low > high:
        raise InputError("the range runs backwards. Put the lower end first.")
    return low if low == high else Prior(f"Uniform({low:.6g}, {high:.6g})", "Uniform", (low, high), low, high)
