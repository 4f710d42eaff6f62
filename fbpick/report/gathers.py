"""Pictures of shot gathers."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fbpick.gather import Gather
from fbpick.picking.lines import receiver_lines
from fbpick.picking.panel import cut
from fbpick.picking.scales import conditioned, dominant_period, rough_onsets
from fbpick.report.fit import new_figure
from fbpick.table import PREDICTED, kept

_MOST_WIGGLES = 120
_SAMPLES_DRAWN = 400
_MARKS = {
    "picked": (".", "red"),
    "repicked": (".", "limegreen"),
    "manual": ("d", "magenta"),
    "rejected": ("x", "darkorange"),
}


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


def shot_figure(gather: Gather, picks: pd.DataFrame) -> Figure:
    """A shot in line order, with its rows of the pick table and any modelled times."""
    order = np.concatenate(receiver_lines(gather))
    if gather.receivers is not None and (np.diff(order) < 0).all():
        order = order[::-1]
    picks = picks.iloc[order]
    figure = new_figure(3.8, 4.9 if len(gather) <= 60 else 10)
    axes = figure.add_subplot()
    draw_gather(axes, gather.take(order), np.where(kept(picks), picks["time_s"], np.nan))
    trace, time = np.arange(1, len(gather) + 1), 1e3 * picks["time_s"].to_numpy()
    size = 5 if len(gather) <= _MOST_WIGGLES else 2
    if PREDICTED in picks:
        axes.plot(trace, 1e3 * picks[PREDICTED], color="tab:blue", linewidth=0.9, label="modelled")
    for status, (marker, colour) in _MARKS.items():
        own = (picks["status"] == status).to_numpy() & np.isfinite(time)
        if own.any():
            axes.plot(trace[own], time[own], marker, color=colour, markersize=size, label=status)
    title = f"Shot {picks['shot'].iloc[0]}: {picks['file'].iloc[0]}"
    axes.set_title(title, fontsize=10, parse_math=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left" if time[0] > time[-1] else "upper right", fontsize=7)
    return figure
