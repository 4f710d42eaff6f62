"""pyGIMLi's unified data format for traveltimes (``.sgt``): a list of sensors, then the picks."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import (
    POSITIONS,
    SECONDS_IN,
    endpoints,
    is_kept,
    reject,
    standardise,
    traveltimes,
)
from fbpick.core.types import PathLike
from fbpick.io.files import write_text
from fbpick.io.text import read_lines, refuse_rows
from tomography.utils.arrays import unique_rows

log = logging.getLogger(__name__)

_SENSOR_NAMES = {"x", "y", "z", "depth"}
_PICK_NAMES = {"s", "g", "t"}


def looks_like_sgt(lines: list[str]) -> bool:
    """Whether the first line that holds anything is a bare count."""
    first = next((words for line in lines if (words := _split_words(line.split("#")[0]))), [])
    return len(first) == 1 and first[0].isascii() and first[0].isdigit()


def read_sgt(path: PathLike, time_unit: str | None = None) -> pd.DataFrame:
    """Read picks. A time of zero or less means no pick, and ``valid = 0`` a rejected one."""
    path = Path(path)
    lines = enumerate(read_lines(path), 1)
    sensors = _sensor_positions(
        path, _read_block(path, lines, "sensors", _SENSOR_NAMES, ["x", "y", "z"])
    )
    data = _read_block(path, lines, "picks", _PICK_NAMES, ["s", "g", "t", "err"])
    trailing = next(((n, w) for n, line in lines if (w := _split_words(line.split("#")[0]))), None)
    if trailing and len(trailing[1]) > 1:
        raise InputError(
            f"{path}, line {trailing[0]}: more picks than the {len(data)} it announces"
        )
    for column in list(data):
        name, _, unit = column.partition("/")
        if name in ("t", "err"):
            unit = time_unit or unit or "s"
            if unit not in SECONDS_IN:
                raise InputError(f"{path}: the column {column} has an unknown unit")
            data[name] = data.pop(column) * SECONDS_IN[unit]
    if not set(data) >= _PICK_NAMES:
        raise InputError(f"{path}: the picks need the columns s, g and t")
    for name in "sg":
        invalid = ~data[name].isin(range(1, len(sensors) + 1))
        refuse_rows(path, invalid, f"{name} must be a sensor number from 1 to {len(sensors)}")
    shot, geophone = (data[name].to_numpy(int) for name in "sg")
    table = pd.DataFrame(np.hstack([sensors[shot - 1], sensors[geophone - 1]]), columns=POSITIONS)
    table = table.assign(file=path.name, shot=shot, channel=geophone, time_s=data["t"].to_numpy())
    if "err" in data:
        table["sigma_s"] = data["err"].where(data["err"] > 0).to_numpy()
    table = standardise(table)
    reject(table, (table["time_s"] <= 0).to_numpy(), "no pick")
    if "valid" in data:
        reject(table, (data["valid"] == 0).to_numpy(), "marked invalid")
    return table


def write_sgt(table: pd.DataFrame, path: PathLike) -> None:
    """Write the picks that are not rejected, with any trigger correction applied."""
    table = table[is_kept(table)]
    points = np.vstack(endpoints(table))
    if len(table) == 0 or not np.isfinite(points).all():
        raise InputError(f"{path}: this format needs picks, and positions for all of them")
    sensors, index = unique_rows(points)
    shot, geophone = index.reshape(2, -1) + 1
    # In two dimensions pyGIMLi's y is the elevation.
    is_2d = not sensors[:, 1].any()
    data = pd.DataFrame({"s": shot, "g": geophone, "t": traveltimes(table)})
    if table["sigma_s"].notna().any():
        data["err"] = table["sigma_s"].fillna(0.0).to_numpy()
    lines = [f"{len(sensors)} # sensors", "#x y" if is_2d else "#x y z"]
    lines += [" ".join(f"{v:.12g}" for v in row) for row in (sensors[:, ::2] if is_2d else sensors)]
    lines += [f"{len(data)} # picks", "#" + " ".join(data.columns)]
    lines += [" ".join(f"{v:.12g}" for v in row) for row in data.to_numpy()]
    write_text(path, "\n".join(lines) + "\n")


def _split_words(text: str) -> list[str]:
    # Refrapy writes a literal \s between the names in a header.
    return [word for word in re.split(r"\\s|[\s;]+", text.strip()) if word]


def _read_block(
    path: Path, lines: Iterator[tuple[int, str]], what: str, known: set[str], default: list[str]
) -> pd.DataFrame:
    """A count, a comment that names the columns, and that many rows."""
    count, names, rows = None, None, dict[int, list[float]]()
    for number, line in lines:
        values, _, comment = line.partition("#")
        words = _split_words(values)
        if not words:
            named = _split_words(comment.lower())
            if not rows and len(known & {name.split("/")[0] for name in named}) >= 2:
                names = named
        elif count is None:
            if not looks_like_sgt([values]) or int(words[0]) == 0:
                raise InputError(f"{path}, line {number}: the number of {what} should stand here")
            count = int(words[0])
        else:
            names = names or default[: len(words)]
            try:
                rows[number] = [float(word.replace(",", ".")) for word in words]
            except ValueError:
                raise InputError(f"{path}, line {number}: {values!r} is not all numbers") from None
            if len(words) != len(names) or len(set(names)) < len(names):
                raise InputError(
                    f"{path}, line {number}: {len(words)} value(s) where row {len(rows)} of the "
                    f"{count} {what} should have {' '.join(names)}"
                )
            if len(rows) == count:
                block = pd.DataFrame(list(rows.values()), index=list(rows), columns=names)
                return block.replace([np.inf, -np.inf], np.nan)
    raise InputError(f"{path}: the file ends after {len(rows)} of its {count or 'expected'} {what}")


def _sensor_positions(path: Path, sensors: pd.DataFrame) -> np.ndarray:
    sensors = sensors.rename(columns=lambda name: name.removesuffix("/m"))
    if "x" not in sensors:
        raise InputError(f"{path}: the sensors need a column x, in metres")
    refuse_rows(path, sensors.isna().any(axis=1), "a position is not a number")
    if "depth" in sensors:
        sensors = sensors.assign(z=-sensors["depth"])
    x, y, z = sensors.reindex(columns=["x", "y", "z"], fill_value=0.0).to_numpy().T
    if "z" not in sensors:
        y, z = z, y
    elif y.any() and not z.any() and _is_profile(x, y):
        log.warning("%s: z is 0 throughout and the sensors form a profile, so y is elevation", path)
        y, z = z, y
    return np.column_stack([x, y, z])


def _is_profile(x: np.ndarray, y: np.ndarray) -> bool:
    """pyGIMLi saves a 2-D line as x, elevation, 0. Flat ground in map view has the same columns."""
    order = np.argsort(x)
    total_relief = np.abs(np.diff(y[order])).sum()
    return bool(total_relief < np.ptp(x) and np.abs(y).max() < 9000 and np.abs(x).max() < 1e5)
