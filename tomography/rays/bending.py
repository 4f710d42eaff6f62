"""Two-point rays by bending (Moser and others), from Thurber and Ellsworth's initial ray."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from tomography.rays.paths import Rays, in_3d
from tomography.rays.tracing import cell_of
from tomography.utils.compiling import compiled
from tomography.utils.threads import thread_map

_CONTROLS, _POINTS = 24, 127
_PROFILES = 9
_RAYS_PER_CHUNK = 500


class BentRays(Rays):
    """Rays that need no time field.

    Each is the least-time path near its initial ray, and may miss a faster one far from it.
    """

    def paths(self, slowness: np.ndarray | None) -> sparse.csr_array:
        """Lengths in metres, ``[pick, node]``, for the mesh's slowness; straight rays for None."""
        if slowness is None:
            return super().paths(None)
        lattice, mesh, acquisition = self.lattice, self.lattice.mesh, self.acquisition
        grid = np.nan_to_num(lattice.filled(slowness), posinf=2 * slowness.max())
        grid = grid.reshape(len(grid), -1, grid.shape[-1]).astype(float)
        knots = np.pad(np.linspace(0, 1, _CONTROLS - 2), 3, "edge")
        from scipy.interpolate import BSpline

        spline = BSpline.design_matrix(np.linspace(0, 1, _POINTS), knots, 3).toarray()
        free = np.diff(spline, axis=0)[:, 1:-1]
        # The preconditioner is the response of a taut string to forces at its points, which is
        # nearly the inverse Hessian of a ray's time.
        preconditioner = spline[:, 1:-1] @ np.linalg.solve(free.T @ free, spline[:, 1:-1].T)
        smoothing = spline @ np.linalg.pinv(spline)

        def chunk_paths(rows: np.ndarray) -> sparse.csr_array:
            ends = np.stack([acquisition.sources[rows], acquisition.receivers[rows]], axis=1)
            start = smoothing @ self._initial_rays(ends, slowness)
            start[:, [0, -1]] = ends
            cells = in_3d(lattice.cells(start.reshape(-1, ends.shape[-1])))
            cells = _bend(grid, cells.reshape(len(rows), -1, 3), preconditioner)
            rays = lattice.points(cells if ends.shape[-1] == 3 else cells[..., ::2])
            middles = (0.5 * (rays[:, 1:] + rays[:, :-1])).reshape(-1, ends.shape[-1])
            lengths = np.linalg.norm(np.diff(rays, axis=1), axis=2).astype(np.float32).ravel()
            starts = (_POINTS - 1) * np.arange(len(rows) + 1)
            along = sparse.csr_array((lengths, np.arange(len(lengths)), starts))
            return along @ mesh.interpolation(middles[:, :-1], mesh.ground.depth_of(middles))

        chunks = np.array_split(
            np.arange(len(acquisition)), 1 + len(acquisition) // _RAYS_PER_CHUNK
        )
        return sparse.vstack(thread_map(chunk_paths, chunks), format="csr")

    def _initial_rays(self, ends: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """The fastest refracted path in the ground's mean profile between each pair of ends."""
        mesh = self.lattice.mesh
        step = ends[:, 1:, :-1] - ends[:, :1, :-1]
        track = ends[:, :1, :-1] + np.linspace(0, 1, _PROFILES)[:, None] * step
        columns = mesh.horizontal_interpolation(track.reshape(-1, step.shape[-1]))
        profiles = columns @ slowness.reshape(mesh.shape[0], -1).T
        profiles = profiles.reshape(len(ends), _PROFILES, -1).mean(axis=1)
        fraction, depth = _refracted_paths(
            profiles, mesh.depths, np.linalg.norm(step[:, 0], axis=1)
        )
        horizontal = ends[:, :1, :-1] + fraction[..., None] * step
        chord = ends[:, :1, -1] + fraction * (ends[:, 1:, -1] - ends[:, :1, -1])
        z = np.minimum(mesh.ground(horizontal) - depth, chord)
        return np.concatenate([horizontal, z[..., None]], axis=-1)


@compiled
def _refracted_paths(profiles: np.ndarray, depths: np.ndarray, offsets: np.ndarray) -> Any:
    """Points at even times along each path, as fractions of the offset and as depths."""
    fractions, path_depths = np.empty((len(offsets), _POINTS)), np.zeros((len(offsets), _POINTS))
    for ray, offset in enumerate(offsets):
        u, fractions[ray] = profiles[ray], np.linspace(0, 1, _POINTS)
        best_time = u[0] * offset
        for row in range(1, len(depths)):
            above, thickness = 0.5 * (u[:row] + u[1 : row + 1]), np.diff(depths[: row + 1])
            if above.min() <= u[row]:
                continue
            vertical = np.sqrt(above**2 - u[row] ** 2)
            down = np.append(0.0, np.cumsum(thickness * u[row] / vertical))
            time = u[row] * offset + 2 * (thickness * vertical).sum()
            if 2 * down[-1] < offset and time < best_time:
                x = np.append(down, offset - down[::-1])
                z = np.append(depths[: row + 1], depths[row::-1])
                leg_slowness = np.append(np.append(above, u[row]), above[::-1])
                arc = np.append(0.0, np.cumsum(leg_slowness * np.hypot(np.diff(x), np.diff(z))))
                even, best_time = np.linspace(0, arc[-1], _POINTS), time
                fractions[ray], path_depths[ray] = (
                    np.interp(even, arc, x) / offset,
                    np.interp(even, arc, z),
                )
    return fractions, path_depths


@compiled
def _path_time(grid: np.ndarray, path: np.ndarray, gradient: np.ndarray) -> float:
    """The time along a path in cells. Its gradient at each point is written to ``gradient``."""
    gradient[:], time = 0.0, 0.0
    for point in range(len(path) - 1):
        i, p = cell_of(0.5 * (path[point, 0] + path[point + 1, 0]), grid.shape[0])
        j, q = cell_of(0.5 * (path[point, 1] + path[point + 1, 1]), grid.shape[1])
        k, r = cell_of(0.5 * (path[point, 2] + path[point + 1, 2]), grid.shape[2])
        u = by_z = by_y = by_x = 0.0
        for corner in range(8):
            a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
            value = grid[int(i) + a, min(int(j) + b, grid.shape[1] - 1), int(k) + c]
            wa, wb, wc = p if a else 1 - p, q if b else 1 - q, r if c else 1 - r
            u, by_z = u + wa * wb * wc * value, by_z + (2 * a - 1) * wb * wc * value
            by_y, by_x = by_y + (2 * b - 1) * wa * wc * value, by_x + (2 * c - 1) * wa * wb * value
        step = (
            path[point + 1, 0] - path[point, 0],
            path[point + 1, 1] - path[point, 1],
            path[point + 1, 2] - path[point, 2],
        )
        length = np.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2) + 1e-12
        time += u * length
        for axis, slope in enumerate((by_z, by_y, by_x)):
            gradient[point, axis] += 0.5 * slope * length - u * step[axis] / length
            gradient[point + 1, axis] += 0.5 * slope * length + u * step[axis] / length
    return time


