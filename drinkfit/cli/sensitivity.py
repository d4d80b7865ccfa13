"""The commands for sensitivity."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError, suggest
from drinkfit.cli.common import (
    Changes,
    Format,
    Group,
    MaxEvents,
    Output,
    Plot,
    Population,
    Preset,
    RunFolder,
    Seed,
    Threads,
    chosen_format,
    draw,
    parse_changes,
    show,
    tell,
)
from drinkfit.cli.flags import (
    BATCH,
    BatchFlags,
)

_METHODS = ("local", "sobol", "prcc", "morris", "all", "given-data")


def sensitivity(
    model: Annotated[str, Argument(metavar="MODEL", help="A model; a study, for its priors; or a run folder.")],
    method: Annotated[str, Option(help="local, sobol, prcc, morris, all (side by side), or given-data.")] = "local",
    target: Annotated[
        list[str] | None, Option(help="R0 (the default), D*, D@10, D@0:25:1, or a formula in parameters; repeatable.")
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME[=RANGE]", help="LO:HI, a percentage or a prior; repeatable.")
    ] = None,
    percent: Annotated[float | None, Option(help="The default range, round each value. Default: 25.")] = None,
    samples: Annotated[int | None, Option(metavar="N", help="Default: 4096, or 256 for morris or replicates.")] = None,
    tolerance: Annotated[float | None, Option(help="Double the sample until the intervals are this narrow.")] = None,
    second_order: Annotated[bool, Option("--second-order", help="Add Sobol indices of pairs.")] = False,
    dummy: Annotated[bool, Option("--dummy", help="Add an idle parameter, to show the noise floor.")] = False,
    together: Annotated[bool, Option("--together", help="Sobol: a parameter's levels are one input.")] = False,
    parameter: Annotated[list[str] | None, Option(metavar="NAME", help="Local: only this one; repeatable.")] = None,
    equilibrium: Annotated[str | None, Option(help="Local: drinking-free, endemic, or a number from analyze.")] = None,
    start: Annotated[float | None, Option(help="When the initial values hold. Default: 0, or the study's.")] = None,
    wide: Annotated[
        bool | None, Option("--wide/--tidy", help="Parameters by targets. Default: wide for local indices to read.")
    ] = None,
    plot: Plot = None,
    scatter: Annotated[Path | None, Option(metavar="FILE", help="Draw the first target against each input.")] = None,
    replicates: Annotated[
        int | None, Option(help="Simulate events this many times at each point, and report the share of chance.")
    ] = None,
    population: Population = None,
    max_events: MaxEvents = None,
    threads: Threads = None,
    batch: BatchFlags = BATCH,
    group: Group = None,
    seed: Seed = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Tabulate how R0, equilibria or trajectories depend on the parameters."""
    from drinkfit.sensitivity.local import by_targets, local_tables

    if method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, _METHODS)}")
    targets = target or ["R0"]
    sampling: dict[str, Any] = {"vary": vary or None, "percent": percent, "samples": samples, "tolerance": tolerance}
    sampling |= {"second_order": second_order or None, "dummy": dummy or None, "together": together or None}
    values = parse_changes(changes)
    batched = {name: value for name, value in batch._asdict().items() if value != getattr(BATCH, name)}
    chance = {"replicates": replicates, "population": population, "max_events": max_events}
    if Path(model, "run.json").is_file():
        _refuse("a run", **batched, **chance)
        _refuse(
            "a run", **sampling, parameter=parameter, equilibrium=equilibrium, start=start, preset=preset, set=changes
        )
        result = drinkfit.posterior_sensitivity(model, targets, method=method, group=group, threads=threads)
    elif method == "local":
        _refuse("local indices", **sampling, **batched, **chance, scatter=scatter, group=group)
        source = _model_or_study(model)
        if not isinstance(source, drinkfit.Model):
            from drinkfit.study.evidence.steady import refuse_steady

            refuse_steady(source.steady)
            start = source.start if start is None else start
            source = source.model
        tidy, across = local_tables(
            source.with_values(values, preset=preset), targets, parameter or None, equilibrium, start or 0.0
        )
        if wide is None:
            wide = chosen_format(format, output) not in ("csv", "json") and len(across.columns) <= 13
        show(across if wide else tidy, format, output)
        if plot:
            draw(drinkfit.plot_indices(tidy.frame()), plot)
        return
    else:
        _refuse(f"--method {method}", parameter=parameter, equilibrium=equilibrium, group=group)
        if replicates is None:
            _refuse("indices without --replicates", **chance)
        else:
            _refuse(
                "replicates", **{name: sampling[name] for name in ("tolerance", "second_order", "dummy", "together")}
            )
        given: dict[str, Any] = {key: value for key, value in (sampling | chance).items() if value is not None}
        if replicates is not None or batched:
            given["executor"] = batch.executor()
        result = (drinkfit.global_sensitivity if replicates is None else drinkfit.stochastic_sensitivity)(
            _model_or_study(model),
            targets,
            method=method,
            preset=preset,
            values=values,
            start=start,
            seed=seed,
            threads=threads,
            **given,
        )
    show(by_targets(result.table) if wide else result.table, format, output)
    tell(*result.notes)
    if plot:
        draw(drinkfit.plot_indices(result.table), plot)
    if scatter:
        draw(drinkfit.plot_scatter(result), scatter)


def _model_or_study(name: str) -> "drinkfit.Model | drinkfit.Study":
    from drinkfit.model.model import names_a_study

    return drinkfit.load_study(name) if names_a_study(name) else drinkfit.load_model(name)


def _refuse(case: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {case}. Leave it out, or change --method.")


def probabilities(
    run: RunFolder,
    group: Group = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Give the posterior probabilities that R0 > 1 and that the model is bistable."""
    show(drinkfit.probabilities(run, group=group), format, output)
