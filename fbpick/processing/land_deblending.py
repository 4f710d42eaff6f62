"""Law's steps for blended land shots (5.4): the first arrivals, and then the reflections."""

import logging
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import fft

from fbpick.core.errors import InputError
from fbpick.core.types import Firing, PathLike, StaticsTables
from fbpick.io.filters import band_pass
from fbpick.io.geometry.firing import read_firing
from fbpick.io.records.segy_writing import new_shots
from fbpick.io.survey import Survey
from fbpick.io.writing import outside_change
from fbpick.processing import first_arrival_window as window
from fbpick.processing.coherence import CoherenceFilter, local_power, suppress_bursts
from fbpick.processing.deblending import deblend_survey
from fbpick.processing.midpoints import Midpoints, signed_offsets
from fbpick.processing.moveout import Moveout
from fbpick.processing.shifting import shift_traces
from fbpick.processing.spectra import dominant_period, survey_period
from fbpick.processing.statics import TraceStatics
from fbpick.runtime.progress import map_with_progress, progress
from tomography.statics.feedback import smooth_statics
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)
_TRACES_FOR_CURVE = 4000
# A low cut blunts the onsets. By default there is one only if it raises the ratio of the arrivals'
# power to the cross-talk's by this factor, and it then keeps this share of the arrivals' power.
_MIN_LOW_CUT_GAIN, _POWER_KEPT = 2.0, 0.85
# The smooth surface is the ground averaged over this many wavelengths.
_SURFACE_WAVELENGTHS = 10
# Bursts are measured over this many periods: Law's 200 ms, at his 25 Hz.
_BURST_PERIODS = 5
# The parabolic transform is designed for residual moveouts of this many periods at the longest
# offset. `CoherenceFilter` adds a margin.
_RESIDUAL_PERIODS = 4
# Ambient noise may have this many times the most power that it has in the shots which fired first.
_NOISIER, _MOSTLY = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class LandSteps:
    """The low cut in Hz, and what corrects the gathers for their reflections."""

    low_cut: float | None = None
    moveout: Moveout | None = None
    statics: StaticsTables = ()


def deblend_land(
    records: Midpoints,
    firing_times: Firing,
    output: PathLike,
    steps: LandSteps,
    frequency: float | None = None,
    duration: float | None = None,
) -> float:
    """Write a shot for each source, and return the share of first arrivals under cross-talk."""
    records.survey.refuse_as_output(output)
    if not 0 <= (steps.low_cut or 0) < 0.5 / records.dt:
        raise InputError(f"low_cut must be from 0 to {0.5 / records.dt:g} Hz")
    with TemporaryDirectory() as scratch:
        versions: list[Midpoints] = []
        for balance in (False, True):
            path = Path(scratch) / f"{len(versions)}.sgy"
            with outside_change():
                deblend_survey(records, firing_times, path, 0, frequency, None, balance, duration)
            versions.append(Midpoints(Survey(path)))
        versions[0].survey.path = records.survey.path
        return _LandShots(versions[0], versions[1], steps, frequency).write(
            output, read_firing(firing_times)[0]
        )


def _best_low_cut(traces: np.ndarray, lag: np.ndarray, dt: float) -> float:
    """The corner in Hz, or 0, for traces whose samples lie ``lag`` periods after their arrivals."""
    ahead, arrival = (
        np.abs(fft.rfft(traces * np.clip(np.minimum(lag - a, b - lag), 0, 1).astype(float))) ** 2
        for a, b in ((-5, -1), (-1, 3))
    )
    totals = [power.sum(axis=1, keepdims=True) + 1e-300 for power in (ahead, arrival)]
    ratio = (totals[0] / totals[1])[:, 0]
    noisy, quiet = ratio > 0.3, ratio < 0.03
    if min(noisy.sum(), quiet.sum()) < 10:
        return 0.0
    noise, signal = (
        np.cumsum(np.median((power / total)[rows], axis=0)[::-1])[::-1]
        for power, total, rows in zip((ahead, arrival), totals, (noisy, quiet), strict=True)
    )
    noise, signal = noise / noise[0], signal / signal[0]
    gain = np.where(signal > _POWER_KEPT, signal / (noise + 1e-9), 0)
    corner = fft.rfftfreq(traces.shape[1], dt)[gain.argmax()]
    return float(corner) if gain.max() > _MIN_LOW_CUT_GAIN else 0.0


