"""Sets of flags that several commands share. A command takes a set as one argument, and `expanded` spells it out."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_type_hints

from typer import Option

import drinkfit

MaxTime = Annotated[
    float | None,
    Option(metavar="SECONDS", help="End a fit's sampling then. Default: after 600, once there is a full set of draws."),
]
Workers = Annotated[int, Option(help="Local processes to share the batch between.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run the batch on.")]


class SamplingFlags(NamedTuple):
    """The keywords of `fit` that choose how to sample."""

    draws: Annotated[int, Option(help="Draws kept from each chain.")] = 1000
    tune: Annotated[int | None, Option(help="Warm-up draws of each chain. Default: the sampler chooses.")] = None
    chains: Annotated[int, Option(help="Independent chains.")] = 4
    target_accept: Annotated[
        float | None, Option(help="Nearer 1 means smaller steps. Default: the sampler chooses.")
    ] = None
    sampler: Annotated[
        str, Option(help="auto adapts until the checks pass. One run of one method: nutpie, pymc or smc.")
    ] = "auto"
    max_time: MaxTime = None


class SavingFlags(NamedTuple):
    """The keywords of `fit` that choose how a run is saved."""

    report: Annotated[bool, Option(help="Write report.html.")] = True
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run that is already in the folder.")] = False


class BatchFlags(NamedTuple):
    """Where a batch of tasks runs."""

    workers: Workers = 1
    scheduler: Scheduler = None
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save results here as they come, and resume from them.")
    ] = None

    def executor(self) -> "drinkfit.Executor":
        """Return the executor that these flags describe."""
        return drinkfit.Executor(*self, progress=sys.stderr.isatty())


SAMPLING, SAVING, BATCH = SamplingFlags(), SavingFlags(), BatchFlags()
REFITS = SamplingFlags(draws=500, chains=2)  # shorter than one fit, as there are many


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with a flag for each field of every argument whose default is a named tuple."""
    arguments = inspect.signature(command).parameters
    sets = {name: argument.default for name, argument in arguments.items() if hasattr(argument.default, "_fields")}
    flags = []
    for name, argument in arguments.items():
        if name not in sets:
            flags.append(argument)
            continue
        hints = get_type_hints(type(sets[name]), include_extras=True)
        for field, default in sets[name]._asdict().items():
            flags.append(argument.replace(name=field, default=default, annotation=hints[field]))

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        gathered = {name: own._make(given.pop(field) for field in own._fields) for name, own in sets.items()}
        command(**given, **gathered)

    # Typer reads both of these.
    gather.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    gather.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gather
