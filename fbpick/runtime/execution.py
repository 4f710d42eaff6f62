"""Where a long computation runs, and where it keeps its checkpoints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fbpick.runtime.checkpoints import CheckpointStore
from fbpick.runtime.cluster import Cluster
from fbpick.runtime.partitions import StreamedPartitions, WorkerPartitions
from tomography.protocols import Partitions


@dataclass(frozen=True)
class Execution:
    """With no cluster, work runs in this process. With no checkpoint store, it cannot resume."""

    cluster: Cluster | None = None
    checkpoints: CheckpointStore | None = None

    def of(self, *inputs: object) -> Execution:
        """A copy whose checkpoints are private to these inputs."""
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.of(*inputs))

    def partitions(
        self, pieces: Sequence[Any], folder: Path, has_threads: bool = False
    ) -> Partitions[Any]:
        """The pieces, as partitions on the workers or else streamed through files in a folder."""
        if self.cluster is None:
            return StreamedPartitions(folder, pieces, has_threads)
        return WorkerPartitions(self.cluster, pieces)


LOCAL = Execution()


@contextmanager
def executing(scheduler: str | None, folder: Path | None) -> Iterator[Execution]:
    """Connect to any scheduler, and keep checkpoints in any folder."""
    store = None if folder is None else CheckpointStore(folder, set(folder.iterdir()))
    with nullcontext() if scheduler is None else Cluster(scheduler) as cluster:
        yield Execution(cluster, store)
