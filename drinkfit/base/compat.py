"""Everything that differs between the supported versions of PyMC, PyTensor and ArviZ."""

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
