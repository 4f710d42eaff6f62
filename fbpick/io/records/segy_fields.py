"""The fields of SEG-Y trace headers: where they are, and how their scalars work."""

import re
from pathlib import Path

import numpy as np
from segyio import TraceField

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS
from fbpick.io.records.segy_file import TRACE_HEAD, Field

FIELDS: dict[str, Field] = {
    "field_record": (9, "i4"),
    "field_channel": (13, "i4"),
    "kind": (29, "i2"),
    "data_use": (35, "i2"),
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
    "static_applied": (103, "i2"),
    "lag_a": (105, "i2"),
    "lag_b": (107, "i2"),
    "delay": (109, "i2"),
    "mute_start": (111, "i2"),
    "mute_end": (113, "i2"),
    "interval": (117, "u2"),
    "gain_db": (121, "i2"),
    "correlated": (125, "i2"),
    "sweep_length": (131, "i2"),
    "weighting": (169, "i2"),
    "transduction": (205, "i4"),
    "transduction_power": (209, "i2"),
    "time_scalar": (215, "i2"),
}
SU_FIELDS: dict[str, Field] = {"d1": (181, "f4"), "f1": (185, "f4")}
# Revision 2's first extension. A value that is not 0 replaces the standard one, and has no scalar.
EXTENSION_FIELDS: dict[str, Field] = {
    "field_record": (17, "i8"),
    "receiver_z": (33, "f8"),
    "source_z": (49, "f8"),
    "source_depth": (57, "f8"),
    "source_x": (97, "f8"),
    "source_y": (105, "f8"),
    "receiver_x": (113, "f8"),
    "receiver_y": (121, "f8"),
    "interval": (145, "f8"),
}
_MOVABLE = (*POSITIONS, "source_depth", "field_record", "field_channel", "kind", "uphole", "delay")


def moved_fields(path: Path, header_bytes: str | None) -> dict[str, Field]:
    """The fields that a user has placed elsewhere, as in ``source_x=181,receiver_z=233:2``."""
    fields = {}
    for part in header_bytes.split(",") if header_bytes else []:
        name, _, place = part.partition("=")
        if name.strip() not in _MOVABLE:
            raise InputError(f"--header-bytes: {name!r} is not one of {', '.join(_MOVABLE)}")
        fields[name.strip()] = field_at(path, place)
    return fields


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
            f"{path}: no standard trace header field starts at byte {place}; for a non-standard "
            "field, add its size, as in 233:2 or 233:4 (an integer of 2 or 4 bytes) or 233:f (a "
            "float)"
        )
    return byte, kind


def factor(scalars: np.ndarray) -> np.ndarray:
    """A SEG-Y scalar multiplies if positive and divides if negative; zero stands for one."""
    size = np.maximum(np.abs(scalars.astype(float)), 1.0)
    return np.where(scalars < 0, 1 / size, size)


def is_standard_scalar(scalars: np.ndarray) -> np.ndarray:
    """Which scalars have one of the values that the standard allows."""
    return np.isin(np.abs(scalars), (0, 1, 10, 100, 1000, 10000))


def time_factor(revision: int | None, scalars: np.ndarray) -> np.ndarray:
    """What times in the headers are multiplied by to give milliseconds. SU has no ``revision``.

    Revision 0 leaves these bytes free, and they often hold station numbers. But some writers set
    the scalar and no revision, so there a divisor that all traces share is honoured.
    """
    honoured = revision or (revision == 0 and scalars.min() == scalars.max() < 0)
    if not honoured or not scalars.any():
        return np.broadcast_to(1.0, len(scalars))
    return factor(np.where(is_standard_scalar(scalars), scalars, 1))
