"""How inner loops are compiled: free of the interpreter lock, and cached on disk if possible."""

from __future__ import annotations

import hashlib
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)
# Each package may use the code of those before it.
_PACKAGES = ("tomography", "fbpick", "training")
_MOST_SECONDS_TO_WAIT = 60
# Its declared type lacks some of the options.
_njit: Any = numba.njit


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function that Python calls. The ``options`` are those of ``numba.njit``."""
    if function is None:
        return partial(compiled, **options)
    dispatcher = _njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _SourceKeyedCache(function)
    return dispatcher


def inlined(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function into the compiled functions that call it. Python cannot call it."""
    if function is None:
        return partial(inlined, **options)
    # The wrappers through which Python would call it take longer to compile than it does.
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(forceinline=True, error_model="numpy", **unwrapped, **options)(function)


# For hot loops that neither make arrays nor return them. Counting references to their arguments
# would put a call in the loop, and with it the spilling of every vector register.
compiled_uncounted = compiled(_nrt=False)
inlined_uncounted = inlined(_nrt=False)


def load_compiler() -> None:
    """Do the imports that the first compilation would, so that forked processes can share them."""
    cpu_target.target_context.refresh()


def needs_compiling(function: Any) -> bool:
    """Whether the disk cache could hold a `compiled` function, and does not yet."""
    disk = function._cache.disk
    return disk is not None and not disk._cache_file._load_index()


@cache
def source_digest(package: str) -> str:
    """A hash of all the source of a package, and of the packages that it may import."""
    rank = _PACKAGES.index(package) if package in _PACKAGES else len(_PACKAGES)
    digest = hashlib.sha256(source_digest(_PACKAGES[rank - 1]).encode() if rank else b"")
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _SourceKeyedCache(NullCache):
    """Numba's disk cache, keyed on all of the source, and skipped where it cannot be written.

    Numba's own key covers one file, so it misses a change to a function or a constant that was
    inlined from another.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.turn = function, ExitStack()
        self.digest = source_digest(function.__module__.partition(".")[0])

    @cached_property
    def disk(self) -> Any:
        try:
            disk = FunctionCache(self.function)
        except RuntimeError:  # Numba found no folder that it can write in.
            return None
        disk._cache_file._source_stamp = self.digest
        return disk

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = self._load(signature, context)
        if loaded is None:
            _announce_compiling(self.disk is not None)
            if self.disk is not None and self._wait_for_turn():
                loaded = self._load(signature, context)
        if loaded is not None:
            self.turn.close()
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        with self.turn:
            if self.disk is not None:
                self._write(partial(self.disk.save_overload, signature, result))

    def _load(self, signature: Any, context: Any) -> Any:
        if self.disk is None:
            return None
        # Numba's public method first imports its whole compiler, which loading does not need.
        rtsys.initialize(context)
        try:
            return self.disk._load_overload(signature, context)
        except Exception as error:  # A damaged file can fail to unpickle in any way.
            log.debug("The cache of %s cannot be read: %s", self.function.__name__, error)
            self._write(self.disk.flush)
            return None

    def _wait_for_turn(self) -> bool:
        """Lock the function until it is saved, so that processes do not all compile it at once."""
        if sys.platform == "win32":
            return False
        import fcntl

        self.turn.close()
        name = f"{self.function.__module__}.{self.function.__name__}.lock"
        with suppress(OSError):
            path = Path(self.disk.cache_path, name)
            file = self.turn.enter_context(path.open("a"))
            for _ in range(20 * _MOST_SECONDS_TO_WAIT):
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return True
                time.sleep(0.05)
        return False

    def _write(self, action: Callable[[], None]) -> None:
        try:
            action()
        except OSError:
            _announce_compiling(False)


@cache
def _announce_compiling(is_kept: bool) -> None:
    if is_kept:
        log.info(
            "Compiling numerical code for this processor. That takes some seconds, and later runs "
            "reuse the result."
        )
    else:
        log.warning(
            "Compiled code cannot be stored, so every run will wait while it is compiled again. "
            "Set NUMBA_CACHE_DIR to a folder that you can write in."
        )
