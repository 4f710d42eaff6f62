"""Resampling a model to even steps of elevation, for the formats that need them."""

import numpy as np

from tomography.models.grid import GridModel

_MAX_ROWS = 2000


def resample_to_elevations(model: GridModel) -> tuple[np.ndarray, np.ndarray]:
    """Elevations from the top down, and the velocity ``[column, elevation]``; NaN in the air."""
    mesh = model.mesh
    ground = mesh.ground(mesh.columns).ravel()
    height = np.ptp(ground) + mesh.depths[-1]
    step = float(f"{np.clip(max(mesh.depths[1] / 2, height / _MAX_ROWS), 1e-3, 30):.1g}")
    z = step * (np.ceil(ground.max() / step) - np.arange(height // step + 2))
    columns = zip(ground, (1 / model.velocity).reshape(len(mesh.depths), -1).T, strict=True)
    return z, 1 / np.array([np.interp(top - z, mesh.depths, s, np.nan) for top, s in columns])
