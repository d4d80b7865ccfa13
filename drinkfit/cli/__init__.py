"""The command line: parse, call the library, print."""

import gc
import itertools
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from drinkfit import __version__
from drinkfit.base.activity import announced
from drinkfit.base.errors import DrinkfitError
from drinkfit.cli import (
    analysing,
    appraising,
    assessing,
    controlling,
    fitting,
    forecasting,
    microdata,
    modelling,
    projecting,
    sensitivity,
    stochastic,
    surveys,
)
from drinkfit.cli.common import tell
from drinkfit.cli.flags import expanded
from drinkfit.cli.streams import guard_streams

# What sets the threads of OpenBLAS, MKL, BLIS and Accelerate, and of builds on OpenMP.
_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)

# In the order in which they are met.
_TASKS: dict[str, list[Callable[..., None]]] = {
    "Begin": [fitting.demo, modelling.models, modelling.convert, analysing.reproduce],
    "Prepare a study": [
        microdata.tabulate,
        surveys.data,
        modelling.synth,
        surveys.init,
        assessing.prior_check,
        assessing.identify,
    ],
    "Fit": [fitting.fit, fitting.extend, fitting.fit_many, assessing.estimate, assessing.profile, assessing.loglik],
    "Check a fit": [fitting.report, assessing.check, assessing.compare, forecasting.backtest, assessing.calibrate],
    "Draw conclusions": [
        forecasting.forecast,
        projecting.project,
        sensitivity.sensitivity,
        sensitivity.probabilities,
    ],
    "Decide": [controlling.control, appraising.appraise, appraising.worth],
    "Analyse a model": [modelling.simulate, analysing.analyze, analysing.bifurcate, analysing.sweep, analysing.steps],
    "Simulate chance": [stochastic.ensemble, stochastic.network, stochastic.network_sensitivity],
}


class _ByTask(TyperGroup):
    """Lists the commands under their tasks."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, commands in _TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(x.__name__.replace("_", "-").ljust(width), x.__doc__) for x in commands])


app = typer.Typer(
    cls=_ByTask, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in itertools.chain(*_TASKS.values()):
    app.command()(announced(f"Running {command.__name__.replace('_', '-')}")(expanded(command)))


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
    guard_streams()
    warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
    gc.set_threshold(200_000)  # most objects come from imports and live on, so looking for garbage often is waste
    try:
        app(prog_name="drinkfit")
    except DrinkfitError as error:
        tell(f"Error: {error}")
        sys.exit(2)
    finally:
        gc.freeze()  # spares the interpreter a last search for garbage
