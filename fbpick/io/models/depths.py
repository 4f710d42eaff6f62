"""Tables of the depth to each interface, and to given velocities."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.profiles import HIGH, LOW, MEDIAN


def surveyed(model: GridModel) -> np.ndarray:
    """Which columns have rays under them, leaving out the mesh's margin."""
    inner = np.pad(np.ones([max(n - 2, 0) for n in model.investigated.shape], bool), 1)
    return (model.investigated > 0) & (inner if inner.any() else True)


def interfaces_of(model: GridModel) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """From the top: each interface's depth at the columns, its deviation and the velocity below."""
    if not isinstance(model, LayeredModel):
        return []
    return list(zip(model.bases, model.base_deviation, model.layer_velocity[1:], strict=False))


def interface_table(model: GridModel) -> pd.DataFrame:
    """What ``interfaces.csv`` holds. It has no rows if the model has no interface."""
    parts = [
        _rows(model, {"interface": number}, depth, depth_std=std, velocity_below=velocity)
        for number, (depth, std, velocity) in enumerate(interfaces_of(model), 1)
    ]
    zeros = 0 * model.investigated
    header = _rows(model, {"interface": 0}, zeros, depth_std=zeros, velocity_below=zeros)[:0]
    table, chances = (
        pd.concat([header, *parts], ignore_index=True),
        getattr(model, "base_probability", None),
    )
    return table.assign(
        probability=np.nan if chances is None else chances[table["interface"] - 1].round(2)
    )


def contour_table(model: GridModel, velocities: Sequence[float]) -> pd.DataFrame:
    """What ``contours.csv`` holds. A depth is blank where the rays do not reach it."""
    parts = []
    for velocity in velocities:
        depth, least, most = contour_depths(model, velocity)
        parts.append(_rows(model, {"velocity": velocity}, depth, depth_min=least, depth_max=most))
    return pd.concat(parts, ignore_index=True)


def contour_depths(model: GridModel, velocity: float) -> np.ndarray:
    """The median depth to a velocity and the ends of its range, or NaN beyond the rays."""
    depths = model.depth_quantiles(velocity)[[MEDIAN, LOW, HIGH]]
    return np.where(np.isfinite(depths) & (model.investigated > 0), depths, np.nan)


def _rows(
    model: GridModel, key: dict[str, float], depth: np.ndarray, **more: np.ndarray
) -> pd.DataFrame:
    x, y, ground = np.moveaxis(model.positions[0], -1, 0)
    columns = {"x": x, "y": y, "z": ground - depth, "depth": depth, **more}
    shown = surveyed(model)
    table = pd.DataFrame(key | {name: values[shown].round(3) for name, values in columns.items()})
    return table.drop(columns="y") if model.frame.is_plain else table
