"""Sections as Surfer grids."""

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.models.rasters import resample_to_elevations
from fbpick.io.writing import atomic_write
from tomography.models.grid import GridModel

_SURFER_BLANK = 1.70141e38


def write_surfer(model: GridModel, path: PathLike) -> None:
    """A section as a Surfer 6 text grid, blanked in the air and below the rays."""
    if model.frame.ndim != 2:
        raise InputError(f"{path}: a Surfer grid holds one section; write a 3-D model as .vtk")
    mesh, (z, velocity) = model.mesh, resample_to_elevations(model)
    velocity[z < (mesh.ground(mesh.columns) - model.investigated)[:, None]] = np.nan
    ranges = [mesh.level[0][[0, -1]], z[[-1, 0]], np.nanquantile(velocity, [0, 1])]
    lines = ["DSAA", f"{len(velocity)} {len(z)}", *(f"{a:.12g} {b:.12g}" for a, b in ranges)]
    rows = np.nan_to_num(velocity.T[::-1], nan=_SURFER_BLANK)
    with atomic_write(path) as scratch:
        np.savetxt(scratch, rows, "%.7g", header="\n".join(lines), comments="")
