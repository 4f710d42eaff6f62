"""Layers from scatter points (Law 6.3): straight boundaries, and the mean slowness between."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.errors import DataError
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel

_TRIALS = 400
# A point is on a line if its distance is within this fraction of the deepest points' depth, and
# its dip is within this many radians.
_DEPTH_TOLERANCE, _DIP_TOLERANCE = 0.025, 0.08
_MIN_INLIER_FRACTION = 0.02


def straight_boundaries(
    points: np.ndarray, dips: np.ndarray, count: int, near: float
) -> np.ndarray:
    """Rows of slope, elevation at x = 0 and scatter, for the lines that hold the most points.

    As in RANSAC, each point of a random subset proposes the line through it along its dip.
    """
    lines, min_points, rng = (
        [],
        max(_MIN_INLIER_FRACTION * len(points), 5),
        np.random.default_rng(0),
    )

    def distance(line: np.ndarray) -> np.ndarray:
        return np.abs(points[:, 1] - np.polyval(line, points[:, 0]))

    def is_inlier(line: np.ndarray) -> np.ndarray:
        return (distance(line) < near) & (np.abs(dips + np.arctan(line[0])) < _DIP_TOLERANCE)

    for n_found in range(count):
        subset = rng.permutation(len(points))[:_TRIALS]
        slopes = -np.tan(dips[subset])
        trials = np.column_stack([slopes, points[subset, 1] - slopes * points[subset, 0]])
        line = max(trials, key=lambda trial: is_inlier(trial).sum(), default=np.zeros(2))
        for _ in range(4):
            if is_inlier(line).sum() < min_points:
                raise DataError(f"the scatter points show only {n_found} straight boundaries")
            line = np.polyfit(points[is_inlier(line), 0], points[is_inlier(line), 1], 1)
        lines.append([*line, np.sqrt(np.mean(distance(line)[is_inlier(line)] ** 2))])
        rest = distance(line) > 2 * near
        points, dips = points[rest], dips[rest]
    return np.array(lines)


def to_layers(model: GridModel, points: np.ndarray, dips: np.ndarray, count: int) -> LayeredModel:
    """The model as ``count`` constant-velocity layers. Boundaries that meet pinch a layer out."""
    mesh, x = model.mesh, model.mesh.level[0]
    tolerance = _DEPTH_TOLERANCE * float(np.quantile(mesh.ground.depth_of(points), 0.9))
    lines = straight_boundaries(points, dips, count - 1, tolerance)
    bases = mesh.ground(x[:, None]) - lines[:, :1] * x - lines[:, 1:2]
    order = np.argsort(bases.mean(axis=1))
    bases = np.maximum.accumulate(bases[order]).clip(0, mesh.depths[-1])
    layer = (mesh.by_row(mesh.depths) > bases[:, None]).sum(axis=0)
    weights = model.coverage + 1e-9 * mesh.volumes
    sums = [
        np.bincount(layer.ravel(), (weights * v).ravel(), count) for v in (1, 1 / model.velocity)
    ]
    if not sums[0].all():
        raise DataError("two of the boundaries enclose nothing; ask for fewer layers")
    velocities = sums[0] / sums[1]
    deviation = np.hypot(model.deviation, np.log(velocities[layer] / model.velocity))
    return LayeredModel(
        **vars(replace(model, velocity=velocities[layer], deviation=deviation, quantiles=None)),
        bases=bases,
        base_deviation=np.repeat(lines[order, 2:], len(x), axis=1),
        layer_velocity=np.repeat(velocities[:, None], len(x), axis=1),
    )
