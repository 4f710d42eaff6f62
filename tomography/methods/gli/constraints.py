"""What is known of layers beforehand: their start, which parts are held, and ties to boreholes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.columns import LayerColumns
from tomography.geometry.data import TraveltimeData
from tomography.inversion.ties import Ties
from tomography.methods.gli.settings import GliSettings, held_parts
from tomography.methods.gli.start import FlatLayers, fit_flat_layers, flat_layers_of_model
from tomography.methods.grid.constraints import water_depth
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.protocols import Linearised

# For a known velocity to pull on an interface, that is spread over this share of its depth.
_TIE_WIDTH = 0.02
# The error of a base that is held below one that is not, as a share of its depth.
_HELD_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class LayerStart:
    """Layers to start from: level ones, or those of a ``model``, and under any water."""

    flat: FlatLayers
    acquisition: Acquisition
    model: GridModel | None
    held_velocities: np.ndarray
    held_bases: np.ndarray

    @classmethod
    def of(
        cls, data: TraveltimeData, settings: GliSettings, count: int, model: GridModel | None
    ) -> LayerStart:
        """The start of ``count`` layers that the settings or the model give, or else the picks."""
        acquisition = data.acquisition
        velocities, bases = held_parts(settings.hold, count)
        if model is not None:
            flat = flat_layers_of_model(model, count)
        elif velocities.any() and settings.velocities is None:
            raise DataError("a velocity can be held only if velocities or a start model gives it")
        elif bases.any() and settings.thicknesses is None:
            raise DataError("a base can be held only if thicknesses or a start model gives it")
        else:
            flat = fit_flat_layers(acquisition.offsets, data.observed, count, settings)
        if data.water_velocity is not None:
            given = model is not None or settings.velocities is not None
            flat = _under_water(flat, acquisition, 1 / data.water_velocity, given)
            velocities[0], bases[0] = True, bases[0] or acquisition.bed is not None
        return cls(flat, acquisition, model, velocities, bases)

    def at(self, horizontal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The depth of each base and the slowness of each layer, ``[layer, position]``."""
        flat, model, acquisition = self.flat, self.model, self.acquisition
        bases, slowness = (
            np.repeat(values[:, None], len(horizontal), axis=1)
            for values in (np.cumsum(flat.thickness), flat.slowness)
        )
        if model is not None:
            surface = np.column_stack([horizontal, acquisition.ground(horizontal)])
            points = model.frame.to_local(acquisition.frame.to_map(surface))
            weights = model.mesh.horizontal_interpolation(points[:, :-1])
            if isinstance(model, LayeredModel) and len(model.layer_velocity) == len(slowness):
                depths = model.bases[: len(bases)]
                slowness = 1 / (model.layer_velocity.reshape(len(slowness), -1) @ weights.T)
            else:
                steps = 2 / (flat.slowness[1:] + flat.slowness[:-1])
                depths = np.array([model.depth_to(velocity) for velocity in steps])
                depths = np.where(np.isfinite(depths).T, depths.T, np.cumsum(flat.thickness)).T
            bases = depths.reshape(len(bases), -1) @ weights.T
        thickness = np.maximum(np.diff(bases, axis=0, prepend=0), 0.02 * flat.thickness[:, None])
        if acquisition.bed is not None:
            thickness[0] = np.maximum(water_depth(acquisition, horizontal), 1e-3)
            slowness[0] = flat.slowness[0]
        return thickness.cumsum(axis=0), slowness

    def with_flat(self, flat: FlatLayers) -> LayerStart:
        """Other level layers to start from, except in the parts that are held."""
        slowness = np.where(self.held_velocities, self.flat.slowness, flat.slowness)
        thickness = self.flat.thickness if self.held_bases.any() else flat.thickness
        return replace(self, flat=FlatLayers(thickness, slowness))


def _under_water(
    flat: FlatLayers, acquisition: Acquisition, water: float, given: bool
) -> FlatLayers:
    """The way down through the water misleads a fit of the times, except in its last slope."""
    thickness, slowness = flat.thickness.copy(), np.append(water, flat.slowness[1:])
    if not given:
        slowness = np.geomspace(water, min(slowness[-1], water / 1.1), len(slowness))
        thickness[1:] = 0.04 * acquisition.offsets.max()
    if acquisition.bed is not None:
        thickness[0] = max(np.mean(water_depth(acquisition, acquisition.stations[:, :-1])), 0.1)
    return FlatLayers(thickness, slowness)


def mixed_log_slowness(
    depth: np.ndarray, bases: np.ndarray, log_slowness: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log slowness at depths, from each layer's; and its derivatives by those and the bases."""
    width = _TIE_WIDTH * np.maximum(depth, 1e-3)
    below = expit((depth - bases) / width)
    shares = -np.diff(below, axis=0, prepend=1, append=0)
    by_base = -np.diff(log_slowness, axis=0) * below * (1 - below) / width
    return (shares * log_slowness).sum(axis=0), shares, by_base


def layer_ties(columns: LayerColumns, data: TraveltimeData, start: LayerStart) -> Ties | None:
    """Ties on the parameters of `LayerColumns`: the known depths and velocities, and held bases.

    The parameters are thicknesses, so a base that is held below a free one has to be a tie.
    """
    depths = [] if data.known_depths is None else [data.known_depths]
    for k in np.flatnonzero(start.held_bases & ~np.minimum.accumulate(start.held_bases)):
        places = columns.fine.positions
        base = start.at(places)[0][k]
        depths.append(np.column_stack([places, base, _HELD_ERROR * base, 0 * base + k + 1]))
    ties = None if data.known is None else _velocity_ties(columns, data.known)
    return _depth_ties(columns, np.vstack(depths)).joined(ties) if depths else ties


def _depth_ties(columns: LayerColumns, rows: np.ndarray) -> Ties:
    numbers = np.where(rows[:, -1] > 0, rows[:, -1], columns.n_layers - 1)
    weights = columns.fine.at(rows[:, :-3])
    above = sparse.hstack([weights * (k < numbers)[:, None] for k in range(columns.n_layers - 1)])

    def depths(parameters: np.ndarray) -> Linearised:
        parts = sparse.csr_array(above * np.exp(parameters[: above.shape[1]]))
        parts.resize(len(rows), len(parameters))
        return Linearised(parts.sum(axis=1), parts)

    return Ties(rows[:, -3], rows[:, -2], depths)


def _velocity_ties(columns: LayerColumns, known: np.ndarray) -> Ties:
    points, (slowness, sigma) = known[:, :-2], known[:, -2:].T
    fine, coarse = (grid.at(points[:, :-1]) for grid in (columns.fine, columns.coarse))
    depth = columns.fine.ground.depth_of(points)

    def log_slowness(parameters: np.ndarray) -> Linearised:
        log_thickness, logs = columns.split(parameters)
        thickness = np.exp(log_thickness)
        values, shares, by_base = mixed_log_slowness(
            depth, thickness.cumsum(axis=0) @ fine.T, logs @ coarse.T
        )
        by_thickness = np.cumsum(by_base[::-1], axis=0)[::-1]
        blocks = [fine * a[:, None] * b for a, b in zip(by_thickness, thickness, strict=True)]
        jacobian = sparse.hstack(blocks + [coarse * share[:, None] for share in shares], "csr")
        jacobian.resize(len(depth), len(parameters))
        return Linearised(values, jacobian)

    return Ties(np.log(slowness), sigma / slowness, log_slowness)
