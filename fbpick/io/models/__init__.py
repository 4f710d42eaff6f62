"""Models on disk, in the format that the file's extension names."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import ModelSource, PathLike
from fbpick.io.files import require_file, require_suffix
from fbpick.io.grids import write_prj
from fbpick.io.models.lines import write_lines
from fbpick.io.models.netcdf import read_netcdf, write_netcdf
from fbpick.io.models.nodes import node_table, write_xyz
from fbpick.io.models.rayinvr import looks_like_layers, read_layers, write_layers
from fbpick.io.models.segy import write_model_segy
from fbpick.io.models.surfer import write_surfer
from fbpick.io.models.tables import model_of_table, read_model_table
from fbpick.io.models.vtk import write_vtk
from fbpick.io.records.hardpicks import is_hdf5
from fbpick.io.text import read_lines, write_table
from tomography.models.grid import GridModel
from tomography.models.layer_list import LayerList

_TABLES = (".csv", ".txt", ".tsv", ".dat", ".xyz")


def read_model(path: PathLike) -> GridModel:
    """Read a velocity model.

    Parameters
    ----------
    path : path
        A ``model.nc`` file written by fbpick, a results folder that holds one, a RAYINVR ``v.in``
        file, or a table with the columns ``x``, ``z`` (elevation), ``velocity`` (m/s) and, in 3-D,
        ``y``.

    Returns
    -------
    GridModel
        The model. Its arrays ``velocity`` (m/s), ``coverage`` (the length of ray at each node) and
        ``deviation`` (the standard deviation of the natural logarithm of velocity) are shaped
        ``[depth, x]`` in 2-D and ``[depth, y, x]`` in 3-D.

    Examples
    --------
    >>> fbpick.read_model("out").layer_velocity.mean(axis=1).round(-2)
    array([ 600., 2400.])
    """
    model = load_start(path)
    if isinstance(model, LayerList):
        raise InputError(
            f"{path}: this is a list of layers with no coordinates, so it can be used only as a "
            "starting model (--start) or with fbpick forward"
        )
    return model


def load_model(model: PathLike | GridModel) -> GridModel:
    """Return a model that is given as itself or by its path."""
    return model if isinstance(model, GridModel) else read_model(model)


def load_start(model: ModelSource) -> GridModel | LayerList:
    """Return a model, or a list of layers that still has to be put under a survey."""
    if isinstance(model, GridModel):
        return model
    if not isinstance(model, str | os.PathLike):
        return model_of_table(pd.DataFrame(model), "the model's table")
    path = Path(model)
    if path.is_dir():
        return read_netcdf(path / "model.nc")
    if _is_layers(path) or path.suffix == ".in":
        return read_layers(path)
    return read_model_table(path) if path.suffix.lower() in _TABLES else read_netcdf(path)


def is_model(path: PathLike) -> bool:
    """Whether a file begins as a model does."""
    with require_file(path).open("rb") as stream:
        return is_hdf5(stream.read(8)) or _is_layers(path)


def _is_layers(path: PathLike) -> bool:
    try:
        return looks_like_layers([line for line in read_lines(path, 1024) if line.strip()])
    except InputError:
        return False


def write_model(model: GridModel, path: PathLike) -> None:
    """Write a model. Only NetCDF holds it whole; the other formats are for other programs."""
    suffix = require_suffix(path, _WRITERS, "models")
    _WRITERS[suffix](model, path)
    if suffix in (".csv", ".xyz"):
        write_prj(model.frame.crs, path)


_WRITERS: dict[str, Callable[[GridModel, PathLike], None]] = {
    ".nc": write_netcdf,
    ".csv": lambda model, path: write_table(node_table(model), path),
    ".xyz": write_xyz,
    ".vtk": write_vtk,
    ".grd": write_surfer,
    ".dxf": write_lines,
    ".geojson": write_lines,
    ".in": write_layers,
    ".sgy": write_model_segy,
    ".segy": write_model_segy,
}
