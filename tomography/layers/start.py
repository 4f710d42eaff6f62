"""Layers to start from: those of any model, or one layer that fits the picks on average."""

from __future__ import annotations

import numpy as np

from tomography.errors import DataError
from tomography.grid.design import design
from tomography.layers.blueprint import Blueprint, graded_layers
from tomography.layers.picture import pictured
from tomography.models.frame import Frame
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.mesh import Mesh
from tomography.models.stratified import StrataModel
from tomography.settings import Settings
from tomography.times import Times


def faithful(plan: Blueprint) -> StrataModel:
    """A model on triangles so fine that its times are the blueprint's to about a thousandth."""
    return pictured(Frame(), plan.built(np.ptp(plan.x) / 250, rows=4, change=0.03))


def blueprint_of(model: GridModel) -> Blueprint:
    """A model's layers. A smooth model is one layer."""
    if model.frame.ndim == 3:
        raise DataError("the layers method is 2-D, and this model is 3-D")
    if isinstance(model, StrataModel):
        return Blueprint.of(model.strata)
    if not isinstance(model, LayeredModel):
        return _one_layer(model.mesh, 1 / model.velocity)
    mesh, x = model.mesh, model.mesh.level[0]
    depths = [*model.bases, max(mesh.depths[-1], 1.5 * model.bases.max())]
    lines = [_ground(mesh), *(np.column_stack([x, mesh.nodes[0, :, 1] - d]) for d in depths)]
    speeds = [np.column_stack([x, values]) for values in model.layer_velocity]
    return Blueprint.between(lines, graded_layers(lines, speeds, speeds))


def blueprint_for(times: Times, settings: Settings) -> Blueprint:
    """The start of the grid method, as one layer."""
    if times.phases is not None and times.phases.names != ("first",):
        raise DataError("picks with phases need a layered model to start from: give --start")
    if times.layout.frame.ndim == 3:
        raise DataError("the layers method is 2-D, and these stations are not on a line")
    plan = design(times, settings)
    return _one_layer(plan.lattice.mesh, np.exp(plan.prior.reference))


def _one_layer(mesh: Mesh, slowness: np.ndarray) -> Blueprint:
    top = _ground(mesh)
    base = np.column_stack([top[[0, -1], 0], np.full(2, top[:, 1].min() - mesh.depths[-1])])
    return Blueprint.between([top, base], lambda _, points: 1 / mesh.sample(slowness, points))


def _ground(mesh: Mesh) -> np.ndarray:
    x = np.union1d(mesh.ground.points[:, 0], mesh.level[0][[0, -1]])
    return np.column_stack([x, mesh.ground(x[:, None])])
