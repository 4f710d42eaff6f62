"""The time of each pick's phase in a layered model, shot by shot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases, RayFamily
from tomography.rays.triangles import fans, frechet, head_waves
from tomography.rays.triangles.medium import layers_at
from tomography.rays.triangles.shooting import FLOATING, INCIDENT, REFLECTION, TURNING
from tomography.rays.triangles.strata import Strata
from tomography.utils.arrays import subdivide
from tomography.utils.threads import thread_map

_KINDS = {"turning": TURNING, "reflection": REFLECTION, "head": INCIDENT, "floating": FLOATING}
# Rays land at most this fraction of the longest offset apart, where there are receivers.
_SPACING_FRACTION = 1 / 300
# The wave along the ground stands for the direct ray while a diving ray would be earlier by less
# than this fraction of the time.
_MAX_DIVING_GAIN = 0.005
# How far a named phase is extrapolated into a shadow, as a fraction of the offset. First arrivals
# are not: in rough models their shadows come and go, and times without true derivatives stall the
# descent.
_SHADOW_EXTRAPOLATION = 0.1
Source = tuple[float, float, int]


@dataclass(frozen=True, eq=False)
class _Branch:
    """The picks that one family of a shot's rays reaches.

    Each pick lies between the ray ``before`` it and the next, at ``fraction`` of the way.
    """

    source: Source
    kind: int
    number: int
    rays: np.ndarray
    picks: np.ndarray
    before: np.ndarray
    fraction: np.ndarray


class Arrivals:
    """Traces every phase.

    Attributes
    ----------
    times
        Each pick's time. It is extrapolated a little way into a shadow, so that an inversion can
        draw rays towards the pick, and is NaN beyond.
    traced
        Whether a ray really arrives.
    deepest
        The deepest layer that the pick's ray samples, from 1.
    """

    def __init__(self, strata: Strata, acquisition: Acquisition, phases: Phases) -> None:
        self.strata, self.medium, self.acquisition, self.phases = (
            strata,
            strata.medium,
            acquisition,
            phases,
        )
        self.spacing = _SPACING_FRACTION * float(acquisition.offsets.max()) + self.medium.thin
        x_limits = np.array([strata.x[0] - self.spacing, *strata.x, strata.x[-1] + self.spacing])
        self.track = subdivide(x_limits, max(self.spacing, np.ptp(strata.x) / 4000))
        self.families = [
            [f for ray in phase_rays for f in self._expand_family(ray)]
            for phase_rays in phases.rays
        ]
        curves = {f.number for phase_rays in self.families for f in phase_rays if f.kind == "head"}
        self.interface_times = {
            curve: head_waves.cumulative_time(self.medium, curve, self.track) for curve in curves
        }
        self.critical_ends = {
            (curve, direction): head_waves.critical_rays(self.medium, curve, self.track, direction)
            for curve in curves
            for direction in (-1, 1)
        }
        self.first = np.array(
            [any(ray.kind == "first" for ray in phase_rays) for phase_rays in phases.rays]
        )
        self.diving, self.slowest = self._gradient_integral(), float(strata.slowness.max())
        self.receivers = self.place_stations(acquisition.receivers)
        self.times, self.traced = (
            np.full(len(acquisition), np.nan),
            np.zeros(len(acquisition), bool),
        )
        self.deepest = np.zeros(len(acquisition), int)

        shots, shot_index = self.place_stations(acquisition.shots[0]), acquisition.shots[1]
        order = np.lexsort((self.receivers[:, 0], shot_index))
        groups = np.split(order, np.cumsum(np.bincount(shot_index))[:-1])
        sources = zip(*shots.T.tolist(), layers_at(self.medium, shots).tolist(), strict=True)
        shot_branches = thread_map(
            lambda shot: self._trace_shot(*shot), list(zip(sources, groups, strict=True))
        )
        self.branches = [branch for branches in shot_branches for branch in branches]

    def jacobian(self, chain: sparse.csr_array) -> sparse.csr_array:
        """Each pick's derivatives, blended from the two rays beside it.

        ``chain`` holds the derivatives of the columns of `frechet.derivatives` by the parameters.
        """

        def branch_jacobian(b: _Branch) -> sparse.csr_array:
            parts, _, columns = self._retrace_branch(b)
            ray_jacobian = sparse.csr_array(parts, (columns.max() + 1, chain.shape[0])) @ chain
            weights = np.column_stack([1 - b.fraction, b.fraction]).astype(np.float32).ravel()
            starts = 2 * np.arange(len(b.picks) + 1, dtype=np.int32)
            return sparse.csr_array((weights, columns, starts)) @ ray_jacobian.astype(np.float32)

        picks = np.concatenate([[-1], *(branch.picks for branch in self.branches)])
        rows = np.zeros(len(self.times), int)
        rows[picks[1:]] = np.arange(1, len(picks))
        blank = sparse.csr_array((1, chain.shape[1]), dtype=np.float32)
        return sparse.vstack([blank, *thread_map(branch_jacobian, self.branches)], format="csr")[
            rows
        ]

    def crossings(self) -> np.ndarray:
        """How often the rays beside the picks cross each triangle."""
        return sum(
            (self._retrace_branch(b)[1] for b in self.branches), 0 * self.medium.outside[:, 0]
        )

    def ray_paths(self, picks: np.ndarray) -> dict[int, np.ndarray]:
        """Points along a ray that lands beside each of these picks, if one does."""
        paths = {}
        for b in self.branches:
            for index in np.flatnonzero(np.isin(b.picks, picks) & self.traced[b.picks]):
                ray = b.rays[b.before[index] + round(b.fraction[index])]
                ray_path = frechet.retrace(self.medium, b.source, b.kind, b.number, ray, self.track)
                paths[int(b.picks[index])] = frechet.path_points(self.medium, ray_path)
        return paths

    def _retrace_branch(self, b: _Branch) -> tuple[Any, np.ndarray, np.ndarray]:
        """`frechet.derivatives` of the rays that are used, and which two of them each pick has."""
        both = np.column_stack([b.before, b.before + (b.fraction > 0)]).ravel()
        needed, columns = np.unique(both, return_inverse=True)
        rays = b.source, b.kind, b.number, b.rays[needed], self.track
        parts, crossings = frechet.derivatives(self.medium, *rays, len(self.strata.slowness))
        return parts, crossings, columns.astype(np.int32)

    def _expand_family(self, ray: RayFamily) -> list[RayFamily]:
        """The families that a ray stands for. The direct wave along the ground is ``head 0``."""
        layers, floating = len(self.strata.layer_meshes), len(self.strata.reflectors)
        if ray.kind == "first":
            deeper = [RayFamily(kind, n + 1) for n in range(layers) for kind in ("turning", "head")]
            return [RayFamily("head", 0), *deeper]
        max_number = {"floating": floating, "head": layers - 1}.get(ray.kind, layers)
        if not 1 <= ray.number <= max_number:
            raise DataError(
                f"the ray '{ray}' needs a number from 1 to {max_number}: the model has {layers} "
                f"layer(s) and {floating} floating reflector(s)"
            )
        direct = ray.kind == "turning" and ray.number == 1
        return [ray, RayFamily("head", 0, ray.sides)] if direct else [ray]

    def place_stations(self, points: np.ndarray) -> np.ndarray:
        """Stations at their depth below the top interface, and just inside the model."""
        depth = np.maximum(self.acquisition.ground.depth_of(points), self.medium.thin)
        return np.column_stack([points[:, 0], self.strata.elevation(0, points[:, 0]) - depth])

    def _gradient_integral(self) -> np.ndarray:
        """The integral along the track of the gradient of log velocity under the ground."""
        step = 0.02 * self.spacing
        z = self.strata.elevation(0, self.track) - self.medium.thin
        above, below = (
            self.strata.velocity(0, np.column_stack([self.track, z - d])) for d in (0, step)
        )
        return np.cumsum(np.log(below / above) / step * np.gradient(self.track))

    def _trace_shot(self, source: Source, picks: np.ndarray) -> list[_Branch]:
        (x, z), phase = self.receivers[picks].T, self.phases.index[picks]
        wanted: dict[tuple[str, int], np.ndarray] = {}
        for phase_index in np.unique(phase):
            for ray in self.families[phase_index]:
                selected = (phase == phase_index) & self._select_receivers(ray, source, x)
                wanted[ray.kind, ray.number] = wanted.get((ray.kind, ray.number), False) | selected
        # For each pick: its time, the ray before it, the next one's weight, its distance from
        # where rays arrive, the wavefront's slope, and which of the fans it comes from.
        best, traced_fans = np.full((len(picks), 6), np.inf), list[Any]()
        for (name, number), selected in wanted.items():
            kind = _KINDS[name]
            number += len(self.strata.layer_meshes) if kind == FLOATING else 0
            for rays, ends, side in (
                self._fans(source, kind, number, x[selected]) if selected.any() else []
            ):
                rows = np.flatnonzero(selected & (side * (x - source[0]) >= 0))
                if len(rays) and len(rows):
                    candidates = fans.interpolate_times(ends, x[rows], z[rows], self.spacing)
                    nearer, earlier = (np.sign(candidates[:, k] - best[rows, k]) for k in (3, 0))
                    better = 2 * nearer + earlier < 0
                    best[rows[better], :5], best[rows[better], 5] = (
                        candidates[better],
                        len(traced_fans),
                    )
                    traced_fans.append((kind, number, rays))
        first = np.flatnonzero(self.first[phase] & (best[:, 5] < np.inf))
        deepest_layer = np.array(
            [min(n + (k == INCIDENT), len(self.strata.layer_meshes)) for k, n, _ in traced_fans]
        )
        known = best[first], deepest_layer[best[first, 5].astype(int)], x[first], z[first]
        best[first] = fans.continuous_times(*known, source[0], self.slowest)
        max_extrapolation = np.where(self.first[phase], 0.0, _SHADOW_EXTRAPOLATION) * np.abs(
            x - source[0]
        )
        best[best[:, 3] > max_extrapolation + self.spacing] = np.nan
        self.times[picks], self.traced[picks] = best[:, 0], best[:, 3] <= self.spacing
        branches = []
        for order, (kind, number, rays) in enumerate(traced_fans):
            if (earliest := best[:, 5] == order).any():
                self.deepest[picks[earliest]] = deepest_layer[order]
                used = picks[earliest], best[earliest, 1].astype(int), best[earliest, 2]
                branches.append(_Branch(source, kind, number, rays, *used))
        return branches

    def _select_receivers(self, ray: RayFamily, source: Source, x: np.ndarray) -> np.ndarray:
        selected = np.full(len(x), ray.sides is None)
        for shot_x, side in ray.sides or ():
            if abs(shot_x - source[0]) < 0.1 * self.spacing:
                selected |= side * (x - source[0]) >= 0
        return selected

    def _fans(
        self, source: Source, kind: int, number: int, x: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """Rays as `frechet.retrace` takes them, their ends, and the side they serve or else 0."""
        if kind == INCIDENT and not number:
            depth = self.strata.elevation(0, np.array(source[:1]))[0] - source[1]
            if depth > self.spacing:
                return []
            starts = np.zeros(1), np.array([[*source[:2], 0.0, 0.0, 0.0]])
            return [self._head_wave(source, 0, direction, *starts) for direction in (-1, 1)]
        targets = x[:0] if kind == INCIDENT else x
        angles, ends = fans.fan(self.medium, source, kind, number, targets, self.spacing)
        if kind != INCIDENT:
            return [(np.column_stack([angles, 0 * angles, 0 * angles]), ends, 0)]
        by_direction = {direction: direction * ends[:, 2] > 0 for direction in (-1, 1)}
        return [
            self._head_wave(source, number, w, angles[o], ends[o]) for w, o in by_direction.items()
        ]

    def _head_wave(
        self, source: Source, curve: int, direction: int, angles: np.ndarray, entries: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Each point of the interface is timed by the critical ray that gets there first."""
        if not len(angles):
            return np.empty((0, 3)), np.empty((0, 5)), direction
        order = np.argsort(direction * entries[:, 0])
        angles, entries, interface_time = (
            angles[order],
            entries[order],
            direction * self.interface_times[curve],
        )
        intercept = entries[:, 4] - np.interp(entries[:, 0], self.track, interface_time)
        best_entry = np.maximum.accumulate(
            np.arange(len(intercept)) * (intercept == np.minimum.accumulate(intercept))
        )
        last = np.searchsorted(direction * entries[:, 0], direction * self.track) - 1
        ends = self.critical_ends[curve, direction].copy()
        ends[:, 4] += interface_time + intercept[best_entry[last]]
        valid = (last >= 0) & np.isfinite(ends[:, 4])
        if not curve:
            # In a gradient g, a diving ray gains (g X / v)² / 24 of the time.
            bend = direction * (self.diving - np.interp(source[0], self.track, self.diving))
            max_bend = np.maximum.accumulate(np.where(valid, bend, 0)[::direction])[::direction]
            valid &= max_bend < np.sqrt(24 * _MAX_DIVING_GAIN)
        rays = np.column_stack(
            [angles[best_entry[last]], self.track, np.full(len(last), direction)]
        )
        return rays[valid], ends[valid], direction
