"""The layers of an ensemble's model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.methods.auto.ensemble import Ensemble
from tomography.methods.gli.design import with_layers
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.profiles import HIGH, LOW, MEDIAN, STDS_IN_RANGE, resampled

# A step in the median profile is over by this many times its depth.
_CLEAR = 1.12
_SAMPLES = 64


def with_interfaces(model: GridModel, levels: np.ndarray, chances: np.ndarray) -> LayeredModel:
    """The model with an interface where its posterior reaches each of some velocities."""
    assert model.quantiles is not None
    mesh, median = model.mesh, model.quantiles[None, MEDIAN]
    depths = np.array([model.depth_quantiles(level) for level in levels])
    # Where the rays do not reach an interface, it goes on as it lies where they do.
    bases = np.array([_filled(depth, mesh.depths[-1]) for depth in depths[:, MEDIAN]])
    bases = np.maximum.accumulate(np.maximum(bases, 1e-3 * mesh.depths[1]), axis=0)
    low, high = np.minimum(depths[:, [LOW, HIGH]], 2 * bases[:, None]).swapaxes(0, 1)
    std = np.maximum(high - np.minimum(low, bases), 0) / STDS_IN_RANGE
    edges = np.vstack([0 * bases[:1], bases])
    middles = np.vstack([(edges[1:] + edges[:-1]) / 2, _CLEAR * bases[-1:]])
    velocities = resampled(median, mesh.depths, middles[None])[0].astype(float)
    return replace(with_layers(model, bases, std, velocities), base_probability=chances)


def with_given_layers(model: GridModel, windows: list[Ensemble], seed: int) -> LayeredModel:
    """The model with the layers of the likeliest member, however small their jumps are."""
    x, parts, weights = model.mesh.level[0], [], []
    for member in (ensemble.leader for ensemble in windows):
        (tops, velocities, _), ends = member.best, member.layering.x[[0, -1]]
        means = np.sqrt(velocities * np.vstack([member.jumps[0], velocities[-1]]))
        spread = member.samples(_SAMPLES, seed)[:, 0].std(axis=0)
        parts.append(np.array([tops, spread, means]) @ member.layering.weights_at(x).T)
        weights.append(np.minimum(x - ends[0], ends[1] - x).clip(1e-9) + 0 * parts[-1])
    tops, spread, velocities = np.average(parts, 0, weights)
    # A hidden layer or gradient moves a base by more than noise does, unless the base is held.
    std = np.hypot(spread, 0.08 * tops * (spread > 1e-5 * tops))
    return with_layers(model, tops[1:], std[1:], velocities)


def _filled(depths: np.ndarray, otherwise: float) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(depths))
    if not len(known):
        return np.full(len(depths), otherwise)
    return np.interp(np.arange(len(depths)), known, depths[known])
