"""How inner loops are compiled: free of the interpreter lock, and cached on disk if possible."""

from __future__ import annotations

import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)
# Each package may use the code of those before it.
_PACKAGES = ("tomography", "fbpick", "training")
# Their declared types lack some of the options.
_njit: Any = numba.njit
_config: Any = numba.config


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function that Python calls. The ``options`` are those of ``numba.njit``."""
    if function is None:
        return partial(compiled, **options)
    folder, usual = cache_folder(function.__module__.partition(".")[0]), _config.CACHE_DIR
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Numba settles where a function is cached when it is decorated.
    _config.CACHE_DIR = str(folder)
    try:
        return _njit(cache=folder is not None, **options)(function)
    finally:
        _config.CACHE_DIR = usual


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


@cache
def cache_folder(package: str) -> Path | None:
    """Return a folder for the compiled code of this very source, or None if none can be written.

    Numba's own key covers one file, so it misses a change to a function or a constant that was
    inlined from another.
    """
    if package not in _PACKAGES:
        return None
    source, digest = _source_folder(package), hashlib.sha256()
    for name in _PACKAGES[: _PACKAGES.index(package) + 1]:
        for path in sorted(_source_folder(name).rglob("*.py")):
            digest.update(path.read_bytes())
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba")
    install = f"{package}-{hashlib.sha256(bytes(source)).hexdigest()[:8]}"
    for place in filter(None, (_config.CACHE_DIR, source / "__pycache__", users)):
        folder = Path(place, install, digest.hexdigest()[:16])
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            for outdated in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
            return folder
    return None


def _source_folder(package: str) -> Path:
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


class _Announcer(event.Listener):
    """Says once why the user is waiting."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        package = started.data["dispatcher"].py_func.__module__.partition(".")[0]
        if self.has_spoken or package not in _PACKAGES:
            return
        self.has_spoken = True
        if cache_folder(package) is None:
            log.warning(
                "Compiled code cannot be stored, so every run will wait while it is compiled "
                "again. Set NUMBA_CACHE_DIR to a folder that you can write in."
            )
        else:
            log.info(
                "Compiling numerical code for this processor. That takes some seconds, and later "
                "runs reuse the result."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _Announcer())
