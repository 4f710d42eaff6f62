"""Writing made-up shots as SEG-Y, through segyio."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from segyio import TraceField as Field

from fbpick.gather import Gather
from fbpick.io.segy_writing import new_segy


def write_shots(gathers: Sequence[Gather], path: Path, first_record: int = 1) -> Path:
    """One file of gathers that share a time axis, with positions in centimetres."""
    count, interval = gathers[0].traces.shape[1], round(1e6 * gathers[0].dt)
    with new_segy(path, sum(map(len, gathers)), count, interval, ["SYNTHETIC SHOTS"]) as file:
        number = 0
        for record, gather in enumerate(gathers, first_record):
            places = (100 * np.hstack([gather.sources, gather.receivers])).round().astype(int)
            for channel, (sx, sy, sz, gx, gy, gz) in enumerate(places):
                file.header[number] = {
                    Field.FieldRecord: record,
                    Field.TraceNumber: channel + 1,
                    Field.SourceX: sx,
                    Field.SourceY: sy,
                    Field.SourceSurfaceElevation: sz,
                    Field.GroupX: gx,
                    Field.GroupY: gy,
                    Field.ReceiverGroupElevation: gz,
                    Field.SourceGroupScalar: -100,
                    Field.ElevationScalar: -100,
                    Field.DelayRecordingTime: round(1e3 * gather.first_sample),
                    Field.TRACE_SAMPLE_INTERVAL: interval,
                    Field.TRACE_SAMPLE_COUNT: count,
                }
                file.trace[number] = np.ascontiguousarray(gather.traces[channel], np.float32)
                number += 1
    return path
