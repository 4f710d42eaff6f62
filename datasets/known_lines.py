"""Synthetic refraction lines with a known answer, for tests and benchmarks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates

from fbpick.core.table import standardise
from tomography.eikonal.fields import time_fields
from tomography.models.profiles import HIGH, LOW, MEDIAN, depths_at

ROCK = 1900.0


@dataclass(frozen=True)
class KnownLine:
    """Picks, and the true velocity at points ``x, z`` that the rays can reach.

    ``rock`` has the ``depth`` at which the ground reaches `ROCK` under each ``x``.
    """

    picks: pd.DataFrame
    truth: pd.DataFrame
    rock: pd.DataFrame | None = None

    def misfit(self, model) -> np.ndarray:
        """ln(v / v_true) at the points of the truth."""
        points = np.column_stack([self.truth.x, 0 * self.truth.x, self.truth.z])
        return np.log(model.velocity_at(points) / self.truth.velocity.to_numpy())

    def scores(self, model) -> dict[str, float]:
        """The errors of the velocities and of the rock's depth, beside their deviations."""
        misfit = self.misfit(model)
        std = model.mesh.sample(model.deviation, self.truth[["x", "z"]].to_numpy())
        found = {
            "error_pct": 100 * _rms(misfit),
            "within_2_std": np.mean(np.abs(misfit) < 2 * std),
            "std_over_error": _rms(std) / _rms(misfit),
            "layered": float(hasattr(model, "bases")),
        }
        if self.rock is None:
            return found
        weights = model.mesh.horizontal_interpolation(self.rock[["x"]].to_numpy())
        depths = depths_at(weights, model.depth_quantiles(ROCK))[[MEDIAN, LOW, HIGH]]
        return found | rock_scores(*depths, self.rock["depth"].to_numpy())


def rock_scores(depth, low, high, true) -> dict[str, float]:
    """Medians over the stations, and the share in range. Where the rays end, so does the range."""
    depth, high = (np.nan_to_num(values, nan=np.inf, posinf=np.inf) for values in (depth, high))
    found = {"rock_in_range": np.mean((np.nan_to_num(low, posinf=0) <= true) & (true <= high))}
    if (known := np.isfinite(depth)).mean() > 0.5:
        depth, low, high, true = (np.asarray(values)[known] for values in (depth, low, high, true))
        found["rock_error_pct"] = 100 * np.median(np.abs(depth / true - 1))
        found["rock_bias_pct"] = 100 * np.median(depth / true - 1)
        found["rock_range"] = np.median((high - low) / depth)
    return found


def _rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def surface_times(velocity, depth, spacing, shots, geophones) -> np.ndarray:
    """Times ``[shot, geophone]`` through a fine grid, between positions that are in cells."""
    slowness = np.where(depth > -1.5 * spacing, 1 / velocity, np.inf).astype(np.float32)
    at_shots = 1 / map_coordinates(velocity, shots.T, order=1)
    fields = time_fields(slowness, spacing, shots, at_shots)
    return np.array(
        [map_coordinates(np.nan_to_num(f, posinf=0), geophones.T, order=1) for f in fields]
    )


def known_line(
    seed: int,
    layers: int = 3,
    channels: int = 96,
    step: float = 2.0,
    shot_every: int = 4,
    noise: float = 5e-4,
    relief: float = 3.0,
    cells_a_step: int = 10,
    anomalies: float = 0.16,
) -> KnownLine:
    """Rolling ground over ``layers`` layers; with one, a smooth gradient with anomalies in it."""
    rng = np.random.default_rng(seed)
    length, spacing = step * (channels - 1), step / cells_a_step
    x = spacing * np.arange((channels - 1) * cells_a_step + 1)

    def rolling(scale: float) -> np.ndarray:
        curve = gaussian_filter1d(rng.standard_normal(len(x)), scale * len(x))
        return (curve - curve.mean()) / np.abs(curve - curve.mean()).max()

    ground = 100 + relief * rolling(0.07)
    z = np.arange(ground.max() + 2 * spacing, ground.min() - 0.3 * length, -spacing)
    depth = ground - z[:, None]
    relative = depth.clip(0) / length
    velocity = rng.uniform(330, 550) + rng.uniform(3000, 8000) * relative
    if layers == 1:
        velocity = velocity * 0 + rng.uniform(350, 700) * (1 + 60 * relative) ** rng.uniform(
            0.6, 0.8
        )
    below = [(0.022, 1100, 1700), (0.085, 2800, 4200)][: layers - 1]
    for thickness, slow, fast in below:
        base = length * thickness * rng.uniform(0.75, 1.25) * (1 + 0.4 * rolling(0.05))
        base += length * thickness * rng.uniform(-0.25, 0.25) * (x > rng.uniform(0.3, 0.7) * length)
        layer = rng.uniform(slow, fast) + rng.uniform(1500, 5000) * relative
        velocity = np.where(depth > base, layer, velocity)
    grain = gaussian_filter(rng.standard_normal(depth.shape), np.array([0.015, 0.04]) * len(x))
    velocity = velocity * np.exp(anomalies * (1 if layers == 1 else 0.3) * grain / grain.std())

    stations = np.column_stack([(z[0] - ground) / spacing, x / spacing])[::cells_a_step]
    shots = np.unique(np.append(np.arange(0, channels, shot_every), channels - 1))
    times = surface_times(velocity, depth, spacing, stations[shots], stations)
    source, receiver = (a.ravel() for a in np.meshgrid(shots, range(channels), indexing="ij"))
    heights = ground[::cells_a_step]
    picks = pd.DataFrame(
        {
            "source_x": step * source,
            "source_z": heights[source],
            "receiver_x": step * receiver,
            "receiver_z": heights[receiver],
            "time_s": np.ravel(times) + noise * rng.standard_normal(len(source)),
            "sigma_s": noise or np.nan,
        }
    )
    inside = (relative > 0.002) & (relative < 0.115) & (np.abs(x / length - 0.5) < 0.42)
    rows, columns = (index[::7] for index in np.nonzero(inside))
    truth = pd.DataFrame({"x": x[columns], "z": z[rows], "velocity": velocity[rows, columns]})
    return KnownLine(standardise(picks[source != receiver]), truth)
