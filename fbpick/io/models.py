"""Models on disk, in the format that the file's extension names."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike, atomic, existing
from fbpick.io.hardpicks import is_hdf5
from fbpick.io.netcdf import read_netcdf, write_netcdf
from fbpick.io.rasters import write_model_segy, write_surfer
from fbpick.io.rayinvr_model import looks_like_layers, read_layers, write_layers
from fbpick.io.text import read_lines, write_table
from tomography.models.grid import GridModel


def read_model(path: PathLike) -> GridModel:
    """Read ``model.nc``, the one in a folder of results, or RAYINVR's ``v.in``."""
    path = Path(path)
    if path.is_dir():
        return read_netcdf(path / "model.nc")
    return read_layers(path) if _is_layers(path) or path.suffix == ".in" else read_netcdf(path)


def is_model(path: PathLike) -> bool:
    """Whether a file begins as a model does."""
    with existing(path).open("rb") as stream:
        return is_hdf5(stream.read(8)) or _is_layers(path)


def _is_layers(path: PathLike) -> bool:
    try:
        return looks_like_layers([line for line in read_lines(path, 1024) if line.strip()])
    except InputError:
        return False


def write_model(model: GridModel, path: PathLike) -> None:
    """Write a model. Only NetCDF holds it whole; the other formats are for other programs."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: models are written as {', '.join(_WRITERS)}")
    _WRITERS[suffix](model, path)


def node_table(model: GridModel) -> pd.DataFrame:
    """A row a node, in the input's coordinates. A line along x has no y."""
    table = pd.DataFrame(model.positions.reshape(-1, 3).round(4), columns=["x", "y", "z"])
    for name, values in _fields(model).items():
        table[name] = values.ravel().round(4 if model.velocity.min() > 10 else 9)
    return table.drop(columns="y") if model.frame.is_plain else table


def _fields(model: GridModel) -> dict[str, np.ndarray]:
    spread = model.velocity * model.deviation
    return {"velocity": model.velocity, "coverage": model.coverage, "velocity_std": spread}


def _write_xyz(model: GridModel, path: PathLike) -> None:
    with atomic(path) as scratch:
        np.savetxt(scratch, node_table(model).loc[:, :"velocity"], "%.12g")


def _write_vtk(model: GridModel, path: PathLike) -> None:
    """A structured grid in the legacy text layout, which ParaView and pyGIMLi read."""
    counts = (*model.mesh.shape[::-1], 1)[:3]
    with atomic(path) as scratch, scratch.open("w") as file:
        file.write("# vtk DataFile Version 3.0\nfbpick velocity model, m and m/s\nASCII\n")
        file.write(f"DATASET STRUCTURED_GRID\nDIMENSIONS {' '.join(map(str, counts))}\n")
        file.write(f"POINTS {model.mesh.size} double\n")
        np.savetxt(file, model.positions.reshape(-1, 3), "%.12g")
        file.write(f"POINT_DATA {model.mesh.size}\n")
        for name, values in _fields(model).items():
            file.write(f"SCALARS {name} double 1\nLOOKUP_TABLE default\n")
            np.savetxt(file, values.ravel(), "%.8g")


_WRITERS: dict[str, Callable[[GridModel, PathLike], None]] = {
    ".nc": write_netcdf,
    ".csv": lambda model, path: write_table(node_table(model), path),
    ".xyz": _write_xyz,
    ".vtk": _write_vtk,
    ".grd": write_surfer,
    ".in": write_layers,
    ".sgy": write_model_segy,
    ".segy": write_model_segy,
}
