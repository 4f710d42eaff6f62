"""Models that people type or export: velocities at points, or a list of layers."""

import numpy as np
import pandas as pd
from scipy.spatial import QhullError

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.text import read_numbers, read_table, refuse_rows
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.models.grid import GridModel
from tomography.models.layer_list import LayerList
from tomography.rays.lattice import spacing_for
from tomography.utils.arrays import median_spacing, unique_rows

_NUMBERS = ("x", "y", "z", "velocity", "velocity_std", "coverage", "thickness", "base", "base_m")
_MAX_COLUMNS, _MAX_ROWS = {2: 2000, 3: 150}, 300
# Positions that agree to this many decimals of a metre are the same.
_DECIMALS = 2


def read_model_table(path: PathLike) -> GridModel | LayerList:
    """Read a table with a ``velocity`` column, or bare columns of x, (y,) z and velocity."""
    if str(path).lower().endswith(".xyz"):
        table = read_numbers(path)
        if table.shape[1] not in (3, 4):
            raise InputError(f"{path}: its columns must be x, z and velocity, or x, y, z, velocity")
        table.columns = ["x", *["y"] * (table.shape[1] - 3), "z", "velocity"]
    else:
        table = read_table(path, ["velocity"], _NUMBERS)
    return model_of_table(table, path)


def model_of_table(table: pd.DataFrame, name: PathLike) -> GridModel | LayerList:
    """The model of a table of points, or of one with a row for each layer from the top."""
    if "velocity" not in table:
        raise InputError(f"{name}: the table lacks the column velocity")
    # A blank velocity stands for air, or for ground that the model does not reach.
    table = table[table["velocity"].notna() | ("x" not in table)]
    refuse_rows(name, ~(table["velocity"] > 0), "velocity must be a positive number")
    if not table["velocity"].max() >= 20:
        raise InputError(
            f"{name}: velocities must be in m/s, but these are all below 20; are they in km/s?"
        )
    if {"x", "z"} <= set(table):
        return _model_of_points(table, name)
    depths = [column for column in ("thickness", "base", "base_m") if column in table]
    if "x" in table or not depths:
        raise InputError(
            f"{name}: a model needs the columns x, z (elevation) and velocity, or else thickness "
            "and velocity for a list of layers"
        )
    if len(table) < 2:
        raise InputError(f"{name}: a list of layers needs at least two rows")
    given = table[depths[0]].iloc[:-1]
    bases = given.cumsum() if depths[0] == "thickness" else given
    refuse_rows(name, ~(bases > bases.shift(fill_value=0)), "this layer needs a positive thickness")
    return LayerList(table["velocity"].to_numpy(float), bases.to_numpy(float))


def _model_of_points(table: pd.DataFrame, name: PathLike) -> GridModel:
    """Interpolate in depth below the top of the points, which keeps a draped grid as it is."""
    positions = table.reindex(columns=["x", "y", "z"], fill_value=0.0)
    refuse_rows(name, positions.isna().any(axis=1), "a coordinate is blank")
    points = positions.to_numpy(float)
    if np.ptp(points[:, :2], axis=0).max() == 0 or np.ptp(points[:, 2]) == 0:
        raise InputError(
            f"{name}: a model needs points at several horizontal positions and at several depths"
        )
    frame = Frame.around(points, points)
    local = frame.to_local(points)
    places, column = unique_rows(local[:, :-1].round(_DECIMALS))
    in_columns = len(places) <= len(local) / 2
    spread = np.ptp(local, axis=0)
    if in_columns:
        step = median_spacing(places)
    else:
        step = (spread.prod() / len(local)) ** (1 / frame.ndim)
        column = unique_rows(np.floor(local[:, :-1] / (2 * step)))[1]
    ground = Topography(local[pd.Series(local[:, -1]).groupby(column).idxmax()])
    depth = ground.depth_of(local).clip(0)
    slower_below = np.corrcoef(depth, table["velocity"])[0, 1] < -0.5
    if slower_below and local[:, -1].min() >= 0 and ground.points[:, -1].std() == 0:
        raise InputError(f"{name}: z must be elevation, positive up, and here it looks like depth")

    counts = np.clip((spread[:-1] / step).round().astype(int), 1, _MAX_COLUMNS[frame.ndim]) + 1
    axes = tuple(map(np.linspace, local.min(axis=0), local.max(axis=0), counts))
    row = pd.Series(depth).groupby(column).rank("first")
    rows = pd.Series(depth).groupby(row).agg(["mean", "std"])
    regular = in_columns and len(rows) <= _MAX_ROWS and (rows["std"] < 10.0**-_DECIMALS).all()
    depths = np.unique(rows["mean"]) if regular else np.linspace(0, depth.max(), _MAX_ROWS // 3)
    mesh = Mesh(ground, depths - depths[0], axes)

    given = table.reindex(columns=["velocity", "velocity_std", "coverage"]).fillna(0)
    velocity, velocity_std, ray_length = given.to_numpy(float).T
    values = np.column_stack([1 / velocity, velocity_std / velocity, ray_length])
    known = np.column_stack([local[:, :-1], depth])
    horizontal = mesh.nodes[..., :-1].reshape(mesh.size, -1)
    nodes = np.column_stack([horizontal, mesh.by_row(mesh.depths).ravel()])
    from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

    found = NearestNDInterpolator(known, values)(nodes)
    if not (regular and len(local) == mesh.size):
        try:
            linear = LinearNDInterpolator(known, values)(nodes)
        except QhullError as error:
            raise InputError(
                f"{name}: the points lie on one line, so no model can be interpolated from them"
            ) from error
        found = np.where(np.isnan(linear), found, linear)
    slowness, deviation, coverage = found.T.reshape(3, *mesh.shape)
    spacing = spacing_for(mesh, min(step / 3, depths[-1] / 40), 600_000)
    reach = np.full(mesh.shape[1:], mesh.depths[-1])
    return GridModel(frame, mesh, 1 / slowness, coverage, deviation, 0 * slowness, reach, spacing)
