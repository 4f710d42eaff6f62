"""Time fields and their gradients on NumPy arrays. Nothing here imports torch."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from tomography.eikonal import adjoint
from tomography.eikonal.blocks import field_strides, new_field
from tomography.eikonal.marching import march
from tomography.eikonal.scheme import UNREACHED
from tomography.eikonal.sweeping import sweep, unfactor
from tomography.utils.threads import thread_map

METHODS = {"sweeping": sweep, "marching": march}
_TOLERANCE = {4: 4e-6, 8: 1e-13}
_MAX_SWEEPS = 5000
_GUIDE_LIMITS = (2e-4, 96)
_VECTOR_BYTES = 64
_FEW_SOURCES = 4


@dataclass(frozen=True, eq=False)
class _Block:
    which: np.ndarray
    sources: np.ndarray

    @property
    def width(self) -> tuple[int, ...]:
        return (0,) * self.sources.shape[1]


def lanes_for(n_sources: int, dtype: np.dtype) -> int:
    """How many sources are solved at once. Idle lanes cost memory, so a few get a narrow block."""
    return _FEW_SOURCES if n_sources <= _FEW_SOURCES else _VECTOR_BYTES // dtype.itemsize


def group_nearby(cells: np.ndarray, size: int) -> list[np.ndarray]:
    """Groups of ``size`` points that lie close, and so need the same sweeps."""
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
    spacing: float,
    cells: np.ndarray,
    at_source: np.ndarray,
    method: str = "sweeping",
    guide: bool = False,
) -> np.ndarray:
    """Times ``[source, *grid]``, for sources at ``cells`` where the slowness is ``at_source``.

    A field that is only to ``guide`` rays is left a little short of convergence.
    """
    limits = _GUIDE_LIMITS if guide else (_TOLERANCE[slowness.itemsize], _MAX_SWEEPS)
    grid, strides = _as_planes(slowness), field_strides(slowness.shape)
    times = np.empty((len(cells), *grid.shape), grid.dtype)
    lanes = 1 if method == "marching" else lanes_for(len(cells), grid.dtype)

    def solve(block: _Block) -> bool:
        tau = new_field(slowness.shape, lanes, UNREACHED, grid.dtype)
        geometry = block.sources, strides, block.width
        converged = METHODS[method](tau, grid, *geometry, *limits)
        unfactor(tau, *geometry, spacing, times, block.which)
        return converged

    _warn_if_unconverged(
        all(thread_map(solve, _blocks(cells, at_source, lanes, grid.dtype))) or guide
    )
    return times.reshape(len(cells), *slowness.shape)


def field_gradients(
    slowness: np.ndarray,
    spacing: float,
    cells: np.ndarray,
    at_source: np.ndarray,
    times: np.ndarray,
    gradient: np.ndarray,
    with_positions: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Backpropagate the times' ``gradient`` to ``slowness``, ``cells`` and ``at_source``.

    The gradient for ``cells`` is complete only if ``with_positions`` is true.
    """
    grid, strides = _as_planes(slowness), field_strides(slowness.shape)
    times, gradient = (a.reshape(len(cells), *grid.shape) for a in (times, gradient))
    lanes = lanes_for(len(cells), grid.dtype)
    grad_sources = np.zeros((len(cells), 4), grid.dtype)

    def solve(block: _Block) -> tuple[bool, np.ndarray]:
        tau, pending, state = (
            new_field(slowness.shape, lanes, value, grid.dtype) for value in (UNREACHED, 0, 0)
        )
        grad_slowness, grad_source = np.zeros_like(grid), np.zeros_like(block.sources)
        geometry = block.sources, strides, block.width
        largest = adjoint.refactor(
            times, gradient, block.which, *geometry, spacing, tau, pending, grad_source
        )
        negligible = largest * _TOLERANCE[grid.itemsize]
        converged = adjoint.propagate(tau, pending, state, grid, *geometry, negligible, _MAX_SWEEPS)
        adjoint.collect(tau, state, grid, *geometry, grad_slowness, grad_source, with_positions)
        grad_sources[block.which] = grad_source.T[: len(block.which)]
        return converged, grad_slowness

    converged, parts = zip(
        *thread_map(solve, _blocks(cells, at_source, lanes, grid.dtype)), strict=True
    )
    _warn_if_unconverged(all(converged))
    grad_slowness = np.sum(parts, axis=0).reshape(slowness.shape)
    return grad_slowness, grad_sources[:, 3 - slowness.ndim : 3], grad_sources[:, 3]


def _as_planes(slowness: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(slowness).reshape(-1, *slowness.shape[-2:])


def _blocks(cells: np.ndarray, at_source: np.ndarray, lanes: int, dtype: np.dtype) -> list[_Block]:
    table = np.column_stack([np.zeros((len(cells), 3 - cells.shape[1])), cells, at_source])
    return [
        _Block(indices, np.ascontiguousarray(table[np.resize(indices, lanes)].T, dtype))
        for indices in group_nearby(cells, lanes)
    ]


def _warn_if_unconverged(converged: bool) -> None:
    if not converged:
        message = f"the eikonal solver had not settled after {_MAX_SWEEPS} sweeps"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
