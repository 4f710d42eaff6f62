"""Models as tables with a row for each node: CSV and XYZ."""

import numpy as np
import pandas as pd

from fbpick.core.types import PathLike
from fbpick.io.writing import atomic_write
from tomography.models.grid import GridModel


def node_table(model: GridModel) -> pd.DataFrame:
    """One row per node, in the input's coordinates. A line along x has no y."""
    table = pd.DataFrame(model.positions.reshape(-1, 3).round(4), columns=["x", "y", "z"])
    for name, values in node_fields(model).items():
        table[name] = values.ravel().round(4 if model.velocity.min() > 10 else 9)
    return table.drop(columns="y") if model.frame.is_plain else table


def node_fields(model: GridModel) -> dict[str, np.ndarray]:
    """The arrays that are exported for each node, by name."""
    velocity_std = model.velocity * model.deviation
    return {"velocity": model.velocity, "coverage": model.coverage, "velocity_std": velocity_std}


def write_xyz(model: GridModel, path: PathLike) -> None:
    """Write the position and velocity of each node as bare columns."""
    with atomic_write(path) as scratch:
        np.savetxt(scratch, node_table(model).loc[:, :"velocity"], "%.12g")
