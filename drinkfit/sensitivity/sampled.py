"""Global sensitivity over independent inputs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drinkfit.base.batch import Executor
from drinkfit.base.errors import InputError, suggest, warn
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.sensitivity.designs import DESIGNS, MORRIS_LEVELS, SECOND_ORDER, sobol_noise
from drinkfit.sensitivity.evaluate import MAX_VALUES, Evaluator, check_size
from drinkfit.sensitivity.inputs import Vary, choose_inputs
from drinkfit.sensitivity.local import local_sensitivity
from drinkfit.sensitivity.result import Sensitivity, tabulate
from drinkfit.sensitivity.targets import parse_targets
from drinkfit.study.evidence.steady import refuse_steady
from drinkfit.study.study import Study

DUMMY = "(dummy)"
WIDE = 0.1
_MAX_DOUBLED = 2**18


@repeatable
def global_sensitivity(
    model: ModelLike | Study,
    targets: str | Sequence[str] = "R0",
    *,
    method: str = "sobol",
    vary: Vary | None = None,
    percent: float = 25,
    samples: int | None = None,
    tolerance: float | None = None,
    second_order: bool = False,
    dummy: bool = False,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Sensitivity:
    """Return "sobol", "prcc" or "morris" indices, or "all": local, PRCC and Sobol side by side.

    `vary` maps parameters to (low, high), "LO:HI", "20%", a prior's text, or None for ± `percent`. By default
    every rate varies by `percent`; given a Study, its priors are the inputs. `tolerance` doubles `samples`
    until every 95% interval's half-width is that small. `dummy` adds an idle input, to show the noise floor.
    An `executor` shares the runs between processes or machines, with the same results.
    """
    if method not in (*DESIGNS, "all"):
        raise InputError(f"There is no method '{method}'. {suggest(method, [*DESIGNS, 'all'])}")
    if second_order and method != "sobol":
        raise InputError("Second-order indices need the method sobol.")
    if (tolerance is not None and not tolerance > 0) or (threads is not None and threads < 1):
        raise InputError("The tolerance and the number of threads must be positive.")
    model, vary, start = unpack(model, vary, preset, values, start)
    seed = (executor or Executor()).seed(seed)
    wanted = parse_targets(model, targets)
    inputs = choose_inputs(model, wanted, vary, percent)
    evaluate, names = Evaluator(inputs.model, list(inputs.priors), wanted, start), [*inputs.priors, *[DUMMY] * dummy]

    def run(method: str) -> Sensitivity:
        design, k = SECOND_ORDER if second_order else DESIGNS[method], len(names)
        n = sample_size(method, design.samples if samples is None else samples, k)
        # SALib takes a seed of 0 for none, and would then use the global generator.
        for_sample, for_intervals = map(int, np.random.default_rng(seed).integers(1, 2**31, 2))
        while True:
            check_size(n * design.runs(k), k + len(wanted))
            unit = design.sample(k, n, for_sample)
            # Morris's grid includes 0 and 1, where a prior may be infinite: use the centres of its cells.
            points = inputs.scale((unit * (MORRIS_LEVELS - 1) + 0.5) / MORRIS_LEVELS if method == "morris" else unit)
            outputs = evaluate(points, threads, progress, executor)
            columns = zip(outputs.values.T, outputs.varies, strict=True)
            results = [design.analyse(unit, y.copy(), for_intervals) if varies else None for y, varies in columns]
            for found, y in zip(results, outputs.values.T, strict=True):
                if found and dummy and method == "sobol":
                    found["S1"][-1], found["S1_conf"][-1] = sobol_noise(y, n)
            widest = max((np.nan_to_num(design.width(found)).max() for found in results if found), default=0.0)
            at_limit = n >= _MAX_DOUBLED or 2 * len(unit) * (k + len(wanted)) > MAX_VALUES
            if tolerance is None or widest <= tolerance or at_limit:
                break
            n *= 2
        summary = f"{design.title}: {n:,} samples, {len(unit):,} runs, seed {seed}; widest 95% interval ±{widest:.2g}."
        if widest > (tolerance or WIDE):
            cure = "The sample is at its limit" if at_limit else "Raise --samples or set --tolerance"
            warn(f"The indices have not converged (±{widest:.2g}). {cure}; a heavy-tailed output suits PRCC better.")
        return Sensitivity(
            method,
            tabulate(wanted, names, design.columns, results),
            pd.DataFrame(points, columns=list(inputs.priors)),
            pd.DataFrame(outputs.values, columns=[target.label for target in wanted]),
            (summary, *outputs.notes, *inputs.notes),
        )

    if method != "all":
        return run(method)
    ranked, sobol, keys = run("prcc"), run("sobol"), ["target", "parameter"]
    local = local_sensitivity(inputs.model, targets, parameters=list(inputs.priors), start=start)
    table = ranked.table[keys].merge(local[[*keys, "index"]].rename(columns={"index": "local"}), how="left")
    table = table.merge(ranked.table[[*keys, "prcc"]]).merge(sobol.table)
    notes = ("Local indices are at the model's own values.", ranked.notes[0], *sobol.notes)
    return Sensitivity(method, table, ranked.inputs, ranked.outputs, notes)


def unpack(
    source: ModelLike | Study, vary: Vary | None, preset: str | None, values: Values | None, start: float | None
) -> tuple[Model, Vary | None, float]:
    """Return the model, what varies and the start. A study brings its priors and its own start."""
    if isinstance(source, Study):
        refuse_steady(source.steady)
        free = [name for name in source.model.parameters if name not in (values or {})]
        priors = {name: prior.text for name, prior in source.priors.items() if name in free}
        start = source.start if start is None else start
        source, vary = source.model, {**priors, **(vary or {})}
    return load_model(source, preset=preset, values=values), vary, start or 0.0


def sample_size(method: str, n: int, k: int) -> int:
    """Return the N that a design of k inputs uses when asked for n."""
    least = k + 8 if method == "prcc" else 8
    if not least <= n < np.inf:
        raise InputError(f"{n} samples are too few. Choose a whole number of at least {least}.")
    return 1 << (int(n) - 1).bit_length() if method == "sobol" else int(n)  # its sequence is balanced at powers of 2
