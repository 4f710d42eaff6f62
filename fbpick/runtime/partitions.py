"""Partitions of data that stay out of this process's memory: on workers, or else on disk."""

from __future__ import annotations

import mmap
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fbpick.core.errors import InputError
from fbpick.runtime.cluster import Cluster
from tomography.utils.threads import thread_count, thread_imap

_ALIGNMENT, _MAX_THREADS = 64, 4


@dataclass(frozen=True, eq=False)
class WorkerPartitions:
    """Pieces on a cluster's workers. The scheduler makes a lost one again from its inputs."""

    cluster: Cluster
    pieces: Sequence[Any]

    def map(self, work: Callable[[Any], Any]) -> Iterator[Any]:
        """The result for each piece, in order."""
        return self.cluster.map(work, self.pieces)

    def keep(self, work: Callable[[Any], Any]) -> WorkerPartitions:
        """The same results, left on the workers."""
        return WorkerPartitions(self.cluster, list(self.cluster.submit(work, self.pieces)))


@dataclass(frozen=True, eq=False)
class StreamedPartitions:
    """Pieces that this process takes a few at a time. What is kept goes to a file in ``folder``.

    Work that ``has_threads`` of its own gets one piece at a time.
    """

    folder: Path
    pieces: Iterable[Any]
    has_threads: bool = False

    def map(self, work: Callable[[Any], Any]) -> Iterator[Any]:
        """The result for each piece, in order."""
        count = 1 if self.has_threads else min(thread_count(), _MAX_THREADS)
        return thread_imap(work, self.pieces, count)

    def keep(self, work: Callable[[Any], Any]) -> StreamedPartitions:
        """The same results, written to disk."""
        return StreamedPartitions(self.folder, _Spilled(self.folder, self.map(work)))


class _Spilled:
    """Objects in a temporary file. Their arrays are mapped into memory while they are in use."""

    def __init__(self, folder: Path, objects: Iterable[Any]) -> None:
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.entries = [self._write(folder, item) for item in objects]

    def _write(self, folder: Path, item: Any) -> tuple[bytes, int, list[slice]]:
        buffers: list[pickle.PickleBuffer] = []
        packed, places = pickle.dumps(item, 5, buffer_callback=buffers.append), []
        try:
            start = self._pad(mmap.ALLOCATIONGRANULARITY)
            for buffer in buffers:
                first = self._pad(_ALIGNMENT) - start
                places.append(slice(first, first + self.file.write(buffer.raw())))
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"{folder}: the inversion's scratch file cannot be written ({error.strerror})"
            ) from error
        return packed, start, places

    def _pad(self, multiple: int) -> int:
        self.file.write(bytes(-self.file.tell() % multiple))
        return self.file.tell()

    def __iter__(self) -> Iterator[Any]:
        for packed, start, places in self.entries:
            view, size = memoryview(b""), places[-1].stop if places else 0
            if size:
                file = self.file.fileno()
                view = memoryview(mmap.mmap(file, size, access=mmap.ACCESS_COPY, offset=start))
            yield pickle.loads(packed, buffers=[view[place] for place in places])
