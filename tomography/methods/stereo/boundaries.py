"""Layers from scatter points (Law 6.3): straight boundaries, and the mean slowness between."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.errors import DataError
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel

_TRIALS = 400
# A point is on a line if within this share of the deepest points' depth, and this many radians.
_NEAR, _PARALLEL = 0.025, 0.08
_MIN_SHARE = 0.02


def straight_boundaries(
    points: np.ndarray, dips: np.ndarray, count: int, near: float
) -> np.ndarray:
    """Rows of slope, elevation at x = 0 and scatter, for the lines that hold the most points.

    Each of some points proposes the line along its own dip.
    """
    lines, fewest, rng = [], max(_MIN_SHARE * len(points), 5), np.random.default_rng(0)

    def apart(line: np.ndarray) -> np.ndarray:
        return np.abs(points[:, 1] - np.polyval(line, points[:, 0]))

    def on(line: np.ndarray) -> np.ndarray:
        return (apart(line) < near) & (np.abs(dips + np.arctan(line[0])) < _PARALLEL)

    for found in range(count):
        some = rng.permutation(len(points))[:_TRIALS]
        slopes = -np.tan(dips[some])
        trials = np.column_stack([slopes, points[some, 1] - slopes * points[some, 0]])
        line = max(trials, key=lambda own: on(own).sum(), default=np.zeros(2))
        for _ in range(4):
            if on(line).sum() < fewest:
                raise DataError(f"the scatter points show only {found} straight boundaries")
            line = np.polyfit(points[on(line), 0], points[on(line), 1], 1)
        lines.append([*line, np.sqrt(np.mean(apart(line)[on(line)] ** 2))])
        rest = apart(line) > 2 * near
        points, dips = points[rest], dips[rest]
    return np.array(lines)


def to_layers(model: GridModel, points: np.ndarray, dips: np.ndarray, count: int) -> LayeredModel:
    """The model as so many layers of one velocity each. Boundaries that meet pinch a layer out."""
    mesh, x = model.mesh, model.mesh.level[0]
    near = _NEAR * float(np.quantile(mesh.ground.depth_of(points), 0.9))
    lines = straight_boundaries(points, dips, count - 1, near)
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
    speeds = sums[0] / sums[1]
    deviation = np.hypot(model.deviation, np.log(speeds[layer] / model.velocity))
    return LayeredModel(
        **vars(replace(model, velocity=speeds[layer], deviation=deviation)),
        bases=bases,
        base_deviation=np.repeat(lines[order, 2:], len(x), axis=1),
        layer_velocity=np.repeat(speeds[:, None], len(x), axis=1),
    )
