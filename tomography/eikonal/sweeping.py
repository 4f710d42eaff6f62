"""Fast sweeping for one source at a time, with the nodes of a diagonal in the lanes of a vector.

Each diagonal has a bit for each band of rows. A band is marked as stale when a node that it may
depend on changes, and a sweep visits only the stale bands.

The first sweeps go only outwards from the source, within a reach that grows. The ground near the
source has then settled before the far ground is first solved, and its corrections need not be
carried there again and again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tomography.eikonal.diagonals import Diagonals, bands_between, hand_over, unfactor
from tomography.eikonal.relaxing import (
    accept_roots,
    fetch_ahead,
    find_roots,
    list_vectors,
    new_workspace,
)
from tomography.eikonal.scheme import GHOSTS, UNREACHED
from tomography.utils.compiling import compiled_uncounted, inlined_uncounted

# A round sweeps in every direction. The reach grows by this many columns a round, or more if it
# would otherwise take more than the most rounds to cross the grid.
_REACH_STEP, _MOST_OUTWARD_ROUNDS = 48, 20
# At extreme contrasts, a few nodes at the grid's edge may jitter for ever by a hundredth of a
# cell's time. After this many more rounds, times may only fall, and the tolerance is eased.
_FREE_ROUNDS, _MONOTONE_TOLERANCE = 60, 1e-5


def sweep_sources(
    slowness: np.ndarray,
    spacing: float,
    squares: tuple[float, ...],
    tolerance: float,
    max_sweeps: int,
    sources: np.ndarray,
    times: np.ndarray,
) -> bool:
    """Fill ``times[source, plane, row, column]``, and return whether every field converged."""
    layout, dtype = Diagonals.of(slowness.shape, squares), slowness.dtype
    medium, tau = layout.new_copies(dtype), layout.new_copies(dtype)
    medium.fill(np.inf)
    for copy in (0, 1):
        layout.grid(medium, copy)[:] = slowness
    mirrored = sources.copy()
    mirrored[:, 2] = layout.columns - 1 - sources[:, 2]
    workspace, converged = new_workspace(layout, dtype), True
    limits = float(spacing), tolerance, max_sweeps // 2**slowness.ndim
    for source, field in zip(np.stack([sources, mirrored], axis=1), times, strict=True):
        tau.fill(UNREACHED)
        marks = layout.new_marks()
        plane, row, column = (int(position) for position in source[0, :3])
        marks[0, GHOSTS + plane :, GHOSTS + row + column :][:2, :3] = layout.all_bands
        converged &= solve_source(tau, medium, marks, source, layout, workspace, *limits, field)
    return converged


@compiled_uncounted
def solve_source(
    tau: np.ndarray,
    slowness: np.ndarray,
    marks: np.ndarray,
    source: np.ndarray,
    layout: Any,
    workspace: Any,
    spacing: float,
    tolerance: float,
    max_rounds: int,
    times: np.ndarray,
) -> bool:
    """Sweep the two copies in turn until nothing is stale. Most arrays have a part for each."""
    reach_step = max(_REACH_STEP, layout.columns / _MOST_OUTWARD_ROUNDS)
    outward_rounds = int(max(source[0, 2], source[1, 2]) / reach_step) + 2
    unfinished, turn = True, 0
    while unfinished and turn < 2 * (outward_rounds + max_rounds):
        copy, rounds = turn % 2, turn // 2
        reach = reach_step * (rounds + 1) if rounds < outward_rounds else np.inf
        monotone = rounds >= outward_rounds + _FREE_ROUNDS
        tolerance = max(tolerance, _MONOTONE_TOLERANCE * monotone)
        field = tau[copy], slowness[copy], marks[copy], marks[2], source[copy]
        for number in range(2 * len(layout.strides) - 2):
            direction = 1 - 2 * (number // 2), 1 - 2 * (number % 2)
            _sweep(field, layout, workspace, direction, reach, tolerance, monotone)
        unfinished = hand_over(
            tau[copy], tau[1 - copy], marks[copy], marks[1 - copy], marks[2], layout
        )
        turn += 1
    unfactor(tau[0], source[0], layout, spacing, times)
    return not unfinished


@inlined_uncounted
def _sweep(
    field: Any,
    layout: Any,
    workspace: Any,
    direction: Any,
    reach: float,
    tolerance: float,
    monotone: bool,
) -> None:
    """Update the stale bands of one copy. With a finite ``reach``, only the outward ones."""
    tau, slowness, stale, changed, source = field
    strides, (plane_step, step) = layout.strides, direction
    # Outward bands lie between these columns, and in 3-D also to one side of the source's row.
    low, high, rows = 0, layout.columns - 1, layout.all_bands
    per_row = 1 / layout.band
    if reach < np.inf:
        near, far = source[2] - step, source[2] + step * reach
        low, high = max(int(min(near, far)), low), min(int(max(near, far) + 1), high)
        if len(strides) == 3:
            first, last = (int(source[1]), layout.rows) if step > 0 else (0, int(source[1]) + 1)
            rows &= bands_between(first, last, per_row)
    diagonals = high - low + layout.rows
    for planes_done in range(layout.planes):
        plane = planes_done if plane_step > 0 else layout.planes - 1 - planes_done
        p = np.uint64(plane + GHOSTS)
        for done in range(diagonals):
            diagonal = low + (done if step > 0 else diagonals - 1 - done)
            q = np.uint64(diagonal + GHOSTS)
            if not stale[p, q]:
                continue
            bands = stale[p, q] & rows & bands_between(diagonal - high, diagonal - low, per_row)
            stale[p, q] ^= bands
            count = list_vectors(bands, slowness, plane, diagonal, source, layout, workspace)
            if len(strides) == 3:
                fetch_ahead(tau, slowness, strides, workspace, count, direction)
            find_roots(tau, slowness, layout, workspace, count)
            moved, ahead, behind, planes_behind = accept_roots(
                tau, slowness, layout, workspace, count, source[3], direction, tolerance, monotone
            )
            changed[p, q] |= moved
            for distance in range(1, GHOSTS + 1):
                stale[p, q + np.uint64(distance * step)] |= ahead & layout.all_bands
                stale[p, q - np.uint64(distance * step)] |= behind & layout.all_bands
                if len(strides) == 3:
                    stale[p + np.uint64(distance * plane_step), q] |= moved
                    stale[p - np.uint64(distance * plane_step), q] |= planes_behind
