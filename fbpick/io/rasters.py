"""Models resampled to even steps of elevation: Surfer grids and SEG-Y."""

from __future__ import annotations

import numpy as np

from fbpick.errors import InputError
from fbpick.io.files import PathLike, atomic
from fbpick.io.sections import write_section
from tomography.models.grid import GridModel

_SURFER_BLANK = 1.70141e38
_MOST_ROWS = 2000


def resampled(model: GridModel) -> tuple[np.ndarray, np.ndarray]:
    """Elevations from the top down, and the velocity ``[column, elevation]``; NaN in the air."""
    mesh = model.mesh
    ground = mesh.ground(mesh.columns).ravel()
    height = np.ptp(ground) + mesh.depths[-1]
    step = float(f"{np.clip(max(mesh.depths[1] / 2, height / _MOST_ROWS), 1e-3, 30):.1g}")
    z = step * (np.ceil(ground.max() / step) - np.arange(height // step + 2))
    columns = zip(ground, (1 / model.velocity).reshape(len(mesh.depths), -1).T, strict=True)
    return z, 1 / np.array([np.interp(top - z, mesh.depths, s, np.nan) for top, s in columns])


def write_surfer(model: GridModel, path: PathLike) -> None:
    """A section as a Surfer 6 text grid, blanked in the air and below the rays."""
    if model.frame.ndim != 2:
        raise InputError(f"{path}: a Surfer grid holds one section; write a 3-D model as .vtk")
    mesh, (z, velocity) = model.mesh, resampled(model)
    velocity[z < (mesh.ground(mesh.columns) - model.investigated)[:, None]] = np.nan
    ranges = [mesh.level[0][[0, -1]], z[[-1, 0]], np.nanquantile(velocity, [0, 1])]
    lines = ["DSAA", f"{len(velocity)} {len(z)}", *(f"{a:.12g} {b:.12g}" for a, b in ranges)]
    rows = np.nan_to_num(velocity.T[::-1], nan=_SURFER_BLANK)
    with atomic(path) as scratch:
        np.savetxt(scratch, rows, "%.7g", header="\n".join(lines), comments="")


def write_model_segy(model: GridModel, path: PathLike) -> None:
    """A trace of velocities for each column, with 0 in the air. The interval is in millimetres."""
    z, velocity = resampled(model)
    title = "VELOCITY MODEL IN M/S FROM FBPICK. 0 IS AIR."
    write_section(path, title, velocity, z, model.positions[0])
