"""What the headers of SEG-Y and Seismic Unix files mean."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from segyio import TraceField

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS
from fbpick.io.options import METRES_IN, ReadOptions
from fbpick.io.records.record import Record, header_table
from fbpick.io.records.segy_layout import TRACE_HEAD, Field, SegyFile, identify
from tomography.utils.arrays import unique_rows

FIELDS: dict[str, Field] = {
    "field_record": (9, "i4"),
    "field_channel": (13, "i4"),
    "kind": (29, "i2"),
    "receiver_z": (41, "i4"),
    "source_z": (45, "i4"),
    "source_depth": (49, "i4"),
    "vertical_scalar": (69, "i2"),
    "horizontal_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "units": (89, "i2"),
    "uphole": (95, "i2"),
    "delay": (109, "i2"),
    "interval": (117, "u2"),
    "time_scalar": (215, "i2"),
}
_RELOCATABLE_FIELDS = (*POSITIONS, "source_depth", "field_record", "field_channel")
# Dummy, time break, uphole, sweep, timing, water break, gun signatures, and vibrator signals.
_AUXILIARY = (*range(3, 11), *range(18, 22))
_ANGULAR_UNITS = (2, 3, 4)
_FEET = 2


def open_segy(file: SegyFile, reading: ReadOptions) -> Record:
    """Read the headers of a SEG-Y or SU file."""
    fields = FIELDS | _parse_header_bytes(file.path, reading.header_bytes)
    words, notes = file.words(fields), []
    if file.spare:
        notes.append(f"{file.path.name} is cut short; its {len(file.starts)} whole traces are used")
    intervals = reading.dt or _sample_intervals(file, words["interval"], notes)

    xy_scale, z_scale = factor(words["horizontal_scalar"]), factor(words["vertical_scalar"])
    words["source_z"] = words["source_z"] - words["source_depth"]
    # Floating-point fields need no scalar.
    scales = [1 if fields[n][1] == "f4" else z_scale if "_z" in n else xy_scale for n in POSITIONS]
    positions = np.column_stack([words[n] * s for n, s in zip(POSITIONS, scales, strict=True)])
    units = reading.units or ("ft" if file.binary(3255, "i2") == _FEET else "m")
    if units == "ft" and not reading.units:
        notes.append("positions are in feet, and were converted to metres")
    positions = (positions * METRES_IN[units]).round(9)
    angular = not reading.units and np.isin(words["units"], _ANGULAR_UNITS).any()

    milliseconds = time_factor(file, words["time_scalar"])
    auxiliary = np.isin(words["kind"], _AUXILIARY)
    auxiliary &= not auxiliary.all()
    table = header_table(
        _shot_indices(words["field_record"], positions[:, :3], auxiliary),
        positions[:, :3],
        positions[:, 3:],
        1e-3 * words["delay"] * milliseconds,
        intervals,
        auxiliary=auxiliary,
        uphole_s=1e-3 * words["uphole"] * milliseconds * (words["source_depth"] > 0),
        source_depth=np.maximum(words["source_depth"] * z_scale * METRES_IN[units], 0).round(9),
        field_record=words["field_record"],
        field_channel=words["field_channel"],
    )
    why_no_positions = "its positions are longitude and latitude" if angular else ""
    name = "SEG-Y" if file.head else "SU"
    return Record(
        file.path, name, int(file.counts.max()), table, file.read, why_no_positions, notes
    )


def segy_file(path: Path, purpose: str) -> SegyFile:
    """The layout of a file that has to be SEG-Y or SU for some ``purpose``."""
    file = identify(path)
    if file is None:
        raise InputError(f"{path}: only SEG-Y and SU files {purpose}")
    return file


def field_at(path: Path, place: int | str) -> Field:
    """A trace header field: ``181`` for a standard one, or ``233:2``, ``233:4`` or ``233:f``."""
    parts = re.fullmatch(r"([0-9]{1,3})(?::([24f]))?", str(place).strip())
    starts = sorted({int(field) for field in TraceField.enums()} | {TRACE_HEAD + 1})
    byte = int(parts[1]) if parts else 0
    size = parts[2] if parts else None
    if size is None and byte in starts[:-1]:
        size = str(starts[starts.index(byte) + 1] - byte)
    kind = {"2": "i2", "4": "i4", "f": "f4"}.get(size or "")
    if kind is None or not 1 <= byte <= TRACE_HEAD + 1 - int(kind[1]):
        raise InputError(
            f"{path}: no standard trace header field starts at byte {place}; for another, give "
            "its size too, as in 233:2, 233:4 or 233:f"
        )
    return byte, kind


def factor(scalars: np.ndarray) -> np.ndarray:
    """A SEG-Y scalar multiplies if positive and divides if negative; zero stands for one."""
    size = np.maximum(np.abs(scalars), 1.0)
    return np.where(scalars < 0, 1 / size, size)


def time_factor(file: SegyFile, scalars: np.ndarray) -> np.ndarray:
    """What times in the headers are multiplied by to give milliseconds.

    SU and revision 0 leave these bytes free, so only the standard's values count.
    """
    standard = np.isin(np.abs(scalars), (10, 100, 1000, 10000)) & bool(file.head)
    return factor(np.where(standard, scalars, 1))


def _parse_header_bytes(path: Path, header_bytes: str | None) -> dict[str, Field]:
    fields = {}
    for part in header_bytes.split(",") if header_bytes else []:
        name, _, place = part.partition("=")
        if name.strip() not in _RELOCATABLE_FIELDS:
            raise InputError(
                f"header bytes: {name!r} is not one of {', '.join(_RELOCATABLE_FIELDS)}"
            )
        fields[name.strip()] = field_at(path, place)
    return fields


def _sample_intervals(file: SegyFile, intervals: np.ndarray, notes: list[str]) -> np.ndarray:
    """Each trace's sample interval in seconds: its own header's, or else the file's."""
    file_interval = file.binary(3217, "u2")
    if file.binary(3501, "u1") == 2 and 0 < file.binary(3273, "f8") < 1e6:
        return np.full(len(intervals), file.binary(3273, "f8") / 1e6)
    # A value above 32767 is negative in revision 1, so it is used only if there is no other.
    intervals = np.where(
        (intervals == 0) | ((intervals >= 2**15) & (0 < file_interval < 2**15)),
        file_interval,
        intervals,
    )
    if 0 < file_interval < 2**15 and file_interval not in intervals:
        notes.append(
            f"the file header gives a sample interval of {file_interval} µs and the trace headers "
            f"{intervals[0]:g} µs; the trace headers are used"
        )
    return intervals / 1e6


def _shot_indices(records: np.ndarray, sources: np.ndarray, auxiliary: np.ndarray) -> np.ndarray:
    keys = np.nan_to_num(np.column_stack([records, sources]))
    if len(np.unique(records)) == len(records):
        # Some writers count traces in the field record number.
        keys = keys[:, 1:]
    # An auxiliary trace seldom has positions, so it goes with the nearest seismic trace.
    seismic = np.flatnonzero(~auxiliary)
    nearest = seismic[np.minimum(np.searchsorted(seismic, np.arange(len(keys))), len(seismic) - 1)]
    return unique_rows(keys[nearest])[1]
