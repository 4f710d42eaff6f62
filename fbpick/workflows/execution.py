"""Where long work runs, and where it notes what is done."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.journal import Journal
from fbpick.workflows.cluster import Cluster


@dataclass(frozen=True)
class Execution:
    """With no cluster, work runs in this process. With no journal, it cannot resume."""

    cluster: Cluster | None = None
    journal: Journal | None = None

    def of(self, *inputs: object) -> Execution:
        """For the part of the work that these inputs decide."""
        return replace(self, journal=self.journal and self.journal.of(*inputs))


LOCAL = Execution()


@contextmanager
def executing(scheduler: str | None, output: PathLike | None) -> Iterator[Execution]:
    """Connect to any scheduler, and keep a journal beside any output until the work is done."""
    journal, finished = None if output is None else Journal(Path(output)), False
    with ExitStack() as stack:
        cluster = None if scheduler is None else stack.enter_context(Cluster(scheduler))
        try:
            yield Execution(cluster, journal)
            finished = True
        finally:
            if journal is not None:
                journal.close(finished)


def as_workers_see(survey: PathLike, scheduler: str | None, denoise: bool = False) -> PathLike:
    """The survey's path, in full if workers are to read it."""
    if scheduler is not None and denoise:
        raise InputError("denoising runs on one machine, so it does not go with a scheduler")
    return survey if scheduler is None else Path(survey).absolute()
