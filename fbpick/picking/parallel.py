"""Picking several shots at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import torch

from tomography.threads import Piece, Result, streamed

_MOST_THREADS = 4


def shot_by_shot(
    work: Callable[[Piece], Result], shots: Iterable[Piece], total: int
) -> Iterator[Result]:
    """Map ``work`` over the shots in order, with only a few in memory at once.

    One panel is too small to share well among cores, so the cores take whole shots instead.
    """
    cores = torch.get_num_threads()
    count = min(cores, _MOST_THREADS, total)
    torch.set_num_threads(cores // max(count, 1))
    try:
        yield from streamed(work, shots, count)
    finally:
        torch.set_num_threads(cores)
