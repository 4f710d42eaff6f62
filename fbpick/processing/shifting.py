"""Moving traces in time by fractions of a sample."""

import numpy as np
from scipy import fft

from tomography.utils.compiling import compiled


def shift_traces(traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each trace delayed by its own number of samples, by a phase shift. Nothing wraps round."""
    count = traces.shape[1]
    samples = np.clip(samples, -count, count)
    length = fft.next_fast_len(count + int(np.abs(samples).max()) + 32, real=True)
    phase = np.exp(-2j * np.pi * np.outer(samples, fft.rfftfreq(length))).astype(np.complex64)
    return fft.irfft(fft.rfft(np.nan_to_num(traces), length) * phase, length)[:, :count]


@compiled
def add_delayed(out: np.ndarray, trace: np.ndarray, shift: float, scale: float) -> None:
    """Add a scaled trace, delayed by ``shift`` samples. The opposite shift is the adjoint.

    The interpolation is cubic. Linear would smooth, and so favour whole samples.
    """
    whole = int(np.floor(-shift))
    u = -shift - whole
    a = np.float32(scale * u * (u * (2 - u) - 1) / 2)
    b = np.float32(scale * (u * u * (3 * u - 5) + 2) / 2)
    c = np.float32(scale * u * (u * (4 - 3 * u) + 1) / 2)
    d = np.float32(scale * u * u * (u - 1) / 2)
    low = min(max(1 - whole, 0), len(out))
    high = max(min(len(trace) - whole - 2, len(out)), low)
    target, source = out[low:high], trace[low + whole - 1 :]
    for k in range(high - low):
        target[k] += a * source[k] + b * source[k + 1] + c * source[k + 2] + d * source[k + 3]
    for first, last in ((max(low - 3, 0), low), (high, min(high + 3, len(out)))):
        for k in range(first, last):
            for tap, weight in enumerate((a, b, c, d)):
                if 0 <= k + whole - 1 + tap < len(trace):
                    out[k] += weight * trace[k + whole - 1 + tap]
