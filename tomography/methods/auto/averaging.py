"""The mean and the spread of an ensemble, on a mesh."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tomography.geometry.mesh import Mesh
from tomography.methods.auto.ensemble import Ensemble
from tomography.utils.threads import thread_map

_SAMPLES, _MIN_SAMPLES = 128, 8


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and the variance of some quantity."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray) -> Moments:
        """From samples along the first axis."""
        return cls(samples.mean(axis=0), samples.var(axis=0))

    @classmethod
    def mixed(cls, parts: list[Moments], weights: list[float]) -> Moments:
        """Of a mixture."""
        mean = np.average([part.mean for part in parts], 0, weights)
        spreads = [part.variance + (part.mean - mean) ** 2 for part in parts]
        return cls(mean, np.average(spreads, 0, weights))


@dataclass(frozen=True, eq=False)
class Average:
    """Moments of ln(velocity) and of the vertical time at nodes, and of the interfaces' depths.

    ``layer_velocity`` is the leader's mean between interfaces, and just under the last.
    """

    log_velocity: Moments
    vertical_time: Moments
    depths: Moments
    layer_velocity: np.ndarray


def average(ensemble: Ensemble, mesh: Mesh, fastest: float, seed: int) -> Average:
    """Draw from each member in proportion to its weight.

    A straight gradient would go on for ever, so it ends at the ``fastest`` velocity that rays show.
    """
    leader = ensemble.leader
    weights_of_columns = leader.layering.weights_at(mesh.level[0])

    def on_columns(values: np.ndarray) -> np.ndarray:
        return values @ weights_of_columns.T

    levels = on_columns(ensemble.levels)
    usual = on_columns(leader.best[0])[ensemble.interfaces + 1]

    def moments(number: int) -> tuple[Moments, Moments, Moments]:
        member, weight = ensemble.believed[number]
        count = max(2 * round(_SAMPLES * weight / 2), _MIN_SAMPLES)
        samples = on_columns(member.samples(count, seed + number)).astype(np.float32)
        log_velocity, within, slowness = _on_mesh(samples, mesh.depths, float(fastest))
        of_velocity = Moments(log_velocity.mean(axis=0), log_velocity.var(axis=0) + within)
        times = mesh.integrate_depth(np.moveaxis(slowness, 0, -1))
        if ensemble.all_required:
            depths = samples[:, 0, 1:]
        else:
            depths = np.clip(_depths_to(samples, levels), 0, 2 * usual + mesh.depths[1])
        return of_velocity, Moments.of(np.moveaxis(times, -1, 0)), Moments.of(depths)

    parts = zip(*thread_map(moments, range(len(ensemble.believed))), strict=True)
    weights = [weight for _, weight in ensemble.believed]
    velocity, time, depths = (Moments.mixed(list(part), weights) for part in parts)
    return Average(velocity, time, depths, on_columns(_layer_velocities(ensemble)))


def _layer_velocities(ensemble: Ensemble) -> np.ndarray:
    (top, velocity, _), (at_base, _) = ensemble.leader.best, ensemble.leader.jumps
    thickness = np.diff(top, axis=0) + 1e-9
    times, edges = thickness / np.sqrt(velocity[:-1] * at_base), [0, *(ensemble.interfaces + 1)]
    means = [thickness[a:b].sum(axis=0) / times[a:b].sum(axis=0) for a, b in pairwise(edges)]
    return np.array([*means, velocity[edges[-1]]])


def _on_mesh(
    samples: np.ndarray, depths: np.ndarray, fastest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over each node's cell: each sample's mean log velocity, the variance, and the slowness."""
    rows, height = (
        depths[:, None].astype(np.float32),
        np.gradient(depths)[:, None].astype(np.float32),
    )
    mean = square = slowness = np.zeros((len(samples), len(depths), samples.shape[-1]), np.float32)
    deeper = np.zeros_like(mean)
    for k in reversed(range(samples.shape[2])):
        top, at_top, gradient = np.moveaxis(samples[:, :, k, None], 1, 0)
        below = np.clip((rows - top) / height + 0.5, 0, 1) if k else np.ones_like(mean)
        velocity = at_top + gradient * np.maximum(rows - top, 0)
        velocity = np.minimum(velocity, np.maximum(1.05 * at_top, fastest))
        share, logs = below - deeper, np.log(velocity / 1000)
        mean, square, slowness = (
            mean + share * logs,
            square + share * logs**2,
            slowness + share / velocity,
        )
        deeper = below
    return mean + np.log(1000), np.maximum(square - mean**2, 0).mean(axis=0), slowness


def _depths_to(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The depths ``[sample, level, column]`` at which the layers first reach some velocities."""
    top, at_top, gradient = np.moveaxis(samples[:, :, :, None], 1, 0)
    base = np.concatenate([top[:, 1:], np.full_like(top[:, :1], np.inf)], axis=1)
    depths = top + np.maximum(levels - at_top, 0) / (gradient + 1e-9)
    return np.where(depths <= base, depths, np.inf).min(axis=1)
