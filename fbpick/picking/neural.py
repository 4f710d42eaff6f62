"""Picking a receiver line with a network, at the record's own scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from fbpick.core.gather import Gather
from fbpick.picking.card import ModelCard
from fbpick.picking.decoys import before_the_coda, fill_padding, has_burst
from fbpick.picking.inputs import AMPLITUDES, input_channels
from fbpick.picking.panel import Panel, cut_panel, moveout
from fbpick.picking.posterior import Posterior
from fbpick.picking.scales import dominant_period, rough_onsets

WINDOW, SHORT_WINDOW = 192, 128
# Every panel's length is a multiple of this, so that a network may pool along time.
SAMPLE_MULTIPLE = 64
_COARSE_SAMPLES_PER_PERIOD = 11
_LONGEST_COARSE_WINDOW = 768
# Breaks that come more than this many periods after the shot get a search for earlier ones.
_MIN_LEAD_PERIODS, _SEARCH_SAMPLES_PER_PERIOD, _MAX_WINDOWS = 20, 14, 40
# If the overview's widths are mostly under this fraction of a period, the refining pass is skipped.
_CONFIDENT_WIDTH = 0.12
# The final pick averages over these views: sampling relative to the card's, mirrored, negated.
_VIEWS = ((0.85, False, False), (1.0, True, True))
# Lines this long are picked from less: they have many traces to go on.
_TRACES_FOR_TREND, _TRACES_FOR_ONE_VIEW = 20, 40
# A pick's scatter is this many widths of its distribution, and at least this share of a period.
_SCATTER_SCALE, _SCATTER_FLOOR = 0.5, 0.01


# Takes inputs [panel, channel, trace, sample] and a mask of the samples that were recorded. Returns
# the probability of the break at each sample, and that of each trace holding a shot's signal.
Predict = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class View:
    """A panel as the network is shown it: perhaps in reverse order, and perhaps negated."""

    panel: Panel
    mirrored: bool = False
    negated: bool = False

    @property
    def order(self) -> slice:
        """Takes the panel's traces to the network's order, and back."""
        return slice(None, None, -1 if self.mirrored else 1)


def batch_of(views: list[View], cues: tuple[str, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Return the arguments of a `Predict` for views of one shape."""
    inputs = []
    for view in views:
        channels = input_channels(view.panel, cues)
        if view.negated:
            channels[AMPLITUDES] *= -1
        inputs.append(channels[:, view.order])
    return np.stack(inputs), np.stack([view.panel.recorded[view.order] for view in views])


