"""``summary.json``, and the inputs that it records so that a review can carry on from a run."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import Network, PathLike
from fbpick.io.files import require_file, write_text

_PATH_KEYS: tuple[str, ...] = (
    "survey",
    "model",
    "start",
    "geometry",
    "stations",
    "phases",
    "reflectors",
    "logs",
)
_PATH_KEYS += ("upholes", "boreholes", "shot_times")


@dataclass(frozen=True)
class Inputs:
    """The arguments of `run`. A network or a start model that was not a file is not kept."""

    survey: PathLike | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    model: PathLike | Network | None = None
    start: Any = None
    settings: dict[str, Any] = field(default_factory=dict)

    def stored(self, folder: Path) -> dict[str, Any]:
        """As JSON types. Paths are relative to the folder, so that both can move together."""

        def to_json(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {key: to_json(key, item) for key, item in value.items()}
            if name not in _PATH_KEYS:
                return np.asarray(value).tolist()
            if isinstance(value, list | tuple):
                return [to_json(name, item) for item in value]
            if not isinstance(value, str | os.PathLike):
                return None
            path = Path(value).resolve()
            same_drive = path.drive == folder.resolve().drive
            return os.path.relpath(path, folder.resolve()) if same_drive else str(path)

        return to_json("", vars(self))

    @classmethod
    def of_result(cls, folder: Path) -> Inputs:
        """The inputs recorded in a folder's summary, or empty ones if there are none."""

        def resolve_paths(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {key: resolve_paths(key, item) for key, item in value.items()}
            if name not in _PATH_KEYS or value is None:
                return value
            return (
                [resolve_paths(name, item) for item in value]
                if isinstance(value, list)
                else (folder / value).resolve()
            )

        try:
            return cls(**resolve_paths("", read_summary(folder).get("inputs", {})))
        except (InputError, TypeError):
            return cls()


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """Write ``summary.json``."""
    write_text(folder / "summary.json", json.dumps(summary, indent=2) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    """Read ``summary.json``."""
    path = require_file(folder / "summary.json")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        summary["settings"]["method"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a summary written by fbpick") from error
    return summary
