"""Everything that differs between the supported versions of PyMC, PyTensor, ArviZ and nutpie."""

import dataclasses
import inspect
import warnings
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import
    import arviz


def as_arviz(tree: xr.DataTree) -> Any:
    """Return what the installed ArviZ works on: InferenceData before 1.0, the DataTree itself after."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})
    return tree


def smoothed_weights(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the normalised, Pareto-smoothed log-weights that leave out each row of (units, draws), and each k."""
    if arviz.__version__.startswith("0."):
        return arviz.psislw(-log_likelihood, efficiency)
    from arviz_stats.base import array_stats

    return array_stats.psislw(log_likelihood, efficiency)


def group(trace: Any, name: str) -> xr.Dataset:
    """Return one group of an InferenceData or a DataTree."""
    node = trace[name]
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


def gradient_method() -> str:
    """Return the name of the method that gives an Op its gradient."""
    from pytensor.graph.op import Op

    return "pullback" if hasattr(Op, "pullback") else "L_op"


def nutpie_model(density: Any, expand: Any, data: np.ndarray, pool: np.ndarray) -> Any:
    """Wrap two C functions for nutpie, with starts from a pool. Its draws are one variable, `point`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    dimension = pool.shape[1]
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields = {
        "compiled_logp_func": density,
        "compiled_expand_func": expand,
        "user_data": data,
        "initial_point_func": lambda seed: pool[seed % len(pool)].copy(),
        "n_expanded": dimension,
        "shape_info": (["point"], [slice(0, dimension)], [(dimension,)]),
        "dims": {},
        "_n_dim": dimension,
        "_shapes": {"point": (dimension,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**unused | fields)


def low_rank_option() -> dict[str, Any]:
    """Return the keyword that makes nutpie adapt to correlations."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
