"""Pick tables on disk: our CSV, and the way to every other format."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from fbpick.errors import InputError
from fbpick.io import other_picks as other
from fbpick.io.files import PathLike
from fbpick.io.parquet import is_parquet, read_parquet, require_pyarrow, write_parquet
from fbpick.io.rayinvr_picks import looks_like_rayinvr, read_rayinvr, write_rayinvr
from fbpick.io.seisimager import looks_like_vs, read_vs, write_vs
from fbpick.io.sgt import looks_like_sgt, read_sgt, write_sgt
from fbpick.io.text import read_lines, read_table, refuse_rows, require_whole, write_table
from fbpick.table import (
    PHASE,
    POSITIONS,
    PREDICTED,
    SECONDS_IN,
    SLOPES,
    STATUSES,
    TRIGGER,
    UPHOLE,
    complete,
    keep_first_arrivals,
)

_WRITERS = {
    ".csv": write_table,
    ".parquet": write_parquet,
    ".sgt": write_sgt,
    ".vs": write_vs,
    ".in": write_rayinvr,
}
PICK_SUFFIXES = tuple(_WRITERS)
_READERS = (
    (looks_like_vs, read_vs),
    (other.looks_like_eas, other.read_eas),
    (looks_like_rayinvr, read_rayinvr),
    (other.looks_like_checkshots, other.read_checkshots),
)
_NUMERIC = ["shot", "channel", *POSITIONS, "time_s", "sigma_s", "time_ms", "sigma_ms"]
_NUMERIC += [TRIGGER, UPHOLE, PREDICTED, "residual_s", "delay_s", *SLOPES, "semblance"]
_NUMERIC += ["predicted_sigma_s", "lag_s", "correlation", "power"]


def read_picks(
    path: PathLike, time_unit: str | None = None, times_needed: bool = True
) -> pd.DataFrame:
    """Read a pick table. The content decides the format.

    ``time_unit`` (s, ms, us or ns) overrides the unit that the file states or its format implies.
    """
    seconds = seconds_in(time_unit)
    if is_parquet(path):
        needed = ["time_s", "time_ms"] if times_needed else ["receiver_x"]
        return _checked(path, read_parquet(path, needed, _NUMERIC), seconds)
    head = read_lines(path, 2**16)[:100]
    for recognises, read in _READERS:
        if recognises(head):
            return read(path, seconds)
    if Path(path).suffix.lower() == ".sgt" or looks_like_sgt(head):
        return read_sgt(path, time_unit)
    in_ms = any("time_ms" in line.lower().replace(" ", "_") for line in head[:30])
    needed = ["time_ms" if in_ms else "time_s"] if times_needed else ["source_x", "receiver_x"]
    return _checked(path, read_table(path, needed, _NUMERIC), seconds)


def seconds_in(time_unit: str | None) -> float | None:
    """The length of a unit that the user may have given."""
    if time_unit not in (None, *SECONDS_IN):
        raise InputError(f"the time unit must be one of {', '.join(SECONDS_IN)}, not {time_unit!r}")
    return SECONDS_IN.get(time_unit or "")


def _checked(path: PathLike, table: pd.DataFrame, seconds: float | None) -> pd.DataFrame:
    for name in ("time", "sigma"):
        if f"{name}_s" in table:
            table[f"{name}_s"] *= seconds or 1.0
        elif f"{name}_ms" in table:
            table[f"{name}_s"] = table.pop(f"{name}_ms") * (seconds or 1e-3)
    for name in {"shot", "channel"} & set(table):
        require_whole(path, table, name)
    if "status" in table:
        table["status"] = table["status"].str.lower().replace("", "picked")
        refuse_rows(path, ~table["status"].isin(STATUSES), f"status must be {', '.join(STATUSES)}")
    if "sigma_s" in table:
        refuse_rows(path, table["sigma_s"] < 0, "sigma_s cannot be negative")
    return complete(table)


def write_picks(table: pd.DataFrame, path: PathLike) -> None:
    """Write a pick table in the format that the extension names. See `holds_everything`."""
    check_pick_suffix(path)
    suffix = Path(path).suffix.lower()
    if suffix in (".sgt", ".vs") and PHASE in table:
        keep_first_arrivals(table := table.copy(), str(path))
    _WRITERS[suffix](table, path)


def holds_everything(path: PathLike) -> bool:
    """Whether the format keeps every row and column, and so rejected and manual picks."""
    return Path(path).suffix.lower() in (".csv", ".parquet")


def check_pick_suffix(path: PathLike) -> None:
    """Raise unless picks can be written under this name."""
    if Path(path).suffix.lower() not in PICK_SUFFIXES:
        raise InputError(f"{path}: picks are written as {', '.join(PICK_SUFFIXES)}")
    if Path(path).suffix.lower() == ".parquet":
        require_pyarrow(path)
