"""Global sensitivity of the stochastic models, with the share of chance set apart.

Each point of the design is run several times with independent streams. The variance of one run is then that of the
mean given the parameters, which the indices divide up, plus the mean variance among replicates: chance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.batch import Executor, Result, fingerprint, run_all
from drinkfit.base.errors import InputError, SolveError, shorten, warn, whole
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import Model, ModelLike, Values
from drinkfit.sensitivity.designs import DESIGNS, Columns
from drinkfit.sensitivity.evaluate import check_size
from drinkfit.sensitivity.inputs import Inputs, Vary, choose_inputs
from drinkfit.sensitivity.result import Sensitivity, tabulate
from drinkfit.sensitivity.sampled import WIDE, sample_size, unpack
from drinkfit.sensitivity.targets import Target, parse_targets
from drinkfit.solve.request import check_times
from drinkfit.stochastic.chain import Chain
from drinkfit.stochastic.community import SWEEPABLE, Community, check_steps, community, run_communities
from drinkfit.stochastic.streams import stream_keys
from drinkfit.stochastic.update import STATES
from drinkfit.study.study import Study

# Of all parameters (runs, parameters) and the streams' keys: the states (runs, times, states).
Simulator = Callable[[np.ndarray, np.ndarray], np.ndarray]
SAMPLES, REPLICATES = 256, 4
_RUNS_PER_TASK = 256
_MAX_TASKS = 256
_RESAMPLES = 200


@repeatable
def stochastic_sensitivity(
    model: ModelLike | Study,
    targets: str | Sequence[str],
    *,
    method: str = "sobol",
    vary: Vary | None = None,
    percent: float = 25,
    samples: int = SAMPLES,
    replicates: int = REPLICATES,
    population: int | None = None,
    max_events: int | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Sensitivity:
    """Return "sobol" or "prcc" indices of a model's Markov chain, for targets at a time such as "D@10".

    The column `chance` is the share of a run's variance that would remain if the parameters were known. Sobol indices
    are shares of the same variance, so chance and the first-order indices add up to at most 1. PRCC is that of the
    mean of the `replicates`. Targets are in the model's own units. The rest is as in `global_sensitivity`.
    """
    model, vary, start = unpack(model, vary, preset, values, start)
    wanted, times = _timed(model, targets)
    inputs = choose_inputs(model, wanted, vary, percent)
    chain = Chain(inputs.model, check_times(times, start)[1], times, None, population, max_events)
    key = ("events", start, population)
    return _analyse(partial(_events, chain, threads), key, inputs, wanted, method, samples, replicates, seed, executor)


@repeatable
def network_sensitivity(
    targets: str | Sequence[str],
    graph: Any = None,
    *,
    method: str = "sobol",
    vary: Vary | None = None,
    percent: float = 25,
    samples: int = SAMPLES,
    replicates: int = REPLICATES,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    **settings: float,
) -> Sensitivity:
    """Return the indices of `stochastic_sensitivity` for the network model, for targets such as "D@100".

    `settings` are those of `network`, one value each. p, tau and the rates can vary; by default the rates do. Chance
    includes the choice of the first drinkers and, without `graph`, the wiring.
    """
    base = community(graph, settings, list(vary or ()))
    values = {name: value if np.isfinite(value := getattr(base, name)) else 0.0 for name in SWEEPABLE}
    names = Model(  # only so that targets and ranges are read as they are for any model
        name="the network model",
        flows=["S -> D: beta*S*D", "D -> R: phi*D", "R -> D: rho*R*D"],
        states=dict.fromkeys(STATES, 0),
        parameters=values,
        define={"N": "S + D + R"},
        observables={"prevalence": "D/N"},
    )
    wanted, times = _timed(names, targets)
    vary = vary or dict.fromkeys(["beta", "phi", "rho", *["rho_after"] * (base.tau < np.inf)])
    if "tau" in vary and base.tau == np.inf and str(vary["tau"] or "%").endswith("%"):
        raise InputError("tau has no value to vary round. Give it a range, as in --vary tau=0:20.")
    inputs = choose_inputs(names, wanted, vary, percent)
    changed = [name for name in SWEEPABLE if name in vary]
    for corner in inputs.scale(np.outer([0, 1], np.ones(len(inputs.priors)))):
        _communities(base, changed, inputs.model.vector(dict(zip(inputs.priors, corner, strict=True)))[None])
    runs = whole("samples", samples, 0, 10**9) * whole("replicates", replicates, 2, 10_000)
    steps = check_steps(times, runs * (len(inputs.priors) + 2 if method == "sobol" else 1), base.nodes)
    simulator, key = partial(_network, base, changed, steps, threads), ("network", base.key(), changed)
    return _analyse(simulator, key, inputs, wanted, method, samples, replicates, seed, executor)


def _timed(model: Model, targets: str | Sequence[str]) -> tuple[list[Target], np.ndarray]:
    wanted = parse_targets(model, targets)
    for target in wanted:
        if target.kind != "time":
            example = (model.drinkers or model.states[1:] or model.states)[0]
            raise InputError(
                f"Target '{shorten(target.label, 60)}': a run is read at a time, as in --target {example}@10."
            )
    return wanted, np.unique([target.time for target in wanted])


def _events(chain: Chain, threads: int | None, parameters: np.ndarray, keys: np.ndarray) -> np.ndarray:
    found = chain.run(parameters, keys, threads)
    return found.paths / found.sizes[:, None, None]


def _communities(base: Community, changed: list[str], parameters: np.ndarray) -> list[Community]:
    return [replace(base, **{name: row[SWEEPABLE.index(name)] for name in changed}) for row in parameters.tolist()]


def _network(
    base: Community,
    changed: list[str],
    steps: np.ndarray,
    threads: int | None,
    parameters: np.ndarray,
    keys: np.ndarray,
) -> np.ndarray:
    return run_communities(_communities(base, changed, parameters), steps, keys, threads)


def _task(
    simulator: Simulator,
    model: Model,
    targets: list[Target],
    shares: list[np.ndarray],
    replicates: int,
    seed: int,
    number: int,
) -> Result:
    p = shares[number].repeat(replicates, axis=0)
    paths, times = simulator(p, stream_keys(len(p), seed, number)), sorted({target.time for target in targets})
    functions = {e: model.function([e]) for e in {target.expression for target in targets}}
    values = np.hstack([functions[one.expression](one.time, paths[:, times.index(one.time)], p) for one in targets])
    if not np.isfinite(values).all():
        label = shorten(targets[np.isfinite(values).all(0).argmin()].label, 40)
        raise SolveError(
            f"{label} is undefined in some runs, as a share is when everyone has left, and leaving them out would bias "
            "the indices. Change the target."
        )
    values = values.reshape(-1, replicates, len(targets))
    return {"means": values.mean(1), "variances": values.var(1, ddof=1)}


def _analyse(
    simulator: Simulator,
    key: object,
    inputs: Inputs,
    targets: list[Target],
    method: str,
    samples: int,
    replicates: int,
    seed: int | None,
    executor: Executor | None,
) -> Sensitivity:
    if method not in ("sobol", "prcc"):
        raise InputError(f"The method '{shorten(method, 40)}' does not allow for chance. Choose sobol or prcc.")
    design, names, seed = DESIGNS[method], list(inputs.priors), (executor or Executor()).seed(seed)
    n, replicates = sample_size(method, samples, len(names)), whole("replicates", replicates, 2, 10_000)
    check_size(runs := n * design.runs(len(names)) * replicates, len(inputs.model.parameters) + len(targets))
    for_sample, for_intervals = map(int, np.random.default_rng(seed).integers(1, 2**31, 2))
    points = inputs.scale(unit := design.sample(len(names), n, for_sample))
    vectors = inputs.model.vector(dict(zip(names, points.T, strict=True)))
    shares = np.array_split(vectors, min(-(-runs // _RUNS_PER_TASK), _MAX_TASKS, len(vectors)))
    task = partial(_task, simulator, inputs.model, targets, shares, replicates, seed)
    key = (key, inputs.model.to_dict(), targets, fingerprint(vectors), replicates, seed)
    parts = run_all(task, len(shares), key, executor)
    means, variances = (np.concatenate([part[name] for part in parts]) for name in ("means", "variances"))
    results: list[Columns | None] = []
    for mean, variance in zip(means.T, variances.T, strict=True):
        found = None
        if np.ptp(mean) + np.sqrt(variance.max()) > 1e-12 * abs(mean).max():
            found = _with_intervals(mean.reshape(n, -1), variance.reshape(n, -1), replicates, for_intervals)
            found |= design.analyse(unit, mean, for_intervals) if method == "prcc" else {}
            found |= {name: np.repeat(found[name], len(names)) for name in ("chance", "chance_conf")}
        results.append(found)
    widest = max((np.nan_to_num(design.width(found)).max() for found in results if found), default=0.0)
    if widest > WIDE:
        warn(f"The indices have not converged (±{widest:.2g}). Raise --samples.")
    summary = (
        f"{design.title}: {n:,} samples, {replicates} replicates, {runs:,} runs, seed {seed}; widest 95% interval "
        f"±{widest:.2g}. chance is the share of the variance that would remain if the parameters were known."
    )
    return Sensitivity(
        method,
        tabulate(targets, names, (*design.columns, "chance", "chance_conf"), results),
        pd.DataFrame(points, columns=names),
        pd.DataFrame(means, columns=[target.label for target in targets]),
        (summary, *inputs.notes),
    )


def _shares(means: np.ndarray, variances: np.ndarray, replicates: int) -> Columns:
    """Return chance, S1 and ST from a row for each sample: its points A, AB_1 to AB_k, and B.

    These are the estimators of Saltelli (2010) and Jansen. A mean of replicates keeps variance / replicates of noise,
    which Jansen's would count towards every parameter, so that is taken off.
    """
    means, noise = means - means.mean(), variances / replicates
    total = means.var(ddof=1) - noise.mean() + variances.mean()
    steps = means[:, 1:-1] - means[:, :1]
    with np.errstate(invalid="ignore"):
        return {
            "chance": np.array([variances.mean()]) / total,
            "S1": (means[:, -1:] * steps).mean(0) / total,
            "ST": (steps**2 - noise[:, 1:-1] - noise[:, :1]).mean(0) / (2 * total),
        }


def _with_intervals(means: np.ndarray, variances: np.ndarray, replicates: int, seed: int) -> Columns:
    generator, found = np.random.default_rng(seed), _shares(means, variances, replicates)
    picks = (generator.integers(len(means), size=len(means)) for _ in range(_RESAMPLES))
    again = [_shares(means[rows], variances[rows], replicates) for rows in picks]
    return found | {f"{name}_conf": 1.96 * np.nanstd([one[name] for one in again], axis=0, ddof=1) for name in found}
