"""Picking locally coherent events along a line, and dropping those that cannot be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from fbpick.core.errors import InputError
from fbpick.core.table import SLOPES
from fbpick.processing import slants
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import agc
from tomography.utils.arrays import group_indices, median_spacing, unique_rows
from tomography.utils.threads import thread_map

_SAMPLES_PER_PERIOD = 24
# An event is ambiguous if another slope has this share of its semblance.
_AMBIGUITY_RATIO = 0.6
# The greatest offset times moveout over time: the squared sine of a straight ray's angle.
_MAX_SINE_SQUARED = 0.65
# The smallest errors, in periods, of an event's time and of its lag at the aperture's edge.
_TIME_ERROR, _LAG_ERROR = 0.1, 0.01


def direct_velocity(midpoints: Midpoints, period: float) -> float:
    """A rough velocity near the ground: that of the first strong energy on near traces."""
    offsets = midpoints.offsets
    near = np.flatnonzero((offsets > 0) & (offsets <= np.quantile(offsets[offsets > 0], 0.3)))
    near = near[offsets[near] >= np.median(offsets[near])]
    near = near[:: 1 + len(near) // 300]
    amplitude = np.abs(midpoints.read(near)) * (midpoints.times > 0)
    strong = amplitude >= 0.5 * amplitude.max(axis=1, keepdims=True)
    onsets = midpoints.times[strong.argmax(axis=1)]
    return float(np.median(offsets[near] / np.maximum(onsets, 0.1 * period)))


@dataclass(eq=False)
class SlopePicker:
    """Picks events on a line's shot and receiver gathers, caching a sliding window of shots.

    Attributes
    ----------
    period : float
        The dominant period, in seconds.
    aperture : float
        Half the width of a slant stack, in metres.
    velocity : float
        The least apparent velocity of an event, in m/s.
    semblance : float
        The least semblance that an event needs in each gather.
    """

    midpoints: Midpoints
    statics: np.ndarray | None
    period: float
    aperture: float
    velocity: float
    semblance: float

    def __post_init__(self) -> None:
        midpoints, frame = self.midpoints, self.midpoints.frame
        if frame.ndim != 2:
            raise InputError(f"{midpoints.survey.path}: slopes are picked along a line, not in 3-D")
        self.receivers = frame.to_local(midpoints.receivers)
        self.shots, self.shot_index = unique_rows(frame.to_local(midpoints.sources))
        if len(self.shots) < 3:
            raise InputError(f"{midpoints.survey.path}: receiver gathers need at least three shots")
        self.traces = group_indices(self.shot_index, self.receivers[:, 0])
        # The aperture is widened if need be, so that a slant stack holds five or seven traces.
        self.shot_aperture = max(self.aperture, 2.1 * median_spacing(self.shots))
        self.receiver_aperture = max(self.aperture, 3.1 * midpoints.step)
        span = np.searchsorted(self.shots[:, 0], self.shots[:, 0] + 2 * self.shot_aperture)
        self.gather = lru_cache(int((span - np.arange(len(span))).max()) + 2)(self._analytic_gather)
        self.length = fft.next_fast_len(len(midpoints.times) + 16)
        span_s = self.length * midpoints.dt
        self.count = fft.next_fast_len(int(_SAMPLES_PER_PERIOD * span_s / self.period))
        self.dt = span_s / self.count

    def events(self, most_traces: int, progress: Callable[[str], None]) -> pd.DataFrame:
        """Events on evenly spread traces, with their ``trace`` and any ``reason`` to drop them."""
        thinning = len(self.receivers) / most_traces
        shots = np.arange(0, len(self.shots), max(int(np.sqrt(thinning / 2)), 1))
        stride = max(round(thinning * len(shots) / len(self.shots)), 1)
        rows = []
        for count, shot in enumerate(shots):
            near = _symmetric_window(self.shots[:, 0], int(shot), self.shot_aperture)
            gathers = {int(other): self.gather(int(other)) for other in near}
            channels = range(count * (stride // 2 + 1) % stride, len(self.traces[shot]), stride)
            for trace_events in thread_map(partial(self._pick_trace, gathers, int(shot)), channels):
                rows += trace_events
            progress("shots")
        names = ["trace", "time_s", *SLOPES[:4], "semblance", "rival", *SLOPES[4:]]
        return self._reject_events(pd.DataFrame(rows, columns=names, dtype=float))

    def _analytic_gather(self, shot: int) -> np.ndarray:
        spectra = fft.rfft(agc(self.midpoints.read(self.traces[shot], self.statics)), self.length)
        f = fft.rfftfreq(self.length, self.midpoints.dt) * self.period
        spectra *= np.clip(4 * f - 0.5, 0, 1) * np.clip(3 - f, 0, 1)
        recorded = self.count * len(self.midpoints.times) // self.length
        return fft.ifft(spectra, self.count)[:, :recorded]

    def _pick_trace(self, gathers: dict[int, np.ndarray], shot: int, channel: int) -> list[Any]:
        stations = self.receivers[self.traces[shot]]
        neighbours = _symmetric_window(stations[:, 0], channel, self.receiver_aperture)
        x = stations[channel, 0]
        matches = []
        for other in gathers:
            distance = self.receivers[self.traces[other], 0] - x
            nearest = np.abs(distance).argmin()
            if abs(distance[nearest]) <= 0.51 * self.midpoints.step:
                matches.append((other, nearest, distance[nearest]))
        shot_offsets = self.shots[[match[0] for match in matches]] - self.shots[shot]
        spans = shot_offsets, stations[neighbours] - stations[channel]
        # An asymmetric aperture would measure the slope at another position.
        if any(
            len(span) < 5 or abs(span[:, 0].mean()) > 0.1 * np.ptp(span[:, 0]) for span in spans
        ):
            return []
        receiver_gather = np.array([gathers[other][row] for other, row, _ in matches])
        events = slants.events(
            (gathers[shot][neighbours], spans[1][:, 0].copy()),
            (receiver_gather, shot_offsets[:, 0].copy()),
            np.array([match[2] for match in matches]),
            np.abs(gathers[shot][channel]),
            self.period / self.dt,
            1 / (self.velocity * self.dt),
            self.semblance,
        )
        dips = [
            np.polyfit(span[:, 0], span[:, 1], 1)[0] if span[:, 1].any() else 0.0 for span in spans
        ]
        return [(self.traces[shot][channel], *event, *dips) for event in events]

    def _reject_events(self, table: pd.DataFrame) -> pd.DataFrame:
        table[["time_s", *SLOPES[:4]]] *= self.dt
        table["time_s"] += self.midpoints.times[0]
        table["trace"], period = table["trace"].astype(int), self.period
        reaches = np.array([self.shot_aperture, self.receiver_aperture])
        table[SLOPES[2:4]] = np.hypot(table[SLOPES[2:4]], _LAG_ERROR * period / reaches)
        table["sigma_s"] = _TIME_ERROR * period / table["semblance"]
        trace, time = table["trace"].to_numpy(), table["time_s"]
        offset = self.receivers[trace, 0] - self.shots[self.shot_index[trace], 0]
        moveout = offset * (table[SLOPES[1]] - table[SLOPES[0]]) / 2
        moveout_error = np.abs(offset) * np.hypot(table[SLOPES[2]], table[SLOPES[3]]) / 2
        tests = {
            "too early": time < 2 * period,
            "direct, refracted or surface wave": moveout > _MAX_SINE_SQUARED * time,
            "two slopes": table.pop("rival") > _AMBIGUITY_RATIO,
            "too little moveout": moveout <= 3 * moveout_error,
        }
        return table.assign(reason=np.select(list(tests.values()), list(tests), ""))


def _symmetric_window(x: np.ndarray, index: int, reach: float) -> np.ndarray:
    """Indices of sorted ``x`` within ``reach`` of ``x[index]``, kept symmetric near the ends."""
    reach = min(reach, 1.01 * (x[index] - x[0]), 1.01 * (x[-1] - x[index]))
    return np.flatnonzero(np.abs(x - x[index]) <= reach)
