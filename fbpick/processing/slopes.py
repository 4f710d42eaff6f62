"""Picking locally coherent events along a line, and dropping those that cannot be trusted."""

from __future__ import annotations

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

_SAMPLES_A_PERIOD = 24
# An event is ambiguous if another slope has this share of its semblance.
_RIVAL = 0.6
# The greatest offset times moveout over time: the squared sine of a straight ray's angle.
_WIDEST = 0.65
# No event's time, or time at the aperture's edge, is better than these shares of a period.
_TIME_ERROR, _LAG_ERROR = 0.1, 0.01


@dataclass(frozen=True)
class SlopeSearch:
    """How events are sought.

    Attributes
    ----------
    period : float
        The dominant one, in seconds.
    aperture : float
        Half the width of a slant stack, in metres.
    velocity : float
        The least apparent velocity of an event, in m/s.
    semblance : float
        The least in either gather.
    """

    period: float
    aperture: float
    velocity: float
    semblance: float


def direct_velocity(midpoints: Midpoints, period: float) -> float:
    """A rough velocity near the ground: that of the first strong energy on near traces."""
    offsets = midpoints.offsets
    near = np.flatnonzero((offsets > 0) & (offsets <= np.quantile(offsets[offsets > 0], 0.3)))
    near = near[offsets[near] >= np.median(offsets[near])]
    near = near[:: 1 + len(near) // 300]
    size = np.abs(midpoints.read(near)) * (midpoints.times > 0)
    onsets = midpoints.times[(size >= 0.5 * size.max(axis=1, keepdims=True)).argmax(axis=1)]
    return float(np.median(offsets[near] / np.maximum(onsets, 0.1 * period)))


class SlopePicker:
    """A line's traces by shot and receiver, read through a window of shots."""

    def __init__(self, midpoints: Midpoints, search: SlopeSearch) -> None:
        self.midpoints, self.search, frame = midpoints, search, midpoints.frame
        if frame.ndim != 2:
            raise InputError(f"{midpoints.survey.path}: slopes are picked along a line, not in 3-D")
        self.receivers = frame.to_local(midpoints.receivers)
        self.shots, owner = unique_rows(frame.to_local(midpoints.sources))
        if len(self.shots) < 3:
            raise InputError(f"{midpoints.survey.path}: receiver gathers need at least three shots")
        self.traces = group_indices(owner, self.receivers[:, 0])
        # Slant stacks take at least this much, so that they hold five or seven traces.
        self.across_shots = max(search.aperture, 2.1 * median_spacing(self.shots))
        self.across_receivers = max(search.aperture, 3.1 * midpoints.step)
        span = np.searchsorted(self.shots[:, 0], self.shots[:, 0] + 2 * self.across_shots)
        self.gather = lru_cache(int((span - np.arange(len(span))).max()) + 2)(self._analytic)
        self.length = fft.next_fast_len(len(midpoints.times) + 16)
        span_s = self.length * midpoints.dt
        self.count = fft.next_fast_len(int(_SAMPLES_A_PERIOD * span_s / search.period))
        self.dt = span_s / self.count

    def events(self, most_traces: int, progress: Callable[[str], None]) -> pd.DataFrame:
        """Events on evenly spread traces, with their ``trace`` and any ``reason`` to drop them."""
        thinning = len(self.receivers) / most_traces
        shots = np.arange(0, len(self.shots), max(int(np.sqrt(thinning / 2)), 1))
        every = max(round(thinning * len(shots) / len(self.shots)), 1)
        rows = []
        for turn, shot in enumerate(shots):
            near = _around(self.shots[:, 0], int(shot), self.across_shots)
            gathers = {int(own): self.gather(int(own)) for own in near}
            places = range(turn * (every // 2 + 1) % every, len(self.traces[shot]), every)
            for own in thread_map(partial(self._on_trace, gathers, int(shot)), places):
                rows += own
            progress("shots")
        names = ["trace", "time_s", *SLOPES[:4], "semblance", "rival", *SLOPES[4:]]
        return self._judged(pd.DataFrame(rows, columns=names, dtype=float))

    def _analytic(self, shot: int) -> np.ndarray:
        spectra = fft.rfft(agc(self.midpoints.read(self.traces[shot])), self.length)
        f = fft.rfftfreq(self.length, self.midpoints.dt) * self.search.period
        spectra *= np.clip(4 * f - 0.5, 0, 1) * np.clip(3 - f, 0, 1)
        return fft.ifft(spectra, self.count)[
            :, : self.count * len(self.midpoints.times) // self.length
        ]

    def _on_trace(self, gathers: dict[int, np.ndarray], shot: int, place: int) -> list[Any]:
        stations = self.receivers[self.traces[shot]]
        beside, x = _around(stations[:, 0], place, self.across_receivers), stations[place, 0]
        others = []
        for other in gathers:
            apart = self.receivers[self.traces[other], 0] - x
            nearest = np.abs(apart).argmin()
            if abs(apart[nearest]) <= 0.51 * self.midpoints.step:
                others.append((other, nearest, apart[nearest]))
        places = self.shots[[own[0] for own in others]] - self.shots[shot]
        spans = places, stations[beside] - stations[place]
        # A lopsided stack would give the slope of another place.
        if any(len(own) < 5 or abs(own[:, 0].mean()) > 0.1 * np.ptp(own[:, 0]) for own in spans):
            return []
        found = slants.events(
            (gathers[shot][beside], spans[1][:, 0].copy()),
            (np.array([gathers[own][row] for own, row, _ in others]), places[:, 0].copy()),
            np.array([own[2] for own in others]),
            np.abs(gathers[shot][place]),
            self.search.period / self.dt,
            1 / (self.search.velocity * self.dt),
            self.search.semblance,
        )
        dips = [np.polyfit(own[:, 0], own[:, 1], 1)[0] if own[:, 1].any() else 0.0 for own in spans]
        return [(self.traces[shot][place], *event, *dips) for event in found]

    def _judged(self, table: pd.DataFrame) -> pd.DataFrame:
        table[["time_s", *SLOPES[:4]]] *= self.dt
        table["time_s"] += self.midpoints.times[0]
        table["trace"], period = table["trace"].astype(int), self.search.period
        for name, reach in zip(
            SLOPES[2:4], (self.across_shots, self.across_receivers), strict=True
        ):
            table[name] = np.hypot(table[name], _LAG_ERROR * period / reach)
        table["sigma_s"] = _TIME_ERROR * period / table["semblance"]
        trace, time = table["trace"].to_numpy(), table["time_s"]
        offset = (
            self.receivers[trace, 0]
            - self.midpoints.frame.to_local(self.midpoints.sources[trace])[:, 0]
        )
        moveout = offset * (table[SLOPES[1]] - table[SLOPES[0]]) / 2
        doubt = np.abs(offset) * np.hypot(table[SLOPES[2]], table[SLOPES[3]]) / 2
        tests = {
            "too early": time < 2 * period,
            "direct, refracted or surface wave": moveout > _WIDEST * time,
            "two slopes": table.pop("rival") > _RIVAL,
            "too little moveout": moveout <= 3 * doubt,
        }
        return table.assign(reason=np.select(list(tests.values()), list(tests), ""))


def _around(x: np.ndarray, index: int, reach: float) -> np.ndarray:
    """The places within reach of one among sorted ``x``, as far each way as the ends allow."""
    reach = min(reach, 1.01 * (x[index] - x[0]), 1.01 * (x[-1] - x[index]))
    return np.flatnonzero(np.abs(x - x[index]) <= reach)
