"""The unbounded coordinates in which a study is sampled, and the prior in them."""

import math

import numpy as np
import sympy as sp

from drinkfit.errors import InputError
from drinkfit.inference.study import Study
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.functions import symbol

_PRIOR_ROUNDS = 200


class Space:
    """The estimated parameters as functions of coordinates that range over all real numbers.

    The prior is the product of the study's priors, confined to where no initial value is negative. For
    S = 1 - d0 - a0, d0 is mapped into (0, 1) and a0 into (0, 1 - d0), so the sampler never meets that wall.
    Limits of other shapes are enforced by rejection.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.names = tuple(study.priors)
        self.symbols = tuple(map(symbol, self.names))
        self.coordinates = tuple(sp.Dummy(f"u{i}", real=True) for i in range(len(self.names)))
        self.limits = self._limits()
        self.values: list[sp.Expr] = []
        self.log_prior = sp.S.Zero
        inverses = []
        for x, u, prior, (lower, upper) in zip(
            self.symbols, self.coordinates, study.priors.values(), self.limits, strict=True
        ):
            if lower.is_infinite and upper.is_infinite:
                value, stretch, inverse = u, sp.S.Zero, x
            elif upper.is_infinite:
                value, stretch, inverse = lower + sp.exp(u), u, sp.log(x - lower)
            elif lower.is_infinite:
                value, stretch, inverse = upper - sp.exp(u), u, sp.log(upper - x)
            else:
                value, inverse = lower + (upper - lower) / (1 + sp.exp(-u)), sp.log((x - lower) / (upper - x))
                stretch = sp.log(upper - lower) - u - 2 * sp.log(1 + sp.exp(-u))
            earlier = dict(zip(self.symbols, self.values, strict=False))
            self.values.append(value.xreplace(earlier))
            self.log_prior += prior.log_kernel(self.values[-1]) + stretch.xreplace(earlier)
            inverses.append(inverse)
        self._forward = vectorise(self.values, self.coordinates)
        self._inverse = vectorise(inverses, self.symbols)

    def constrain(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the parameters at coordinates: (..., estimated) -> (..., estimated)."""
        return self._forward(*columns(coordinates))

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """Invert `constrain`."""
        return self._inverse(*columns(values))

    def model_vector(self, values: np.ndarray) -> np.ndarray:
        """Return all the model's parameters, given the estimated ones."""
        model = self.study.model
        vector = model.vector({k: v for k, v in zip(self.names, columns(values), strict=True) if k in model.parameters})
        return np.broadcast_to(vector, (*values.shape[:-1], vector.shape[-1]))

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return (count, estimated) independent draws from the prior."""
        kept = np.empty((0, len(self.names)))
        for _ in range(_PRIOR_ROUNDS):
            draws = np.stack([prior.quantile(rng.random(count)) for prior in self.study.priors.values()], axis=-1)
            valid = (self.study.model.initial_state(self.model_vector(draws)) >= -1e-14).all(-1)
            kept = np.concatenate([kept, draws[valid & np.isfinite(draws).all(-1)]])
            if len(kept) >= count:
                return kept[:count]
        raise InputError(
            "Under the priors an initial value is nearly always negative. Check [fixed], and give the initial "
            "shares priors that leave room for each other."
        )

    def _limits(self) -> list[tuple[sp.Expr, sp.Expr]]:
        model, priors = self.study.model, list(self.study.priors.values())
        fixed = {symbol(name): sp.Float(v) for name, v in model.parameters.items() if name not in self.names}
        lows = {x: prior.lower for x, prior in zip(self.symbols, priors, strict=True)}
        factors = [
            sp.Mul(*(f for f in sp.Mul.make_args(e.xreplace(fixed)) if not (f in lows and lows[f] >= 0)))
            for e in model.initial
        ]
        for x in self.symbols:  # a multiple of one parameter is an initial value, so that is not negative
            if any((factor / x).is_positive and (factor / x).is_number for factor in factors):
                lows[x] = max(lows[x], 0.0)
        caps: dict[sp.Symbol, list[sp.Expr]] = {x: [] for x in self.symbols}
        for factor in factors:
            slopes = {x: factor.diff(x) for x in self.symbols if factor.has(x)}
            if all(s.is_number and s < 0 and math.isfinite(lows[x]) for x, s in slopes.items()):
                for place, x in enumerate(slopes):
                    room = factor.xreplace({x: 0} | {later: lows[later] for later in list(slopes)[place + 1 :]})
                    caps[x].append(-room / slopes[x])
        limits = []
        for x, prior in zip(self.symbols, priors, strict=True):
            reach = [cap.xreplace(lows) for cap in caps[x]]
            own = [] if any(far <= prior.upper for far in reach) else [sp.sympify(prior.upper)]
            limits.append((sp.sympify(lows[x] or 0), sp.Min(*caps[x], *own)))
        return limits
