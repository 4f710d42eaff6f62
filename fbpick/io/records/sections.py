"""SEG-Y whose samples go down in elevation: velocity models and depth images."""

from collections.abc import Iterable

import numpy as np
from segyio import TraceField

from fbpick.core.types import PathLike
from fbpick.io.records.segy_writing import coordinate_scalar, grid_lines, new_segy

# The interval is stored as a whole number. Traces are resampled if that moves the last sample by
# more than this share of a step.
_MAX_DRIFT = 0.02


def write_section(
    path: PathLike,
    title: str,
    traces: Iterable[np.ndarray],
    z: np.ndarray,
    columns: np.ndarray,
    offsets: np.ndarray | None = None,
    grid: str = "",
) -> None:
    """A trace for each of the map positions ``[(y,) x, 3]``, or one for each offset at each."""
    positions, step = columns.reshape(-1, 3), z[0] - z[1]
    offsets, scale = np.zeros(1) if offsets is None else offsets, coordinate_scalar(positions)
    unit, per_metre = ("MILLI", 1000) if step < 32.767 else ("", 1)
    interval = max(int(per_metre * step + 1e-6), 1)
    if abs(interval / per_metre / step - 1) * len(z) > _MAX_DRIFT:
        given, step = z, interval / per_metre
        z = z[0] - step * np.arange(int(np.ptp(z) / step) + 1)
        traces = (_resample(trace, -given, -z) for trace in traces)
    text = [
        title,
        f"THE FIRST SAMPLE IS AT ELEVATION {z[0]:g} M, AND THEY GO DOWN BY {step:g} M.",
        f"THE SAMPLE INTERVAL FIELDS HOLD {unit}METRES. X AND Y ARE AT BYTES 181 AND 185.",
        *grid_lines(grid),
    ]
    scaled = (scale * positions).round().astype(int)
    with new_segy(path, len(positions) * len(offsets), len(z), interval, text) as file:
        for number, trace in enumerate(traces):
            cdp, offset_index = divmod(number, len(offsets))
            row, column = divmod(cdp, columns.shape[-2])
            file.header[number] = {
                TraceField.CDP: cdp + 1,
                TraceField.CDP_X: scaled[cdp, 0],
                TraceField.CDP_Y: scaled[cdp, 1],
                TraceField.INLINE_3D: row + 1,
                TraceField.CROSSLINE_3D: column + 1,
                TraceField.offset: round(offsets[offset_index]),
                TraceField.ReceiverGroupElevation: scaled[cdp, 2],
                TraceField.ReceiverDatumElevation: round(scale * z[0]),
                TraceField.SourceGroupScalar: -scale,
                TraceField.ElevationScalar: -scale,
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
                TraceField.TRACE_SAMPLE_COUNT: len(z),
            }
            file.trace[number] = np.nan_to_num(trace).astype(np.float32)


def _resample(trace: np.ndarray, depths: np.ndarray, new_depths: np.ndarray) -> np.ndarray:
    """A cubic suits a wavelet, but would ring at the jumps of a velocity, which is positive."""
    from scipy.interpolate import CubicSpline

    if np.isfinite(trace).all() and trace.min() < 0:
        return CubicSpline(depths, trace)(new_depths)
    return np.interp(new_depths, depths, np.where(trace == 0, np.nan, trace))
