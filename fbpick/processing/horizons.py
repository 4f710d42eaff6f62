"""Times and slopes from horizons that were picked on the stack (Law 6.4).

Notes
-----
Each trace is cut round the time that the horizon, the stacking velocity and the statics give it,
which removes the moveout without stretch. The cuts are correlated with their stack. In noisy
records no single correlation is reliable, so they are summed over a patch of midpoints and offsets
along the plane of lags that gives the greatest sum. Each patch starts from its neighbour of
shorter offset, which keeps to one phase where the moveout is not the hyperbola's. The moveout is
then put back, and the plane's two slopes become the source's and the receiver's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert
from scipy.spatial import KDTree

from fbpick.core.errors import InputError
from fbpick.core.table import SLOPES
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout
from fbpick.processing.shifting import shift_traces

# A cut reaches this many periods either side of its time, and the pilot half as far.
_HALF_CUT = 2.5
_MIN_TRACES = 20
# A patch's stack must correlate this well with the pilot, and stand this far above its own error.
_MIN_CORRELATION, _MIN_SIGNIFICANCE = 0.8, 5.0
# A patch may lie this many periods from where its neighbour points.
_MAX_STEP = 0.25
# The smallest errors, in periods, of an event's time and of its lag at the patch's edge.
_TIME_ERROR, _LAG_ERROR = 0.1, 0.02
COLUMNS = ["trace", "time_s", "sigma_s", *SLOPES[:4], "semblance", "reason"]
# A patch's lags, its plane's errors, its correlation, and any fault.
_Fit = tuple[np.ndarray, np.ndarray, float, str]


@dataclass(frozen=True, eq=False)
class HorizonTracker:
    """Follows horizons into a line's gathers.

    Attributes
    ----------
    statics : numpy.ndarray
        Those of each trace, with which the stack was made.
    aperture : float
        Half the length of a patch, in metres, both in midpoint and in offset.
    """

    midpoints: Midpoints
    moveout: Moveout
    statics: np.ndarray
    period: float
    aperture: float

    def events(self, points: pd.DataFrame) -> pd.DataFrame:
        """The `COLUMNS` for one horizon. It runs straight between its points, and ends at them."""
        line = self.midpoints
        if line.bins.shape[1] != 1:
            raise InputError(f"{line.survey.path}: slopes are picked along a line, not in 3-D")
        along = line.local(points[["x", "y"]].assign(z=0.0).to_numpy(float))[:, 0]
        along, picked = np.sort(along), points["time_s"].to_numpy()[np.argsort(along)]
        middle = line.local((line.sources + line.receivers) / 2)[:, 0]
        zero_offset = np.interp(middle, along, picked)
        curves = self.moveout.at(line, line.order[line.gather_starts(line.order)], line.times)
        sample = np.searchsorted(line.times, zero_offset).clip(max=len(line.times) - 1)
        expected = np.hypot(zero_offset, line.offsets / curves[line.cmp, sample])
        inside = (len(along) == 1) | ((middle >= along[0]) & (middle <= along[-1]))
        inside &= expected < np.minimum((1 + self.moveout.stretch) * zero_offset, line.times[-1])
        traces = np.flatnonzero(inside)
        if len(traces) < _MIN_TRACES:
            return pd.DataFrame(columns=COLUMNS)
        cuts = self._cut(traces, expected[traces])
        pilots, delay = self._pilots(traces, cuts)
        places = np.column_stack([middle, line.offsets])[traces] / self.aperture
        patches = _Patches(cuts, pilots, places, self.period / line.dt)
        times = expected[traces] + delay
        rows = [self._event(traces[k], places[k], times[k], fit) for k, fit in patches.follow()]
        return pd.DataFrame(rows, columns=COLUMNS)

    def _cut(self, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each trace round its time, scaled to unit power."""
        line, half = self.midpoints, round(_HALF_CUT * self.period / self.midpoints.dt)
        cuts = np.zeros((len(traces), 2 * half + 1), np.float32)
        for rows in np.array_split(np.arange(len(traces)), 1 + len(traces) // 2000):
            centre = (times[rows] - self.statics[traces[rows]] - line.times[0]) / line.dt
            samples = np.pad(line.read(traces[rows]), [(0, 0), (0, 2 * half + 1)])
            cuts[rows] = shift_traces(samples, half - centre)[:, : 2 * half + 1]
        cuts /= np.abs(cuts).max(axis=1, keepdims=True) + 1e-38
        return cuts / (cuts.std(axis=1, keepdims=True) + 1e-9)

    def _pilots(self, traces: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, float]:
        """The stack around each trace, and how long after the horizon its envelope peaks."""
        line, half = self.midpoints, cuts.shape[1] // 2
        stack = np.zeros((len(line.centres), cuts.shape[1]), np.float32)
        np.add.at(stack, line.cmp[traces], cuts)
        lag = (np.arange(cuts.shape[1]) - half) * line.dt
        envelope = np.abs(hilbert(stack.sum(axis=0))) * (np.abs(lag) < 0.75 * self.period)
        delay = float(lag[envelope.argmax()])
        # A pilot that is as long as the spread keeps one phase all along the horizon.
        stack = uniform_filter1d(stack, int(2 * line.offsets[traces].max() / line.bin_size) + 1, 0)
        stack *= np.clip(2 * (1.25 - np.abs(lag - delay) / self.period), 0, 1)
        stack /= np.linalg.norm(stack, axis=1, keepdims=True) + 1e-30
        return stack[line.cmp[traces]], delay

    def _event(
        self, traces: np.ndarray, places: np.ndarray, times: np.ndarray, fit: _Fit
    ) -> tuple[Any, ...]:
        """The row for a patch's middle trace, from the times of all its traces."""
        line = self.midpoints
        lags, errors, correlation, reason = fit
        nearest = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
        u, v = (places - places[nearest]).T
        design = np.column_stack([np.ones(len(u)), u, v, v * v])
        time, by_midpoint, by_offset, _ = np.linalg.lstsq(design, times + line.dt * lags)[0]
        trace = traces[nearest]
        ends = line.local(np.array([line.sources[trace], line.receivers[trace]]))
        outwards = np.sign(ends[1, 0] - ends[0, 0]) * by_offset
        slopes = np.array([by_midpoint / 2 - outwards, by_midpoint / 2 + outwards]) / self.aperture
        errors = line.dt * errors
        slope_error = np.hypot(np.hypot(errors[1] / 2, errors[2]), _LAG_ERROR * self.period)
        # The measured moveout would keep only its overestimates.
        if not reason and np.linalg.lstsq(design, times)[0][2] <= 3 * slope_error:
            reason = "too little moveout"
        sigmas = [slope_error / self.aperture] * 2
        sigma = np.hypot(errors[0], _TIME_ERROR * self.period)
        return trace, time, sigma, *slopes, *sigmas, correlation**2, reason


class _Patches:
    """Planes of lag, in samples, over overlapping patches. ``places`` are in half patches."""

    def __init__(
        self, cuts: np.ndarray, pilots: np.ndarray, places: np.ndarray, period: float
    ) -> None:
        self.cuts, self.pilots, self.places, self.period = cuts, pilots, places, period
        length, self.most = fft.next_fast_len(2 * cuts.shape[1]), int(1.25 * period)
        spectra = fft.rfft(cuts, length) * fft.rfft(pilots, length).conj()
        self.correlations = fft.irfft(spectra, length)[:, np.arange(-self.most, self.most + 1)]
        self.tree = KDTree(places)

    def follow(self) -> list[tuple[np.ndarray, _Fit]]:
        """Each patch's traces, their lags, its plane's errors, its correlation, and any fault."""
        found, (low, high) = [], (self.places.min(axis=0), self.places.max(axis=0))
        for middle in np.arange(low[0] + 0.5, high[0], 0.5):
            plane, known = np.zeros(3), False
            for offset in np.arange(low[1] + 1, high[1] - 0.5, 0.5):
                near = np.array(self.tree.query_ball_point([middle, offset], 1, np.inf), int)
                local = self.places[near] - [middle, offset]
                if len(near) < _MIN_TRACES or np.abs(local.mean(axis=0)).max() > 0.25:
                    continue
                design = np.column_stack([np.ones(len(near)), local])
                fitted, errors, correlation, significance = self._fit(near, design, plane, known)
                good = correlation > _MIN_CORRELATION and significance > _MIN_SIGNIFICANCE
                reason = "" if good else "unlike the stack"
                found.append((near, (design @ fitted, errors, correlation, reason)))
                if good:
                    plane, known = np.array([fitted[0] + 0.5 * fitted[2], 0, 0]), True
        return found

    def _at(self, near: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The correlations of some traces at lags ``[..., trace]``."""
        position = np.clip(lags + self.most, 0, 2 * self.most - 1e-6)
        index, fraction = position.astype(int), position % 1
        low, high = self.correlations[near, index], self.correlations[near, index + 1]
        return low + fraction * (high - low)

    def _fit(
        self, near: np.ndarray, design: np.ndarray, guess: np.ndarray, known: bool
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Scan for the best plane, and refine it by Newton's steps on the summed correlation."""
        reach = np.array([_MAX_STEP if known else 2 * _MAX_STEP, 0.2, 0.2]) * self.period
        trials = guess + reach * (np.indices((7, 5, 5)).reshape(3, -1).T / [3, 2, 2] - 1)
        plane = trials[self._at(near, trials @ design.T).sum(axis=1).argmax()]
        step, normal = max(self.period / 10, 1.0), np.linalg.pinv(design.T @ design)
        for _ in range(4):
            before, peak, after = self._at(near, design @ plane + step * np.arange(-1, 2)[:, None])
            curvature = max(np.mean(2 * peak - before - after), 1e-9) / step**2
            pulls = (after - before) / (2 * step * curvature)
            plane = plane + normal @ (design.T @ pulls)
            plane = np.clip(plane, guess - 1.5 * reach, guess + 1.5 * reach)
        # Neighbouring traces share much of their noise, which doubles the error.
        errors = 2 * pulls.std() * np.sqrt(np.diag(normal))
        pilot = self.pilots[near].mean(axis=0)
        stack = shift_traces(self.cuts[near], -(design @ plane)).sum(axis=0) * (pilot != 0)
        correlation = stack @ pilot / (np.linalg.norm(stack) * np.linalg.norm(pilot) + 1e-30)
        return plane, errors, float(correlation), float(peak.sum() / (np.linalg.norm(peak) + 1e-30))
