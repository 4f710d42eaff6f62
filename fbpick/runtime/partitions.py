"""Partitions of data that stay out of this process's memory: on workers, or else on disk."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fbpick.runtime.cluster import Cluster
from tomography.utils.threads import thread_count, thread_imap

_MAX_THREADS = 4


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
    """Objects in temporary files. Their arrays are mapped into memory while they are in use."""

    def __init__(self, folder: Path, objects: Iterable[Any]) -> None:
        import joblib

        own = Path(tempfile.mkdtemp(dir=folder))
        weakref.finalize(self, shutil.rmtree, own, ignore_errors=True)
        self.files = [joblib.dump(item, own / str(n))[0] for n, item in enumerate(objects)]

    def __iter__(self) -> Iterator[Any]:
        import joblib

        return (joblib.load(file, mmap_mode="c") for file in self.files)
