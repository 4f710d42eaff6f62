"""Published traveltimes that are only read: Geo-EAS crosshole and check shots."""

from __future__ import annotations

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.text import read_lines
from fbpick.table import POSITIONS, complete

log = logging.getLogger(__name__)


def looks_like_eas(lines: list[str]) -> bool:
    """Whether a title is followed by a count of columns, and the first of them is Sx."""
    return [line.strip().lower() for line in lines[1:3]] in (["6", "sx"], ["8", "sx"])


def read_eas(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Source and receiver as x, (y,) depth, and then a time and its error."""
    lines = read_lines(path)
    count = int(lines[1])
    rows = rows_of(path, lines, 2 + count, (count,))
    if seconds is None:
        log.warning("%s: times are taken as radar's, in ns; --time-unit overrides", path)
    values = np.insert(rows, [1, 3], 0.0, axis=1) if count == 6 else np.array(rows)
    table = pd.DataFrame(values[:, :6] * [1, 1, -1, 1, 1, -1] + 0.0, columns=POSITIONS)
    table[["time_s", "sigma_s"]] = values[:, 6:] * (seconds or 1e-9)
    return complete(table.assign(file=Path(path).name))


def looks_like_checkshots(lines: list[str]) -> bool:
    """Whether a header names a depth below sea level and a one-way time."""
    return any(re.search(r"depth\s+tvd ?ss\s+owt", line.lower()) for line in lines[:10])


def read_checkshots(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Vertical one-way times from the datum: measured depth, true depth and time, once or twice."""
    lines = [line.replace("#", " ") for line in read_lines(path)]
    first = next(n for n, line in enumerate(lines, 1) if looks_like_checkshots([line]))
    _, depth, time = np.concatenate(rows_of(path, lines, first, (3, 6))).reshape(-1, 3).T
    log.warning("%s: depths are taken as metres, and the times as vertical from depth 0", path)
    table = pd.DataFrame(0.0, range(len(depth)), POSITIONS)
    return complete(
        table.assign(file=Path(path).name, receiver_z=-depth, time_s=time * (seconds or 1))
    )


def rows_of(
    path: PathLike, lines: list[str], skip: int, sizes: tuple[int, ...]
) -> list[list[float]]:
    """The lines after the first ``skip`` as rows of numbers, each of one of these ``sizes``."""
    rows = []
    for number, line in enumerate(lines[skip:], skip + 1):
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            values = [np.nan]
        if values and (len(values) not in sizes or not np.isfinite(values).all()):
            raise InputError(f"{path}, line {number}: {sizes[-1]} numbers should stand here")
        rows += [values] if values else []
    if not rows:
        raise InputError(f"{path}: it holds no picks")
    return rows
