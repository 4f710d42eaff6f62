"""Checkpoints of long computations, as files of arrays in a folder."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from fbpick.version import __version__

# No checkpoint is written until this many seconds have passed, so short runs spend no time on them.
MIN_SECONDS_BEFORE_SAVING = 5.0


def digest_of(*inputs: object) -> str:
    """A hash of tables, arrays, and other values by their ``repr``, for this version of fbpick."""
    digest = hashlib.blake2b(__version__.encode(), digest_size=16)
    for value in inputs:
        if isinstance(value, pd.DataFrame):
            value = pd.util.hash_pandas_object(value, index=False).to_numpy()
        digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class CheckpointStore:
    """Named arrays by key.

    Only the ``earlier`` files, which another run left, are loaded. Whether this run has saved any
    depends on its speed, which must not change its result.
    """

    folder: Path
    earlier: Collection[Path]
    scope: str = ""
    began: float = field(default_factory=time.monotonic)
    waiting: dict[Path, dict[str, Any]] = field(default_factory=dict)

    def of(self, *inputs: object) -> CheckpointStore:
        """A view of the store whose keys are private to these inputs."""
        return replace(self, scope=digest_of(self.scope, *inputs))

    def load(self, key: str) -> dict[str, np.ndarray] | None:
        """What an earlier run saved whole under a key, if anything."""
        if (path := self._path(key)) in self.earlier:
            with suppress(OSError, EOFError, ValueError, BadZipFile), np.load(path) as arrays:
                return dict(arrays)
        return None

    def save(self, key: str, values: dict[str, Any]) -> None:
        """Keep arrays, or what can be made into them, under a key."""
        self.waiting[self._path(key)] = values
        while self.waiting and time.monotonic() - self.began >= MIN_SECONDS_BEFORE_SAVING:
            path, arrays = self.waiting.popitem()
            np.savez(path, **arrays)

    def _path(self, key: str) -> Path:
        return self.folder / f"{digest_of(self.scope, key)}.npz"
