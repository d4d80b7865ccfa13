"""Parameter estimation and uncertainty quantification for compartmental models of alcohol use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from drinkfit.analysis.analyze import Analysis as Analysis
    from drinkfit.analysis.analyze import analyze as analyze
    from drinkfit.analysis.bifurcate import Bifurcation as Bifurcation
    from drinkfit.analysis.bifurcate import bifurcate as bifurcate
    from drinkfit.analysis.sweeps import sweep as sweep
    from drinkfit.analysis.threshold import r0 as r0
    from drinkfit.assessment.backtest import Backtest as Backtest
    from drinkfit.assessment.backtest import backtest as backtest
    from drinkfit.assessment.calibrate import Calibration as Calibration
    from drinkfit.assessment.calibrate import calibrate as calibrate
    from drinkfit.assessment.checks import Checks as Checks
    from drinkfit.assessment.checks import check as check
    from drinkfit.assessment.compare import compare as compare
    from drinkfit.assessment.identify import Identification as Identification
    from drinkfit.assessment.identify import identify as identify
    from drinkfit.batch import Executor as Executor
    from drinkfit.errors import DrinkfitError as DrinkfitError
    from drinkfit.errors import DrinkfitWarning as DrinkfitWarning
    from drinkfit.errors import InputError as InputError
    from drinkfit.errors import SolveError as SolveError
    from drinkfit.inference.estimate import Estimate as Estimate
    from drinkfit.inference.estimate import estimate as estimate
    from drinkfit.inference.op import ode as ode
    from drinkfit.inference.profile import Profile as Profile
    from drinkfit.inference.profile import profile as profile
    from drinkfit.inference.pymc_model import pymc_model as pymc_model
    from drinkfit.inference.run import Run as Run
    from drinkfit.inference.starter import starter_study as starter_study
    from drinkfit.inference.storage import load_run as load_run
    from drinkfit.inference.study import Study as Study
    from drinkfit.inference.study import load_study as load_study
    from drinkfit.model.model import Model as Model
    from drinkfit.model.model import load_model as load_model
    from drinkfit.reporting.assessments import plot_backtest as plot_backtest
    from drinkfit.reporting.assessments import plot_calibration as plot_calibration
    from drinkfit.reporting.assessments import plot_profile as plot_profile
    from drinkfit.reporting.diagrams import plot_bifurcation as plot_bifurcation
    from drinkfit.reporting.diagrams import plot_curves as plot_curves
    from drinkfit.reporting.diagrams import plot_r0 as plot_r0
    from drinkfit.reporting.ensembles import plot_bands as plot_bands
    from drinkfit.reporting.ensembles import plot_extinction as plot_extinction
    from drinkfit.reporting.ensembles import plot_histogram as plot_histogram
    from drinkfit.reporting.ensembles import plot_summary as plot_summary
    from drinkfit.reporting.indices import plot_indices as plot_indices
    from drinkfit.reporting.indices import plot_scatter as plot_scatter
    from drinkfit.reporting.models import describe_model as describe_model
    from drinkfit.reporting.models import list_models as list_models
    from drinkfit.reporting.plots import plot_fit as plot_fit
    from drinkfit.reporting.plots import plot_groups as plot_groups
    from drinkfit.reporting.plots import plot_parameters as plot_parameters
    from drinkfit.reporting.plots import plot_r0_curve as plot_r0_curve
    from drinkfit.reporting.reproduction import reproduce as reproduce
    from drinkfit.reporting.tables import format_table as format_table
    from drinkfit.runs import demo as demo
    from drinkfit.runs import demo_study as demo_study
    from drinkfit.runs import fit as fit
    from drinkfit.runs import save_run as save_run
    from drinkfit.sensitivity.chance import network_sensitivity as network_sensitivity
    from drinkfit.sensitivity.chance import stochastic_sensitivity as stochastic_sensitivity
    from drinkfit.sensitivity.local import local_sensitivity as local_sensitivity
    from drinkfit.sensitivity.posterior import posterior_sensitivity as posterior_sensitivity
    from drinkfit.sensitivity.posterior import probabilities as probabilities
    from drinkfit.sensitivity.result import Sensitivity as Sensitivity
    from drinkfit.sensitivity.sampled import global_sensitivity as global_sensitivity
    from drinkfit.simulation import simulate as simulate
    from drinkfit.solve.simulate import compare_steps as compare_steps
    from drinkfit.solve.solver import Solution as Solution
    from drinkfit.solve.solver import Solver as Solver
    from drinkfit.stochastic.edges import read_edges as read_edges
    from drinkfit.stochastic.gillespie import ensemble as ensemble
    from drinkfit.stochastic.network import network as network
    from drinkfit.stochastic.result import Ensemble as Ensemble
    from drinkfit.surveys.read import read_survey as read_survey
    from drinkfit.surveys.survey import Survey as Survey
    from drinkfit.surveys.synth import synth as synth

# Each name is imported on first use, so that `import drinkfit` loads neither PyMC nor Matplotlib.
_MODULES = {
    "global_sensitivity": "sensitivity.sampled",
    "posterior_sensitivity": "sensitivity.posterior",
    "probabilities": "sensitivity.posterior",
    "Sensitivity": "sensitivity.result",
    "plot_scatter": "reporting.indices",
    "Analysis": "analysis.analyze",
    "analyze": "analysis.analyze",
    "Bifurcation": "analysis.bifurcate",
    "bifurcate": "analysis.bifurcate",
    "sweep": "analysis.sweeps",
    "local_sensitivity": "sensitivity.local",
    "compare_steps": "solve.simulate",
    "plot_bifurcation": "reporting.diagrams",
    "plot_curves": "reporting.diagrams",
    "plot_indices": "reporting.indices",
    "plot_r0": "reporting.diagrams",
    "reproduce": "reporting.reproduction",
    "r0": "analysis.threshold",
    "DrinkfitError": "errors",
    "DrinkfitWarning": "errors",
    "InputError": "errors",
    "SolveError": "errors",
    "ode": "inference.op",
    "pymc_model": "inference.pymc_model",
    "Run": "inference.run",
    "load_run": "inference.storage",
    "Study": "inference.study",
    "load_study": "inference.study",
    "Model": "model.model",
    "load_model": "model.model",
    "describe_model": "reporting.models",
    "list_models": "reporting.models",
    "plot_fit": "reporting.plots",
    "plot_parameters": "reporting.plots",
    "format_table": "reporting.tables",
    "demo": "runs",
    "demo_study": "runs",
    "fit": "runs",
    "save_run": "runs",
    "simulate": "simulation",
    "Ensemble": "stochastic.result",
    "ensemble": "stochastic.gillespie",
    "network": "stochastic.network",
    "read_edges": "stochastic.edges",
    "stochastic_sensitivity": "sensitivity.chance",
    "network_sensitivity": "sensitivity.chance",
    "plot_bands": "reporting.ensembles",
    "plot_histogram": "reporting.ensembles",
    "plot_extinction": "reporting.ensembles",
    "plot_summary": "reporting.ensembles",
    "Solution": "solve.solver",
    "Solver": "solve.solver",
    "read_survey": "surveys.read",
    "Survey": "surveys.survey",
    "synth": "surveys.synth",
    "plot_groups": "reporting.plots",
    "plot_r0_curve": "reporting.plots",
    "starter_study": "inference.starter",
    "Executor": "batch",
    "identify": "assessment.identify",
    "Identification": "assessment.identify",
    "check": "assessment.checks",
    "Checks": "assessment.checks",
    "compare": "assessment.compare",
    "backtest": "assessment.backtest",
    "Backtest": "assessment.backtest",
    "calibrate": "assessment.calibrate",
    "Calibration": "assessment.calibrate",
    "estimate": "inference.estimate",
    "Estimate": "inference.estimate",
    "profile": "inference.profile",
    "Profile": "inference.profile",
    "plot_profile": "reporting.assessments",
    "plot_backtest": "reporting.assessments",
    "plot_calibration": "reporting.assessments",
}
if not TYPE_CHECKING:  # type checkers take the public names from the imports above
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'drinkfit' has no attribute '{name}'")
    return getattr(import_module(f"drinkfit.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_MODULES)