@compiled
def _project_normal(path: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Remove the moves' parts along the path, which would only exploit quadrature error."""
    along = np.zeros_like(path)
    along[1:-1] = path[2:] - path[:-2]
    projection = (moves * along).sum(axis=1) / ((along * along).sum(axis=1) + 1e-30)
    return moves - projection.reshape(-1, 1) * along


@compiled
def _bend(grid: np.ndarray, paths: np.ndarray, preconditioner: np.ndarray) -> np.ndarray:
    """Move the points of each path by preconditioned conjugate gradients."""
    gradient, trial = np.empty((_POINTS, 3)), np.empty((_POINTS, 3))
    for path in paths:
        time, direction, previous_norm = (
            _path_time(grid, path, gradient),
            np.zeros((_POINTS, 3)),
            np.inf,
        )
        step_length = ((path[1] - path[0]) ** 2).sum() * _POINTS / (time + 1e-30)
        for _ in range(40):
            preconditioned = _project_normal(path, preconditioner @ _project_normal(path, gradient))
            norm = (preconditioned * gradient).sum()
            direction = norm / previous_norm * direction - preconditioned
            if (direction * gradient).sum() >= 0:
                direction = -preconditioned
            slope, previous_norm = (direction * gradient).sum(), norm
            if not -slope * step_length > 1e-7 * time:
                break
            curvature = (
                _path_time(grid, path + step_length * direction, trial) - time - slope * step_length
            )
            step_length *= (
                min(max(-0.5 * slope * step_length / curvature, 0.1), 3.0) if curvature > 0 else 3.0
            )
            new_time = _path_time(grid, path + step_length * direction, trial)
            if new_time < time:
                path += step_length * direction
                time, gradient[:] = new_time, trial
            else:
                step_length, previous_norm = 0.3 * step_length, np.inf
    return paths
