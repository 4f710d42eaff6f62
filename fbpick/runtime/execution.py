"""Where long work runs, and where it notes what is done."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from fbpick.core.types import PathLike
from fbpick.runtime.checkpoints import CheckpointStore
from fbpick.runtime.cluster import Cluster


@dataclass(frozen=True)
class Execution:
    """With no cluster, work runs in this process. With no journal, it cannot resume."""

    cluster: Cluster | None = None
    checkpoints: CheckpointStore | None = None

    def of(self, *inputs: object) -> Execution:
        """For the part of the work that these inputs decide."""
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.of(*inputs))


LOCAL = Execution()


@contextmanager
def executing(scheduler: str | None, output: PathLike | None) -> Iterator[Execution]:
    """Connect to any scheduler, and keep a journal beside any output until the work is done."""
    checkpoints, finished = None if output is None else CheckpointStore(Path(output)), False
    with ExitStack() as stack:
        cluster = None if scheduler is None else stack.enter_context(Cluster(scheduler))
        try:
            yield Execution(cluster, checkpoints)
            finished = True
        finally:
            if checkpoints is not None:
                checkpoints.close(finished)
