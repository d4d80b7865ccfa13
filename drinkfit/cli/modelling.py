"""The commands that need only a model."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import drinkfit
from drinkfit.base.errors import InputError
from drinkfit.base.files import write_text
from drinkfit.cli.common import (
    Changes,
    Events,
    Format,
    MaxEvents,
    ModelName,
    Output,
    Population,
    Preset,
    Seed,
    Start,
    Threads,
    chosen_model,
    parse_changes,
    show,
    tell,
)

_TIMES = "A range, which includes its end, or a list 1,2,5."
Times = Annotated[str, Option(metavar="FIRST:LAST:STEP", help=_TIMES)]


def models(
    model: Annotated[str | None, Argument(metavar="[MODEL]", help="A built-in model's name, or a file.")] = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """List the built-in models, or show one model's equations and parameters."""
    if model is None:
        if preset or changes:
            raise InputError("--preset and --set need a model. Name one, as in: drinkfit models sanchez2007")
        show(drinkfit.list_models(), format, output)
        return
    chosen = chosen_model(model, preset, changes)
    table = drinkfit.describe_model(chosen)
    if output or format not in (None, "table"):
        show(table, format, output)
        return
    print("\n".join(filter(None, [chosen.name, chosen.doc, chosen.credit])), end="\n\n")
    for row in table[~table["kind"].isin(["parameter", "population", "strata", "reading"])].itertuples():
        left = f"d{row.symbol}/dt" if row.kind == "state" else row.symbol
        print(f"{left} = {row.formula}" + (f"    # {row.doc}" if row.doc else ""))
    if chosen.transcriptions:
        print("\nAs given, and as read:")
    for entry, given, plain in chosen.transcriptions:
        print(f"  {entry}: {given}\n  {'':{len(entry)}}  {plain}")
    (people,) = table[table["kind"] == "population"].itertuples()
    print(f"\nPeople: {people.formula}", *filter(None, [people.doc]), sep="\n")
    for row in table[table["kind"] == "strata"].itertuples():
        print(f"\nStrata by {row.symbol}: {row.formula}", *filter(None, [row.doc]), sep="\n")
    initial = table[table["kind"] == "state"]
    print("\nInitially:", ", ".join(f"{row.symbol} = {row.value:g}" for row in initial.itertuples()), end="\n\n")
    parameters = table[table["kind"] == "parameter"].drop(columns="kind")
    show(parameters.rename(columns={"symbol": "parameter", "formula": "default prior"}), None, None)
    for name, values in chosen.presets.items():
        print(
            f"\nPreset {name}:",
            ", ".join(f"{key} = {value:g}" for key, value in values.items()) or "the defaults",
            end="",
        )
    print()


def convert(
    source: Annotated[Path, Argument(metavar="IN", help="A model, a study, SBML, PEtab, or equations (.tex, .txt).")],
    target: Annotated[Path, Argument(metavar="OUT", help="A model or study (.toml), SBML (.xml) or PEtab (.yaml).")],
    preset: Preset = None,
    changes: Changes = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Turn a model into SBML or a study into PEtab, and back; or equations into a model."""
    conversion = drinkfit.convert(source, target, preset=preset, values=parse_changes(changes), overwrite=overwrite)
    check = "loglik" if conversion.is_study else "models"
    tell(*conversion.notes, f"Wrote {conversion.path}. Check it with: drinkfit {check} {conversion.path}")


def simulate(
    model: ModelName,
    times: Annotated[str | None, Option(metavar="FIRST:LAST:STEP", help=f"{_TIMES} Default: 0:25:1.")] = None,
    start: Start = None,
    method: Annotated[
        str, Option(help="adaptive; nsfd, euler, rk4 or sandow, with a fixed step; or gillespie.")
    ] = "adaptive",
    step: Annotated[float | None, Option(metavar="H", help="Default: the smallest gap between the times.")] = None,
    observables: Annotated[bool, Option("--observables", help="Add a column for each observable.")] = False,
    rtol: Annotated[float, Option(help="The relative tolerance.")] = 1e-10,
    atol: Annotated[float | None, Option(help="The absolute tolerance. Default: scaled to the states.")] = None,
    max_steps: Annotated[int, Option(help="The step limit.")] = 1_000_000,
    runs: Annotated[int | None, Option(metavar="K", help="Independent runs of gillespie. Default: 1.")] = None,
    events: Events = None,
    population: Population = None,
    max_events: MaxEvents = None,
    threads: Threads = None,
    seed: Seed = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Solve a model over time."""
    chosen = chosen_model(model, preset, changes)
    table = drinkfit.simulate(
        chosen,
        "0:25:1" if times is None and events is None else times,
        start=start,
        method=method,
        step=step,
        observables=observables,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
        runs=runs,
        events=events,
        population=population,
        max_events=max_events,
        seed=seed,
        threads=threads,
    )
    show(table, format, output)
    tell(*table.attrs.get("notes", ()))
    if seed is None and "seed" in table.attrs:
        tell(f"Seed {table.attrs['seed']}.")


def synth(
    model: ModelName,
    times: Times = "0:25:1",
    start: Start = None,
    observe: Annotated[
        list[str] | None,
        Option(metavar="NAME[=FORMULA]", help="A series to survey; repeatable. Default: the model's observables."),
    ] = None,
    n: Annotated[int, Option("--n", "--sample-size", help="People asked in each wave.")] = 2000,
    design_effect: Annotated[float, Option(help="The variance relative to a simple random sample.")] = 1.0,
    likelihood: Annotated[
        str | None, Option(help="What to draw from in the place of a sample of people: poisson, 'gamma(cv=0.1)', ...")
    ] = None,
    period: Annotated[
        float | None, Option(help="Write totals over this long, as of a flow: 'admitted=D -> T'.")
    ] = None,
    exposure: Annotated[float | None, Option(help="The population at risk, for counts of events.")] = None,
    per: Annotated[float | None, Option(help="Write rates per so many people, such as 100000.")] = None,
    censor: Annotated[str | None, Option(metavar="BOUND", help="Hide the values within a bound, such as '<5'.")] = None,
    initial: Annotated[str, Option(help="declared, or steady: the stable endemic equilibrium.")] = "declared",
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Where to record the true values. Default: beside --output.")
    ] = None,
    seed: Seed = None,
    preset: Preset = None,
    changes: Changes = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Make a synthetic survey of a model, as CSV unless another format is named."""
    chosen = chosen_model(model, preset, changes)
    table = drinkfit.synth(
        chosen,
        times,
        observe=observe,
        n=n,
        design_effect=design_effect,
        likelihood=likelihood,
        start=start,
        seed=seed,
        period=period,
        exposure=exposure,
        per=per,
        censor=censor,
        initial=initial,
    )
    show(table, format, output, default="csv")
    record = table.attrs["truth"]
    if truth := truth or (output.with_suffix(".truth.json") if output and output.is_file() else None):
        write_text(truth, json.dumps(record, indent=1) + "\n")
        tell(f"Synthetic data. The true values are in {truth}.")
    else:
        values = ", ".join(f"{name} = {value:g}" for name, value in record["parameters"].items())
        tell(f"Synthetic data, seed {record['seed']}. True values: {values}.")