class _LandShots:
    """Pseudo-deblended shots. Only the windows around their first arrivals are held in memory.

    ``balanced`` is the same shots, turned down where the other sources are expected to be louder.
    """

    def __init__(
        self, shots: Midpoints, balanced: Midpoints, steps: LandSteps, frequency: float | None
    ) -> None:
        self.shots, self.balanced, self.steps = shots, balanced, steps
        self.statics = TraceStatics.of(shots, steps.statics, False).total
        self.x = signed_offsets(shots.frame, shots.sources, shots.receivers)
        self.receiver = unique_rows(shots.receivers)[1]
        self.gathers = group_indices(self.receiver, self.x)
        some = np.sort(np.random.default_rng(0).permutation(len(self.x))[:_TRACES_FOR_CURVE])
        traces, offsets = shots.read(some), shots.offsets[some]
        period = survey_period(shots, frequency)
        # The records' period is mostly the ground roll's, so it is measured again on the arrivals.
        for _ in range(2):
            curve = window.first_arrival_curve(traces, offsets, shots.times, period)
            lag = (shots.times - np.interp(offsets, *curve)[:, None]) / period
            if not frequency:
                arrivals = traces * np.clip(np.minimum(lag + 0.5, 2.5 - lag), 0, 1)
                period = float(np.fmin(dominant_period(arrivals, shots.dt), 2 * period))
        if not curve[1][-2] > curve[1][1]:
            raise InputError(f"{shots.survey.path}: no first arrivals show through the cross-talk")
        self.period, self.samples = period, period / shots.dt
        self.velocity = float(np.ptp(curve[0][1:-1]) / np.ptp(curve[1][1:-1]))
        self.arrivals = np.interp(shots.offsets, *curve) + self._delays_of_relief()
        self.low_cut = (
            _best_low_cut(traces, lag, shots.dt) if steps.low_cut is None else steps.low_cut
        )
        log.info(
            "The first arrivals have a frequency of %.0f Hz and a velocity of about %.0f m/s; "
            "the low cut is at %.0f Hz",
            *(1 / period, self.velocity, self.low_cut),
        )

    def write(self, output: PathLike, firing: pd.DataFrame) -> float:
        shots, count = self.shots, round((window.BEFORE + window.AFTER) * self.samples)
        starts = (self.arrivals - shots.times[0]) / shots.dt - window.BEFORE * self.samples
        first = np.round(starts).astype(int)
        cleared, size, noise = self._clear_first_arrivals(first, starts - first, count)
        index, alone = (
            np.arange(len(shots.times)),
            self._time_alone(firing, noise[:, 0], size[:, 0]),
        )

        def finish(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            ahead, within = self._low_cut(shots.read(rows)), index - first[rows, None]
            # Cross-talk stays faintly ahead of the window, or its edge would look like an onset.
            level = np.sqrt(local_power(ahead, 2 * self.samples)) + 1e-30
            ahead *= np.minimum(window.NOISE_LEFT * size[rows] / level, 1)
            traces = np.where(within < count / 2, ahead, self._later_arrivals(rows))
            share = np.clip(np.minimum(within, count - 1 - within) / (0.7 * self.samples), 0, 1)
            inside = np.take_along_axis(cleared[rows], within.clip(0, count - 1), axis=1)
            traces = traces + share * (inside - traces)
            kept = np.clip((alone[rows, None] - shots.times) / self.period, 0, 1)
            return rows, traces + kept * (shots.read(rows) - traces)

        layout = shots.shots + 1, np.hstack([shots.sources, shots.receivers]), shots.times
        with new_shots(output, "DEBLENDED SHOTS FROM FBPICK", *layout) as put:
            for gather in map_with_progress(finish, self.gathers, "Removing bursts", "receivers"):
                put(*gather)
        return float(np.mean((noise[:, 0] > 1) & (alone < 0)))

    def _time_alone(self, firing: pd.DataFrame, noise: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Until when each trace has no cross-talk, or minus infinity if its first arrival has some.

        It has none if its source fired first, or if no more comes ahead of it than in such shots.
        """
        delays = firing["delay_s"].sort_values().groupby(firing["record"])
        gap = -delays.diff(-1).fillna(-np.inf).sort_index().to_numpy()[self.shots.shots]
        is_first = (delays.cumcount() == 0).sort_index().to_numpy()[self.shots.shots]
        is_clear, ahead = gap > self.arrivals + window.AFTER * self.period, noise * size**2
        ambient = (
            pd.Series(ahead).where(is_first & is_clear).groupby(self.receiver).transform("max")
        )
        is_quiet = (ahead <= _NOISIER * ambient.to_numpy()) | (noise < window.NOISE_LEFT**2)
        # A picker needs neighbours that were treated alike, so the shot decides for all its traces.
        share = (
            pd.Series(is_clear & (is_first | is_quiet)).groupby(self.shots.shots).transform("mean")
        )
        return np.where(share > _MOSTLY, gap, -np.inf)

    def _delays_of_relief(self) -> np.ndarray:
        """The statics to a smooth surface, as delays at the first arrivals' own velocity."""
        length = _SURFACE_WAVELENGTHS * (self.velocity * self.period)
        stations, index = unique_rows(np.vstack([self.shots.sources, self.shots.receivers]))
        places, ones = stations[:, :2], np.ones(len(stations))
        smooth = smooth_statics(places, places, stations[:, 2:], ones, length)
        return (stations[:, 2] - smooth[:, 0])[index].reshape(2, -1).sum(axis=0) / self.velocity

    def _low_cut(self, traces: np.ndarray) -> np.ndarray:
        if not self.low_cut:
            return traces
        return band_pass(traces, self.shots.dt, self.low_cut, 0).astype("f4")

    def _clear_first_arrivals(
        self, first: np.ndarray, lags: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shots, wavelength = self.shots, self.velocity * self.period
        raw = np.zeros((len(first), count), np.float32)
        with progress("Separating first arrivals", 3) as step:
            for rows in self.gathers:
                index = first[rows, None] + np.arange(count)
                recorded = index.clip(0, len(shots.times) - 1)
                traces = self._low_cut(shots.read(rows))
                raw[rows] = np.take_along_axis(traces, recorded, axis=1) * (index == recorded)
            step("reading")
            middle = shots.local((shots.sources + shots.receivers) / 2)
            neighbours = window.Neighbours.of(middle, shots.offsets, wavelength)
            windows = window.FirstArrivalWindows(raw, lags, neighbours, self.samples)
            offset_bins = np.unique(shots.offsets // (0.4 * wavelength), return_inverse=True)[1]
            windows.align([shots.shots, self.receiver], offset_bins)
            step("statics")
            # After flattening, no arrival is far from level.
            waves = CoherenceFilter(shots.dt, self.period, 4 * self.velocity)
            cleared = windows.cleared(self.gathers, self.x, waves)
            step("Radon")
        return cleared, windows.size, windows.noise

    def _later_arrivals(self, rows: np.ndarray) -> np.ndarray:
        """A receiver gather without its bursts, and with any moveout, its Radon model."""
        shots, moveout, statics = self.shots, self.steps.moveout, self.statics[rows] / self.shots.dt
        balanced = self._low_cut(self.balanced.read(rows))
        traces = suppress_bursts(balanced, _BURST_PERIODS * self.samples)
        if moveout is None:
            return traces
        flat = moveout.apply(shots, rows, shift_traces(traces, statics))
        longest = shots.offsets.max()
        # A parabola in offset is a straight line in its square.
        squared = self.x[rows] * np.abs(self.x[rows]) / longest
        waves = CoherenceFilter(shots.dt, self.period, longest / (_RESIDUAL_PERIODS * self.period))
        flat = suppress_bursts(flat, 2 * self.samples)
        kept = moveout.restore(shots, rows, waves.coherent(flat, squared, (0.5, 0.35, 0.25)))
        live = moveout.restore(shots, rows, moveout.apply(shots, rows, np.ones_like(traces)))
        live = np.clip(shift_traces(live, -statics), 0, 1)
        # Reflections that only the stack shows are too weak for the model of one gather. So it
        # takes the place of the traces only as far as they were turned down for cross-talk.
        recorded = self._low_cut(shots.read(rows))
        own, whole = (local_power(t, 2 * self.samples) for t in (traces, recorded))
        crosstalk = 1 - np.minimum(own / (whole + 1e-38), 1)
        return traces + crosstalk * (shift_traces(kept, -statics) - live * traces)
