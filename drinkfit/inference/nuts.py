"""nutpie's NUTS on a compiled density.

Only nutpie's compiled core is loaded. Its Python layer imports ArviZ and Matplotlib, which takes longer than most fits.
"""

import contextlib
import importlib.machinery
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from drinkfit.inference import kernel
from drinkfit.inference.density import Density
from drinkfit.solve.cache import c_function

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
    density: Density, pools: np.ndarray, chains: int, seed: int, options: dict[str, Any], progress: bool
) -> dict[str, np.ndarray]:
    """Return `point` (chains, draws, size) and the statistics. The chains are shared between the pools of starts.

    nutpie does not say which chain it is starting, so each pool has a sampler of its own.
    """
    running = []
    with contextlib.ExitStack() as stack:
        display = _display(stack, chains * (options["num_tune"] + options["num_draws"])) if progress else None
        try:
            for place, pool in enumerate(pools):
                own = options | {"num_chains": len(range(place, chains, len(pools)))}
                running.append(_start(density, pool, seed + place, own, display and display(place)))
            for sampler in running:
                sampler.wait(None)
        except BaseException:  # such as Ctrl-C, after which no chain may go on reading the density's arrays
            for sampler in running:
                with contextlib.suppress(ValueError, RuntimeError):  # it has ended already
                    sampler.abort()
            raise
    traces = [pair for sampler in running for pair in zip(*sampler.take_results().get_arrow_trace(), strict=True)]
    found = {"point": np.array([_column(draws, "point").reshape(-1, pools.shape[-1]) for draws, _ in traces])}
    found |= {name: np.array([_column(stats, theirs) for _, stats in traces]) for name, theirs in STATISTICS.items()}
    return {name: values[:, options["num_tune"] :] for name, values in found.items()}


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)


def _start(density: Density, pool: np.ndarray, seed: int, options: dict[str, Any], report: Any) -> Any:
    core, size, data = _core(), pool.shape[1], density.table.ctypes.data
    settings = core.PyNutsSettings.LowRank(seed)
    if hasattr(settings, "update"):
        settings.update(options)
    else:  # nutpie 0.16.8, the last for Python 3.11
        for name, value in options.items():
            setattr(settings, name, value)
    expand = c_function(kernel.expand, kernel.EXPAND)
    dimensions: dict[str, int] = {}  # nutpie fills these in
    model = core.PyMcModel(
        core.LogpFunc(density.function.address, data, density),
        core.ExpandFunc(size, size, expand.address, data, density),
        core.PyVariable.new_variables(["point"], ["float64"], [(size,)], dimensions, {}),
        *(size, dimensions, {}, lambda seed: pool[seed % len(pool)].copy(), None),
    )
    cores = min(options["num_chains"], os.cpu_count() or 1)
    shown = (
        core.ProgressType.template_callback(200, "{{ total_finished_draws }}", cores, report)
        if report
        else core.ProgressType.none()
    )
    callback = (None, 200) if "extra_callback" in inspect.signature(core.PySampler.from_pymc).parameters else ()
    return core.PySampler.from_pymc(settings, cores, model, shown, *callback, core.PyStorage.arrow())


def _display(stack: contextlib.ExitStack, total: int) -> Callable[[int], Callable[[str], None]]:
    """Show one bar for all samplers, until the stack closes. Return what makes each sampler's callback."""
    from rich.console import Console
    from rich.progress import Progress

    bar, done = stack.enter_context(Progress(console=Console(stderr=True), transient=True)), {}
    task = bar.add_task("Sampling", total=total)

    def report(place: int, text: str) -> None:
        done[place] = int(text)
        bar.update(task, completed=sum(done.values()))

    return lambda place: lambda text: report(place, text)
