"""Formulas for derived quantities, in which R0 may stand by name."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

from drinkfit.analysis.formula import r0_formula
from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.threshold import Threshold
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError, names_in
from drinkfit.model.priors import Prior

_SECONDS = 60  # to find R0's formula; one that is found at all takes a small part of this
_PROBES = 50


def derived_quantity(text: str, model: Model, priors: Mapping[str, Prior], start: float) -> sp.Expr:
    """Parse a formula in the model's names, those under [priors] and R0. Where R0 is taken, it is called R0_ngm."""
    taken = {*model.parameters, *model.written, *model.inputs, *model.observables, *priors}
    r0 = "R0_ngm" if "R0" in taken else "R0"
    extra = [name for name in priors if name not in model.parameters]
    text = model.plain(text, [*extra, r0])
    if r0 not in names_in(text):
        return model.expression(text, extra)
    estimated = tuple((name, prior) for name, prior in priors.items() if name in model.parameters)
    return model.expression(text, [*extra, r0]).xreplace({symbol(r0): _r0(model, estimated, start)})


@lru_cache(maxsize=32)
def _r0(model: Model, priors: tuple[tuple[str, Prior], ...], start: float) -> sp.Expr:
    """Return R0's closed form, after checking it against the numerical R0 across the priors."""
    try:
        threshold = Threshold(model.with_present(dict(priors)), start)
    except NoThresholdError as error:
        raise ExpressionError(str(error)) from None
    if (formula := r0_formula(threshold, _SECONDS).r0) is not None:
        rng = np.random.default_rng(0)
        p = np.atleast_2d(model.vector({name: prior.quantile(rng.random(_PROBES)) for name, prior in priors}))
        numbers, found = threshold.r0(p), model.function([formula])(start, np.zeros(len(model.states)), p)[:, 0]
        if np.allclose(found[np.isfinite(numbers)], numbers[np.isfinite(numbers)], rtol=1e-6, atol=1e-12):
            return formula
    raise ExpressionError(
        f"R0 can be used here only where it has a closed form, and none was found for {model.name}. Write a formula "
        "in the parameters instead."
    )
