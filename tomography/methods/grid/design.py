"""The mesh, the lattice and the prior, all from the picks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh, covering_axes, graded_depths
from tomography.inversion.problem import Prior
from tomography.inversion.settings import Settings
from tomography.methods.grid.constraints import water_depth
from tomography.methods.grid.settings import GridSettings, MeshSettings
from tomography.methods.grid.start import turning_profile
from tomography.models.grid import GridModel
from tomography.rays.lattice import Lattice, spacing_for

MAX_NODES = 2_000_000
# Default meshes have at most this many columns, on a line and over an area.
_MAX_COLUMNS = {2: 250, 3: 1600}
# A line's limits hold for each stretch of this many longest offsets, up to this many stretches.
_STRETCH, _MAX_STRETCHES = 4, 20
# The limits on a default lattice's nodes, and on its nodes times the number of time fields.
_LATTICE_NODES = 600_000
_LATTICE_WORK = 2.5e7
_MAX_DISTANCE_RATIO = 20
_WATER_ROWS = 30
# The ground is mostly layered, so it may change faster downwards than sideways.
_VERTICAL_WEIGHT = 0.25
# The prior standard deviation of log slowness. It is wide enough to matter only where no ray goes.
_PRIOR_STD = 2.0


@dataclass(frozen=True, eq=False)
class GridDesign:
    """Where the unknowns lie, and the prior on their log slowness."""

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


def design_grid(
    data: TraveltimeData, settings: GridSettings, start: GridModel | None = None
) -> GridDesign:
    """Lay out an inversion. It starts from ``start``, or else from the best 1-D model."""
    acquisition = data.acquisition
    if acquisition.in_boreholes or settings.straight or settings.solver == "fbp":
        usable = (acquisition.offsets > 0) & (data.observed > 0)
        median_slowness = np.median(data.observed[usable] / acquisition.offsets[usable])
        profile = np.zeros(1), np.array([median_slowness])
    else:
        profile = turning_profile(acquisition.offsets, data.observed)
    if acquisition.bed is not None:
        # The slow start of the times is the water's, so the bed starts nearly as fast as the rest.
        depth = max(profile[0][-1], 0.1 * acquisition.offsets.max())
        profile = np.array([0, depth]), np.quantile(profile[1], 0.25) * np.array([1.1, 1.0])
    mesh = _build_mesh(acquisition, settings, profile[0][-1])
    if start is None:
        below_bed = mesh.by_row(mesh.depths) - water_depth(acquisition, mesh.columns)
        reference = np.interp(below_bed, profile[0], np.log(profile[1])).ravel()
    else:
        nodes = acquisition.frame.to_map(mesh.nodes.reshape(mesh.size, -1))
        reference = -np.log(start.velocity_at(nodes))

    vertical = settings.vertical or (1.0 if acquisition.in_boreholes else _VERTICAL_WEIGHT)
    prior = grid_prior(mesh, reference, vertical, settings)
    return GridDesign(lattice_for(mesh, acquisition), prior, vertical)


def grid_prior(mesh: Mesh, reference: np.ndarray, vertical: float, settings: MeshSettings) -> Prior:
    """Smoothness about a reference log slowness, within the bounds given or else wide ones."""
    lower, upper = (np.full(mesh.size, bound) for bound in log_slowness_bounds(reference, settings))
    std = np.full(mesh.size, _PRIOR_STD)
    roughness = mesh.roughness(vertical)
    return Prior(reference.clip(lower, upper), roughness, std, lower, upper, settings.blocky)


def log_slowness_bounds(reference: np.ndarray, settings: Settings) -> tuple[float, float]:
    """The least and the greatest that the settings allow, or else well beyond the reference."""
    min_velocity, max_velocity = np.exp(-reference.max()), np.exp(-reference.min())
    slowest = settings.min_velocity or min(min_velocity, settings.max_velocity or np.inf) / 5
    fastest = settings.max_velocity or 4 * max(max_velocity, slowest)
    return -np.log(fastest), -np.log(slowest)


def lattice_for(mesh: Mesh, acquisition: Acquisition) -> Lattice:
    """A lattice a few times finer than the mesh, as far as the work allows."""
    n_fields = max(min(len(acquisition.whole.shots[0]), len(acquisition.whole.geophones[0])), 16)
    stretches = _stretches(acquisition)
    max_nodes = stretches * np.clip(stretches * _LATTICE_WORK / n_fields, 150_000, _LATTICE_NODES)
    target_spacing = (mesh.level[0][1] - mesh.level[0][0]) / 3
    return Lattice(mesh, spacing_for(mesh, min(target_spacing, mesh.depths[-1] / 40), max_nodes))


def column_step(acquisition: Acquisition, settings: Settings, stretches: float = 1.0) -> float:
    """The distance between columns: the receiver spacing, unless that gives too many or few."""
    _reject_distant_stations(acquisition)
    extent, ndim = np.ptp(acquisition.stations[:, :-1], axis=0), acquisition.frame.ndim
    if settings.cell is not None:
        if np.prod(extent / settings.cell + 3) > MAX_NODES / 4:
            raise DataError(
                f"cells of {settings.cell:g} m make more than {MAX_NODES // 4:,} columns of nodes; "
                "give a larger --cell"
            )
        return settings.cell
    most = _MAX_COLUMNS[ndim] * stretches
    min_step = (np.prod(np.maximum(extent, acquisition.step)) / most) ** (1 / (ndim - 1))
    if acquisition.in_boreholes:
        return float(max(acquisition.step, min_step, np.ptp(acquisition.stations[:, -1]) / 150))
    return float(max(min(acquisition.step, extent.max() / 40), min_step))


def _stretches(acquisition: Acquisition) -> float:
    if acquisition.frame.ndim == 3:
        return 1.0
    count = np.ptp(acquisition.stations[:, 0]) / (_STRETCH * acquisition.offsets.max())
    return float(np.clip(count, 1, _MAX_STRETCHES))


def checked_mesh(
    acquisition: Acquisition,
    level: tuple[np.ndarray, ...],
    first: float,
    growth: float,
    bottom: float,
) -> Mesh:
    """A mesh that holds every station, unless it would pass the limit on nodes."""
    bottom = max(bottom, acquisition.ground.depth_of(acquisition.stations).max() + first)
    steps = bottom / first
    rows = steps if growth == 1 else np.log1p(steps * (growth - 1)) / np.log(growth)
    if (rows + 2) * np.prod([len(axis) for axis in level]) > MAX_NODES:
        raise DataError(
            f"these cells, down to {bottom:g} m, make more than {MAX_NODES:,} nodes; give a "
            "larger --cell or a smaller --depth"
        )
    water = water_depth(acquisition, acquisition.stations[:, :-1]).max()
    if water == 0:
        return Mesh(acquisition.ground, graded_depths(first, growth, bottom), level)
    # Rows are close down to the deepest bed, and grow only below it.
    wet = np.linspace(0, water, _WATER_ROWS, endpoint=False)
    dry = water + graded_depths(min(first, 4 * wet[1]), growth, max(bottom - water, bottom / 2))
    return Mesh(acquisition.ground, np.append(wet, dry), level)


def _build_mesh(acquisition: Acquisition, settings: Settings, turning_depth: float) -> Mesh:
    cell = column_step(acquisition, settings, _stretches(acquisition))
    max_offset = acquisition.offsets.max()
    if acquisition.in_boreholes:
        first, growth, bottom = cell, 1.0, 1.05 * np.ptp(acquisition.stations[:, -1]) + cell
    else:
        first, growth = (
            0.35 * min(cell, acquisition.step),
            1.09 if acquisition.frame.ndim == 2 else 1.16,
        )
        # Rays pass straight under a hill, far below its top.
        under_hills = min(0.5 * acquisition.relief, 0.2 * max_offset)
        bottom = np.clip(1.6 * turning_depth, 0.15 * max_offset, 0.45 * max_offset) + under_hills
    axes = covering_axes(acquisition.stations, cell)
    return checked_mesh(acquisition, axes, first, growth, settings.depth or bottom)


def _reject_distant_stations(acquisition: Acquisition) -> None:
    """One mistyped coordinate would stretch the mesh until the real survey fell in one cell."""
    stations = acquisition.stations
    distance = np.linalg.norm(stations - np.median(stations, axis=0), axis=1)
    survey_radius = max(np.quantile(distance, 0.8), np.median(acquisition.offsets))
    if distance.max() > _MAX_DISTANCE_RATIO * survey_radius:
        x, y, z = acquisition.frame.to_map(stations[[distance.argmax()]])[0]
        raise DataError(
            f"the station at x = {x:.10g}, y = {y:.10g}, z = {z:.10g} lies {distance.max():.0f} m "
            f"from the others, which are mostly within {survey_radius:.0f} m; check its position"
        )
