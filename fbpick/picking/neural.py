"""Picking a receiver line with the U-Net, at the record's own scale."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import median_filter

from fbpick.gather import Gather
from fbpick.picking.inputs import AMPLITUDES, features
from fbpick.picking.panel import Panel, cut, moveout
from fbpick.picking.posterior import Posterior
from fbpick.picking.scales import dominant_period, rough_onsets
from fbpick.picking.unet import SAMPLE_MULTIPLE, UNet
from fbpick.picking.weights import ModelCard

WINDOW = 192
_COARSE_SAMPLES_PER_PERIOD = 11
_LONGEST_COARSE_WINDOW = 768
# Breaks that come more than this many periods after the shot get a search for earlier ones.
_LONG_LEAD, _SEARCH_SAMPLES_PER_PERIOD, _MOST_WINDOWS = 20, 14, 40
# An overview whose spread is mostly under this share of a period needs no look before the last.
_SURE = 0.12
# The final pick averages over these views: sampling relative to the card's, mirrored, negated.
_VIEWS = ((0.85, False, False), (1.0, True, True))


class NeuralPicker:
    """A U-Net and the settings that it was trained for."""

    def __init__(self, network: UNet, card: ModelCard) -> None:
        self.card = card
        self.network = copy.deepcopy(network).cpu().float()
        self.network.fuse()

    def posterior(self, line: Gather, alive: np.ndarray) -> tuple[Posterior, float]:
        """Where the first breaks of a conditioned receiver line lie, and their period.

        A coarse look at everything up to the loud arrivals finds the breaks roughly. They are then
        flattened, resampled to their own period, and looked at closely.
        """
        onsets = _bridged(rough_onsets(line), alive)
        period = dominant_period(line, np.where(alive, onsets, np.nan))
        for _ in range(2):
            overview = self._predict([self._overview(line, onsets, period)])[0]
            times = _bridged(overview.quantile(0.5), alive)
            first_guess = period
            period = dominant_period(line, np.where(alive, times, np.nan), period)
            if abs(np.log(period / first_guess)) < np.log(1.6):
                break
        earlier = self._earlier(line, times, period, alive)
        if earlier is not None:
            times = _bridged(earlier, alive)
            period = dominant_period(line, np.where(alive, times, np.nan), period)
        sure = np.quantile(overview.spread()[alive], 0.9) < _SURE * period
        if earlier is not None or not sure:
            dt = 1.4 * period / self.card.samples_per_period
            closer = self._predict([_flattened(line, moveout(times, period), dt)])[0]
            times = _bridged(closer.quantile(0.5), alive)
            period = dominant_period(line, np.where(alive, times, np.nan), period)
        return self.around(line, moveout(times, period), period), period

    def around(self, line: Gather, trend: np.ndarray, period: float) -> Posterior:
        """The distribution in a window of a few periods either side of ``trend``."""
        dt = period / self.card.samples_per_period
        panels = {scale: _flattened(line, trend, dt / scale) for scale, _, _ in _VIEWS}
        views = self._predict(
            [panels[scale] for scale, _, _ in _VIEWS], [view[1:] for view in _VIEWS]
        )
        start = panels[1.0].start
        total = np.sum([view.on_axis(start, dt, WINDOW) for view in views], axis=0) + 1e-12
        signal = np.mean([view.signal for view in views], axis=0)
        return Posterior(total / total.sum(axis=1, keepdims=True), start, dt, signal)

    def sigma(self, posterior: Posterior, period: float) -> np.ndarray:
        """The calibrated standard deviation of each pick."""
        return np.hypot(self.card.sigma_scale * posterior.spread(), self.card.sigma_floor * period)

    def _earlier(
        self, line: Gather, times: np.ndarray, period: float, alive: np.ndarray
    ) -> np.ndarray | None:
        """A weak but coherent arrival long before ``times``, which the overview is too coarse for.

        At sea, a refraction can lead the water wave by a hundred periods.
        """
        dt, begin = period / _SEARCH_SAMPLES_PER_PERIOD, max(line.first_sample, 0.0)
        last = np.quantile(times, 0.25) - period - dt * WINDOW
        if last - begin < _LONG_LEAD * period or alive.sum() < 8:
            return None
        count = min(int((last - begin) / (0.5 * dt * WINDOW)) + 2, _MOST_WINDOWS)
        # The very start of a record is left out, since filters ring there on every trace.
        for start in np.linspace(begin + 0.15 * (last - begin), last, count):
            found = self._predict([cut(line, np.full(len(line), start), dt, WINDOW)])[0]
            sharp = (found.signal > 0.7) & (found.spread() < 0.5 * period)
            if sharp[alive].mean() > 0.5:
                return found.quantile(0.5)
        return None

    @staticmethod
    def _overview(line: Gather, onsets: np.ndarray, period: float) -> Panel:
        begin = max(line.first_sample, 0.0) - period
        latest = median_filter(onsets, 5, mode="mirror").max()
        span = max(min(1.15 * latest + 4 * period, line.times[-1] + period) - begin, period)
        dt = max(period / _COARSE_SAMPLES_PER_PERIOD, span / _LONGEST_COARSE_WINDOW)
        n_samples = max(SAMPLE_MULTIPLE * int(np.ceil(span / dt / SAMPLE_MULTIPLE)), WINDOW)
        return cut(line, np.full(len(line), begin), max(span / n_samples, 0.6 * dt), n_samples)

    def _predict(
        self, panels: list[Panel], flips: list[tuple[bool, bool]] | None = None
    ) -> list[Posterior]:
        flips = flips or [(False, False)] * len(panels)
        inputs = []
        for panel, (mirror, negate) in zip(panels, flips, strict=True):
            channels = features(panel)
            if negate:
                channels[AMPLITUDES] *= -1
            inputs.append(channels[:, ::-1] if mirror else channels)
        with torch.inference_mode():
            logits, signal = self.network(torch.from_numpy(np.stack(inputs)))
        found = []
        for k, (panel, (mirror, _)) in enumerate(zip(panels, flips, strict=True)):
            own = (logits[k].flip(0), signal[k].flip(0)) if mirror else (logits[k], signal[k])
            inside = own[0] - 30 * torch.from_numpy(~panel.recorded)
            probability = inside.softmax(dim=1).numpy()
            found.append(Posterior(probability, panel.start, panel.dt, own[1].sigmoid().numpy()))
        return found


def canonical(line: Gather) -> tuple[Gather, bool]:
    """One fixed choice among a line, its negative and their mirror images; and if it is mirrored.

    The picks then cannot depend on which of the four the file held.
    """
    loud = line.traces[:, :: max(line.traces.shape[1] // 1000, 1)].astype(float)
    squares = loud * loud
    if (squares * loud).sum() < 0:
        line = replace(line, traces=-line.traces)
    mirrored = bool(squares.sum(axis=1) @ np.linspace(-1, 1, len(line)) < 0)
    return (line.take(np.arange(len(line))[::-1]) if mirrored else line), mirrored


def _flattened(line: Gather, trend: np.ndarray, dt: float) -> Panel:
    return cut(line, trend - dt * WINDOW / 2, dt, WINDOW)


def _bridged(times: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(len(times)), np.flatnonzero(alive), times[alive])
