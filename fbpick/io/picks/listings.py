"""Listings that give a shot and then its picks: Gremix, and SHOT and TRACE. They are only read."""

import logging
import math
import re
from collections.abc import Sequence

import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, SOURCE_DEPTH, reject, standardise
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT
from fbpick.io.files import name_of
from fbpick.io.text import read_lines

log = logging.getLogger(__name__)
_GREMIX_SHOT = re.compile(r"\s*SHOT:.*LOCATION:(.*)ELEVATION:(.*)DEPTH:(.*)")
_COLUMNS = ["shot", *POSITIONS, "time_s", SOURCE_DEPTH]


def looks_like_gremix(lines: list[str]) -> bool:
    """Whether the first line names the program, or a line starts a shot as it does."""
    return "GREMIX" in lines[0] or any(_GREMIX_SHOT.match(line) for line in lines)


def read_gremix(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Read shots with their location, elevation and depth, then rows of x, time in ms and z."""
    lines, rows, shot, source = read_lines(path), [], 0, None
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("SHOT:"):
            match = _GREMIX_SHOT.match(line)
            shot, source = shot + 1, _numbers(path, number, match.groups() if match else [], 3)
        elif source is not None and line.strip() and "POSITION" not in line:
            x, time, z = _numbers(path, number, line.split(), 3)
            rows.append((shot, source[0], 0, source[1] - source[2], x, 0, z, time, source[2]))
    table = table_of_listing(path, rows, seconds)
    if "GREMIX" in lines[0] and re.match(r"(?i)\s*(ft?|feet)\s", lines[0][10:]):
        log.warning(f"{path}: positions are in feet, and were converted to metres")
        table[[name for name in (*POSITIONS, SOURCE_DEPTH) if name in table]] *= FOOT
        table.attrs["unit"] = "ft"
    return table


def looks_like_shot_trace(lines: list[str]) -> bool:
    """Whether a line that starts with SHOT is followed by one that starts with TRACE."""
    words = [line.split()[0].upper() for line in lines if line.strip()]
    return any(pair == ("SHOT", "TRACE") for pair in zip(words, words[1:], strict=False))


def read_shot_trace(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Read rows of a keyword, a number, x, y and z. A trace's row ends with its time in ms."""
    rows, shot, source, unread = [], 0, None, False
    for number, line in enumerate(read_lines(path), 1):
        keyword, *words = line.split() or [""]
        if keyword.upper() == "SHOT":
            shot, source = shot + 1, _numbers(path, number, (words + ["0"])[:5], 5)
            unread |= source[4] != 0
        elif source is not None and keyword:
            values = _numbers(path, number, words if keyword.upper() == "TRACE" else [], 5)
            rows.append((shot, *source[1:4], *values[1:], 0.0))
    if unread:
        log.warning(f"{path}: the last value of a SHOT row, a depth or an uphole time, is not used")
    return table_of_listing(path, rows, seconds)


def parse_row(words: Sequence[str], count: int, complaint: str) -> list[float]:
    """Exactly ``count`` finite numbers, which may have decimal commas; or else an error."""
    try:
        values = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(complaint)
    return values


def _numbers(path: PathLike, line: int, words: Sequence[str], count: int) -> list[float]:
    return parse_row(words, count, f"{path}, line {line}: expected {count} numbers on this line")


def table_of_listing(path: PathLike, rows: Sequence[tuple], seconds: float | None) -> pd.DataFrame:
    """The picks of rows of a shot, its two ends, a time (by default in ms) and the shot's depth."""
    if not rows:
        raise InputError(f"{path}: it holds no picks")
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=float).assign(file=name_of(path))
    table["time_s"] *= seconds or 1e-3
    table = standardise(table if table[SOURCE_DEPTH].any() else table.drop(columns=SOURCE_DEPTH))
    reject(table, (table["time_s"] <= 0).to_numpy(), "no pick")
    return table
