"""Picking one shot, by any method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fbpick.core.gather import Gather
from fbpick.core.table import (
    AIR_TIME,
    AMPLITUDE,
    DEAD,
    ENERGY_TIME,
    MATCHED,
    PROBABILITY,
    SCATTER,
    SIMILARITY,
)
from fbpick.picking.classical import s2n_peaks
from fbpick.picking.lines import receiver_lines
from fbpick.picking.matching import match_traces
from fbpick.picking.neural import NeuralPicker, canonical_orientation
from fbpick.picking.posterior import Posterior
from fbpick.picking.scales import dominant_period, normalise_gather, rough_onsets

_TILE_TRACES = 192
_TILE_MARGIN = 24
MIN_SAMPLES = 16
NOISE_ONLY = "noise only"
DOUBTFUL = "probably not on the first lobe"
CUT_OFF = "the trace begins too late"
NUMBERS = ("time", "sigma", "scatter", "period", "probability", "matched", "similarity")


class ShotPicks:
    """For each trace: the pick, its standard deviation, the period, and any reason to reject it.

    For ``matched`` and ``similarity``, see `fbpick.picking.matching.match_traces`. For
    ``amplitude``, ``energy_time`` and ``air_time``, see `fbpick.picking.witnesses`.
    """

    def __init__(self, n_traces: int, reason: str = "") -> None:
        unknown = (np.full(n_traces, np.nan) for _ in NUMBERS)
        self.time, self.sigma, self.scatter, self.period, *others = unknown
        self.probability, self.matched, self.similarity = others
        self.amplitude, self.energy_time, self.air_time = np.full((3, n_traces), np.nan)
        self.reason = np.full(n_traces, reason, object)

    def columns(self) -> dict[str, np.ndarray]:
        """The same as columns of the pick table."""
        return {
            "time_s": self.time.round(9),
            "sigma_s": self.sigma.round(9),
            "status": np.where(self.reason == "", "picked", "rejected"),
            "reason": self.reason,
            SCATTER: self.scatter.round(9),
            PROBABILITY: self.probability.round(3),
            MATCHED: self.matched.round(6),
            SIMILARITY: self.similarity.round(2),
            AMPLITUDE: np.array([float(f"{value:.4g}") for value in self.amplitude]),
            ENERGY_TIME: self.energy_time.round(6),
            AIR_TIME: self.air_time.round(6),
        }

    @classmethod
    def of(
        cls,
        picker: NeuralPicker,
        posterior: Posterior,
        period: float,
        trust: np.ndarray | float = 1.0,
    ) -> ShotPicks:
        """The median of each distribution and its errors. No probability exceeds the ``trust``."""
        picks = cls(len(posterior.start))
        picks.time, picks.sigma = posterior.quantile(0.5), picker.sigma(posterior, period)
        picks.scatter, picks.period[:] = picker.scatter(posterior, period), period
        picks.probability = posterior.signal * posterior.share_near(picks.time, period / 4)
        picks.probability = np.minimum(picks.probability, trust)
        picks.reason[picks.probability < 0.5] = DOUBTFUL
        picks.reason[posterior.signal < 0.5] = NOISE_ONLY
        return picks


# Takes a normalised line, its live traces and their rows in the gather.
LinePicker = Callable[[Gather, np.ndarray, np.ndarray], ShotPicks]


def pick_shot(gather: Gather, picker: LinePicker) -> ShotPicks:
    """Pick each receiver line of a gather."""
    gather, dead = normalise_gather(gather)
    if gather.traces.shape[1] < MIN_SAMPLES:
        return ShotPicks(len(gather), "trace too short")
    picks = ShotPicks(len(gather))
    for line, rows, core in live_lines(gather, dead):
        line_picks = picker(line, ~dead[rows], rows)
        for name in (*NUMBERS, "reason"):
            getattr(picks, name)[rows[core]] = getattr(line_picks, name)[core]
    for name in set(NUMBERS) - {"period"}:
        getattr(picks, name)[dead] = np.nan
    picks.reason[dead] = DEAD
    return picks


def reject_cut_off(picks: ShotPicks, gather: Gather, starts: np.ndarray) -> None:
    """Reject in place the picks of traces whose recording may have begun after their first break.

    Such a pick lies within its error of the trace's start, or has no quiet before it.
    """
    late = (starts > 0) & (picks.reason == "")
    picks.reason[late & (picks.time - 2 * picks.sigma < starts)] = CUT_OFF
    for row in np.flatnonzero(late & (picks.time < starts + 3 * picks.period)):
        trace, lag = np.nan_to_num(gather.traces[row]).astype(float), gather.times - picks.time[row]
        before = trace[(gather.times >= starts[row]) & (lag < 0)]
        after = trace[(lag >= 0) & (lag < picks.period[row])]
        if len(before) < 3 or not len(after) or before.std() > 0.3 * after.std():
            picks.reason[row] = CUT_OFF


def with_matching(picker: LinePicker) -> LinePicker:
    """A line picker that also keeps what each trace's waveform says by itself."""

    def pick_line(line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
        picks = picker(line, alive, rows)
        usable = alive & (picks.reason == "")
        picks.matched, picks.similarity = match_traces(line, picks.time, picks.period[0], usable)
        return picks

    return pick_line


def live_lines(gather: Gather, dead: np.ndarray) -> Iterator[tuple[Gather, np.ndarray, np.ndarray]]:
    """Yield the runs of a normalised gather's traces that are picked together.

    With each come its rows in the gather, and the indices within it of the picks to keep.
    """
    for rows, core in _tiles(gather):
        if not dead[rows].all():
            line, mirrored = canonical_orientation(gather.take(rows))
            order = np.arange(len(rows))[:: -1 if mirrored else 1]
            yield line, rows[order], order[core]


def network_picker(picker: NeuralPicker) -> LinePicker:
    """A network as a line picker. The pick is the median of its distribution."""

    def pick_line(line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
        trend, period = picker.locate(line, alive)
        return ShotPicks.of(picker, picker.posterior_near(line, trend, period), period)

    return pick_line


def _pick_classical(method: str, line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
    """AIC or S2N. The error is the time the arrival takes to rise through the noise."""
    picks = ShotPicks(len(line))
    onsets = rough_onsets(line)
    period = dominant_period(line, np.where(alive, onsets, np.nan))
    picks.period[:] = period
    picks.time = onsets
    if method == "s2n":
        # Later than this lies the ground roll, which stands out more than the first arrival does.
        stops = ((onsets + 1.5 * period - line.first_sample) / line.dt).astype(int)
        picks.time = line.first_sample + line.dt * s2n_peaks(line.traces, stops)
    lag = (line.times - picks.time[:, None]) / period
    noise, signal = (
        np.sqrt((line.traces**2 * window).sum(axis=1) / np.maximum(window.sum(axis=1), 1))
        for window in ((lag > -3) & (lag < -0.3), (lag >= 0) & (lag < 1))
    )
    noise_ratio = np.minimum(noise / np.maximum(signal, 1e-12), 1.0)
    picks.sigma = period * (0.05 + 0.5 * noise_ratio)
    picks.scatter = period * (0.03 + 0.4 * noise_ratio)
    picks.reason[noise_ratio > 0.6] = NOISE_ONLY
    return picks


CLASSICAL: dict[str, LinePicker] = {name: partial(_pick_classical, name) for name in ("aic", "s2n")}


def _tiles(gather: Gather) -> Iterator[tuple[np.ndarray, slice]]:
    """Overlapping runs of neighbouring traces, each with the part of it whose picks are kept."""
    for line in receiver_lines(gather):
        edges = np.linspace(0, len(line), -(-len(line) // _TILE_TRACES) + 1).round().astype(int)
        for low, high in zip(edges[:-1], edges[1:], strict=True):
            first = max(low - _TILE_MARGIN, 0)
            yield line[first : high + _TILE_MARGIN], slice(low - first, high - first)
