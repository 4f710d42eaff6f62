"""Moving traces in time by fractions of a sample."""

from __future__ import annotations

import numpy as np
from scipy import fft


def shifted(traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each trace delayed by its own number of samples, by a phase shift. Nothing wraps round."""
    count = traces.shape[1]
    samples = np.clip(samples, -count, count)
    length = fft.next_fast_len(count + int(np.abs(samples).max()) + 32, real=True)
    phase = np.exp(-2j * np.pi * np.outer(samples, fft.rfftfreq(length))).astype(np.complex64)
    return fft.irfft(fft.rfft(np.nan_to_num(traces), length) * phase, length)[:, :count]
