"""Pictures of shot gathers."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from fbpick.gather import Gather
from fbpick.picking.panel import cut
from fbpick.picking.scales import conditioned, dominant_period, rough_onsets

_MOST_WIGGLES = 120
_SAMPLES_DRAWN = 400


def draw_gather(axes: Axes, gather: Gather, times: np.ndarray) -> None:
    """Draw traces against their number from 1, windowed and gained for breaks near ``times``."""
    gather, _ = conditioned(gather)
    known = np.isfinite(times)
    traces = np.arange(len(gather))
    times = np.interp(traces, traces[known], times[known]) if known.any() else rough_onsets(gather)
    period = dominant_period(gather, times)
    begin = max(gather.first_sample, min(-0.3 * period, times.min() - period))
    end = max(min(1.1 * times.max() + 2 * period, gather.times[-1]), begin + 4 * gather.dt)
    panel = cut(gather, np.full(len(gather), begin), (end - begin) / _SAMPLES_DRAWN, _SAMPLES_DRAWN)

    lag = (panel.times - times[:, None]) / period
    before = lag < 0
    level = (panel.traces * before).sum(axis=1) / np.maximum(before.sum(axis=1), 1)
    samples = panel.traces - level[:, None]
    size = np.abs(samples * (lag < 1)).max(axis=1, keepdims=True)
    samples = np.clip(1.3 * samples / np.maximum(size, 1e-12), -0.9, 0.9)
    milliseconds = 1e3 * panel.times[0]
    if len(gather) > _MOST_WIGGLES:
        extent = (0.5, len(gather) + 0.5, milliseconds[-1], milliseconds[0])
        axes.imshow(samples.T, "gray_r", aspect="auto", extent=extent, vmin=-1.2, vmax=1.2)
    else:
        swing = np.pad(samples, ((0, 0), (1, 1)))
        time = np.broadcast_to(np.pad(milliseconds, 1, mode="edge"), swing.shape)
        wiggles, lobes = (
            list(np.stack([traces[:, None] + 1 + x, time], -1)) for x in (swing, swing.clip(0))
        )
        axes.add_collection(PolyCollection(lobes, facecolors="0.62", linewidths=0))
        axes.add_collection(LineCollection(wiggles, colors="0.15", linewidths=0.45))
    axes.set(xlim=(0, len(gather) + 1), ylim=(1e3 * end, 1e3 * begin))
    axes.set(xlabel="Trace", ylabel="Time after the shot (ms)")
