"""Models as VTK structured grids."""

from __future__ import annotations

import numpy as np

from fbpick.core.types import PathLike
from fbpick.io.files import atomic_write
from fbpick.io.models.nodes import node_fields
from tomography.models.grid import GridModel


def write_vtk(model: GridModel, path: PathLike) -> None:
    """A structured grid in the legacy text layout, which ParaView and pyGIMLi read."""
    counts = (*model.mesh.shape[::-1], 1)[:3]
    with atomic_write(path) as scratch, scratch.open("w") as file:
        file.write("# vtk DataFile Version 3.0\nfbpick velocity model, m and m/s\nASCII\n")
        file.write(f"DATASET STRUCTURED_GRID\nDIMENSIONS {' '.join(map(str, counts))}\n")
        file.write(f"POINTS {model.mesh.size} double\n")
        np.savetxt(file, model.positions.reshape(-1, 3), "%.12g")
        file.write(f"POINT_DATA {model.mesh.size}\n")
        for name, values in node_fields(model).items():
            file.write(f"SCALARS {name} double 1\nLOOKUP_TABLE default\n")
            np.savetxt(file, values.ravel(), "%.8g")
