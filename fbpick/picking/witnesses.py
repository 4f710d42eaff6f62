"""What a shot's waveforms say of its geometry and its time zero, besides the first breaks."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from fbpick.core.gather import Gather

# The speed of sound in m/s, from a frosty day to a hot one.
_SOUND = np.arange(324.0, 356.0, 2.0)
# The air wave is sought within this many seconds of its time, on traces between these offsets.
_REACH, _NEAREST, _FARTHEST = 0.02, 2.0, 100.0
_FEWEST_TRACES, _MOST_TRACES = 8, 48
# Its stack must stand out by this many deviations.
_CLEAR = 5.5


def loudness(gather: Gather) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's RMS amplitude after the shot, and the mean time of its energy.

    Both change steadily with the true offset, whatever a picker makes of the trace.
    """
    after = gather.times >= min(0.0, gather.times[-1])
    traces = np.nan_to_num(np.asarray(gather.traces)[:, after].astype(float), posinf=0, neginf=0)
    energy = (traces - traces.mean(axis=1, keepdims=True)) ** 2
    total = np.where(energy.any(axis=1), energy.sum(axis=1), np.nan)
    return np.sqrt(total / after.sum()), energy @ gather.times[after] / total


def air_wave_delay(gather: Gather) -> float:
    """Return the time at which the sound of the shot leaves it, or NaN if that is not clear."""
    offsets, dt = gather.offsets, gather.dt
    if offsets is None or not 1e-5 < dt <= 1e-3:
        return np.nan
    recorded = offsets / _SOUND[0] + _REACH < gather.times[-1]
    rows = np.flatnonzero((offsets > _NEAREST) & (offsets < _FARTHEST) & recorded)
    rows = rows[np.argsort(offsets[rows])[:_MOST_TRACES]]
    if len(rows) < _FEWEST_TRACES:
        return np.nan
    # The air wave is the sharpest arrival, so two differences and a gain bring it out.
    used = (gather.times > -_REACH) & (gather.times < offsets[rows].max() / _SOUND[0] + 2 * _REACH)
    step, times = max(round(2.5e-4 / dt), 1), gather.times[used]
    traces = uniform_filter1d(np.nan_to_num(gather.traces[rows][:, used]), step, output=float)
    sharp, dt = np.diff(traces[:, ::step], 2), dt * step
    sharp /= np.sqrt(uniform_filter1d(sharp**2, int(_REACH / 2 / dt)).clip(1e-300))
    lags, sharp = np.arange(-_REACH, _REACH, dt), np.pad(sharp.clip(-9, 9), [(0, 0), (1, 1)])
    arrivals = offsets[rows, None] / _SOUND[:, None, None] + lags - times[0]
    samples = (arrivals / dt).round().astype(int).clip(0, sharp.shape[1] - 1)
    stacks = np.abs(sharp[np.arange(len(rows))[:, None], samples].mean(axis=1))
    is_clear = stacks.max() > _CLEAR * max(1.48 * np.median(stacks), 0.8 / len(rows) ** 0.5)
    return float(lags[stacks.max(axis=0).argmax()]) if is_clear else np.nan
