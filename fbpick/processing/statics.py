"""Statics in the standard fields of SEG-Y trace headers, and applied to the traces."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.records.segy_fields import FIELDS, time_factor
from fbpick.io.records.segy_file import SegyFile
from fbpick.processing.shifting import shift_traces

log = logging.getLogger(__name__)
_SOURCE, _RECEIVER, _APPLIED = (99, "i2"), (101, "i2"), (103, "i2")
# Every field from the uphole times to the end of the mute shares the time scalar.
_TIME_FIELDS = {str(byte): (byte, "i2") for byte in range(95, 115, 2)}


def write_statics(
    file: SegyFile, headers: pd.DataFrame, output: PathLike, statics: list[np.ndarray], apply: bool
) -> None:
    """Copy a file with each trace's source and receiver ``statics`` in its header.

    The fields count whole milliseconds, which is coarse for shallow work. In files of revision 1
    or later whose other times are all zero, the standard's time scalar is set to give tenths.
    """
    existing = file.words(_TIME_FIELDS | {"scalar": FIELDS["time_scalar"]})
    if apply and existing[str(_APPLIED[0])].any():
        raise InputError(f"{file.path}: its headers say that statics have been applied already")
    revision = file.revision if file.head else None
    unit, total = 1e-3 * time_factor(revision, existing.pop("scalar")), statics[0] + statics[1]
    words = {}
    other_times = [values for byte, values in existing.items() if int(byte) not in (99, 101)]
    if revision and not np.any(other_times) and np.abs(statics).max() < 1.5:
        unit, words = np.full(len(total), 1e-4), {FIELDS["time_scalar"]: np.full(len(total), -10)}
    elif unit.max() > 2 * headers["dt_s"].min() and not apply:
        log.warning("%s: the header fields round the statics to whole milliseconds", output)
    words |= {_SOURCE: statics[0] / unit, _RECEIVER: statics[1] / unit}
    if not apply:
        return write_edited_copy(file, output, words)
    samples = total / headers["dt_s"].to_numpy()
    words[_APPLIED] = total / unit
    return write_edited_copy(
        file, output, words, lambda rows, traces: shift_traces(traces, samples[rows])
    )