@dataclass(frozen=True, eq=False)
class NeuralPicker:
    """A network, and the settings that it was trained for, and what it is told of the arrival."""

    predict: Predict
    card: ModelCard
    cues: tuple[str, ...] = ()

    def locate(self, line: Gather, alive: np.ndarray) -> tuple[np.ndarray, float]:
        """Return a smooth trend through a normalised line's first breaks, and their period.

        A coarse pass over everything up to the strong arrivals finds the breaks roughly. If it is
        uncertain, they are flattened, resampled to their period, and located again.
        """
        line = fill_padding(line)
        if alive[::2].sum() >= _TRACES_FOR_TREND:
            # A smooth trend needs only some of the traces.
            some = np.unique(np.append(np.arange(0, len(line), 2), len(line) - 1))
            times, period = self._rough_times(line.take(some), alive[some])
            times = np.interp(np.arange(len(line)), some, times)
        else:
            times, period = self._rough_times(line, alive)
        return moveout(times, period), period

    def _rough_times(self, line: Gather, alive: np.ndarray) -> tuple[np.ndarray, float]:
        onsets = _interpolate_dead(rough_onsets(line), alive)
        heard = alive & has_burst(line)
        mostly_noise = 3 <= heard.sum() < alive.sum() / 2
        period = dominant_period(line, np.where(heard if mostly_noise else alive, onsets, np.nan))
        for _ in range(2):
            overview = self._posterior(self._overview(line, onsets, period))
            overview = before_the_coda(overview, line, period)
            times = _interpolate_dead(overview.quantile(0.5), alive)
            previous_period = period
            period = self._period(line, times, alive, overview, period)
            if abs(np.log(period / previous_period)) < np.log(1.6):
                break
        earlier = self._find_earlier_arrival(line, times, period, alive)
        if earlier is not None:
            times = _interpolate_dead(earlier, alive)
            period = dominant_period(line, np.where(alive, times, np.nan), period)
        confident = np.quantile(overview.width()[alive], 0.9) < _CONFIDENT_WIDTH * period
        if earlier is not None or not confident:
            dt = 1.4 * period / self.card.samples_per_period
            panel = _flatten_arrivals(line, moveout(times, period), dt)
            refined = self._posterior(panel)
            times = _interpolate_dead(refined.quantile(0.5), alive)
            period = self._period(line, times, alive, refined, period)
        return times, period

    def _period(
        self, line: Gather, times: np.ndarray, alive: np.ndarray, seen: Posterior, guess: float
    ) -> float:
        """The period of the arrivals at ``times``. Traces of noise alone must not decide it."""
        heard = alive & (seen.signal >= 0.5)
        if 3 <= heard.sum() < 0.7 * alive.sum():
            return dominant_period(line, np.where(heard, times, np.nan))
        return dominant_period(line, np.where(alive, times, np.nan), guess)

    def final_views(self, line: Gather, trend: np.ndarray, period: float) -> list[View]:
        """Return the windows that a pick is averaged over. The last has the card's sampling."""
        dt = period / self.card.samples_per_period
        one_view = len(line) >= _TRACES_FOR_ONE_VIEW
        return [
            View(_flatten_arrivals(line, trend, dt / scale), *flips)
            for scale, *flips in (_VIEWS[-1:] if one_view else _VIEWS)
        ]

    def posterior_near(self, line: Gather, trend: np.ndarray, period: float) -> Posterior:
        """Return the distribution in a window of a few periods either side of ``trend``."""
        views = self._posteriors(self.final_views(line, trend, period))
        start, dt = views[-1].start, views[-1].dt
        total = np.sum([view.on_axis(start, dt, SHORT_WINDOW) for view in views], axis=0) + 1e-12
        signal = np.mean([view.signal for view in views], axis=0)
        return Posterior(total / total.sum(axis=1, keepdims=True), start, dt, signal)

    def sigma(self, posterior: Posterior, period: float) -> np.ndarray:
        """The calibrated standard deviation of each pick."""
        return np.hypot(self.card.sigma_scale * posterior.width(), self.card.sigma_floor * period)

    def scatter(self, posterior: Posterior, period: float) -> np.ndarray:
        """The part of `sigma` that each pick does not share with the others."""
        scatter = np.hypot(_SCATTER_SCALE * posterior.width(), _SCATTER_FLOOR * period)
        return np.minimum(scatter, self.sigma(posterior, period))

    def _find_earlier_arrival(
        self, line: Gather, times: np.ndarray, period: float, alive: np.ndarray
    ) -> np.ndarray | None:
        """A weak but coherent arrival long before ``times``, which the overview is too coarse for.

        At sea, a refraction can lead the water wave by a hundred periods.
        """
        dt, begin = period / _SEARCH_SAMPLES_PER_PERIOD, max(line.first_sample, 0.0)
        last = np.quantile(times, 0.25) - period - dt * WINDOW
        if last - begin < _MIN_LEAD_PERIODS * period or alive.sum() < 8:
            return None
        n_windows = min(int((last - begin) / (0.5 * dt * WINDOW)) + 2, _MAX_WINDOWS)
        # The very start of a record is left out, since filters ring there on every trace.
        for start in np.linspace(begin + 0.15 * (last - begin), last, n_windows):
            posterior = self._posterior(cut_panel(line, np.full(len(line), start), dt, WINDOW))
            sharp = (posterior.signal > 0.7) & (posterior.width() < 0.5 * period)
            if sharp[alive].mean() > 0.5:
                return posterior.quantile(0.5)
        return None

    @staticmethod
    def _overview(line: Gather, onsets: np.ndarray, period: float) -> Panel:
        begin = max(line.first_sample, 0.0) - period
        latest = median_filter(onsets, 5, mode="mirror").max()
        span = max(min(1.15 * latest + 4 * period, line.times[-1] + period) - begin, period)
        dt = max(period / _COARSE_SAMPLES_PER_PERIOD, span / _LONGEST_COARSE_WINDOW)
        n_samples = max(SAMPLE_MULTIPLE * int(np.ceil(span / dt / SAMPLE_MULTIPLE)), WINDOW)
        dt = max(span / n_samples, 0.6 * dt)
        return cut_panel(line, np.full(len(line), begin), dt, n_samples)

    def _posterior(self, panel: Panel) -> Posterior:
        return self._posteriors([View(panel)])[0]

    def _posteriors(self, views: list[View]) -> list[Posterior]:
        breaks, signals = self.predict(*batch_of(views, self.cues))
        return [
            Posterior(probability[view.order], view.panel.start, view.panel.dt, signal[view.order])
            for view, probability, signal in zip(views, breaks, signals, strict=True)
        ]


def canonical_orientation(line: Gather) -> tuple[Gather, bool]:
    """Return the line in a standard polarity and trace order, and whether it was reversed.

    The picks then cannot depend on the polarity or the trace order in the file.
    """
    decimated = line.traces[:, :: max(line.traces.shape[1] // 1000, 1)].astype(float)
    squares = decimated * decimated
    if (squares * decimated).sum() < 0:
        line = replace(line, traces=-line.traces)
    mirrored = bool(squares.sum(axis=1) @ np.linspace(-1, 1, len(line)) < 0)
    return (line.take(np.arange(len(line))[::-1]) if mirrored else line), mirrored


def _flatten_arrivals(line: Gather, trend: np.ndarray, dt: float) -> Panel:
    return cut_panel(line, trend - dt * SHORT_WINDOW / 2, dt, SHORT_WINDOW)


def _interpolate_dead(times: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(len(times)), np.flatnonzero(alive), times[alive])
