"""The trace-by-trace pickers of Law 7.1: AIC and S2N."""

import numpy as np

from tomography.utils.compiling import compiled


@compiled
def aic_onsets(traces: np.ndarray, stops: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The sample at which Akaike's criterion is least, from ``starts`` to before ``stops``.

    Notes
    -----
    Law 7-2: ``AIC(k) = k log var(y[:k]) + (n - k - 1) log var(y[k:])``.
    """
    onsets = starts.astype(np.float64)
    for i in range(len(traces)):
        trace = traces[i, starts[i] : max(stops[i], starts[i] + 1)].astype(np.float64)
        n = len(trace)
        sums, squares = np.cumsum(trace), np.cumsum(trace * trace)
        floor = 1e-10 * squares[-1] / n + 1e-300
        min_aic = np.inf
        # The variance of a few samples can be near zero by chance.
        for k in range(min(max(2, n // 50), 8), n - 2):
            before = squares[k - 1] / k - (sums[k - 1] / k) ** 2
            after = (squares[-1] - squares[k - 1]) / (n - k)
            after -= ((sums[-1] - sums[k - 1]) / (n - k)) ** 2
            aic = k * np.log(max(before, floor)) + (n - k - 1) * np.log(max(after, floor))
            if aic < min_aic:
                min_aic, onsets[i] = aic, starts[i] + k - 0.5
    return onsets


def s2n_peaks(traces: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The position, between samples, of the peak that stands out most from all before it.

    Notes
    -----
    Law 7-1: ``S2N(k) = P(k) / sum(P[:k])`` over the peaks ``P`` of the trace. Here troughs
    count as peaks, so that polarity does not matter, and the mean stands for the sum, which
    would always favour the start of the trace. The result is later than the onset.
    """
    positions = np.zeros(len(traces))
    for i, (trace, stop) in enumerate(zip(np.abs(traces), stops, strict=True)):
        amplitude = trace[: stop + 1]
        inner = amplitude[1:-1]
        peaks = 1 + np.flatnonzero((inner > amplitude[:-2]) & (inner >= amplitude[2:]))
        if len(peaks) == 0:
            continue
        # A few peaks at the typical quiet level stand in for the noise before the record began.
        heights, loudest = amplitude[peaks], float(amplitude.max())
        noise_floor = min(max(float(np.percentile(heights, 25)), 1e-2 * loudest), 0.1 * loudest)
        noise = (np.cumsum(heights) - heights + 3 * noise_floor) / (np.arange(len(peaks)) + 3)
        k = peaks[np.argmax(heights / noise)]
        left, top, right = amplitude[k - 1 : k + 2]
        positions[i] = k + 0.5 * (left - right) / (left - 2 * top + right)
    return positions
