"""Reflection processing, as far as statics need it. Each function streams its traces."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from segyio import TraceField

from fbpick.errors import InputError
from fbpick.io.files import PathLike, existing, write_figure
from fbpick.io.segy import segy_file
from fbpick.io.segy_editing import edited_copy, refuse_overwriting
from fbpick.io.segy_writing import coordinate_scalar, new_segy
from fbpick.io.survey import Survey
from fbpick.io.text import read_table, refuse_rows, write_table
from fbpick.processing import residual
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, Moveout, stacked
from fbpick.processing.semblance import analysed, velocity_table
from fbpick.progress import progress

Velocities: TypeAlias = PathLike | pd.DataFrame
_CMP, _OFFSET = (21, "i4"), (37, "i4")


def sort(
    records: PathLike, output: PathLike, *, bin_size: float | None = None, **reading: Any
) -> None:
    """Copy a SEG-Y or SU file's seismic traces in order of midpoint and then offset.

    The bin's number goes to byte 21 of each header, and the offset in metres to byte 37.
    """
    file = segy_file(existing(records), "can be sorted")
    midpoints = Midpoints(Survey(records, **reading), bin_size)
    order = midpoints.order
    words = {_CMP: midpoints.cmp[order] + 1, _OFFSET: midpoints.offsets[order]}
    edited_copy(file.taking(midpoints.rows[order]), output, words, lambda _, samples: samples)


def velocities(
    records: PathLike,
    output: PathLike | None = None,
    *,
    places: int = 5,
    min_velocity: float = 300.0,
    max_velocity: float = 6000.0,
    bin_size: float | None = None,
    stretch: float = STRETCH,
    **reading: Any,
) -> pd.DataFrame:
    """Pick stacking velocities from semblance at several ``places``.

    ``output`` is a CSV file. A picture of the semblance goes beside it, as ``.png``.
    """
    midpoints = Midpoints(Survey(records, **reading), bin_size)
    panels = analysed(midpoints, places, (min_velocity, max_velocity), None, stretch)
    table = velocity_table(panels, records)
    if output is not None:
        from fbpick.report.stacks import semblance_figure

        refuse_overwriting(records, output)
        write_table(table, output)
        write_figure(semblance_figure(panels), Path(output).with_suffix(".png"))
    return table


def nmo(
    records: PathLike,
    velocities: Velocities,
    output: PathLike,
    *,
    stretch: float = STRETCH,
    **reading: Any,
) -> None:
    """Copy a SEG-Y or SU file's seismic traces with normal moveout removed, and a stretch mute."""
    file = segy_file(existing(records), "can be corrected for moveout")
    midpoints, moveout = Midpoints(Survey(records, **reading)), read_moveout(velocities, stretch)

    def correct(traces: np.ndarray, _: np.ndarray) -> np.ndarray:
        return moveout.apply(midpoints, traces, midpoints.read(traces))

    edited_copy(file.taking(midpoints.rows), output, {}, correct)


def stack(
    records: PathLike,
    output: PathLike,
    *,
    velocities: Velocities | None = None,
    bin_size: float | None = None,
    stretch: float = STRETCH,
    **reading: Any,
) -> None:
    """Write a SEG-Y trace for each midpoint. Without ``velocities``, no moveout is removed."""
    refuse_overwriting(records, output)
    midpoints = Midpoints(Survey(records, **reading), bin_size)
    moveout = None if velocities is None else read_moveout(velocities, stretch)
    write_stack(midpoints, moveout, None, output)


def residual_statics(
    records: PathLike,
    output: PathLike | None = None,
    *,
    velocities: Velocities | None = None,
    max_shift: float = 0.02,
    bin_size: float | None = None,
    stretch: float = STRETCH,
    **reading: Any,
) -> pd.DataFrame:
    """A static for each source and receiver, up to ``max_shift`` seconds, that sharpens the stack.

    Without ``velocities``, the records must have had their moveout removed. The table's
    ``attrs["stack_power_gain"]`` says by what factor the stack's power grew.
    """
    if output is not None:
        refuse_overwriting(records, output)
    midpoints = Midpoints(Survey(records, **reading), bin_size)
    moveout = None if velocities is None else read_moveout(velocities, stretch)
    found = residual.residual_statics(midpoints, moveout, max_shift)
    found.table.attrs["stack_power_gain"] = found.power_after / found.power_before
    if output is not None:
        write_table(found.table, output)
    return found.table


def read_moveout(source: Velocities, stretch: float) -> Moveout:
    """From a table of ``time_s`` and ``velocity``, and ``x`` and ``y`` if they vary by place."""
    names = ["time_s", "velocity", "x", "y"]
    given = isinstance(source, pd.DataFrame)
    table = source if isinstance(source, pd.DataFrame) else read_table(source, names[:2], names)
    table, name = table.reindex(columns=names), "the velocity table" if given else source
    if table.empty:
        raise InputError(f"{name}: it has no rows")
    refuse_rows(name, ~(table["velocity"] > 0), "velocity must be a positive number of m/s")
    refuse_rows(name, ~table["time_s"].between(0, 30), "time_s must be in seconds")
    return Moveout(table.fillna(0.0), stretch)


def write_stack(
    midpoints: Midpoints, moveout: Moveout | None, statics: np.ndarray | None, path: PathLike
) -> None:
    """Stack into a new SEG-Y file, with each bin's centre as its source and receiver too."""
    scale, fold = coordinate_scalar(midpoints.centres), np.bincount(midpoints.cmp)
    places = (scale * midpoints.centres).round().astype(int)
    interval, count = round(1e6 * midpoints.dt), len(midpoints.times)
    text = ["COMMON-MIDPOINT STACK FROM FBPICK", "X AND Y OF EACH BIN ARE AT BYTES 181 AND 185"]
    traces = (trace for run in stacked(midpoints, moveout, statics) for trace in run)
    with (
        new_segy(path, len(fold), count, interval, text) as file,
        progress("Stacking", len(fold)) as step,
    ):
        for number, (trace, (x, y, _)) in enumerate(zip(traces, places, strict=True)):
            file.header[number] = {
                **dict.fromkeys((TraceField.CDP_X, TraceField.SourceX, TraceField.GroupX), x),
                **dict.fromkeys((TraceField.CDP_Y, TraceField.SourceY, TraceField.GroupY), y),
                TraceField.CDP: number + 1,
                TraceField.NStackedTraces: min(fold[number], 2**15 - 1),
                TraceField.SourceGroupScalar: -scale,
                TraceField.DelayRecordingTime: round(1e3 * midpoints.times[0]),
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
                TraceField.TRACE_SAMPLE_COUNT: count,
            }
            file.trace[number] = trace.astype(np.float32)
            step("midpoints")
