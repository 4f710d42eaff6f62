"""Models as VTK grids."""

import numpy as np

from fbpick.core.types import PathLike
from fbpick.io.models.nodes import node_fields
from fbpick.io.writing import atomic_write
from tomography.models.grid import GridModel

# By the number of dimensions: VTK's code for a quadrilateral or a hexahedron, and its corners.
_CELLS: dict[int, tuple[int, list[tuple[int, ...]]]] = {
    2: (9, [(1, 0), (1, 1), (0, 1), (0, 0)]),
    3: (12, [(k, j, i) for k in (1, 0) for j, i in ((0, 0), (0, 1), (1, 1), (1, 0))]),
}


def write_vtk(model: GridModel, path: PathLike) -> None:
    """An unstructured grid in the legacy text layout. pyGIMLi misreads a structured one."""
    nodes = np.arange(model.mesh.size).reshape(model.mesh.shape)
    kind, corners = _CELLS[nodes.ndim]
    cells = np.column_stack(
        [nodes[tuple(slice(c, c - 1 or None) for c in corner)].ravel() for corner in corners]
    )
    title = f"fbpick velocity model, m and m/s {model.frame.crs}".strip()[:255]
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"# vtk DataFile Version 3.0\n{title}\nASCII\nDATASET UNSTRUCTURED_GRID\n")
        file.write(f"POINTS {model.mesh.size} double\n")
        np.savetxt(file, model.positions.reshape(-1, 3), "%.12g")
        file.write(f"CELLS {len(cells)} {cells.size + len(cells)}\n")
        np.savetxt(file, np.insert(cells, 0, len(corners), axis=1), "%d")
        file.write(f"CELL_TYPES {len(cells)}\n" + f"{kind}\n" * len(cells))
        file.write(f"POINT_DATA {model.mesh.size}\n")
        for name, values in node_fields(model).items():
            file.write(f"SCALARS {name} double 1\nLOOKUP_TABLE default\n")
            np.savetxt(file, values.ravel(), "%.8g")
