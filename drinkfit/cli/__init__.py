"""The command line: parse, call the library, print."""

import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from drinkfit import __version__
from drinkfit.base.errors import DrinkfitError
from drinkfit.cli import analysing, assessing, fitting, modelling, projecting, sensitivity, surveys
from drinkfit.cli import stochastic as chance
from drinkfit.cli.common import tell

# What sets the threads of OpenBLAS, MKL, BLIS and Accelerate, and of builds on OpenMP.
_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(fitting.demo, modelling.models, modelling.simulate, modelling.synth, surveys.data, surveys.init),
    *(
        assessing.identify,
        fitting.fit,
        fitting.extend,
        fitting.fit_many,
        fitting.report,
        assessing.check,
        assessing.estimate,
    ),
    *(assessing.profile, assessing.compare, assessing.backtest, assessing.calibrate, projecting.project),
    *(analysing.analyze, analysing.bifurcate, analysing.sweep, analysing.steps),
    *(sensitivity.sensitivity, sensitivity.probabilities),
    *(chance.ensemble, chance.network, chance.network_sensitivity, analysing.reproduce),
):
    app.command(short_help=command.__doc__)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"drinkfit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Fit compartmental models of alcohol use to survey data. Start with: drinkfit demo"""


def main() -> None:
    """Run the command. Bad input exits with 2 and a message; an interrupt with 130."""
    # Threads change how BLAS rounds. NumPy is not loaded yet, so this reaches every library and every worker.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stopped fit also cleans up
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
    gc.set_threshold(200_000)  # most objects come from imports and live on, so looking for garbage often is waste
    try:
        app(prog_name="drinkfit")
    except DrinkfitError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    finally:
        gc.freeze()  # spares the interpreter a last search for garbage
