"""nutpie's NUTS on a compiled density.

Only nutpie's compiled core is loaded. Its Python layer imports ArviZ and Matplotlib, which takes longer than most fits.
"""

import contextlib
import importlib.machinery
import importlib.util
import inspect
import sys
from functools import cache
from typing import Any

import numpy as np

from drinkfit.base.monitor import Monitor
from drinkfit.base.threads import threaded
from drinkfit.compiler.cache import c_function
from drinkfit.posterior import kernel
from drinkfit.posterior.density import Density
from drinkfit.sampling.chains import Trace

# By PyMC's names, the statistics that a run keeps.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "lp": "logp",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
}
_MAX_THREADS = 32
_LEAST_DRAWS = 8  # a chain makes this many, however late it is


@cache
def _core() -> Any:
    name = "nutpie._lib"
    if name not in sys.modules:
        package = importlib.util.find_spec("nutpie")
        spec = package and importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if not (spec and spec.loader):
            return importlib.import_module(name)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def run_nuts(
    density: Density,
    starts: np.ndarray,
    rng: np.random.Generator,
    monitor: Monitor,
    *,
    tune: int,
    draws: int,
    target_accept: float,
    max_depth: int = 10,
) -> tuple[Trace, bool]:
    """Run a chain from each start, (chains, size). Return the draws, and whether they come after the warm-up.

    If the time runs out the chains are shorter. If it does so in the warm-up, they are the later half of that.
    """
    options = {"num_tune": tune, "num_draws": draws, "target_accept": target_accept, "maxdepth": max_depth}
    seeds = rng.integers(2**63, size=len(starts)).tolist()
    expand, core = c_function(kernel.expand, kernel.EXPAND), _core()

    def chain(place: int, halt: np.ndarray) -> dict[str, np.ndarray]:
        done = 0

        def report(text: str) -> None:
            nonlocal done
            monitor.advance(int(text) - done)
            done = int(text)

        sampler = _start(core, density, expand, starts[place], seeds[place], options, report)
        while not _has_ended(sampler):
            if halt[0] or (done >= _LEAST_DRAWS and not monitor.has_time()):
                sampler.abort()  # after which the chain no longer reads the density's arrays
                break
        (points,), (statistics,) = sampler.take_results().get_arrow_trace()
        found = {name: _column(statistics, theirs) for name, theirs in STATISTICS.items()}
        return {"point": _column(points, "point").reshape(-1, starts.shape[1]), **found}

    # All chains advance together, so that they are about equally long if the time runs out.
    found = threaded(chain, range(len(starts)), min(len(starts), _MAX_THREADS))
    length = min(len(one["point"]) for one in found)
    is_tuned = length >= tune + 4
    kept = slice(tune if is_tuned else length // 2, length)
    return {name: np.array([one[name][kept] for one in found]) for name in found[0]}, is_tuned


def _has_ended(sampler: Any) -> bool:
    with contextlib.suppress(TimeoutError):
        sampler.wait(0.1)
        return True
    return False


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)


def _start(
    core: Any, density: Density, expand: Any, start: np.ndarray, seed: int, options: dict[str, Any], report: Any
) -> Any:
    """Start one chain. nutpie does not say which chain it is starting, so each has a sampler of its own."""
    size, data = len(start), density.table.ctypes.data
    settings, options = core.PyNutsSettings.LowRank(seed), options | {"num_chains": 1}
    if hasattr(settings, "update"):
        settings.update(options)
    else:  # nutpie 0.16.8, the last for Python 3.11
        for name, value in options.items():
            setattr(settings, name, value)
    dimensions: dict[str, int] = {}  # nutpie fills these in
    model = core.PyMcModel(
        core.LogpFunc(density.function.address, data, density),
        core.ExpandFunc(size, size, expand.address, data, density),
        core.PyVariable.new_variables(["point"], ["float64"], [(size,)], dimensions, {}),
        *(size, dimensions, {}, lambda _: start.copy(), None),
    )
    shown = core.ProgressType.template_callback(200, "{{ total_finished_draws }}", 1, report)
    callback = (None, 200) if "extra_callback" in inspect.signature(core.PySampler.from_pymc).parameters else ()
    return core.PySampler.from_pymc(settings, 1, model, shown, *callback, core.PyStorage.arrow())
