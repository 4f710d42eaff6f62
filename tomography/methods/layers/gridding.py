"""Layers sampled on a mesh, with their uncertainty, for statics, figures and export."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh, graded_depths
from tomography.geometry.topography import Topography
from tomography.methods.grid.appraisal import investigated_depth
from tomography.methods.layers.operator import LayerParameters
from tomography.models.stratified import StrataModel
from tomography.rays.triangles.strata import Strata

_COLUMNS = 301


def to_grid(
    frame: Frame,
    strata: Strata,
    lengths: np.ndarray | None = None,
    samples: Sequence[tuple[LayerParameters, np.ndarray]] = (),
) -> StrataModel:
    """The model, given the ``lengths`` of ray at its nodes and posterior samples of each stage.

    The stages add independent changes, so their variances add. A model that was only read has
    neither: it counts as known all the way down, and its deviations are 0.
    """
    x = np.linspace(strata.x[0], strata.x[-1], _COLUMNS)
    deepest = (strata.z[0] - strata.z[-1]).max()
    mesh = Mesh(Topography(strata.curves[0]), graded_depths(deepest / 500, 1.02, deepest), (x,))
    nodes = mesh.nodes.reshape(-1, 2)
    velocity = strata.velocity(None, nodes).reshape(mesh.shape)
    z = np.array([np.interp(x, strata.x, interface) for interface in strata.z])
    bases, layers = z[0] - z[1:], range(len(strata.layer_meshes))

    def layer_velocity(layer: int, height: np.ndarray) -> np.ndarray:
        return strata.velocity(layer, np.column_stack([x, height]))

    jumps = [
        1 / layer_velocity(n, z[n + 1]) - 1 / layer_velocity(min(n + 1, layers[-1]), z[n + 1])
        for n in layers
    ]
    below_base = mesh.by_row(mesh.depths) > bases[:, None]
    variance, time_variance, base_variance = np.zeros(mesh.shape), np.zeros(mesh.shape), 0 * bases
    for unknowns, draws in samples:
        node_samples, shifts = np.split(
            draws[: len(unknowns.groups)], [len(unknowns.start.slowness)]
        )
        changes = (unknowns.start.interpolation(nodes) @ node_samples).reshape(*mesh.shape, -1)
        knots = (unknowns.shift_matrix @ shifts)[: strata.z.size].reshape(*strata.z.shape, -1)
        base_shifts = knots[1:, np.searchsorted(strata.x, x).clip(max=len(strata.x) - 1)]
        delays = mesh.integrate_depth(changes / velocity[..., None])
        delays -= np.einsum("ldx,lx,lxs->dxs", below_base, jumps, base_shifts)
        variance += np.mean(changes**2, axis=-1)
        time_variance += np.mean(delays**2, axis=-1)
        base_variance += np.mean(base_shifts**2, axis=-1)

    coverage, investigated = np.zeros(mesh.shape), bases[-1]
    if lengths is not None:
        areas = np.concatenate(
            [np.repeat(layer_mesh.areas / 3, 3) for layer_mesh in strata.layer_meshes]
        )
        density = lengths / np.bincount(strata.medium.triangles.ravel(), areas, len(lengths))
        coverage = (strata.interpolation(nodes) @ density).reshape(mesh.shape) * mesh.volumes
        investigated = investigated_depth(mesh, coverage)
    return StrataModel(
        frame,
        mesh,
        velocity,
        coverage,
        np.sqrt(gaussian_filter(variance, 1.0, mode="nearest")),
        np.sqrt(time_variance),
        investigated,
        float(x[1] - x[0]) / 3,
        bases=bases,
        base_deviation=np.sqrt(base_variance),
        layer_velocity=np.array([layer_velocity(n, 0.5 * (z[n] + z[n + 1])) for n in layers]),
        strata=strata,
    )
