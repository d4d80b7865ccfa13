"""A run's draws as a NetCDF file."""

from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import xarray as xr


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Write by xarray's conventions. Its own writer imports Dask where that is installed, which outlasts a fit."""
    with h5netcdf.File(path, "w") as file:
        for name, node in tree.children.items():
            group, data = file.create_group(name), node.to_dataset()
            group.dimensions = dict(data.sizes)
            for label, variable in data.variables.items():
                values, attributes = variable.to_numpy(), {}
                if values.dtype.kind == "b":
                    values, attributes = values.astype(np.int8), {"dtype": "bool"}
                elif values.dtype.kind in "UO":
                    values = values.astype(h5py.string_dtype())
                if label in data.data_vars and (labels := [str(c) for c in data[label].coords if c not in data.dims]):
                    attributes["coordinates"] = " ".join(labels)
                group.create_variable(label, variable.dims, values.dtype, data=values).attrs.update(attributes)


def read_tree(path: Path) -> xr.DataTree:
    """Read a file into memory, and close it."""
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        return opened.load()
