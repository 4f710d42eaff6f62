"""Forked processes, for pure Python work that threads cannot share.

Forking is safe only in a program that knows its own threads, so only the command line forks, before
it starts any, and only on Linux. Everything here gives the same result without forking.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

Result = TypeVar("Result")
_MAX_PROCESSES = 4
# How many processes `fork_map` may use. It is more than one only inside a helper.
_PROCESSES = ContextVar("processes", default=1)
_HELPER = ContextVar["_Helper | None"]("helper", default=None)


@dataclass(frozen=True)
class _Helper:
    module: str
    pipe: Connection


def start_helper(module: str) -> None:
    """Fork a process that imports a slow module while this one works, and serves one `begin_call`.

    After the import it calls the module's ``warm_up``. No helper is started unless this system can
    fork and has a core to spare.
    """

    def serve(pipe: Connection) -> None:
        imported = import_module(module)
        imported.warm_up()
        _PROCESSES.set(min(_cores(), _MAX_PROCESSES))
        gc.freeze()
        gc.enable()
        name, arguments = pipe.recv()
        pipe.send(getattr(imported, name)(*arguments))

    if _cores() > 1:
        with suppress(OSError):
            _HELPER.set(_Helper(module, _fork(serve)))


def in_background(work: Callable[[], None]) -> None:
    """Do optional work in a child that nobody waits for, on the same conditions."""
    if _cores() > 1:
        with suppress(OSError):
            _fork(lambda _: work()).close()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def begin_call(module: str, name: str, *arguments: Any) -> Callable[[], Any]:
    """Hand a call to the module's helper, and return a function that waits for its result.

    If there is no helper, or if it fails, that function makes the call in this process.
    """
    helper, pipe = _HELPER.get(), None
    if helper is not None and helper.module == module:
        _HELPER.set(None)
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            helper.pipe.send((name, arguments))
            pipe = helper.pipe

    def result() -> Any:
        if pipe is not None:
            with pipe, suppress(OSError, EOFError):
                return pipe.recv()
        return getattr(import_module(module), name)(*arguments)

    return result


def fork_map(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the tasks, and return their results in order. A helper shares them among processes."""
    count = min(_PROCESSES.get(), len(tasks))
    if count <= 1:
        return [task() for task in tasks]
    taken = multiprocessing.get_context("fork").Value("i", 0)

    def take_tasks() -> dict[int, Result]:
        done: dict[int, Result] = {}
        while True:
            with taken.get_lock():
                number, taken.value = taken.value, taken.value + 1
            if number >= len(tasks):
                return done
            done[number] = tasks[number]()

    pipes = [_fork(lambda pipe: pipe.send(take_tasks())) for _ in range(count - 1)]
    results = take_tasks()
    for pipe in pipes:
        with pipe:
            results |= pipe.recv()
    return [results[number] for number in range(len(tasks))]


def _fork(work: Callable[[Connection], None]) -> Connection:
    """Run ``work`` in a child, and return the parent's end of a pipe to it.

    The child says nothing and ends quietly. Its failure shows as the pipe's closing.
    """
    ours, theirs = multiprocessing.Pipe()
    if os.fork():
        theirs.close()
        return ours
    try:
        ours.close()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # Whoever reads the command's output would otherwise wait for the child too.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (1, 2):
            os.dup2(nowhere, stream)
        work(theirs)
    finally:
        os._exit(0)
