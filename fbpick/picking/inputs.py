"""The network's input channels."""

import numpy as np

from fbpick.picking.panel import Panel
from tomography.utils.compiling import compiled

N_CHANNELS = 8
AMPLITUDES = slice(0, 4)
# The gain and the divisor of each compression, and the floor of the running peak.
COMPRESSIONS, LEAST_PEAK = ((12, 3), (200, 5)), 3e-4
SOUND_IN_AIR = 340.0
# What a network can be told of the arrival to pick, and the channel that carries each.
SHEAR, ZERO_PHASE = "shear", "zero-phase"
_CUE_CHANNELS = {SHEAR: 6, ZERO_PHASE: 7}


def input_channels(panel: Panel, cues: tuple[str, ...] = ()) -> np.ndarray:
    """The inputs for one panel, as float32 ``[channel, trace, sample]``.

    0. The trace over its peak.
    1. and 2. Two logarithmic compressions of that, which bring up weak arrivals.
    3. The trace over its running maximum, which is ±1 wherever it is the loudest so far.
    4. 1 after the shot, 0 before it, and -1 outside the record.
    5. Time since the shot, compressed.
    6. A bump where the air wave is due.
    7. The log of offset over time, which is the mean velocity a pick there would imply.

    The last two are zero where the geometry is unknown. A cue lowers one of them by 2.
    """
    out = np.zeros((N_CHANNELS, *panel.traces.shape), np.float32)
    _normalise_amplitudes(
        np.ascontiguousarray(panel.traces), np.ascontiguousarray(panel.recorded), out[0], out[3]
    )
    for channel, (gain, size) in enumerate(COMPRESSIONS, 1):
        out[channel] = np.arcsinh(gain * out[0]) / size
    samples = (panel.times / panel.dt).astype(np.float32)
    out[4] = np.where(panel.recorded, samples >= 0, -1)
    out[5] = np.arcsinh(samples / 32) / 3
    if panel.offsets is not None:
        offset_over_dt = (panel.offsets / panel.dt).astype(np.float32)[:, None]
        out[6] = 1 / (1 + ((samples - offset_over_dt / SOUND_IN_AIR - 2) / 4) ** 2)
        out[7] = np.log(np.clip(offset_over_dt / np.maximum(samples, 0.5), 40, 12000) / 20) / 4
    for cue in cues:
        out[_CUE_CHANNELS[cue]] -= 2
    return out


@compiled
def _normalise_amplitudes(
    traces: np.ndarray, recorded: np.ndarray, by_peak: np.ndarray, by_running_peak: np.ndarray
) -> None:
    for i in range(len(traces)):
        inside = np.flatnonzero(recorded[i])
        if len(inside) == 0:
            continue
        low, high = inside[0], inside[-1] + 1
        trace = traces[i, low:high]
        # The level before the arrival is the true zero; the window's mean is not.
        excursion = np.abs(trace - trace[0])
        n_quiet = int(0.6 * np.argmax(excursion >= 0.25 * excursion.max()))
        trace = trace - (trace[:n_quiet].mean() if n_quiet >= 4 else trace.mean())
        peak = np.abs(trace).max()
        if not peak > 0:
            continue
        running_peak = max(LEAST_PEAK * peak, np.abs(trace[:3]).max())
        for j in range(high - low):
            running_peak = max(running_peak, abs(trace[j]))
            by_peak[i, low + j] = trace[j] / peak
            by_running_peak[i, low + j] = trace[j] / running_peak
