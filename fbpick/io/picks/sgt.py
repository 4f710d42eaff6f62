"""pyGIMLi's unified data format for traveltimes (``.sgt``): a list of sensors, then the picks."""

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
from fbpick.core.units import FOOT, split_unit
from fbpick.io.files import name_of, write_text
from fbpick.io.picks.errors import with_every_error
from fbpick.io.text import read_lines, refuse_rows
from tomography.utils.arrays import unique_rows

log = logging.getLogger(__name__)

_SENSOR_NAMES = {"x", "y", "z", "depth"}
_PICK_NAMES = {"s", "g", "t"}


def looks_like_sgt(lines: list[str]) -> bool:
    """Whether the first line that holds anything is a bare count."""
    first = next((words for line in lines if (words := _split_words(line.split("#")[0]))), [])
    return len(first) == 1 and first[0].isascii() and first[0].isdigit()


def read_sgt(
    path: PathLike, time_unit: str | None = None, columns: str | None = None
) -> pd.DataFrame:
    """Read picks. A time of zero or less means no pick, and ``valid = 0`` a rejected one.

    ``columns`` replaces the names of the sensors' columns.
    """
    path, text = Path(path), read_lines(path)
    lines = enumerate(text, 1)
    listed = _read_block(path, lines, "sensors", _SENSOR_NAMES, ["x", "y", "z"])
    if columns is not None:
        names = columns.lower().replace(" ", "").split(",")
        if len(set(names)) != listed.shape[1] or not set(names) <= {*_SENSOR_NAMES, "-"}:
            raise InputError(
                f"{path}: --columns must name each of the sensors' {listed.shape[1]} columns as x, "
                "y, z or depth"
            )
        listed.columns = names
    # fbpick writes three columns only for a map, and these comments are its own.
    settled = columns is not None or (text[0].endswith(" # sensors") and text[1] == "#x y z")
    sensors = _sensor_positions(path, listed, settled)
    data = _read_block(path, lines, "picks", _PICK_NAMES, ["s", "g", "t", "err"])
    trailing = next(((n, w) for n, line in lines if (w := _split_words(line.split("#")[0]))), None)
    if trailing and len(trailing[1]) > 1:
        raise InputError(
            f"{path}, line {trailing[0]}: the file has more picks than the {len(data)} that it "
            "declares"
        )
    if trailing and trailing[1] != ["0"]:
        log.warning(
            f"{path}: the topography after its picks is not used; the ground surface is taken from "
            "the sensor positions"
        )
    data = _in_seconds(path, data, time_unit)
    if not set(data) >= _PICK_NAMES:
        raise InputError(f"{path}: the picks need the columns s, g and t")
    for name in "sg":
        invalid = ~data[name].isin(range(1, len(sensors) + 1))
        refuse_rows(path, invalid, f"{name} must be a sensor number from 1 to {len(sensors)}")
    shot, geophone = (data[name].to_numpy(int) for name in "sg")
    table = pd.DataFrame(np.hstack([sensors[shot - 1], sensors[geophone - 1]]), columns=POSITIONS)
    table = table.assign(file=name_of(path), shot=shot, channel=geophone)
    table["time_s"] = data["t"].to_numpy()
    if "err" in data:
        table["sigma_s"] = data["err"].where(data["err"] > 0).to_numpy()
    table = standardise(table)
    if any(abs((split_unit(name)[1] or 1) - FOOT) < 1e-3 for name in listed):
        table.attrs["unit"] = "ft"
    reject(table, (table["time_s"] <= 0).to_numpy(), "no pick")
    if "valid" in data:
        reject(table, (data["valid"] == 0).to_numpy(), "marked invalid")
    return table


def write_sgt(table: pd.DataFrame, path: PathLike) -> None:
    """Write the picks that are not rejected, with any trigger correction applied."""
    table = table[is_kept(table)]
    points = np.vstack(endpoints(table))
    if len(table) == 0 or not np.isfinite(points).all():
        raise InputError(
            f"{path}: the .sgt format needs at least one pick, and source and receiver positions "
            "for every pick"
        )
    sensors, index = unique_rows(points)
    shot, geophone = index.reshape(2, -1) + 1
    # In two dimensions pyGIMLi's y is the elevation.
    is_2d = not sensors[:, 1].any()
    data = pd.DataFrame({"s": shot, "g": geophone, "t": traveltimes(table)})
    if (table["sigma_s"] > 0).any():
        data["err"] = with_every_error(table, path, "pyGIMLi")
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
    count, names, rows, is_settled = None, None, dict[int, list[float]](), False
    for number, line in lines:
        values, _, comment = line.partition("#")
        words = _split_words(values)
        if not words:
            named = _split_words(comment.lower())
            count_known = len(known & {name.split("/")[0] for name in named})
            # As in pyGIMLi, the names come first after the count. Later comments are only remarks.
            if not rows and count_known >= 2 and not (names and is_settled):
                names, is_settled = named, count is not None
        elif count is None:
            if not looks_like_sgt([values]) or int(words[0]) == 0:
                raise InputError(f"{path}, line {number}: expected the number of {what}")
            count = int(words[0])
        else:
            names = names or default[: len(words)]
            try:
                rows[number] = [float(word.replace(",", ".")) for word in words]
            except ValueError:
                raise InputError(f"{path}, line {number}: {values!r} is not all numbers") from None
            if len(words) != len(names) or len(set(names)) < len(names):
                raise InputError(
                    f"{path}, line {number}: row {len(rows)} of the {count} {what} has "
                    f"{len(words)} value(s), but its columns should be {' '.join(names)}"
                )
            if len(rows) == count:
                block = pd.DataFrame(list(rows.values()), index=list(rows), columns=names)
                return block.replace([np.inf, -np.inf], np.nan)
    raise InputError(f"{path}: the file ends after {len(rows)} of its {count or 'expected'} {what}")


