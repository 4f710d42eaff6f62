"""Progress bars for long work. They are drawn only on a terminal or in a notebook."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from tomography.utils.threads import Item, Result, thread_count, thread_imap

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 15.0
# A per-thread callback that receives the title, the steps done, their total and the state.
LISTENER = ContextVar[Callable[[str, int, int | None, str], None]](
    "listener", default=lambda *_: None
)


@contextmanager
def progress(title: str, total: int | None) -> Iterator[Callable[[str], None]]:
    """Yield a function to call after each step, with a few words on where things stand.

    On a terminal this draws a bar. Elsewhere it logs a line now and then, at level INFO.
    """
    console = Console(stderr=True)
    interactive = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    done, last_line, notify = 0, time.monotonic(), LISTENER.get()
    with Progress(
        *columns, "{task.fields[state]}", console=console, disable=not interactive
    ) as bar:
        task = bar.add_task(title, total=total, state="")

        def step(state: str) -> None:
            nonlocal done, last_line
            done += 1
            bar.update(task, completed=done, state=state)
            notify(title, done, total, state)
            if not interactive and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                log.info("%s: %d%s %s", title, done, f" of {total}" if total else "", state)

        notify(title, 0, total, "")
        if not interactive:
            log.info("%s", title)
        yield step
        bar.update(task, total=done)


def map_with_progress(
    work: Callable[[Item], Result], pieces: Sequence[Item], title: str, unit: str
) -> Iterator[Result]:
    """Map ``work`` over the pieces in threads, a few at a time, and show how far it is."""
    with progress(title, len(pieces)) as step:
        for result in thread_imap(work, pieces, thread_count()):
            yield result
            step(unit)
