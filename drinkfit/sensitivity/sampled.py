"""Global sensitivity over independent inputs."""

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from drinkfit.base.activity import heeding_progress
from drinkfit.base.batch import Executor
from drinkfit.base.errors import InputError, suggest, warn
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import Model, ModelLike, Values, load_model, names_a_study
from drinkfit.model.parser import split_name
from drinkfit.model.strata.rates import parameters_behind
from drinkfit.sensitivity.designs import DESIGNS, MORRIS_LEVELS, SampleDesign, grouped_design, sobol_design
from drinkfit.sensitivity.evaluate import Evaluator
from drinkfit.sensitivity.inputs import Ranges, Vary, choose_inputs, read_ranges
from drinkfit.sensitivity.jackknife import Columns
from drinkfit.sensitivity.local import local_sensitivity
from drinkfit.sensitivity.result import Sensitivity, each_target, tabulate
from drinkfit.sensitivity.targets import parse_targets

if TYPE_CHECKING:
    from drinkfit.study.study import Study

DUMMY = "(dummy)"
WIDE = 0.1
_MAX_DOUBLED = 2**18


@repeatable
@heeding_progress
def global_sensitivity(
    model: "ModelLike | Study",
    targets: str | Sequence[str] = "R0",
    *,
    method: str = "sobol",
    vary: Vary | None = None,
    percent: float = 25,
    samples: int | None = None,
    tolerance: float | None = None,
    second_order: bool = False,
    dummy: bool = False,
    together: bool = False,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
) -> Sensitivity:
    """Say which parameters drive a target when all vary at once, each independently over its own range.

    Args:
        model: A model, its file or a built-in name; or a study or its file, whose priors are then the ranges.
        targets: One or more of "R0", "D*" (at the equilibrium), "D@10" or "D@0:25:1" (at times), or a formula in
            parameters. Each may follow a label, as in "ratio=beta/mu".
        method: "sobol" (shares of the variance), "prcc" (partial rank correlations), "morris" (screening), or "all"
            (local indices, PRCC and Sobol side by side).
        vary: The parameters that vary, as texts such as "beta=0.1:0.5", "phi=20%", "rho=LogNormal(0, 0.3)",
            "mu=default" or a bare name; or a mapping from names to such ranges, to (low, high) or to None. By
            default every rate varies.
        percent: The range round the model's value of a parameter that is given none.
        samples: N, by default 4,096, or 256 for Morris. For k parameters Sobol makes N (k + 2) runs, with N rounded
            up to a power of 2; Morris N (k + 1); and PRCC N.
        tolerance: Double the sample until every 95% interval's half-width is this small.
        second_order: Whether to add Sobol indices of pairs, at N (2 k + 2) runs.
        dummy: Whether to add an idle input, which shows the noise floor.
        together: Whether Sobol takes all the levels of a parameter, such as beta[young] and beta[adult], as one input.
        preset: A named set of values in the model.
        values: Parameters or initial values to change, as a mapping or texts such as "beta=0.5".
        start: When the initial values hold. By default 0, or the study's start.
        seed: The same seed gives the same result. By default a fresh one is given in the notes.
        threads: Threads that run the model. By default one a core.
        progress: Whether to show progress on standard error.
        executor: Shares the runs between processes or machines, with the same results.

    Returns:
        The indices and their runs. After `target` and `parameter`, the table has `S1, S1_conf, ST, ST_conf` for
        Sobol, and `partner, S2, S2_conf` for pairs; `prcc, lower, upper, p_value, p_unadjusted` for PRCC; and
        `mu_star, mu_star_conf, mu, sigma` for Morris. A column that ends in `_conf` is a 95% half-width.

    Examples:
        >>> import drinkfit
        >>> result = drinkfit.global_sensitivity("sanchez2007", "R0", vary=["beta=0.1:0.5", "phi=50%"], seed=0)
        >>> result.table[["parameter", "S1", "ST"]].round(2)
          parameter    S1    ST
        0      beta  0.85  0.87
        1       phi  0.13  0.15
    """
    if method not in (*DESIGNS, "all"):
        raise InputError(f"There is no method '{method}'. {suggest(method, [*DESIGNS, 'all'])}")
    if second_order and method != "sobol":
        raise InputError("Second-order indices need the method sobol.")
    if together and method != "sobol":
        raise InputError("Only the method sobol takes a parameter's levels together.")
    if (tolerance is not None and not tolerance > 0) or (threads is not None and threads < 1):
        raise InputError("The tolerance and the number of threads must be positive.")
    model, vary, start = unpack(model, vary, preset, values, start)
    seed = (executor or Executor()).seed(seed)
    wanted = parse_targets(model, targets)
    inputs = choose_inputs(model, wanted, vary, percent)
    evaluate, names = Evaluator(inputs.model, list(inputs.priors), wanted, start), [*inputs.priors, *[DUMMY] * dummy]
    stems = [split_name(name)[0] if together else name for name in names]
    names = list(dict.fromkeys(stems))
    k, plans = len(names), {}
    for name in ("prcc", "sobol") if method == "all" else (method,):
        design = sobol_design(second_order=True) if second_order else DESIGNS[name]
        if together:
            design = grouped_design([names.index(stem) for stem in stems], second_order)
        plans[name] = design, sample_size(name, design.samples if samples is None else samples, k)
        design.check_size(plans[name][1], k, len(wanted))

    def run(method: str) -> Sensitivity:
        design, n = plans[method]
        while True:
            unit = design.sample(k, n, design_seed(seed))
            # Morris's grid includes 0 and 1, where a prior may be infinite: use the centres of its cells.
            points = inputs.scale((unit * (MORRIS_LEVELS - 1) + 0.5) / MORRIS_LEVELS if method == "morris" else unit)
            outputs = evaluate(points, threads, progress, executor)
            results = each_target(partial(_analyse, design, unit, outputs.values, dummy), outputs.varies, len(unit))
            widest = widest_interval(design, results)
            at_limit = n >= _MAX_DOUBLED or not design.fits(2 * n, k, len(wanted))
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


