"""Elastic hammer records over the kinds of ground in `grounds`, with the true depth to rock."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from grounds import draw_site
from known_lines import ROCK
from scipy.ndimage import map_coordinates

import fbpick
from fbpick.picking.panel import cut_panel
from training.synthetic.elastic import Earth, first_arrivals, record
from training.synthetic.wavelets import causal

_ROWS, _MARGIN, _DT, _LEAD = 64, 10, 0.00025, 0.01


@dataclass(frozen=True)
class RecordedLine:
    """Gathers with no noise, the true time of every trace, and the ``depth`` to rock at each x."""

    gathers: list
    times: np.ndarray
    rock: pd.DataFrame

    def mistriggered(self, delays):
        """The same, with each shot's times late by its delay."""
        pairs = zip(self.gathers, delays, strict=True)
        gathers = [replace(g, first_sample=g.first_sample + delay) for g, delay in pairs]
        times = self.times + np.repeat(delays, len(gathers[0]))
        return RecordedLine(gathers, times, self.rock)


def recorded_line(kind: str, seed: int) -> RecordedLine:
    """The wave equation's surface is level, so the ground is flattened."""
    site = draw_site(kind, seed)
    rng = site.rng
    channels, step = [(24, 3.0), (24, 4.0), (48, 1.5), (48, 2.0), (48, 3.0)][rng.integers(5)]
    every, length = 288 // channels, step * (channels - 1)
    cell, receivers = step / every, _MARGIN + every * np.arange(channels)
    x, depth = np.meshgrid(np.arange(receivers[-1] + _MARGIN) - _MARGIN, np.arange(_ROWS))
    columns = np.interp(x * cell / length, site.x, np.arange(len(site.x)))
    z = np.interp(x * cell / length, site.x, site.ground) - depth * cell / length
    rows = (site.z[0] - z) / (site.z[0] - site.z[1])
    vp = map_coordinates(site.velocity, [rows, columns], order=1, mode="nearest").clip(None, 6000)
    # Soil under a water table is fast for P waves alone.
    ratio = np.where((vp > 1400) & (vp < 1850) & (kind == "water_table"), 4.0, rng.uniform(1.7, 2))
    earth, period = Earth(vp, vp / ratio, cell), max(15 * cell / np.median(vp[0]), 0.009)
    sources = np.linspace(-0.5, channels - 0.5, rng.choice([5, 7, 9])) // 1 + 0.5
    sources = (_MARGIN + every * sources).astype(int).tolist()
    times = np.array([first_arrivals(earth, source, receivers, False) for source in sources])
    end = times.max() + 4 * period
    gathers = []
    shots = record(earth, sources, receivers, causal(rng, ringing=0.1), period, end)
    for shot, breaks in zip(shots, times, strict=True):
        # Resampling wraps a little of the loud end of a trace round to its start.
        lag = (shot.times - breaks[:, None]) / period
        shot = replace(shot, traces=shot.traces * np.clip(3 + 5 * lag, 0, 1) * (shot.times > 0))
        traces = cut_panel(shot, np.full(channels, -_LEAD), _DT, int((end + _LEAD) / _DT)).traces
        ends = (points - [cell * _MARGIN, 0, 0] for points in (shot.sources, shot.receivers))
        gathers.append(fbpick.Gather(traces, _DT, -_LEAD, *ends))
    stations = step * np.arange(channels)
    rock = length * np.interp(stations / length, site.x, np.minimum(site.depth_to(ROCK), 9))
    rock = pd.DataFrame({"x": stations, "depth": np.where(rock < _ROWS * cell, rock, np.inf)})
    return RecordedLine(gathers, times.ravel(), rock)
