"""Writing a common-midpoint stack as SEG-Y."""

import numpy as np
from segyio import TraceField

from fbpick.core.types import PathLike
from fbpick.io.records.segy_writing import TimeAxis, coordinate_scalar, grid_lines, new_segy
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout, stack_midpoints
from fbpick.runtime.progress import progress

# The standard's trace sorting code, by which readers tell a stack from shot records.
_HORIZONTALLY_STACKED = 4


def write_stack(
    midpoints: Midpoints, moveout: Moveout | None, statics: np.ndarray | None, path: PathLike
) -> None:
    """Stack into a new SEG-Y file, with each bin's centre as its source and receiver too."""
    scale, fold = coordinate_scalar(midpoints.centres), np.bincount(midpoints.cmp)
    coordinates = (scale * midpoints.centres).round().astype(int)
    axis = TimeAxis(path, midpoints.times)
    text = ["COMMON-MIDPOINT STACK FROM FBPICK", "X AND Y OF EACH BIN ARE AT BYTES 181 AND 185"]
    text += grid_lines(midpoints.survey.crs)
    traces = (trace for batch in stack_midpoints(midpoints, moveout, statics) for trace in batch)
    with (
        new_segy(path, len(fold), axis.count, axis.interval, text) as file,
        progress("Stacking", len(fold)) as step,
    ):
        file.bin.update(tsort=_HORIZONTALLY_STACKED)
        for number, (trace, (x, y, _)) in enumerate(zip(traces, coordinates, strict=True)):
            file.header[number] = {
                **dict.fromkeys((TraceField.CDP_X, TraceField.SourceX, TraceField.GroupX), x),
                **dict.fromkeys((TraceField.CDP_Y, TraceField.SourceY, TraceField.GroupY), y),
                TraceField.CDP: number + 1,
                TraceField.NStackedTraces: min(fold[number], 2**15 - 1),
                TraceField.SourceGroupScalar: -scale,
                **axis.fields,
            }
            file.trace[number] = axis.fit(trace)
            step("midpoints")
