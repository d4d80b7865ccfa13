"""Fitting and saving in one call: the layer that joins inference to the report."""

from pathlib import Path

from drinkfit.api.saving import Folder, save_somewhere
from drinkfit.base.activity import heeding_progress
from drinkfit.base.errors import warn
from drinkfit.base.seeds import choose_seed
from drinkfit.runs.destination import Destination
from drinkfit.runs.fit import extend_run, fit_study
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, expected_size, load_run
from drinkfit.sampling.settings import Settings
from drinkfit.study.study import Study, StudyLike, load_study


@heeding_progress
def fit(
    study: StudyLike,
    out: Folder | None = None,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    sampler: str = "auto",
    max_time: float | None = None,
    seed: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Sample a study's posterior.

    The default sampler chooses its method from a pilot run, and goes on until the checks of convergence pass.
    A fit that has not converged is still returned and saved, with a warning that says what to try.

    Args:
        study: A study or its file; or a run folder, to fit its study again.
        out: The run folder to write. Without one nothing is saved. If the folder is full or taken by the time
            the draws are finished, the run is saved elsewhere with a warning, and `run.folder` says where.
        draws: Draws kept from each chain.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains.
        target_accept: The acceptance rate that the steps are tuned to; nearer 1 means smaller ones. By default the
            sampler chooses.
        sampler: "auto"; or for one run of one method, "nutpie" (NUTS), "pymc" (PyMC's own NUTS) or "smc".
        max_time: Seconds after which sampling ends with the draws that it has. By default the first full set of
            draws is finished, and further attempts end after 600 seconds.
        seed: The same seed gives the same draws, unless the time runs out. By default a fresh one is recorded.
        report: Whether to write report.html in the folder.
        overwrite: Whether to replace a run that is already in the folder.
        progress: Whether to show progress on standard error.

    Returns:
        The run, with its `summary`, `diagnostics` and draws.

    Examples:
        >>> import drinkfit
        >>> survey = drinkfit.synth("sanchez2007", "0:20:2", observe={"heavy": "D/N"}, seed=1)
        >>> priors = {"beta": "LogNormal(mu=log(0.5), sigma=0.5)"}
        >>> study = drinkfit.Study(model="sanchez2007", data=survey, observe={"heavy": "D/N"}, priors=priors)
        >>> run = drinkfit.fit(study, seed=1, progress=False)
        >>> run.diagnostics.converged, list(run.summary["parameter"])
        (True, ['beta', 'R0'])
    """
    study = load_study(study)
    settings = Settings(draws, tune, chains, target_accept, sampler, choose_seed(seed), max_time)
    destination = _checked(out, overwrite, expected_size(study, settings))
    return _deliver(fit_study(study, settings, progress), destination, report)


@heeding_progress
def extend(
    run: RunLike,
    out: Folder | None = None,
    *,
    draws: int | None = None,
    max_time: float | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Make a run's chains longer, from where they stopped. Its own seed decides the new draws.

    Args:
        run: A run, or its folder.
        out: The run folder to write. By default a folder is updated in place, and a `Run` is not saved.
        draws: Draws to add to each chain, by the method that made the others. By default the chains are doubled, to
            at least 1,000 draws; if they then fail the checks, they become the pilot of the default sampler, whose
            draws replace them.
        max_time: Seconds after which sampling ends with the draws that it has.
        report: Whether to write report.html in the folder.
        overwrite: Whether to replace another run that is already in `out`.
        progress: Whether to show progress on standard error.

    Returns:
        The longer run.
    """
    earlier = load_run(run)
    if not isinstance(run, Run) and (out is None or Path(out).resolve() == Path(run).resolve()):
        out, overwrite = run, True
    destination = _checked(out, overwrite, earlier.tree.nbytes)
    return _deliver(extend_run(earlier, draws, max_time, progress), destination, report)


def _checked(out: Folder | None, overwrite: bool, size: int) -> Destination | None:
    return None if out is None else Destination.checked(Path(out), overwrite, size)


def _deliver(run: Run, destination: Destination | None, report: bool) -> Run:
    """Save a new run if it has a destination, and give its warnings."""
    if destination is not None:
        run = save_somewhere(run, destination, report)
    for note in (*run.study.cautions, *run.record["notes"]):
        warn(note)
    if not run.diagnostics.converged:
        warn(str(run.diagnostics))
    return run


def demo_study() -> Study:
    """Open the bundled study: `bhunu2012` on the US National Survey on Drug Use and Health.

    Returns:
        The study, with its data.
    """
    package = Path(__file__).parent.parent
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"  # a wheel, or a checkout
    return load_study(folder / "nsduh_study.toml")


@heeding_progress
def demo(
    out: Folder | None = None,
    *,
    seed: int = 1,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Fit the bundled study, with the defaults of `fit`.

    Args:
        out: The run folder to write. Without one nothing is saved.
        seed: The same seed gives the same draws.
        report: Whether to write report.html in the folder.
        overwrite: Whether to replace a run that is already in the folder.
        progress: Whether to show progress on standard error.

    Returns:
        The run.
    """
    return fit(demo_study(), out, seed=seed, report=report, overwrite=overwrite, progress=progress)
