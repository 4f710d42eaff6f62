"""Picking a receiver line with a network, at the record's own scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from fbpick.core.gather import Gather
from fbpick.picking.card import ModelCard
from fbpick.picking.inputs import AMPLITUDES, input_channels
from fbpick.picking.panel import Panel, cut_panel, moveout
from fbpick.picking.posterior import Posterior
from fbpick.picking.scales import dominant_period, half_energy_times, normalise_gather, rough_onsets

WINDOW, SHORT_WINDOW = 192, 128
# Every panel's length is a multiple of this, so that a network may pool along time.
SAMPLE_MULTIPLE = 64
_COARSE_SAMPLES_PER_PERIOD, _LONGEST_COARSE_WINDOW = 10, 1024
# A smooth trend needs only about this many traces, which may be up to this many apart.
_OVERVIEW_TRACES, _GREATEST_STEP = 28, 4
# The trust that convinces, and that by which a look at the whole record must beat the first.
_CONVINCING, _CLEARLY_MORE = 0.6, 0.2
# The search goes on this many periods after a burst, and at most this many times.
_BURST_PERIODS, _MOST_BURSTS = 5, 3
_FASTEST = 8000.0
# The final pick averages over these views: sampling relative to the card's, mirrored, negated.
_VIEWS = ((0.85, False, False), (1.0, True, True))
# A line this long gets only the last view, since it has many traces to go on.
_TRACES_FOR_ONE_VIEW = 40
# A pick's scatter is this many widths of its distribution, and at least this share of a period.
_SCATTER_SCALE, _SCATTER_FLOOR = 0.5, 0.01


# Takes inputs [panel, channel, trace, sample] and a mask of the samples that were recorded. Returns
# the probability of the break at each sample, and that of the trace's showing its break at all.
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

        A coarse pass over everything up to the strong arrivals finds the breaks roughly. If the
        network doubts that they lie there, it is shown the whole record. What reaches every
        channel at once is a burst, if a wave with moveout follows it.
        """
        count = len(line)
        step = int(np.clip(round(alive.sum() / _OVERVIEW_TRACES), 1, _GREATEST_STEP))
        some = np.flatnonzero(alive)
        some = np.unique(np.append(some[::step], some[-1]))
        line = line.take(some)
        found = look = self._search(line)
        for _ in range(_MOST_BURSTS):
            _, times, period = look
            after = line.times > np.median(times) + _BURST_PERIODS * period
            if not _is_burst(line, times, period) or after.sum() < WINDOW // 4:
                break
            line = replace(line, traces=line.traces[:, after], first_sample=line.times[after][0])
            look = self._search(normalise_gather(line)[0])
            if look[0] >= _CONVINCING and not _is_burst(line, *look[1:]):
                found = look
        _, times, period = found
        return moveout(np.interp(np.arange(count), some, times), period), period

    def _search(self, line: Gather) -> tuple[float, np.ndarray, float]:
        onsets = rough_onsets(line, after_padding=True)
        first = self._look(line, onsets, median_filter(onsets, 5, mode="mirror").max())
        if first[0] >= 1 - _CLEARLY_MORE:
            return first
        whole = self._look(line, half_energy_times(line), line.times[-1])
        return whole if whole[0] > first[0] + _CLEARLY_MORE else first

    def _look(
        self, line: Gather, arrivals: np.ndarray, latest: float
    ) -> tuple[float, np.ndarray, float]:
        """The breaks before ``latest``: the network's trust in them, their times and period."""
        period = dominant_period(line, arrivals)
        for _ in range(3):
            overview = self.posteriors([View(_overview(line, latest, period))])[0]
            times, previous = overview.quantile(0.5), period
            trust = overview.signal * overview.share_near(times, period / 3)
            # Traces of noise alone must not decide the period.
            heard = np.where(trust >= 0.5 * trust.max(), times, np.nan)
            period = dominant_period(line, heard, period)
            if abs(np.log(period / previous)) < np.log(1.6):
                break
        found = np.flatnonzero(overview.signal >= 0.5 * overview.signal.max())
        return trust.mean(), np.interp(np.arange(len(line)), found, times[found]), period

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
        views = self.posteriors(self.final_views(line, trend, period))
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

    def posteriors(self, views: list[View]) -> list[Posterior]:
        """Run the network on views of one shape."""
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


def _is_burst(line: Gather, times: np.ndarray, period: float) -> bool:
    """Whether most channels have one time, which their offsets do not explain as broadside."""
    level = np.abs(times - np.median(times)) < period / 16
    if level.sum() < max(len(line) / 2, 6):
        return False
    return line.offsets is None or bool(np.ptp(line.offsets[level]) / _FASTEST > period / 4)


def _flatten_arrivals(line: Gather, trend: np.ndarray, dt: float) -> Panel:
    return cut_panel(line, trend - dt * SHORT_WINDOW / 2, dt, SHORT_WINDOW)


def _overview(line: Gather, latest: float, period: float) -> Panel:
    begin = max(line.first_sample, 0.0) - period
    span = max(min(1.15 * latest + 4 * period, line.times[-1] + period) - begin, period)
    dt = max(period / _COARSE_SAMPLES_PER_PERIOD, span / _LONGEST_COARSE_WINDOW)
    n_samples = max(SAMPLE_MULTIPLE * int(np.ceil(span / dt / SAMPLE_MULTIPLE)), WINDOW)
    return cut_panel(line, np.full(len(line), begin), max(span / n_samples, 0.6 * dt), n_samples)
