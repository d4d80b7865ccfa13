"""The drinking-free state and R0, for one set of parameters or many."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from drinkfit.analysis.periodic import MAX_CYCLES, chunks, common_period, midpoints, periodic_orbit, periodic_r0
from drinkfit.analysis.reduction import reduction_of
from drinkfit.analysis.smoothness import agree, is_rough, limit, sides
from drinkfit.analysis.structure import NoThresholdError, structure
from drinkfit.analysis.system import Field, derivatives, null_space
from drinkfit.base.errors import warn
from drinkfit.model.algebra.expressions import derivative, symbols_in
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.functions import TIME
from drinkfit.model.model import Model, ModelLike, Values, load_model

_MAX_ITERATIONS = 200
_ELAPSED = sp.Symbol("#elapsed", real=True)  # since `time`; only periodic rates move on with it
_NUDGE, _PERIODIC_NUDGE = 2e-4, 1e-5  # the smaller keeps the common period of several waves


class Threshold:
    """R0 as the spectral radius of F V^-1 at the drinking-free state, or of its counterpart for periodic rates.

    Rates that change with time in any other way are frozen at `time`. If the population grows or shrinks, R0 is
    the threshold for the share who drink, and the drinking-free state is scaled to the initial population.
    """

    def __init__(self, model: Model, time: float = 0.0) -> None:
        self.model, self.time = model, time
        self.reduction = reduction_of(model)
        self.structure = parts = structure(self.reduction)
        self.is_periodic = bool(self.reduction.waves)
        self._places = [model.states.index(name) for name in parts.occupied]
        self._people = [i for i in self._places if model.states[i] in self.reduction.persons]
        jacobian = [derivative(f, model.state_symbols[j]) for f in parts.slopes for j in self._places]
        self._is_linear = all(symbols_in(entry).isdisjoint(model.state_symbols) for entry in set(jacobian))
        nobody = dict.fromkeys(model.state_symbols, sp.S.Zero)
        self._can_die_out = all(f.xreplace(nobody) == 0 for f in parts.slopes if not is_rough(f, nobody))
        self._start = model.function(parts.start)
        self._slopes = self._function(parts.slopes)
        self._jacobian = self._function(jacobian)
        self._entries = self._function([*parts.new.flat(), *parts.transfers.flat()])
        self._terms = None  # in shares the terms cancel, so they measure the rounding better than the Jacobian does
        if self.reduction.scales:
            self._terms = self._function([term for f in parts.slopes for term in sp.Add.make_args(f)])

    def free_state(self, parameters: np.ndarray) -> np.ndarray:
        """Return the drinking-free state with all rates frozen: (runs, parameters) -> (runs, states), or NaN."""
        free = np.empty((len(parameters), len(self.model.states)))
        for rows in chunks(np.arange(len(parameters)), len(self._places) ** 2 + 1):
            free[rows] = self._rest(parameters[rows], np.zeros((len(rows), 1)))
        return free

    def r0(self, parameters: np.ndarray) -> np.ndarray:
        """Return R0: (runs, parameters) -> (runs,). It is NaN without a drinking-free state, or a derivative there."""
        return self._periodic_r0(parameters, together=False) if self.is_periodic else self.frozen_r0(parameters)

    def frozen_r0(self, parameters: np.ndarray) -> np.ndarray:
        """Return R0 as if every rate, periodic or not, kept its value at `time`."""
        return self.r0_at(self.free_state(parameters), parameters)

    def r0_at(self, free: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Return the frozen R0 at drinking-free states that are known already."""
        found = np.empty(len(parameters))
        for rows in chunks(np.arange(len(parameters)), 2 * len(self.structure.carriers) ** 2 + 1):
            found[rows] = _radius(self.matrices(free[rows], parameters[rows]))
        return found

    def value(self) -> float:
        """Return R0 at the model's own values. Raises NoThresholdError if there is none."""
        p = self.model.vector()
        value = float(self.r0(p[None])[0])
        if np.isnan(value):
            raise NoThresholdError(self.obstacle(p))
        return value

    def in_numbers(self, p: np.ndarray) -> tuple[float, float]:
        """Return the population's growth rate without drinkers, and the threshold for the number of drinkers."""
        y = self.free_state(p[None])
        growth, matrices = self._function([self.structure.growth])(0.0, y, p)[0, 0], self.matrices(y, p)
        matrices[:, 1] -= growth * np.diag(np.isin(self.structure.carriers, self.reduction.scales))
        return float(growth), float(_radius(matrices)[0])

    def mixed_origins(self) -> list[str]:
        """Return the states whose people had to be divided among classes, if the division shapes the free state."""
        model, p = self.model, self.model.vector()
        initial = dict(zip(model.states, model.initial_state(), strict=True))
        shared = [name for name in self.structure.shared if initial[name] > 0]
        if not shared:
            return []
        jacobian = self._jacobian(0.0, self.free_state(p[None])[0], p).reshape(len(self._places), -1)
        return shared if len(null_space(np.nan_to_num(jacobian))) > 1 else []

    def obstacle(self, p: np.ndarray) -> str:
        """Say why there is no R0 at one vector of parameters."""
        name = self.model.name
        if self.is_periodic and np.isnan(self.periods(p[None])[0][0]):
            return (
                f"The periodic rates of {name} do not repeat together within {MAX_CYCLES:,} cycles, so R0 was not "
                "found. Give them periods with a common multiple, or replace the fastest by its mean."
            )
        free = (self.free_cycle(p[None])[0] if self.is_periodic else self.free_state(p[None]))[0]
        if not np.isfinite(free).all():
            return (
                f"{name} does not come to rest without drinkers, so R0 is not defined. Check that births and deaths "
                "can balance. A population that grows or shrinks is analysed in shares only if every flow scales with "
                "it, as beta*S*D/N does and beta*S*D does not."
            )
        if not np.isfinite(self.matrices(free, p)).all():
            return f"The rates of {name} have no derivative where nobody drinks, as with sqrt(D), so R0 is not defined."
        if self.is_periodic:
            return f"The periodic threshold of {name} did not converge. Check the sizes and signs of the rates."
        return f"In {name} a flow between drinkers is negative, so R0 is no threshold. Check the signs of the rates."

    def matrices(self, y: np.ndarray, p: np.ndarray, elapsed: np.ndarray | float = 0.0) -> np.ndarray:
        """Return F and V at drinking-free states, (..., 2, n, n); NaN where the rates have no derivative."""
        n = len(self.structure.carriers)
        if self.structure.is_rough:
            near = np.stack([limit(lambda x: self._entries(elapsed, x, p), y, side) for side in sides(y.shape[-1])])
            entries = np.where(agree(near, (-1,))[..., None], near[0], np.nan)
        else:
            entries = self._entries(elapsed, y, p)
        entries[~np.isfinite(y).all(-1)] = np.nan
        return entries.reshape(*entries.shape[:-1], 2, n, n)

    def periods(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the period of the rates for each run, and how many cycles of the fastest wave it holds."""
        return common_period(self.reduction.frequencies(parameters))

    def free_cycle(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the drinking-free state under periodic rates: its mean over the period, and its value at `time`."""
        (periods, cycles), n = self.periods(parameters), len(self.model.states)
        means, starts = np.full((2, len(parameters), n), np.nan)
        for count in np.unique(cycles):
            for rows in chunks(np.flatnonzero((cycles == count) & np.isfinite(periods)), 64 * count * n**2):
                path = self._free_path(parameters[rows], midpoints(periods[rows], 64 * count))
                means[rows], starts[rows] = path.mean(1), (path[:, 0] + path[:, -1]) / 2
        return means, starts

    def gradient(self, p: np.ndarray) -> np.ndarray:
        """Return dR0/dp at one vector of parameters, by perturbing the eigenvalue and the free state.

        It is NaN where R0 has no derivative: where two eigenvalues tie for the largest, or it is infinite.
        """
        return self.gradients(p[None])[0]

    def gradients(self, parameters: np.ndarray) -> np.ndarray:
        """Return `gradient` for each run: (runs, parameters) -> (runs, parameters)."""
        if self.is_periodic or self.structure.is_rough or self.reduction.scales:
            return np.array([self._differences(p) for p in parameters])
        free, found = self.free_state(parameters), np.full(parameters.shape, np.nan)
        matrices = self.matrices(free, parameters)
        for row, number in enumerate(_radius(matrices)):
            if (matrices[row, 0] < 0).any():
                found[row] = self._differences(parameters[row])
            elif 0 < number < np.inf:
                found[row] = self._perturbed(parameters[row], free[row], *matrices[row])
        return found

    def _perturbed(self, p: np.ndarray, y: np.ndarray, new: np.ndarray, transfers: np.ndarray) -> np.ndarray:
        n, k = len(new), len(self._places)
        slopes, start, matrices = np.split(self._derivatives(y, p), [k, 2 * k])
        change = matrices[:, k:]
        if k:
            laws = null_space(slopes[:, :k])
            sides = np.vstack([-slopes[:, k:], laws @ start[:, k:]])
            change = change + matrices[:, :k] @ np.linalg.pinv(np.vstack([slopes[:, :k], laws])) @ sides
        inverse = np.linalg.pinv(transfers)
        values = np.sort(np.linalg.eigvals(inverse @ new).real)
        if n > 1 and values[-2] > (1 - 1e-9) * values[-1]:
            return np.full(len(p), np.nan)
        left, _, right = np.linalg.svd(new - values[-1] * transfers)
        u, x, (of_new, of_transfers) = left[:, -1], right[-1], change.reshape(2, n, n, -1)
        return np.einsum("i,ijk,j->k", u, of_new - values[-1] * of_transfers, x) / (u @ transfers @ x)

    def _differences(self, p: np.ndarray) -> np.ndarray:
        """Return central differences; NaN where the two sides disagree, and 0 for a parameter that is 0."""
        nudge = _PERIODIC_NUDGE if self.is_periodic else _NUDGE
        points = np.vstack([p, p * (1 + nudge * np.eye(len(p))), p * (1 - nudge * np.eye(len(p)))])
        numbers = self._periodic_r0(points, together=True) if self.is_periodic else self.frozen_r0(points)
        if not 0 < numbers[0] < np.inf:
            return np.full(len(p), np.nan)
        up, down = (numbers[1:].reshape(2, -1) / numbers[0] - 1) / [[nudge], [-nudge]]
        with np.errstate(invalid="ignore"):
            indices = np.where(abs(up - down) < 1e-2 * abs(up) + 1e-3, (up + down) / 2, np.nan)
        return np.where(abs(indices) < 1e-7, 0.0, indices) * numbers[0] / np.where(p == 0, 1.0, p)

    def _function(self, expressions: Sequence[sp.Expr]) -> Callable[..., np.ndarray]:
        """Return f(elapsed, y, p)."""
        model = self.model
        timed = [self.reduction.at_times(e, TIME, TIME + _ELAPSED) if TIME in symbols_in(e) else e for e in expressions]
        evaluate = vectorise(timed, (TIME, _ELAPSED, *model.state_symbols, *model.parameter_symbols))
        return lambda elapsed, y, p: evaluate(self.time, elapsed, *columns(y), *columns(p))

    def _rest(self, parameters: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """Follow the drinker-free equations to rest, with their rates averaged over the times (runs, steps).

        Implicit Euler steps of growing length keep every conserved total, unlike plain Newton steps, and work
        where the Jacobian is singular.
        """
        n, places = len(self._places), self._places
        y = np.zeros((len(parameters), len(self.model.states)))
        if not n:
            return y
        y[:, places] = self._start(self.time, y, parameters)
        initial = y[:, self._people].sum(1)
        active, length = np.arange(len(y)), np.full(len(y), 1e4 if self._is_linear else 0.25)
        residual = np.full(len(y), np.nan)
        for _ in range(_MAX_ITERATIONS):
            point = elapsed[active], y[active, None], parameters[active, None]
            f, jacobian = self._slopes(*point).mean(1), self._jacobian(*point).mean(1).reshape(-1, n, n)
            valid = np.isfinite(f).all(1) & np.isfinite(jacobian).all((1, 2))
            y[active[~valid]] = np.nan
            turnover = (abs(jacobian) @ abs(y[active][:, places, None])).max((1, 2))
            if self._terms:
                turnover += abs(self._terms(*point)).max((1, 2))
            moving = valid & (abs(f).max(1) > 1e-14 * turnover)
            active, f, jacobian = active[moving], f[moving], jacobian[moving]
            if not active.size:
                break
            speed = np.maximum(abs(jacobian).max((1, 2)), 1e-30)
            growth = (np.linalg.eigvals(jacobian).real if n > 1 else jacobian[:, 0]).max(1)
            damping = np.maximum(speed / length[active], 2 * growth)[:, None, None]
            y[active[:, None], places] += np.linalg.solve(damping * np.eye(n) - jacobian, f[..., None])[..., 0]
            is_quick = abs(f).max(1) < 1e-3 * residual[active]  # a longer step would only let the totals drift
            length[active] = np.minimum(np.where(is_quick, 1, 8) * length[active], 1e10)
            residual[active] = abs(f).max(1)
        y[active] = np.nan
        if self._can_die_out:
            y[y[:, self._people].sum(1) < 1e-12 * initial] = np.nan
        return y

    def _free_path(self, p: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """Return the drinking-free state at the midpoints of a period, (runs, steps, states)."""
        is_forced = any(f.has(*self.reduction.waves) for f in self.structure.slopes)
        path = np.repeat(self._rest(p, elapsed if is_forced else elapsed[:, :1])[:, None], elapsed.shape[1], axis=1)

        def linearised(occupied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            path[..., self._places] = occupied
            jacobian = self._jacobian(elapsed, path, p[:, None])
            return self._slopes(elapsed, path, p[:, None]), jacobian.reshape(*occupied.shape, -1)

        if is_forced:
            path[..., self._places] = periodic_orbit(linearised, path[..., self._places], 2 * elapsed[:, 0])
        return path

    def _periodic_r0(self, p: np.ndarray, together: bool) -> np.ndarray:
        def matrices(elapsed: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return _signed(self.matrices(self._free_path(p[rows], elapsed), p[rows, None], elapsed))

        return periodic_r0(matrices, _radius, *self.periods(p), 2 * len(self.model.states) ** 2, together)

    @cached_property
    def _derivatives(self) -> Field:
        model, parts = self.model, self.structure
        symbols = [*(model.state_symbols[i] for i in self._places), *model.parameter_symbols]
        return derivatives(model, [*parts.slopes, *parts.start, *parts.new, *parts.transfers], symbols, self.time)


def _signed(matrices: np.ndarray) -> np.ndarray:
    """Move what is negative in F to V: a net flow that runs backwards is a way out of drinking."""
    return matrices - np.minimum(matrices[..., :1, :, :], 0)


def _radius(matrices: np.ndarray) -> np.ndarray:
    """Return the spectral radius of F V^-1: (runs, 2, n, n) -> (runs,)."""
    n, valid = matrices.shape[-1], np.isfinite(matrices).all((1, 2, 3))
    result = np.where(valid, 0.0, np.nan)
    if not n:
        return result
    new, transfers = _signed(matrices[valid]).swapaxes(0, 1)
    closed = np.linalg.slogdet(transfers)[0] == 0  # some carriers never leave
    transfers[closed] += 1e-15 * np.eye(n) * (abs(transfers[closed]).max((1, 2), keepdims=True) + 1e-30)
    entries = np.flatnonzero(new.any((0, 2)))  # the states in which people start; F V^-1 has rows for no others
    stays = np.linalg.solve(transfers, np.eye(n)[None, :, entries])
    radius = abs(np.linalg.eigvals(new[:, entries] @ stays)).max(1, initial=0.0)
    radius[closed & (radius > 1e9)] = np.inf

    # The theorem needs V to be an M-matrix, which is certain if carriers only move on or leave.
    margin = 1e-12 * abs(transfers).max((1, 2))
    is_mixed = (transfers * (1 - np.eye(n)) > 0).any((1, 2))
    doubtful = np.flatnonzero(is_mixed | (transfers.sum(1).min(1) < -margin))
    alone, rate = (np.linalg.eigvals(m[doubtful]).real.max(1) for m in (-transfers, new - transfers))
    radius[doubtful[alone > margin[doubtful]]] = np.inf  # their share grows even if nobody is recruited
    radius[doubtful[((radius[doubtful] > 1) != (rate > 0)) & (abs(rate) > 1e3 * margin[doubtful])]] = np.nan
    result[valid] = radius
    return result


def threshold_notes(threshold: Threshold, periodic: bool = True) -> list[str]:
    """Return what a reader of R0 has to know about how it is defined; about its period too, if `periodic`."""
    notes = []
    if threshold.structure.growth != 0:
        notes.append(
            "The population can grow or shrink, so R0 is the threshold for the share who drink, not for their number."
        )
    if threshold.is_periodic and periodic:
        notes.append("Rates are periodic, so R0 is the threshold over a whole period, not that of one moment.")
    if shared := threshold.mixed_origins():
        notes.append(
            f"Those who start in {', '.join(shared)} may have come from several classes. For the drinking-free state "
            "they are divided in proportion to the classes' sizes."
        )
    return notes + threshold.reduction.frozen_note(threshold.time)


def warn_of_definition(threshold: Threshold) -> None:
    """Warn if R0 is not the plain one, for results that have no notes."""
    for note in threshold_notes(threshold):
        warn(note)


def r0(model: ModelLike, *, preset: str | None = None, values: Values | None = None, time: float = 0.0) -> float:
    """Compute the basic reproduction number, by the next-generation method.

    R0 < 1 means that a few drinkers die out. With relapse through contact, many drinkers may still persist. If
    rates are periodic, R0 is the threshold over a whole period; if the population grows or shrinks, it is the
    threshold for the share who drink. A warning says so, and also if rates were frozen.

    Args:
        model: A built-in model's name, a model file or a `Model`.
        preset: One of the model's named sets of values.
        values: Values that replace those of parameters, or the initial values of states.
        time: When to freeze rates that change with time and are not periodic.

    Returns:
        R0. It is infinite if drinkers never leave.

    Raises:
        InputError: The model has no drinking-free state, or its rates have no derivative there.

    Examples:
        >>> import drinkfit
        >>> round(drinkfit.r0("sanchez2007", values={"beta": 0.5}), 6)
        2.5
    """
    threshold = Threshold(load_model(model, preset=preset, values=values), time)
    number = threshold.value()
    warn_of_definition(threshold)
    return number
