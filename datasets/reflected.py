"""Start models from a formula, and reflection picks from time fields on a fine regular grid."""

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from fbpick.core.table import POSITIONS
from tomography.eikonal.fields import time_fields
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.models.grid import GridModel


def flat_model(velocity, size, step):
    """``velocity(depth, [y,] x)`` under level ground; ``size`` is in the same order."""
    depths, *level = (np.arange(0, extent + step / 2, step) for extent in size)
    corners = np.stack(np.meshgrid(*[axis[[0, -1]] for axis in level[::-1]]), axis=-1)
    ground = Topography(np.pad(corners.reshape(-1, len(level)), [(0, 0), (0, 1)]))
    mesh = Mesh(ground, depths, tuple(level[::-1]))
    values = velocity(*np.meshgrid(*mesh.axes, indexing="ij")) + np.zeros(mesh.shape)
    nothing, reach = 0 * values, 0 * values[0] + depths[-1]
    return GridModel(Frame(len(size)), mesh, values, nothing, nothing, nothing, reach, step)


def picks_over(velocity, reflector, size, step, shots, receivers):
    """First arrivals, reflections from the depth ``reflector([y,] x)``, and where those bounce.

    Stations are rows of ``([y,] x)`` on the ground.
    """
    grid = np.meshgrid(*(np.arange(0, n + step / 2, step) for n in size), indexing="ij")
    slowness = (1 / velocity(*grid)).astype(np.float32)
    cells = np.pad(np.vstack([shots, receivers]), [(0, 0), (1, 0)]) / step
    at_source, count = map_coordinates(slowness, cells.T, order=1), len(shots)
    direct = time_fields(slowness, step, cells[:count], at_source[:count])
    first = [map_coordinates(field, cells[count:].T, order=1) for field in direct]
    surface = np.stack([reflector(*(axis[0] for axis in grid[1:])), *(a[0] for a in grid[1:])])
    slowness[grid[0] > surface[0] + 2 * step] *= 100
    points = surface.reshape(len(size), -1)
    down = [
        map_coordinates(field, points / step, order=1)
        for field in time_fields(slowness, step, cells, at_source)
    ]
    sums = [from_shot + np.array(down[count:]) for from_shot in down[:count]]
    ends = [np.repeat(shots, len(receivers), axis=0), np.tile(receivers, (count, 1))]
    table = pd.DataFrame(
        np.hstack([np.pad(end[:, ::-1], [(0, 0), (0, 4 - len(size))]) for end in ends]),
        columns=POSITIONS,
    )
    later = np.ravel([times.min(axis=1) for times in sums])
    both = [
        table.assign(time_s=np.ravel(first), phase=""),
        table.assign(time_s=later, phase="reflection"),
    ]
    return pd.concat(both, ignore_index=True), points.T[
        np.ravel([times.argmin(axis=1) for times in sums])
    ]
