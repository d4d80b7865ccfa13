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
from drinkfit.sensitivity import sobol
from drinkfit.sensitivity.designs import DESIGNS, sobol_design
from drinkfit.sensitivity.evaluate import check_size
from drinkfit.sensitivity.inputs import Inputs, Vary, choose_inputs, read_ranges
from drinkfit.sensitivity.jackknife import Columns, blocks, half_width
from drinkfit.sensitivity.result import Sensitivity, each_target, tabulate
from drinkfit.sensitivity.sampled import WIDE, design_seed, sample_size, unpack, widest_interval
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
SCRAMBLINGS = 8  # more than for equations: here chance, not the evenness of the points, makes most of the error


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
    """Divide the variance of a model's Markov chain between its parameters and chance.

    Sobol indices are shares of the variance of one run, so chance and the first-order indices add up to at most 1.
    PRCC is that of the mean of the replicates.

    Args:
        model: A model, its file or a built-in name; or a study or its file, whose priors are then the ranges.
        targets: One or more quantities at a time, in the model's own units, such as "D@10" or "D@0:25:5".
        method: "sobol" or "prcc".
        vary: The parameters that vary and their ranges, such as "beta=0.1:0.5", as in `global_sensitivity`.
        percent: The range round the value of a parameter that is given none.
        samples: N, the size of the design, as in `global_sensitivity`.
        replicates: Runs at each point of the design; at least 2.
        population: People at the start. A model in shares needs it.
        max_events: The limit on one run's events. By default 100 million.
        preset: A named set of values in the model.
        values: Parameters or initial values to change, as a mapping or texts such as "beta=0.5".
        start: When the initial values hold. By default 0, or the study's start.
        seed: The same seed gives the same result. By default a fresh one is given in the notes.
        threads: Threads that make the runs. By default one a core.
        executor: Shares the runs between processes or machines, with the same results.

    Returns:
        The indices. The table has the columns of `global_sensitivity`; then `chance`, the share of a run's variance
        that would remain if the parameters were known, and its 95% half-width `chance_conf`.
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
    """Divide the variance of the network model between its parameters and chance.

    Chance includes the choice of the first drinkers and, without a `graph`, the wiring.

    Args:
        targets: One or more quantities at a step, such as "D@100" or "prevalence@0:100:10".
        graph: The network, as in `network`. By default each run has a new small world.
        method: "sobol" or "prcc".
        vary: Ranges such as "p=0:1", as in `global_sensitivity`, for p, tau or the rates. By default the rates vary.
        percent: The range round the value of a parameter that is given none.
        samples: N, the size of the design, as in `global_sensitivity`.
        replicates: Runs at each point of the design; at least 2.
        seed: The same seed gives the same result. By default a fresh one is given in the notes.
        threads: Threads that make the runs. By default one a core.
        executor: Shares the runs between processes or machines, with the same results.
        **settings: The settings of `network`, one value each.

    Returns:
        The indices, with the columns of `stochastic_sensitivity`.
    """
    vary = {name.replace("-", "_"): spec for name, spec in read_ranges(vary).items()}
    base = community(graph, settings, list(vary))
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
    replicates: int,
    seed: int,
    share: tuple[int, np.ndarray],
) -> Result:
    number, vectors = share
    p = vectors.repeat(replicates, axis=0)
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
    design = sobol_design(scramblings=SCRAMBLINGS) if method == "sobol" else DESIGNS[method]
    names, seed = list(inputs.priors), (executor or Executor()).seed(seed)
    n, replicates = sample_size(method, samples, len(names)), whole("replicates", replicates, 2, 10_000)
    check_size(runs := n * design.runs(len(names)) * replicates, len(inputs.model.parameters) + len(targets))
    design.check_size(n, len(names), 2 * len(targets) + len(inputs.model.parameters))  # means, variances and vectors
    points = inputs.scale(unit := design.sample(len(names), n, design_seed(seed)))
    vectors = inputs.model.vector(dict(zip(names, points.T, strict=True)))
    shares = np.array_split(vectors, min(-(-runs // _RUNS_PER_TASK), _MAX_TASKS, len(vectors)))
    task = partial(_task, simulator, inputs.model, targets, replicates, seed)
    key = (key, inputs.model.to_dict(), targets, fingerprint(vectors), replicates, seed)
    parts = run_all(task, list(enumerate(shares)), key, executor)
    means, variances = (np.concatenate([part[name] for part in parts]) for name in ("means", "variances"))
    varies = np.ptp(means, axis=0) + np.sqrt(variances.max(0)) > 1e-12 * abs(means).max(0)
    results = each_target(
        lambda places: indices_with_chance(method, unit, means[:, places], variances[:, places], replicates),
        varies,
        len(unit),
    )
    widest = widest_interval(design, results)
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


def indices_with_chance(
    method: str, unit: np.ndarray, means: np.ndarray, variances: np.ndarray, replicates: int
) -> Columns:
    """Return a method's columns and `chance`, (targets, k), from the replicates' moments at each point."""
    k = unit.shape[1]
    if method == "sobol":
        found = sobol.indices(means, k, scramblings=SCRAMBLINGS, variances=variances, replicates=replicates)
    else:
        chance = _chance(means, variances, replicates)
        left_out = [
            _chance(np.delete(means, block, 0), np.delete(variances, block, 0), replicates)
            for block in blocks(len(means))
        ]
        found = DESIGNS[method].analyse(unit, means)
        found |= {"chance": chance, "chance_conf": half_width(chance, np.array(left_out))}
    return found | {name: found[name].repeat(k, axis=1) for name in ("chance", "chance_conf")}


def _chance(means: np.ndarray, variances: np.ndarray, replicates: int) -> np.ndarray:
    """Return the share of chance, (targets, 1). The variance of the means holds a part of it already."""
    within = variances.mean(0)
    with np.errstate(invalid="ignore"):
        return (within / (means.var(0, ddof=1) + within * (1 - 1 / replicates)))[:, None]
