"""A forked process that imports Matplotlib while a command works, and then draws its figures.

Forking is safe only in a program that knows its own threads, so only the command line forks, before
it starts any, and only on Linux. Everything here gives the same result without forking.
"""

import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

_MAX_PROCESSES = 4
_HELPER = ContextVar[Connection | None]("helper", default=None)
# It is set only inside the helper, whose own children inherit the tasks from it.
_TASKS = ContextVar[Sequence[Callable[[], Any]] | None]("tasks", default=None)


def start_helper(module: str) -> None:
    """Fork a process that calls a module's ``warm_up``, and then serves one `begin_call`."""

    def serve(pipe: Connection) -> None:
        import_module(module).warm_up()
        _TASKS.set(())
        name, arguments = pipe.recv()
        pipe.send(getattr(import_module(module), name)(*arguments))

    _HELPER.set(in_background(serve))


def begin_call(module: str, name: str, *arguments: Any) -> Callable[[], Any]:
    """Hand a call to the helper, and return a function that waits for its result.

    If there is no helper, or if it fails, that function makes the call in this process.
    """
    helper, pipe = _HELPER.get(), None
    if helper is not None:
        _HELPER.set(None)
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            helper.send((name, arguments))
            pipe = helper

    def result() -> Any:
        if pipe is not None:
            with pipe, suppress(OSError, EOFError):
                return pipe.recv()
        return getattr(import_module(module), name)(*arguments)

    return result


def fork_map(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Run the tasks, and return their results in order. The helper shares them among processes."""
    if _TASKS.get() is None:
        return [task() for task in tasks]
    _TASKS.set(tasks)
    with multiprocessing.get_context("fork").Pool(min(_cores(), _MAX_PROCESSES)) as pool:
        return pool.map(_run_task, range(len(tasks)), chunksize=1)


def _run_task(number: int) -> Any:
    return (_TASKS.get() or ())[number]()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def in_background(work: Callable[[Connection], None]) -> Connection | None:
    """Run optional work in a child, if a core is spare, and return this end of a pipe to it.

    The child says nothing, and nobody waits for it. Its failure shows as the pipe's closing.
    """
    if _cores() == 1:
        return None
    ours, theirs = multiprocessing.Pipe()
    if os.fork():
        theirs.close()
        return ours
    try:
        ours.close()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # Whoever reads the command's output would otherwise wait for the child too.
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        work(theirs)
    finally:
        os._exit(0)
