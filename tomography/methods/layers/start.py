"""Layers to start from: those of any model, or one layer that fits the picks on average."""

from __future__ import annotations

import numpy as np

from tomography.errors import DataError
from tomography.geometry.data import TraveltimeData
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.inversion.settings import Settings
from tomography.methods.grid.design import design_grid
from tomography.methods.grid.settings import GridSettings
from tomography.methods.layers.gridding import to_grid
from tomography.methods.layers.spec import LayerSpec, graded_layers
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.stratified import StrataModel


def finely_meshed_model(spec: LayerSpec) -> StrataModel:
    """A model on triangles so fine that its times match the spec's to about a thousandth."""
    return to_grid(Frame(), spec.triangulate(np.ptp(spec.x) / 250, rows=4, change=0.03))


def spec_from_model(model: GridModel) -> LayerSpec:
    """A model's layers. A smooth model is one layer."""
    if model.frame.ndim == 3:
        raise DataError("the layers method is 2-D, and this model is 3-D")
    if isinstance(model, StrataModel):
        return LayerSpec.of(model.strata)
    if not isinstance(model, LayeredModel):
        return _one_layer(model.mesh, 1 / model.velocity)
    mesh, x = model.mesh, model.mesh.level[0]
    depths = [*model.bases, max(mesh.depths[-1], 1.5 * model.bases.max())]
    lines = [_surface_line(mesh), *(np.column_stack([x, mesh.nodes[0, :, 1] - d]) for d in depths)]
    velocities = [np.column_stack([x, values]) for values in model.layer_velocity]
    return LayerSpec.between(lines, graded_layers(lines, velocities, velocities))


def spec_from_picks(data: TraveltimeData, settings: Settings) -> LayerSpec:
    """The start of the grid method, as one layer."""
    if data.phases is not None and data.phases.names != ("first",):
        raise DataError("picks with phases need a layered model to start from: give --start")
    design = design_grid(data, GridSettings.sharing(settings))
    return _one_layer(design.lattice.mesh, np.exp(design.prior.reference))


def _one_layer(mesh: Mesh, slowness: np.ndarray) -> LayerSpec:
    top = _surface_line(mesh)
    base = np.column_stack([top[[0, -1], 0], np.full(2, top[:, 1].min() - mesh.depths[-1])])
    return LayerSpec.between([top, base], lambda _, points: 1 / mesh.sample(slowness, points))


def _surface_line(mesh: Mesh) -> np.ndarray:
    x = np.union1d(mesh.ground.points[:, 0], mesh.level[0][[0, -1]])
    return np.column_stack([x, mesh.ground(x[:, None])])
