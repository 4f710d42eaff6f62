"""Picking several shots at once."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

Result = TypeVar("Result")
_MOST_THREADS = 4


def shot_by_shot(work: Callable[[int], Result], shots: Sequence[int]) -> Iterator[Result]:
    """Map ``work`` over the shots in order, with only a few in memory at once.

    One panel is too small to share well among cores, so the cores take whole shots instead.
    """
    cores = torch.get_num_threads()
    count = min(cores, _MOST_THREADS, len(shots))
    if count <= 1:
        yield from map(work, shots)
        return
    pending: deque[Future[Result]] = deque()
    torch.set_num_threads(cores // count)
    try:
        with ThreadPoolExecutor(count) as pool:
            for shot in shots:
                pending.append(pool.submit(work, shot))
                if len(pending) > count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        torch.set_num_threads(cores)
