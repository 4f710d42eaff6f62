"""Threads over independent pieces of compiled work."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")
# Maps work over pieces in order, perhaps on other machines. Both must then be picklable.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
_this_thread = threading.local()


def thread_count() -> int:
    """How many threads to use. ``NUMBA_NUM_THREADS`` and ``numba.set_num_threads`` set it."""
    return 1 if getattr(_this_thread, "is_worker", False) else numba.get_num_threads()


def _pool(count: int) -> ThreadPoolExecutor:
    """Threads that start no more threads of their own, since the cores are taken already."""
    return ThreadPoolExecutor(count, initializer=lambda: setattr(_this_thread, "is_worker", True))


def thread_map(work: Callable[[Item], Result], pieces: Sequence[Item]) -> list[Result]:
    """Map ``work``, which must release the interpreter lock, over the pieces in order.

    Against ``numba.prange``, this compiles in a fraction of the time and balances uneven pieces.
    """
    count = min(thread_count(), len(pieces))
    if count <= 1:
        return [work(piece) for piece in pieces]
    with _pool(count) as pool:
        return list(pool.map(work, pieces))


def thread_imap(
    work: Callable[[Item], Result], pieces: Iterable[Item], count: int
) -> Iterator[Result]:
    """The same in ``count`` threads, with only a few results in memory at once."""
    if count <= 1:
        yield from map(work, pieces)
        return
    pending: deque[Future[Result]] = deque()
    with _pool(count) as pool:
        for piece in pieces:
            pending.append(pool.submit(work, piece))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
