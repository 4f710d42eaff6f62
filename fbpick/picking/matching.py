"""What each trace says of its own first break, whatever its neighbours say.

The network looks at many traces at once, and follows their trend through a trace that is out of
place. The checks of the geometry need the opposite. So each trace is matched, by its waveform, with
the first arrivals of its neighbours and, failing that, with those elsewhere on its line.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbpick.core.gather import Gather
from fbpick.picking.panel import cut_panel

_SAMPLES_PER_PERIOD = 24
# The window, in samples before and after the break, and the largest lag that is tried.
_BEFORE, _AFTER, _MAX_LAG = 20, 20, 8
# A correlation under this is a poor match, and one elsewhere must beat it by the margin.
_GOOD_MATCH, _MARGIN = 0.92, 0.03
# How many traces away a match is sought.
_REACH = 96


def match_traces(
    line: Gather, times: np.ndarray, period: float, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's break by its waveform, and how like its neighbours it is at its pick.

    ``usable`` marks the traces whose picks may serve as templates. Where a trace matches nothing
    well, its time is NaN.
    """
    count, dt = len(line), period / _SAMPLES_PER_PERIOD
    if usable.sum() < 4:
        return np.full(count, np.nan), np.full(count, np.nan)
    windows = _windows(line, times, dt)
    pilots = _pilots(windows[:, _MAX_LAG] * usable[:, None])
    scores = np.einsum("tls,ts->tl", windows, pilots)
    best, lag = _best_lag(scores)
    matched = times + dt * lag

    # The search is costly, and few traces are ever out of place.
    poor = np.argsort(best)[: min((best < _GOOD_MATCH).sum(), 4 + count // 12)]
    if len(poor):
        trace, place = np.nonzero(np.abs(poor[:, None] - np.arange(count)) <= _REACH)
        trace = poor[trace]
        elsewhere = _windows(line.take(trace), times[place], dt, _MAX_LAG // 2)
        score, lag = _best_lag(np.einsum("tls,ts->tl", elsewhere, pilots[place]))
        for row in poor:
            tried = np.flatnonzero(trace == row)
            winner = tried[score[tried].argmax()]
            if score[winner] > best[row] + _MARGIN:
                best[row], matched[row] = score[winner], times[place[winner]] + dt * lag[winner]
    return np.where(best > 0.7, matched, np.nan), np.abs(scores[:, _MAX_LAG])


def _windows(line: Gather, times: np.ndarray, dt: float, max_lag: int = _MAX_LAG) -> np.ndarray:
    """Normalised windows ``[trace, lag, sample]`` round the given times."""
    length = _BEFORE + _AFTER
    panel = cut_panel(line, times - dt * (_BEFORE + max_lag), dt, length + 2 * max_lag)
    windows = sliding_window_view(panel.filled(), length, axis=1)
    windows = windows - windows[..., :_BEFORE].mean(axis=-1, keepdims=True)
    # Later cycles are louder, and would otherwise hide whether anything came before them.
    peak = np.abs(windows).max(axis=-1, keepdims=True) + 1e-30
    windows *= 4 / peak
    # This is arcsinh, which NumPy does not vectorise on most processors.
    return _unit(np.log(windows + np.sqrt(windows * windows + 1)))


def _pilots(windows: np.ndarray) -> np.ndarray:
    """The mean of two neighbours on each side, all turned to one polarity."""
    padded, count = np.pad(windows, ((2, 2), (0, 0))), len(windows)
    neighbours = np.stack([padded[k : k + count] for k in (0, 1, 3, 4)], axis=1)
    similarity = neighbours @ neighbours.swapaxes(1, 2)
    typical = np.abs(similarity).sum(axis=2).argmax(axis=1)
    weights = similarity[np.arange(count), typical] ** 3
    return _unit(np.einsum("tn,tns->ts", weights, neighbours))


def _best_lag(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The greatest correlation of either sign, and its lag between samples."""
    size, rows = np.abs(scores), np.arange(len(scores))
    peak = size.argmax(axis=1).clip(1, size.shape[1] - 2)
    left, top, right = (size[rows, peak + step] for step in (-1, 0, 1))
    offset = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-9)
    return top, peak - size.shape[1] // 2 + offset.clip(-1, 1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.sqrt(np.einsum("...s,...s->...", vectors, vectors))[..., None] + 1e-30)
