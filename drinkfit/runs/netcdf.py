"""A run's draws as a NetCDF file."""

import io
from pathlib import Path

import h5py
import numpy as np
import xarray as xr


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Write NetCDF-4, which is HDF5 with dimension scales, by xarray's conventions.

    xarray's own writer takes a tenth of a whole fit, and more than a whole one where it finds Dask to import.
    """
    buffer = io.BytesIO()  # HDF5 itself may crash on a full disk
    with h5py.File(buffer, "w", track_order=True) as file:
        for name, node in tree.children.items():
            group, data = file.create_group(name, track_order=True), node.to_dataset()
            for label in map(str, dict.fromkeys([*data.dims, *data.variables])):
                values = data[label].to_numpy()
                kind = {"b": np.int8, "U": h5py.string_dtype(), "O": h5py.string_dtype()}.get(
                    values.dtype.kind, values.dtype
                )
                saved = group.create_dataset(label, data=values.astype(kind), track_order=True)
                if label in data.dims:
                    saved.make_scale(label)
                    continue
                for axis, dim in enumerate(data[label].dims):
                    saved.dims[axis].attach_scale(group[dim])
                if values.dtype.kind == "b":
                    saved.attrs["dtype"] = "bool"
                if label in data.data_vars and (labels := [str(c) for c in data[label].coords if c not in data.dims]):
                    saved.attrs["coordinates"] = " ".join(labels)
    path.write_bytes(buffer.getbuffer())


def read_tree(path: Path) -> xr.DataTree:
    """Read a file into memory, and close it."""
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        return opened.load()
