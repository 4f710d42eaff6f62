"""Time fields and their gradients on NumPy arrays. Nothing here imports torch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tomography.eikonal.derivatives import Linearised
from tomography.eikonal.marching import march_sources
from tomography.eikonal.scheme import EQUAL
from tomography.eikonal.sweeping import sweep_sources
from tomography.utils.threads import thread_count, thread_map

METHODS = {"sweeping": sweep_sources, "marching": march_sources}
_TOLERANCE = {4: 8e-6, 8: 1e-13}
_MAX_SWEEPS = 5000
_GUIDE_LIMITS = (2e-4, 96)


def group_nearby(cells: np.ndarray, size: int) -> list[np.ndarray]:
    """Groups of ``size`` points that lie close."""
    pending, groups = [np.arange(len(cells))], []
    while pending:
        group = pending.pop()
        if len(group) <= size:
            groups.append(group)
            continue
        axis = np.ptp(cells[group], axis=0).argmax()
        group = group[np.argsort(cells[group, axis], kind="stable")]
        half = size * (-(-len(group) // size) // 2)
        pending += [group[half:], group[:half]]
    return groups


def time_fields(
    slowness: np.ndarray,
    spacing: float | Sequence[float],
    cells: np.ndarray,
    at_source: np.ndarray,
    method: str = "sweeping",
    guide: bool = False,
) -> np.ndarray:
    """Times ``[source, *grid]``, for sources at ``cells`` where the slowness is ``at_source``.

    A field that is only to ``guide`` rays is left a little short of convergence.
    """
    if slowness.shape[-2] > slowness.shape[-1]:
        # The sweeps' layout takes room in proportion to the square of the number of rows.
        axes = [*range(slowness.ndim - 2), -1, -2]
        spacings = np.broadcast_to(spacing, slowness.ndim)[axes].tolist()
        turned = time_fields(
            slowness.swapaxes(-1, -2), spacings, cells[:, axes], at_source, method, guide
        )
        return np.ascontiguousarray(turned.swapaxes(-1, -2))
    limits = _GUIDE_LIMITS if guide else (_TOLERANCE[slowness.itemsize], _MAX_SWEEPS)
    solve = partial(METHODS[method], slowness, *_in_largest(spacing), *limits)
    sources = _source_table(cells, at_source, slowness.dtype)
    times = np.empty((len(cells), *(1, *slowness.shape)[-3:]), slowness.dtype)
    converged = _in_threads(lambda share: solve(sources[share], times[share]), len(cells))
    _warn_if_unconverged(all(converged) or guide)
    return times.reshape(len(cells), *slowness.shape)


def field_gradients(
    slowness: np.ndarray,
    spacing: float | Sequence[float],
    cells: np.ndarray,
    at_source: np.ndarray,
    times: np.ndarray,
    gradient: np.ndarray,
    with_positions: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Backpropagate the times' ``gradient`` to ``slowness``, ``cells`` and ``at_source``.

    The gradient for ``cells`` is zero unless ``with_positions`` is true.
    """
    sources = _source_table(cells, at_source, slowness.dtype)
    by_source, limits = np.zeros_like(sources), (_TOLERANCE[slowness.itemsize], _MAX_SWEEPS)

    def solve(share: slice) -> np.ndarray:
        linear = Linearised(slowness, *_in_largest(spacing), with_positions, *limits)
        by_slowness = np.zeros(linear.padded.size, slowness.dtype)
        for k in range(len(cells))[share]:
            linear.move_to(sources[k], times[k])
            _warn_if_unconverged(linear.pull_back(gradient[k], by_slowness, by_source[k]))
        return linear.padded.inside(by_slowness)

    by_slowness = np.sum(_in_threads(solve, len(cells)), axis=0).reshape(slowness.shape)
    return by_slowness, by_source[:, 3 - slowness.ndim : 3], by_source[:, 3]


def field_changes(
    slowness: np.ndarray,
    spacing: float | Sequence[float],
    cells: np.ndarray,
    at_source: np.ndarray,
    times: np.ndarray,
    changes: Sequence[np.ndarray],
) -> np.ndarray:
    """To first order, what some ``changes`` of ``slowness``, ``cells`` and ``at_source`` do."""
    sources = _source_table(cells, at_source, slowness.dtype)
    moves = _source_table(changes[1], changes[2], slowness.dtype)
    found, limits = np.empty_like(times, order="C"), (_TOLERANCE[slowness.itemsize], _MAX_SWEEPS)

    def solve(share: slice) -> None:
        linear = Linearised(slowness, *_in_largest(spacing), bool(changes[1].any()), *limits)
        for k in range(len(cells))[share]:
            linear.move_to(sources[k], times[k])
            _warn_if_unconverged(linear.push_forward(changes[0], moves[k], found[k]))

    _in_threads(solve, len(cells))
    return found


def _in_threads(solve: Callable[[slice], Any], n_sources: int) -> list[Any]:
    count = min(thread_count(), n_sources)
    return thread_map(solve, [slice(first, None, count) for first in range(count)])


def _in_largest(spacing: float | Sequence[float]) -> tuple[float, tuple[float, ...]]:
    """The largest spacing, and the scheme's ``squares``."""
    spacings = np.atleast_1d(spacing).astype(float)
    squares = (1.0, *((spacings / spacings.max()) ** 2).tolist())[-3:]
    return float(spacings.max()), squares if np.ptp(spacings) else EQUAL


def _source_table(cells: np.ndarray, at_source: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A row for each source: its three coordinates in cells, and the slowness there."""
    planes = np.zeros((len(cells), 3 - cells.shape[1]))
    return np.column_stack([planes, cells, at_source]).astype(dtype, order="C")


def _warn_if_unconverged(converged: bool) -> None:
    if not converged:
        message = f"the eikonal solver had not converged after {_MAX_SWEEPS} sweeps"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
