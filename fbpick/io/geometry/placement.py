"""What is learnt while a survey's stations are placed: its map grid, and what looks wrong."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.table import RECEIVER, SOURCE, looks_like_degrees
from fbpick.core.types import PathLike
from fbpick.io.grids import named_grid, project, require_true_scale


@dataclass
class Placement:
    """The state that the readers of geometry share.

    Attributes
    ----------
    crs : str or None
        The grid that the user named.
    unit : str
        The unit of the input's own positions.
    taped : bool or None
        Whether its distances follow the slope, or None if the user did not say.
    grid : str
        The grid of the positions, or empty if it is not known.
    """

    crs: str | None = None
    unit: str = "m"
    taped: bool | None = None
    grid: str = ""
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.grid = named_grid(self.crs)[0] if self.crs else self.grid

    def project(self, name: PathLike, degrees: np.ndarray) -> np.ndarray:
        """Map x and y of longitudes and latitudes. The first call chooses the grid for all."""
        xy, self.grid = project(name, degrees, self.grid or None)
        return xy

    def with_map_positions(self, name: PathLike, table: pd.DataFrame) -> pd.DataFrame:
        """Points with x and y from any longitude and latitude, unless they are on a named grid."""
        if "longitude" in table and "latitude" in table and not ("y" in table and self.crs):
            x, y = self.project(name, table[["longitude", "latitude"]].to_numpy()).T
            return table.assign(x=x, y=y)
        if "x" in table and "y" in table:
            cure = "name the columns longitude and latitude"
            refuse_degrees(name, table[["x", "y"]].to_numpy(), cure)
        return table

    def project_ends(self, name: PathLike, table: pd.DataFrame) -> None:
        """Project a table's sources and receivers, in place. A point at 0, 0 was never set."""
        columns = [*SOURCE[:2], *RECEIVER[:2]]
        degrees = table[columns].to_numpy(float, copy=True).reshape(-1, 2)
        degrees[~degrees.any(axis=1)] = np.nan
        known = np.isfinite(degrees).all(axis=1)
        if known.any():
            degrees[known] = self.project(name, degrees[known])
        table[columns] = degrees.reshape(-1, 4)

    def check_grid(self, name: PathLike, table: pd.DataFrame) -> None:
        """Raise if the grid that the user named distorts distances where the receivers are."""
        xy = table[RECEIVER[:2]].dropna().to_numpy()
        if self.crs and len(xy):
            require_true_scale(name, xy, self.grid)


def refuse_degrees(path: PathLike, points: np.ndarray, cure: str) -> None:
    """Raise if positions are longitude and latitude."""
    if looks_like_degrees(points):
        raise InputError(f"{path}: the coordinates look like longitude and latitude; {cure}")
