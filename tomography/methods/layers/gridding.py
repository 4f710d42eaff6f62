"""Layers sampled on a mesh, with what to believe of them, for statics, figures and export."""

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
    z = np.array([np.interp(x, strata.x, own) for own in strata.z])
    bases, layers = z[0] - z[1:], range(len(strata.layer_meshes))

    def at(layer: int, height: np.ndarray) -> np.ndarray:
        return strata.velocity(layer, np.column_stack([x, height]))

    jumps = [1 / at(n, z[n + 1]) - 1 / at(min(n + 1, layers[-1]), z[n + 1]) for n in layers]
    under = mesh.by_row(mesh.depths) > bases[:, None]
    variance, of_times, of_bases = np.zeros(mesh.shape), np.zeros(mesh.shape), 0 * bases
    for unknowns, draws in samples:
        own, lifts = np.split(draws[: len(unknowns.groups)], [len(unknowns.start.slowness)])
        changes = (unknowns.start.interpolation(nodes) @ own).reshape(*mesh.shape, -1)
        knots = (unknowns.lifting @ lifts)[: strata.z.size].reshape(*strata.z.shape, -1)
        rises = knots[1:, np.searchsorted(strata.x, x).clip(max=len(strata.x) - 1)]
        delays = mesh.down_to(changes / velocity[..., None])
        delays -= np.einsum("ldx,lx,lxs->dxs", under, jumps, rises)
        variance += np.mean(changes**2, axis=-1)
        of_times += np.mean(delays**2, axis=-1)
        of_bases += np.mean(rises**2, axis=-1)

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
        np.sqrt(of_times),
        investigated,
        float(x[1] - x[0]) / 3,
        bases=bases,
        base_deviation=np.sqrt(of_bases),
        layer_velocity=np.array([at(n, 0.5 * (z[n] + z[n + 1])) for n in layers]),
        strata=strata,
    )
