"""The unbounded coordinates in which a study is sampled, and the prior in them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError
from drinkfit.base.labels import Label
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.functions import symbol
from drinkfit.study.groups import spread_name, typical_name
from drinkfit.study.study import Study

_PRIOR_ROUNDS = 200


class Space:
    """The estimated parameters as functions of coordinates that range over all real numbers.

    The prior is the product of the study's priors, confined to where no initial value is negative, the constraints
    hold, and any steady start exists. Each parameter is mapped into its `Limits`, so the sampler never meets those
    walls. Walls of other shapes are enforced by rejection.

    One group's parameters, `names`, are its local values. A whole draw holds the shared ones, the typical
    value of each pooled one, and then each group's own. Without groups the two are the same.

    A pooled parameter's local coordinate is normal round the typical one, c, with a spread s. It is sampled as
    z, where it equals c - w (c - o) + s^(1 - w) z. The `centring`, a row of w and a row of origins o, changes no
    posterior. w = 0 suits a parameter on which a group's data say little, and 1 one on which they say much (after
    Gorinova, Moore and Hoffman, 2020).

    With `short_tails`, a parameter whose prior has power tails is a hyperbolic sine of its coordinate. Chains then
    reach those tails in a few steps.
    """

    def __init__(self, study: Study, short_tails: bool = True) -> None:
        self.study, groups = study, study.groups
        self.names = tuple(study.priors)
        self.known = (*self.names, *groups.fixed)  # the columns of `local`
        self.symbols = tuple(map(symbol, self.names))
        self.coordinates = tuple(sp.Symbol(f"#u{i}", real=True) for i in range(len(self.names)))
        self.shared, self.top = len(self.names) - len(groups.own), len(self.names) - len(groups.separate)
        self.spreads = np.array([self.names.index(spread_name(name)) for name in groups.pooled], int)
        self.centring = np.broadcast_to(0.0, (2, len(groups.pooled)))
        count = len(groups.names) or 1
        own = self.top + np.arange(count * len(groups.own)).reshape(count, -1)
        self.index = np.hstack([np.tile(np.arange(self.shared), (count, 1)), own])  # (groups, local) into a draw
        common = (*self.names[: self.shared], *map(typical_name, groups.pooled))
        self.entries = (*map(Label, common), *(Label(name, group) for group in groups.names for name in groups.own))
        self.labels = tuple(map(str, self.entries))
        self.size = len(self.labels)
        values: dict[sp.Symbol, sp.Expr] = {}  # in the coordinates
        stretches: dict[sp.Symbol, sp.Expr] = {}  # the logarithm of each value's slope
        inverses: dict[sp.Symbol, sp.Expr] = {}  # the coordinates, in the values
        for x in study.limits.order:
            u, lower, upper = self.coordinates[self.symbols.index(x)], study.limits.lower[x], study.limits.upper[x]
            tails = short_tails and x.name not in groups.pooled and study.priors[x.name].power_tails
            if lower.is_infinite and upper.is_infinite and tails:
                value, stretch = (
                    tails[0] + tails[1] * (sp.exp(u) - sp.exp(-u)) / 2,
                    sp.log(tails[1] * (sp.exp(u) + sp.exp(-u)) / 2),
                )
                score = (x - tails[0]) / tails[1]
                inverse = sp.sign(score) * sp.log(abs(score) + sp.sqrt(1 + score**2))
            elif lower.is_infinite and upper.is_infinite:
                value, stretch, inverse = u, sp.S.Zero, x
            elif upper.is_infinite:
                value, stretch, inverse = lower + sp.exp(u), u, sp.log(x - lower)
            elif lower.is_infinite:
                value, stretch, inverse = upper - sp.exp(u), u, sp.log(upper - x)
            else:
                value, inverse = lower + (upper - lower) / (1 + sp.exp(-u)), sp.log((x - lower) / (upper - x))
                stretch = sp.log(upper - lower) - u - 2 * sp.log(1 + sp.exp(-u))
            values[x], stretches[x], inverses[x] = value.xreplace(values), stretch.xreplace(values), inverse
        self.values, self.stretches, self.inverses = (
            [table[x] for x in self.symbols] for table in (values, stretches, inverses)
        )
        self._forward = vectorise(self.values, self.coordinates)
        self._inverse = vectorise(self.inverses, self.symbols)

    def centred(self, centring: ArrayLike) -> "Space":
        """Return the space with another centring, (2, pooled); 0 is none."""
        other = copy.copy(self)
        other.centring = np.broadcast_to(np.array(centring, float), self.centring.shape)  # which is read-only
        return other

    def suitable_centring(self, values: np.ndarray, share: float | None = None) -> np.ndarray:
        """Return the centring that suits draws (chains, draws, size).

        Unless `share` is given, it is the share of the groups' prior variance that the data remove.
        """
        if not self.spreads.size:
            return self.centring
        coordinates, pooled = self.centred(0).unconstrain(values), slice(self.shared, self.top)
        origin = np.nanmedian(coordinates[..., pooled], axis=(0, 1))
        if share is not None:
            return np.array([np.full(len(origin), share), origin])
        # What all groups' offsets have in common is the typical value's uncertainty, not theirs.
        offsets, count = coordinates[..., self.index][..., pooled], len(self.index)
        variance = (offsets - offsets.mean(2, keepdims=True)).var(1).mean((0, 1)) * count / max(count - 1, 1)
        return np.array([np.clip(1 - np.nan_to_num(variance, nan=0.5), 0, 1), origin])

    def constrain(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the parameters at coordinates: (..., size) -> (..., size)."""
        values, local, pooled = np.empty(coordinates.shape), coordinates[..., self.index], slice(self.shared, self.top)
        typical = self._forward(*columns(self._typical(coordinates)))
        centre, spread, (w, origin) = coordinates[..., None, pooled], typical[..., None, self.spreads], self.centring
        local[..., pooled] = centre - w * (centre - origin) + spread ** (1 - w) * local[..., pooled]
        values[..., self.index] = self._forward(*columns(local))
        values[..., : self.top] = typical[..., : self.top]
        return values

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """Invert `constrain`."""
        coordinates, pooled = np.empty(values.shape), slice(self.shared, self.top)
        local, typical = (self._inverse(*columns(x)) for x in (values[..., self.index], self._typical(values)))
        centre, spread, (w, origin) = typical[..., None, pooled], values[..., None, self.spreads], self.centring
        with np.errstate(all="ignore"):
            local[..., pooled] = (local[..., pooled] - centre + w * (centre - origin)) / spread ** (1 - w)
        coordinates[..., self.index] = local
        coordinates[..., : self.top] = typical[..., : self.top]
        return coordinates

    def local(self, values: np.ndarray) -> np.ndarray:
        """Return each group's estimated parameters, then those fixed by group: (..., size) -> (..., groups, known)."""
        own = values[..., self.index]
        if not (fixed := list(self.study.groups.fixed.values())):
            return own
        return np.concatenate([own, np.broadcast_to(np.transpose(fixed), (*own.shape[:-1], len(fixed)))], axis=-1)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        """Return the local vector of the typical group. Nothing before them depends on its separate entries."""
        return np.concatenate([values[..., : self.top], values[..., self.index[0, self.top :]]], axis=-1)

    def variables(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return draws by name. A parameter that differs between groups has them as a last axis."""
        top = dict(zip(self.labels[: self.top], columns(values), strict=False))
        return top | {name: values[..., self.index[:, i]] for i, name in enumerate(self.names) if i >= self.shared}

    def model_vector(self, local: np.ndarray) -> np.ndarray:
        """Return all the model's parameters, given one group's from `local`."""
        model = self.study.model
        vector = model.vector({k: v for k, v in zip(self.known, columns(local), strict=True) if k in model.parameters})
        return np.broadcast_to(vector, (*local.shape[:-1], vector.shape[-1]))

    def draw_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return (count, size) independent draws from the prior."""
        kept, separate = np.empty((0, self.size)), self.index[:, self.top :]
        for _ in range(_PRIOR_ROUNDS):
            draws = self._draw_unconfined(count, rng)
            valid = self._allowed(draws)
            # Where hardly any draw suits all groups at once, each group is drawn again alone. That is exact unless
            # one initial value depends on both a separate and a shared parameter.
            for _ in range(_PRIOR_ROUNDS // 4 if separate.size and valid.all(1).mean() < 0.02 else 0):
                fresh = self._draw_unconfined(count, rng)[:, separate]
                draws[:, separate] = np.where(valid[..., None], draws[:, separate], fresh)
                if (valid := self._allowed(draws)).all(1).mean() > 0.9:
                    break
            kept = np.concatenate([kept, draws[valid.all(1) & np.isfinite(draws).all(1)]])
            if len(kept) >= count:
                return kept[:count]
        if self.study.constraints and self._meet_constraints(draws).all(1).mean() < 0.05:
            raise InputError(
                "Under the priors the constraints hardly ever hold. Check that they do not contradict one another, and "
                "move the priors to where they hold."
            )
        if steady := self.study.steady:
            raise InputError(f"Under the priors {steady.model.name} hardly ever has a {steady.wanted}. {steady.cure}")
        raise InputError(
            "Under the priors an initial value is nearly always negative. Check [fixed], and give the initial "
            "shares priors that leave room for each other."
        )

    def valid_share(self, count: int, rng: np.random.Generator) -> float:
        """Return the share of `count` draws from the product of the priors that its confinement leaves."""
        draws = self._draw_unconfined(count, rng)
        return float((self._allowed(draws).all(1) & np.isfinite(draws).all(1)).mean())

    def _allowed(self, draws: np.ndarray) -> np.ndarray:
        p, steady = self.model_vector(self.local(draws)), self.study.steady
        valid = np.asarray((self.study.model.initial_state(p) >= -1e-14).all(-1)) & self._meet_constraints(draws)
        return valid & np.isfinite(steady.states(p)).all(-1) if steady else valid

    def _meet_constraints(self, draws: np.ndarray) -> np.ndarray:
        margins = self.evaluate([constraint.margin for constraint in self.study.constraints], draws)
        return np.asarray((margins > 0).all(-1))

    def evaluate(self, formulas: Sequence[sp.Expr], values: np.ndarray) -> np.ndarray:
        """Return formulas in the parameters, fixed or estimated: (..., size) -> (..., groups, formulas)."""
        fixed = {symbol(name): x for name, x in self.study.model.parameters.items() if name not in self.known}
        evaluate = vectorise(formulas, [*map(symbol, self.known), *fixed])
        return evaluate(*columns(self.local(values)), *fixed.values())

    def _draw_unconfined(self, count: int, rng: np.random.Generator) -> np.ndarray:
        draws, pooled = np.full((count, self.size), np.nan), slice(self.shared, self.top)
        for i, prior in enumerate(self.study.priors.values()):
            places = [i] if i < self.top else self.index[:, i]
            draws[:, places] = prior.quantile(rng.random((count, len(places))))
        for joint in self.study.joints:
            shares = np.unique(self.index[:, list(map(self.names.index, joint.names))], axis=0)
            draws[:, shares] = rng.dirichlet(joint.a, (count, len(shares)))[..., :-1]
        if self.spreads.size:
            local = np.repeat(self._inverse(*columns(self._typical(draws)))[:, None], len(self.index), axis=1)
            local[..., pooled] += draws[:, None, self.spreads] * rng.standard_normal(local[..., pooled].shape)
            draws[:, self.index[:, pooled]] = self._forward(*columns(local))[..., pooled]
        return draws


def gather(study: Study, draws: Mapping[Any, Any]) -> np.ndarray:
    """Invert `Space.variables`: return (..., size) from draws by name."""
    groups = study.groups
    top = [*(name for name in study.priors if name not in groups.own), *map(typical_name, groups.pooled)]
    own = [np.asarray(draws[name])[..., group] for group in range(len(groups.names)) for name in groups.own]
    return np.stack([*(np.asarray(draws[name]) for name in top), *own], axis=-1)