def _in_seconds(path: Path, data: pd.DataFrame, time_unit: str | None) -> pd.DataFrame:
    """The picks with ``t`` and ``err`` under those names, and in seconds."""
    units = {}
    for column in list(data):
        name, _, unit = column.partition("/")
        name = "err" if name in ("std", "error") else name
        if name in ("t", "err") and name not in units:
            data[name], units[name] = data.pop(column), unit.strip("()")
            if units[name] not in ("", *SECONDS_IN, *["%"] * (name == "err")):
                raise InputError(f"{path}: the column {column} has an unknown unit")
    if "t" in data:
        data["t"] *= SECONDS_IN[time_unit or units["t"] or "s"]
    if units.get("err") == "%" and "t" in data:
        log.warning(f"{path}: its errors are taken as percentages of the times")
        data["err"] *= data["t"] / 100
    elif "err" in data:
        if not (time_unit or units["err"]) and units.get("t") not in ("", "s"):
            log.warning(
                f"{path}: the column err has no unit, so it is read as seconds, as in pyGIMLi"
            )
        data["err"] *= SECONDS_IN[time_unit or units["err"] or "s"]
    return data


def _sensor_positions(path: Path, listed: pd.DataFrame, settled: bool) -> np.ndarray:
    """The x, y and z of each sensor. Unless the names are ``settled``, y may be the elevation."""
    sensors = pd.DataFrame(index=listed.index)
    for column, values in listed.items():
        name, factor = split_unit(str(column))
        if "/" in str(column) and factor is None and str(column).split("/")[0] in _SENSOR_NAMES:
            raise InputError(f"{path}: the column {column} has an unknown unit")
        sensors[name] = values * (factor or 1.0)
    if "x" not in sensors:
        raise InputError(f"{path}: the sensors need a column x, in metres")
    refuse_rows(path, sensors.isna().any(axis=1), "a position is not a number")
    if "depth" in sensors:
        if (sensors["depth"] < 0).mean() > 0.5 and not settled:
            log.warning(
                "%s: its depths are negative, which puts the sensors above z = 0. If they are "
                "elevations, the topography has been turned upside down; give --columns %s",
                path,
                ",".join(sensors.columns).replace("depth", "z"),
            )
        sensors = sensors.assign(z=sensors.get("z", 0.0) - sensors["depth"])
    x, y, z = sensors.reindex(columns=["x", "y", "z"], fill_value=0.0).to_numpy().T
    if "z" not in sensors and not settled:
        y, z = z, y
    elif y.any() and not z.any() and not settled and np.abs([x / 1e5, y / 9000]).max() < 1:
        # pyGIMLi saves a section as x, elevation, 0. Flat ground on a map has the same columns.
        if _is_section(x, y):
            log.warning(
                f"{path}: z is 0 throughout and the sensors form a section, so y is taken as "
                "elevation. To read x and y as map coordinates, give --columns x,y,z"
            )
            y, z = z, y
        else:
            log.warning(
                f"{path}: z is 0 throughout, so x and y are taken as map coordinates on level "
                "ground. To read y as elevation, give --columns x,z,y"
            )
    return np.column_stack([x, y, z])


def _is_section(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether points lie along the ground, or down a few boreholes that may have ground between."""
    columns, column, counts = np.unique(x.round(2), return_inverse=True, return_counts=True)
    tops = np.full(len(columns), -np.inf)
    np.maximum.at(tops, column, y)
    gentle = np.abs(np.diff(tops)).sum() <= np.ptp(x)
    wells = (counts > 2).sum()
    if not wells:
        return bool(np.abs(np.diff(y[np.argsort(x)])).sum() < np.ptp(x))
    return bool(gentle and wells <= 4 and (y.max() <= 0 or (wells < len(columns) and y.min() < 0)))
