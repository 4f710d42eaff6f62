"""Picks in bare columns of numbers, with no header. They are only read."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, SECONDS_IN, offsets, reject, standardise
from fbpick.core.types import PathLike
from fbpick.core.units import split_unit
from fbpick.io.files import name_of
from fbpick.io.text import read_numbers

log = logging.getLogger(__name__)

_THREE = "source_x,receiver_x,time"
# By their number of columns. The second holds nothing that is known.
_TOM = {
    8: "time_ms,-,source_x,source_y,source_z,receiver_x,receiver_y,receiver_z",
    6: "time_ms,-,source_x,source_depth,receiver_x,receiver_depth",
}
_NAMES = (*POSITIONS, "source_depth", "receiver_depth", "time", "sigma", "shot", "channel")
# Offset over time lies in this range for most of any survey's first breaks, in m/s.
_VELOCITIES = (30, 9000)


def looks_like_bare(lines: list[str]) -> bool:
    """Whether the first lines that are not comments hold only numbers, three or more each."""
    rows = [re.split(r"[\s,;]+", line.strip(" \t,;")) for line in lines[:-1] or lines]
    rows = [row for row in rows if row != [""] and not row[0].startswith("#")][:5]
    number = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
    return bool(rows) and all(len(r) > 2 and all(re.fullmatch(number, w) for w in r) for r in rows)


def read_bare(path: PathLike, seconds: float | None, columns: str | None) -> pd.DataFrame:
    """Read the named ``columns``; or else three columns, or the layout of a ``.tom`` file."""
    rows = read_numbers(path)
    count = rows.shape[1]
    layout = columns or (_TOM.get(count) if Path(path).suffix.lower() == ".tom" else None)
    if layout is None and count != 3:
        raise InputError(
            f"{path}: its {count} columns have no header; name them with --columns, as in "
            "--columns source_x,source_z,receiver_x,receiver_z,time_ms"
        )
    table, units = _named(path, rows, layout or _THREE)
    apparent = offsets(table)[table["time_s"] > 0], table["time_s"][table["time_s"] > 0].to_numpy()
    # Picks share their shots, whereas each row of a profile of the ground has its own x.
    shared = table["shot"].nunique() < len(table)
    if layout is None and not (shared and _grows_with_offset(*apparent)):
        raise InputError(
            f"{path}: three columns with no header are read as source x, receiver x and time, but "
            "these do not look like picks, which share their shots and whose times increase with "
            "offset. Name the columns with --columns. If the file is an elevation profile, give it "
            "with --stations"
        )
    if columns is None and count != 8:
        log.warning(
            f"{path}: its columns are taken as {layout or _THREE}; if that is wrong, name them "
            "with --columns"
        )
    scale = seconds or units["time"] or _guess_time_unit(path, *apparent)
    table["time_s"] *= scale
    table["sigma_s"] *= units.get("sigma") or scale
    reject(table, (table["time_s"] <= 0).to_numpy(), "no pick")
    return table


def _named(
    path: PathLike, rows: pd.DataFrame, layout: str
) -> tuple[pd.DataFrame, dict[str, float | None]]:
    """The pick table with its times as they are stored, and the units that the names gave."""
    names = [split_unit(name) for name in layout.split(",")]
    used = [name for name, _ in names if name]
    if unknown := set(used) - set(_NAMES):
        raise InputError(
            f"--columns: {min(unknown)!r} is not one of {', '.join(_NAMES)}, or - to skip a column"
        )
    if len(names) != rows.shape[1] or len(set(used)) < len(used):
        raise InputError(
            f"{path}: it has {rows.shape[1]} columns, so --columns must give that many names, with "
            "none repeated"
        )
    if not {"source_x", "receiver_x", "time"} <= set(used):
        raise InputError(f"{path}: --columns must name source_x, receiver_x and time")
    table, units = pd.DataFrame({"file": name_of(path)}, rows.index), dict(names)
    for (name, factor), (_, values) in zip(names, rows.items(), strict=True):
        if name in ("time", "sigma"):
            table[f"{name}_s"] = values
        elif name in ("shot", "channel"):
            table[name] = values.clip(-1e9, 1e9)
        elif name:
            table[name] = values * (factor or 1.0)
    for end in ("source", "receiver"):
        depth = table.pop(f"{end}_depth") if f"{end}_depth" in table else 0.0
        table[f"{end}_z"] = table.get(f"{end}_z", 0.0) - depth
    table = standardise(table)
    table.attrs["level"] = not any(name.endswith(("_z", "_depth")) for name in used)
    return table, units


def _grows_with_offset(distances: np.ndarray, times: np.ndarray) -> bool:
    if len(times) < 3 or not np.ptp(distances) or not np.ptp(times):
        return False
    ranks = pd.DataFrame({"offset": distances, "time": times}).rank()
    return bool(ranks["offset"].corr(ranks["time"]) > 0.5)


def _guess_time_unit(path: PathLike, distances: np.ndarray, times: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        velocity = np.median(distances / times) if len(times) else np.nan
    for name in ("s", "ms"):
        if _VELOCITIES[0] < velocity / SECONDS_IN[name] < _VELOCITIES[1]:
            log.warning(
                f"{path}: its times are taken to be in {name}, which gives about "
                f"{velocity / SECONDS_IN[name]:.0f} m/s; if that is wrong, give --time-unit"
            )
            return SECONDS_IN[name]
    raise InputError(f"{path}: the unit of its times is not clear; give --time-unit")
