"""The mesh, the lattice and the prior, all from the picks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomography.errors import DataError
from tomography.grid.start import turning_profile
from tomography.inversion.problem import Prior
from tomography.models.grid import GridModel
from tomography.models.layout import Layout
from tomography.models.mesh import Mesh, covering, graded
from tomography.rays.lattice import Lattice, spacing_for
from tomography.settings import Settings
from tomography.times import Times

MOST_NODES = 2_000_000
# Default meshes have at most this many columns, on a line and over an area.
_COLUMNS = {2: 250, 3: 1600}
# Default lattices have at most this many nodes, and this many times the number of fields.
_LATTICE_NODES = 600_000
_LATTICE_WORK = 2.5e7
_LARGEST_GAP = 20
# The ground is mostly layered, so it may change faster downwards than sideways.
_VERTICAL = 0.25
# Of log slowness about the start: wide enough to matter only where no ray goes.
_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Design:
    """Where the unknowns lie, and what is believed of their log slowness."""

    lattice: Lattice
    prior: Prior
    vertical: float

    @property
    def chosen(self) -> dict[str, float | str]:
        """The settings that this design amounts to."""
        mesh = self.lattice.mesh
        return {
            "dimensions": len(mesh.shape),
            "cell": float(mesh.level[0][1] - mesh.level[0][0]),
            "depth": float(mesh.depths[-1]),
            "vertical": self.vertical,
            "min_velocity": float(np.exp(-self.prior.upper[0])),
            "max_velocity": float(np.exp(-self.prior.lower[0])),
        }


def design(times: Times, settings: Settings, start: GridModel | None = None) -> Design:
    """Lay out an inversion. It starts from ``start``, or else from the best 1-D model."""
    layout = times.layout
    if layout.in_boreholes or settings.straight or settings.solver == "fbp":
        apart = (layout.offsets > 0) & (times.observed > 0)
        usual = np.median(times.observed[apart] / layout.offsets[apart])
        profile = np.zeros(1), np.array([usual])
    else:
        profile = turning_profile(layout.offsets, times.observed)
    mesh = _mesh(layout, settings, profile[0][-1])
    if start is None:
        reference = mesh.by_row(np.interp(mesh.depths, profile[0], np.log(profile[1]))).ravel()
    else:
        nodes = layout.frame.to_map(mesh.nodes.reshape(mesh.size, -1))
        reference = -np.log(start.velocity_at(nodes))

    vertical = settings.vertical or (1.0 if layout.in_boreholes else _VERTICAL)
    prior = grid_prior(mesh, reference, vertical, settings)
    return Design(lattice_for(mesh, layout), prior, vertical)


def grid_prior(mesh: Mesh, reference: np.ndarray, vertical: float, settings: Settings) -> Prior:
    """Smoothness about a reference log slowness, within the bounds given or else wide ones."""
    lower, upper = (np.full(mesh.size, bound) for bound in log_slowness_bounds(reference, settings))
    spread = np.full(mesh.size, _SPREAD)
    roughness = mesh.roughness(vertical)
    return Prior(reference.clip(lower, upper), roughness, spread, lower, upper, settings.blocky)


def log_slowness_bounds(reference: np.ndarray, settings: Settings) -> tuple[float, float]:
    """The least and the greatest that the settings allow, or else well beyond the reference."""
    least, most = np.exp(-reference.max()), np.exp(-reference.min())
    slowest = settings.min_velocity or min(least, settings.max_velocity or np.inf) / 5
    fastest = settings.max_velocity or 4 * max(most, slowest)
    return -np.log(fastest), -np.log(slowest)


def lattice_for(mesh: Mesh, layout: Layout) -> Lattice:
    """A lattice a few times finer than the mesh, as far as the work allows."""
    n_fields = max(min(len(layout.shots[0]), len(layout.geophones[0])), 16)
    most = min(_LATTICE_NODES, max(_LATTICE_WORK / n_fields, 150_000))
    wanted = (mesh.level[0][1] - mesh.level[0][0]) / 3
    return Lattice(mesh, spacing_for(mesh, min(wanted, mesh.depths[-1] / 40), most))


def column_step(layout: Layout, settings: Settings) -> float:
    """The distance between columns: about a receiver's, unless that makes too many or too few."""
    _refuse_strays(layout)
    extent, ndim = np.ptp(layout.stations[:, :-1], axis=0), layout.frame.ndim
    if settings.cell is not None:
        if np.prod(extent / settings.cell + 3) > MOST_NODES / 4:
            raise DataError(f"cells of {settings.cell:g} m make more than {MOST_NODES:,} nodes")
        return settings.cell
    fitting = (np.prod(np.maximum(extent, layout.step)) / _COLUMNS[ndim]) ** (1 / (ndim - 1))
    if layout.in_boreholes:
        return float(max(layout.step, fitting, np.ptp(layout.stations[:, -1]) / 150))
    return float(max(min(layout.step, extent.max() / 40), fitting))


def checked_mesh(
    layout: Layout, level: tuple[np.ndarray, ...], first: float, growth: float, bottom: float
) -> Mesh:
    """A mesh that holds every station, unless it would pass the limit on nodes."""
    bottom = max(bottom, layout.ground.depth_of(layout.stations).max() + first)
    steps = bottom / first
    rows = steps if growth == 1 else np.log1p(steps * (growth - 1)) / np.log(growth)
    if (rows + 2) * np.prod([len(axis) for axis in level]) > MOST_NODES:
        raise DataError(f"these cells, down to {bottom:g} m, make more than {MOST_NODES:,} nodes")
    return Mesh(layout.ground, graded(first, growth, bottom), level)


def _mesh(layout: Layout, settings: Settings, turning_depth: float) -> Mesh:
    cell, reach = column_step(layout, settings), layout.offsets.max()
    if layout.in_boreholes:
        first, growth, bottom = cell, 1.0, 1.05 * np.ptp(layout.stations[:, -1]) + cell
    else:
        first, growth = 0.35 * min(cell, layout.step), 1.09 if layout.frame.ndim == 2 else 1.16
        # Rays pass straight under a hill, far below its top.
        under_hills = min(0.5 * layout.relief, 0.2 * reach)
        bottom = np.clip(1.6 * turning_depth, 0.15 * reach, 0.45 * reach) + under_hills
    level = covering(layout.stations, cell)
    return checked_mesh(layout, level, first, growth, settings.depth or bottom)


def _refuse_strays(layout: Layout) -> None:
    """One mistyped coordinate would stretch the mesh until the real survey fell in one cell."""
    stations = layout.stations
    distance = np.linalg.norm(stations - np.median(stations, axis=0), axis=1)
    usual = max(np.quantile(distance, 0.8), np.median(layout.offsets))
    if distance.max() > _LARGEST_GAP * usual:
        x, y, z = layout.frame.to_map(stations[[distance.argmax()]])[0]
        raise DataError(
            f"the station at x = {x:.10g}, y = {y:.10g}, z = {z:.10g} lies {distance.max():.0f} m "
            f"from the others, which are mostly within {usual:.0f} m; check its position"
        )