def _analyse(design: SampleDesign, unit: np.ndarray, outputs: np.ndarray, dummy: bool, places: np.ndarray) -> Columns:
    found = design.analyse(unit, outputs[:, places])
    if dummy and "floor" in found:
        found["S1"][:, -1:], found["S1_conf"][:, -1:] = found["floor"], found["floor_conf"]
    return found


def design_seed(seed: int) -> int:
    """Return the seed of the sample. It is never 0, which SALib takes for none, to use the global generator."""
    return int(np.random.default_rng(seed).integers(1, 2**31))


def widest_interval(design: SampleDesign, results: Sequence[Columns | None]) -> float:
    """Return the largest half-width of any index that is defined."""
    return max((np.nanmax(design.width(found), initial=0.0) for found in results if found), default=0.0)


def unpack(
    source: "ModelLike | Study", vary: Vary | None, preset: str | None, values: Values | None, start: float | None
) -> tuple[Model, Ranges, float]:
    """Return the model, what varies and the start. A study brings its priors and its own start."""
    ranges = read_ranges(vary)
    if isinstance(source, str | os.PathLike) and names_a_study(os.fspath(source)):
        from drinkfit.study.study import load_study  # with all the readers of surveys, which a model does not need

        source = load_study(source)
    if not isinstance(source, str | os.PathLike | Model):
        from drinkfit.study.evidence.steady import refuse_steady

        refuse_steady(source.steady)
        given = read_ranges(values)  # values are written as ranges are
        free = source.model.parameters.keys() - {own for x in given for own in parameters_behind(source.model, x)}
        priors = {name: prior.text for name, prior in source.priors.items() if name in free}
        start = source.start if start is None else start
        source, ranges = source.model, {**priors, **ranges}
    return load_model(source, preset=preset, values=values), ranges, start or 0.0


def sample_size(method: str, n: int, k: int) -> int:
    """Return the N that a design of k inputs uses when asked for n."""
    least = k + 8 if method == "prcc" else 8
    if not least <= n < np.inf:
        raise InputError(f"{n} samples are too few. Choose a whole number of at least {least}.")
    return 1 << (int(n) - 1).bit_length() if method == "sobol" else int(n)  # its sequence is balanced at powers of 2
