"""The phases of a first arrival: its visible onset, and the turns and zero crossings after it.

The visible onset is where the chord through 20% and 60% of the first lobe's height meets the
baseline. It depends on the lobe's own height and width, so it does not move with the noise, as the
first detectable energy does. A noisy trace is measured on a stack with its neighbours.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fbpick.core.gather import Gather
from fbpick.picking.panel import cut_panel
from tomography.utils.compiling import compiled

# Phases are numbered: the onset is 0, the first lobe's top is 1, the zero crossing after it is 2,
# the second lobe's top is 3, and so on.
N_PHASES = 7
_PER_PERIOD, _BEFORE, _AFTER = 48, 36, 132
_NEIGHBOURS = 6
# A trace speaks for itself if its noise is under about this share of its first lobe.
_QUIET = 0.1


def arrival_phases(
    line: Gather, times: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure the arrivals that begin near ``times``, on traces in order along a line.

    Returns the time of each phase ``[trace, phase]``, the sign of each first lobe, and each
    trace's noise as a share of that lobe.
    """
    dt = period / _PER_PERIOD
    windows = cut_panel(line, times - _BEFORE * dt, dt, _BEFORE + _AFTER).filled().astype(float)
    windows -= windows[:, _BEFORE - 14 : _BEFORE - 2].mean(axis=1, keepdims=True)
    windows = gaussian_filter1d(windows, 0.8, axis=1)
    windows /= np.sqrt(np.mean(windows[:, _BEFORE : _BEFORE + 18] ** 2, axis=1))[:, None] + 1e-30
    noise = windows[:, _BEFORE - 28 : _BEFORE - 2].std(axis=1) + 0.02
    samples, signs = _measure(_with_neighbours(windows, noise))
    return times[:, None] + dt * (samples - _BEFORE), signs, noise


def _with_neighbours(windows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each window stacked with those beside it, in its own polarity. Quiet ones weigh most."""
    apart = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    others = np.arange(len(windows))[:, None] + apart
    inside, others = (others >= 0) & (others < len(windows)), others.clip(0, len(windows) - 1)
    lobes = np.tanh(windows[:, _BEFORE : _BEFORE + 20])
    agreement = np.einsum("ts,tns->tn", lobes, lobes[others]) / lobes.shape[1]
    weights = np.exp(-0.5 * (apart / 2.5) ** 2) / (noise[others] ** 2 + (1.5 * _QUIET) ** 2)
    weights *= inside * np.sign(agreement) * (np.abs(agreement) > 0.15)
    weights[:, _NEIGHBOURS] += 1 / (noise**2 * (1 + (noise / _QUIET) ** 2))
    return np.einsum("tn,tns->ts", weights, windows[others]) / np.abs(weights).sum(axis=1)[:, None]


@compiled
def _measure(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    phases, signs = np.empty((len(windows), N_PHASES)), np.ones(len(windows))
    for i in range(len(windows)):
        trace, end = windows[i], windows.shape[1] - 2
        noise = trace[_BEFORE - 28 : _BEFORE - 2].std()
        visible = max(0.12 * np.abs(trace[_BEFORE : _BEFORE + 30]).max(), 4 * noise)
        visible = min(visible, 0.9 * np.abs(trace[_BEFORE : _BEFORE + 30]).max())
        k = _BEFORE + int(np.argmax(np.abs(trace[_BEFORE:]) >= visible))
        signs[i] = 1.0 if trace[k] >= 0 else -1.0
        for lobe in range(N_PHASES // 2):
            trace = windows[i] * signs[i] * (1 - 2 * (lobe % 2))
            top = first_top = k
            while k < end and trace[k] > 0:
                k += 1
                if trace[k] > trace[top]:
                    # A later and larger arrival may ride on the first, and must not move its onset.
                    if first_top == top and trace[top:k].min() > 0.8 * trace[top]:
                        first_top = k
                    top = k
            if lobe == 0:
                low, high = _rise(trace, first_top, 0.2), _rise(trace, first_top, 0.6)
                phases[i, 0] = low - (high - low) / 2
            bend = 2 * trace[top] - trace[top - 1] - trace[top + 1]
            to_top = (trace[top + 1] - trace[top - 1]) / (2 * bend) if bend > 0 else 0.0
            phases[i, 2 * lobe + 1] = top + min(max(to_top, -1), 1)
            fall = trace[k - 1] - trace[k]
            to_zero = trace[k - 1] / fall if fall > 0 else 1.0
            phases[i, 2 * lobe + 2] = k - 1 + min(max(to_zero, 0), 1)
    return phases, signs


@compiled
def _rise(trace: np.ndarray, top: int, share: float) -> float:
    """Where, between samples, a lobe last rises through a share of its height."""
    k, level = top, share * trace[top]
    while k > _BEFORE - 12 and trace[k] > level:
        k -= 1
    return k + min(max((level - trace[k]) / (trace[k + 1] - trace[k] + 1e-12), 0.0), 1.0)
