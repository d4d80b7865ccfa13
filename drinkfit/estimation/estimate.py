"""Fast estimates without sampling: maximum likelihood, the posterior's mode, and the Laplace approximation."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drinkfit.base.errors import warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.estimation.multistart import search
from drinkfit.estimation.objective import Objective
from drinkfit.estimation.profile import trace_profiles
from drinkfit.posterior.predictive import predict
from drinkfit.sampling.diagnostics import INTERVAL, interval
from drinkfit.study.study import StudyLike, load_study

_LAPLACE_DRAWS = 4000
_MAX_PROFILED = 30  # parameters; the cost of profiles grows faster than their square
_UNBOUNDED = "flat or at a limit: see its profile"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tabled):
    """Point estimates, with their errors.

    Attributes:
        table: `parameter, estimate, se, lower, upper, note`, with a row for R0. The interval is at 95%. It and the
            standard error are empty for a quantity that the data leave free or that lies at a limit.
        log_likelihood: The log-likelihood at the optimum, with its constants.
        modes: The distinct optima that were found, and how far each is below the best in log-density.
        notes: How the searches went, how the intervals were made, and the study's cautions.
        searches: `search, start, below_best, evaluations, at_rest` for each search, the highest first.
        confirmed: Whether at least three independent searches reached the best value.
    """

    table: pd.DataFrame
    log_likelihood: float
    modes: pd.DataFrame
    notes: tuple[str, ...]
    searches: pd.DataFrame = field(default_factory=pd.DataFrame)
    confirmed: bool = False


@repeatable
def estimate(
    study: StudyLike,
    method: str = "map",
    *,
    starts: int | None = None,
    seed: int | None = 0,
    threads: int | None = None,
) -> Estimate:
    """Find a study's best fit by trust-region searches from many starts, with no sampling.

    The errors come from the curvature. That would make them too small where another parameter is at a limit, or at a
    corner of the density, so those intervals come from the profile.

    Args:
        study: A study, or its file.
        method: "map" maximises the posterior, and "mle" the likelihood within the priors' ranges. "laplace" gives the
            mean, SD and interval of a normal approximation to the posterior, in the unbounded coordinates.
        starts: The number of searches, 1 to 100,000. By default they go on until the best value is confirmed, or
            until a budget of work ends. A warning says when it is not confirmed.
        seed: The same seed gives the same searches, whatever the number of threads.
        threads: By default one a core.

    Returns:
        The estimates, whose table has `parameter, estimate, se, lower, upper, note`.

    Examples:
        >>> import drinkfit
        >>> import pandas as pd
        >>> model = drinkfit.Model(equations={"D": "-phi*D"}, states={"D": 100}, parameters={"phi": 1})
        >>> data = pd.DataFrame({"time": [1, 2, 3], "series": "D", "value": [74, 55, 41]})
        >>> observe = {"D": {"model": "D", "likelihood": "normal", "sigma": 2}}
        >>> study = drinkfit.Study(model=model, data=data, observe=observe, priors={"phi": "Uniform(0, 2)"}, start=0)
        >>> drinkfit.estimate(study, "mle").table[["parameter", "estimate", "se"]].round(2)
          parameter  estimate    se
        0       phi       0.3  0.01
    """
    objective, rng = Objective(load_study(study), method), np.random.default_rng(choose_seed(seed))
    found = search(objective, starts, rng, threads)
    if method == "laplace":
        table, remarks = _laplace(objective, found.best, rng)
    else:
        table, remarks, higher = _at_the_peak(objective, found.best, threads)
        if higher is not None:
            found = found.with_higher(objective, higher)
            table, remarks, _ = _at_the_peak(objective, higher, threads)
    points, drops = found.optima()
    modes = pd.DataFrame(objective.quantities(points), columns=objective.names)
    modes.insert(0, "(below best)", drops)
    design = objective.density.design
    log_likelihood = float(predict(design, design.space.constrain(points[:1]), rng).total[0])
    notes = [f"The log-likelihood is {log_likelihood:.6g}.", *found.report()]
    if len(drops) > 1 and drops[1] < 3:
        notes.append(f"Another optimum is only {drops[1]:.2g} lower in log-density. Use fit, which weighs both.")
    for caution in (cautions := objective.cautions(points[0])):
        warn(caution)
    return Estimate(table, log_likelihood, modes, (*notes, *remarks, *cautions), found.table(), found.is_confirmed)


class _Quadratic:
    """The normal approximation at a peak, without the directions in which the density is flat."""

    def __init__(self, objective: Objective, best: np.ndarray) -> None:
        sizes = objective.sizes(best)
        self.root, flat = objective.axes(best)
        moves = np.diag(1e-5 * sizes)
        self.slopes = (objective.quantities(best + moves) - objective.quantities(best - moves)).T / (2e-5 * sizes)
        self.se = np.linalg.norm(self.slopes @ self.root, axis=1)
        # At a limit a parameter's slope may round to 0, or follow only the limit: so its own coordinate is asked too.
        slopes = self.slopes * np.maximum(sizes, 1)
        self.is_free = np.linalg.norm(slopes @ flat, axis=1) > 0.01 * np.linalg.norm(slopes, axis=1)
        self.is_free[: len(best)] |= np.linalg.norm(flat, axis=1) > 0.01
        self.is_free |= ~(self.se > 0) | objective.is_at_a_wall(best)
        typical = objective.quantities(objective.prior[:20])
        self.is_fixed = np.isclose(typical, typical[0], rtol=1e-12, atol=0).all(0)  # an R0 of fixed rates alone
        self.is_free &= ~self.is_fixed

    def table(self, names: list[str], *columns: np.ndarray) -> pd.DataFrame:
        """Return the table, given the estimates, their errors and the two ends."""
        table = pd.DataFrame(
            {"parameter": names, **dict(zip(("estimate", "se", "lower", "upper"), columns, strict=True))}
        )
        table.loc[self.is_free, ["se", "lower", "upper"]] = np.nan
        table["note"] = np.select([self.is_free, self.is_fixed], [_UNBOUNDED, "fixed"], "")
        return table


def _laplace(objective: Objective, best: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    normal = _Quadratic(objective, best)
    noise = rng.standard_normal((_LAPLACE_DRAWS, normal.root.shape[1]))
    draws = objective.quantities(near := best + noise @ normal.root.T)
    ratios = objective.density.many(near) + (noise**2).sum(1) / 2
    weights = np.exp(ratios - ratios.max())
    overlap = weights.mean() ** 2 / (weights**2).mean()
    quality = "close to the posterior" if overlap > 0.5 else "poor here, so use fit"
    reach = objective.reach(INTERVAL, best)
    widened = objective.quantities(best + (near - best) * reach.errors / ndtri((1 + INTERVAL) / 2))
    table = normal.table(objective.names, draws.mean(0), draws.std(0), *interval(widened))
    verdict = f"The approximation is {quality}: as a proposal, {overlap:.0%} of its draws are effective."
    return table, [*reach.notes, verdict]


def _at_the_peak(
    objective: Objective, best: np.ndarray, threads: int | None
) -> tuple[pd.DataFrame, list[str], np.ndarray | None]:
    """Return the table, notes on its intervals, and a higher peak if a profile came upon one."""
    normal = _Quadratic(objective, best)
    reach = objective.reach(INTERVAL, best)
    # Each interval runs along the direction in which its quantity changes most, so it keeps to the range.
    steps = np.nan_to_num(
        (normal.slopes @ normal.root) @ normal.root.T / np.where(normal.se > 0, normal.se, 1)[:, None]
    )
    ends = [objective.quantities(best + side * reach.errors * steps).diagonal() for side in (-1, 1)]
    table = normal.table(objective.names, objective.quantities(best[None])[0], normal.se, *ends)

    # Two errors away a quadratic has dropped by 2; a corner has not. The curvature at a limit keeps to that limit.
    drops = objective.density(best)[0] - np.array([objective.density.many(best + 2 * side * steps) for side in (-1, 1)])
    is_bounded, notes = ~normal.is_free & ~normal.is_fixed, list(reach.notes)
    is_too_sharp = is_bounded & ((drops < 0.5).all(0) | normal.is_free.any())
    table.loc[is_too_sharp | (is_bounded & ((drops < 1) | (drops > 4)).any(0)), "note"] = "rough: see its profile"
    if not is_too_sharp.any() or len(best) > _MAX_PROFILED:
        return table, notes, None
    peak, profiled, _ = trace_profiles(objective, list(table["parameter"][is_too_sharp]), best, reach.root, threads)
    table.loc[is_too_sharp, ["lower", "upper"]] = profiled[["lower", "upper"]].to_numpy()
    table.loc[is_too_sharp, "note"] = [", ".join(filter(None, ("by profile", note))) for note in profiled["note"]]
    implied = (table["upper"] - table["lower"]) / (2 * reach.errors)
    table["se"] = table["se"].mask(is_too_sharp & np.isfinite(implied) & (implied > table["se"]), implied)
    return table, notes, None if peak is best else peak
