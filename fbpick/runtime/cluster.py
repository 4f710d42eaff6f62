"""Sharing work among the workers of a dask.distributed scheduler."""

import logging
import os
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from fbpick.core.errors import InputError, require_extra
from fbpick.version import __version__
from tomography.utils.threads import Item, Result

log = logging.getLogger(__name__)
_SECONDS_TO_CONNECT = 10


class Cluster:
    """A connection to a scheduler. Workers may come and go, and lost tasks are run again."""

    def __init__(self, address: str) -> None:
        require_extra("distributed", "cluster", "--scheduler")
        from distributed import Client

        self.address = address
        try:
            self.client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{address}: no dask scheduler answers at this address ({error})"
            ) from error
        self.max_pending = 4 * self.size

    def __enter__(self) -> Self:
        if not self.client.nthreads():
            log.warning(
                f"{self.address}: the dask scheduler has no workers yet; waiting for one to join"
            )
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()

    @property
    def size(self) -> int:
        """How many tasks the workers can run at once."""
        return max(sum(self.client.nthreads().values()), 1)

    def submit(self, work: Callable[[Any], Any], pieces: Iterable[Any]) -> Iterator[Any]:
        """Yield a future for each piece, which may itself be a future.

        ``work`` goes to each worker once. It is a task's result and not scattered data, so that the
        scheduler can make it again if the workers that hold it die.
        """
        import cloudpickle
        from distributed import Future

        name = f"fbpick-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared_work = self.client.submit(
                _PickledWork, cloudpickle.dumps(work), __version__, key=name
            )
        for number, piece in enumerate(pieces):
            if isinstance(piece, Future):
                task = _PickledWork.run, shared_work, piece
            else:
                task = _PickledWork.unpack_and_run, shared_work, cloudpickle.dumps(piece)
            yield self.client.submit(*task, key=(name, number))

    def map(self, work: Callable[[Item], Result], pieces: Iterable[Item]) -> Iterator[Result]:
        """The results in order, with only a few tasks pending for each worker."""
        pending: deque[Any] = deque()
        for number, future in enumerate(self.submit(work, pieces)):
            pending.append(future)
            if number % 64 == 4:
                self.max_pending = 4 * self.size
            while len(pending) >= self.max_pending:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def sees(self, path: Path) -> bool:
        """Whether every worker finds this folder, and may write in it."""
        return all(self.client.run(os.access, str(path.absolute()), os.W_OK).values())

    def _result(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            return future.result()
        except FileNotFoundError as error:
            raise InputError(
                f"{error.filename}: a dask worker cannot find this file. Every worker must be able "
                "to read it at this same path"
            ) from error
        except KilledWorker as error:
            raise InputError(
                f"{self.address}: dask workers died repeatedly on the same task; they may be "
                "running out of memory"
            ) from error
        except CancelledError as error:
            raise InputError(
                f"{self.address}: the connection to the dask scheduler was lost; run the same "
                "command again to resume"
            ) from error


class _PickledWork:
    """Pickled work. Each of a worker's threads unpickles a copy, so that no cache is shared."""

    def __init__(self, packed: bytes, version: str) -> None:
        if version != __version__:
            raise InputError(
                f"a dask worker has fbpick {__version__}, but this machine has {version}; install "
                "the same version on both"
            )
        self.packed, self.opened = packed, threading.local()

    def __reduce__(self) -> Any:
        return _PickledWork, (self.packed, __version__)

    def run(self, piece: Any) -> Any:
        if not hasattr(self.opened, "work"):
            self.opened.work = pickle.loads(self.packed)
        return self.opened.work(piece)

    def unpack_and_run(self, piece: bytes) -> Any:
        return self.run(pickle.loads(piece))
