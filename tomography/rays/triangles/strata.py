"""Layers between cubic Hermite interfaces, each with its own triangles (Trinks 2.1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tomography.rays.triangles.medium import Medium, elevations, layers_at, prepare, triangles_at
from tomography.rays.triangles.mesh import LayerMesh


@dataclass(frozen=True, eq=False)
class Strata:
    """A 2-D model in which the squared slowness is linear within each triangle.

    Attributes
    ----------
    x : numpy.ndarray
        The knots that all interfaces share.
    z : numpy.ndarray
        ``[interface, knot]``: elevations, from the ground down to the model's base. A layer has
        pinched out where two are equal.
    reflectors : tuple[numpy.ndarray, ...]
        The x and elevation of the knots of each floating reflector.
    layer_meshes : tuple[LayerMesh, ...]
        One for each layer.
    slowness : numpy.ndarray
        At the nodes of all layer meshes, end to end.
    held : numpy.ndarray
        For each layer and then each curve, whether an inversion must leave it alone.
    """

    x: np.ndarray
    z: np.ndarray
    reflectors: tuple[np.ndarray, ...]
    layer_meshes: tuple[LayerMesh, ...]
    slowness: np.ndarray
    held: np.ndarray

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """The knots of the interfaces and then of the reflectors."""
        return [*(np.column_stack([self.x, z]) for z in self.z), *self.reflectors]

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes of all layer meshes."""
        return np.vstack([layer_mesh.points for layer_mesh in self.layer_meshes])

    @cached_property
    def node_layers(self) -> np.ndarray:
        """The layer of each node, from 0."""
        return np.repeat(
            np.arange(len(self.layer_meshes)), [len(s.points) for s in self.layer_meshes]
        )

    @cached_property
    def triangle_starts(self) -> np.ndarray:
        """Where each layer's triangles start among them all, and where the last end."""
        return np.cumsum([0, *(len(layer_mesh.triangles) for layer_mesh in self.layer_meshes)])

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The matrix that gives each knot's slope: that of the chord between its neighbours."""
        blocks = []
        for curve in self.curves:
            index = np.arange(len(curve))
            before, after = np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])
            weight = 1 / (curve[after, 0] - curve[before, 0])
            coordinates = np.tile(index, 2), np.append(before, after)
            blocks.append(sparse.csr_array((np.append(-weight, weight), coordinates)))
        return sparse.block_diag(blocks, format="csr")

    @cached_property
    def medium(self) -> Medium:
        """The model as the ray tracer reads it."""
        knots, starts = np.vstack(self.curves), self.triangle_starts
        nodes = np.searchsorted(self.node_layers, np.arange(len(self.layer_meshes)))
        pieces = list(zip(self.layer_meshes, nodes, starts, strict=False))
        triangles = np.vstack([layer_mesh.triangles + node for layer_mesh, node, _ in pieces])
        barycentric = np.vstack([layer_mesh.barycentric for layer_mesh in self.layer_meshes])
        medium = Medium(
            np.column_stack([knots, self.slopes @ knots[:, 1]]),
            np.cumsum([0, *(len(curve) for curve in self.curves)]),
            triangles,
            np.vstack([np.where(s.neighbours < 0, -1, s.neighbours + at) for s, _, at in pieces]),
            barycentric,
            np.einsum("tc,tck->tk", self.slowness[triangles] ** 2, barycentric, order="C"),
            np.zeros((len(triangles), 2), bool),
            np.zeros((len(self.layer_meshes), len(self.x)), np.int64),
            1e-7 * float(np.ptp(self.x)),
        )
        prepare(medium, self.points, starts)
        return medium

    def elevation(self, curve: int, x: np.ndarray) -> np.ndarray:
        """The elevation of an interface or a reflector, between its knots."""
        return elevations(self.medium, curve, np.ascontiguousarray(x, float))

    def interpolation(
        self, points: np.ndarray, layers: np.ndarray | int | None = None
    ) -> sparse.csr_array:
        """The matrix from nodes to points, in the ``layers`` given or else in those they lie in.

        Edge values extend beyond a layer's mesh.
        """
        medium, points = self.medium, np.ascontiguousarray(points, float)
        layers = layers_at(medium, points) if layers is None else np.full(len(points), layers)
        triangles = triangles_at(medium, layers, points)
        homogeneous = np.column_stack([points, np.ones(len(points))])
        weights = np.einsum("nck,nk->nc", medium.barycentric[triangles], homogeneous).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        entries = (
            weights.ravel(),
            medium.triangles[triangles].ravel(),
            3 * np.arange(len(triangles) + 1),
        )
        return sparse.csr_array(entries, (len(points), len(self.slowness)))

    def velocity(self, layers: np.ndarray | int | None, points: np.ndarray) -> np.ndarray:
        """The velocity at points, in the layers given or else in those they lie in."""
        return (self.interpolation(points, layers) @ self.slowness**2) ** -0.5
