"""Picking several shots at once."""

from collections.abc import Callable, Iterable, Iterator

from tomography.utils.threads import Item, Result, thread_imap

_MAX_THREADS = 4


def map_shots(
    work: Callable[[Item], Result], shots: Iterable[Item], total: int
) -> Iterator[Result]:
    """Map ``work`` over the shots in order, with only a few in memory at once.

    One panel is too small to share well among cores, so the cores take whole shots instead.
    """
    import torch

    cores = torch.get_num_threads()
    count = min(cores, _MAX_THREADS, total)
    torch.set_num_threads(cores // max(count, 1))
    try:
        yield from thread_imap(work, shots, count)
    finally:
        torch.set_num_threads(cores)
