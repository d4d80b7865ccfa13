"""Whether the files of a run folder belong together."""

import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import scalars

# A run's own groups of draws. A user may add others, or save the file again with another program.
_GROUPS = ("posterior", "sample_stats", "log_likelihood", "posterior_predictive", "prior", "observed_data")


class MismatchError(ValueError):
    """A file can be read, but does not hold what was saved."""


def of_arrays(arrays: Iterable[Any]) -> int:
    """Return a checksum of numbers, whatever their type and their order in memory."""
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array, "<f8").reshape(-1).data, total)
    return total


def of_draws(tree: xr.DataTree) -> int:
    """Return a checksum of what posterior.nc holds."""
    return of_arrays(tree[group][name] for group in _GROUPS for name in sorted(map(str, tree[group].data_vars)))


def of_text(text: str) -> int:
    """Return a checksum that the ends of lines do not change."""
    return zlib.crc32("\n".join(text.strip().splitlines()).encode())


def of_record(record: Mapping[str, Any]) -> int:
    """Return a checksum of JSON that its layout does not change, nor 1 written for 1.0."""
    return of_text(json.dumps(json.loads(json.dumps(record), parse_int=float), sort_keys=True))


def check_summary(run: Run) -> None:
    """Refuse a summary that is not of the run's draws. This needs no checksum, which formats 1 and 2 lack."""
    draws = scalars(run.posterior)
    if list(run.summary["parameter"]) != list(draws):
        raise MismatchError("its parameters are not those of posterior.nc")
    for x, mean in zip(draws.values(), run.summary["mean"], strict=True):
        if np.isfinite(x).all() and abs(x.mean() - mean) > 1e-6 * abs(x).max():
            raise MismatchError("its means are not those of posterior.nc")
