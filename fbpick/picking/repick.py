"""Picking again, with a model's times as a prior (Law 4.5)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fbpick.gather import Gather
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.panel import moveout
from fbpick.picking.scales import dominant_period
from fbpick.picking.shot import LinePicker, ShotPicks

NOTHING_THERE = "no arrival near the expected time"
# The network must itself put this much probability near the prior, or the trace shows nothing.
_LEAST_EVIDENCE = 0.15


def with_prior(picker: NeuralPicker, expected: np.ndarray, doubt: float) -> LinePicker:
    """A picker that looks for each break near ``expected``, give or take ``doubt`` seconds."""

    def pick_line(line: Gather, alive: np.ndarray, rows: np.ndarray) -> ShotPicks:
        period = dominant_period(line, np.where(alive, expected[rows], np.nan))
        seen = picker.around(line, moveout(expected[rows], period), period)
        lag = (seen.times - expected[rows, None]) / max(doubt, period / 8)
        # A flat top, so that the prior chooses among peaks without dragging the pick.
        joint = seen.probability * np.exp(-((lag / 2.5) ** 4))
        evidence = joint.sum(axis=1)
        posterior = replace(
            seen, probability=(joint + 1e-20) / (joint + 1e-20).sum(axis=1)[:, None]
        )
        picks = ShotPicks(len(line))
        picks.time, picks.period[:] = posterior.quantile(0.5), period
        picks.sigma = picker.sigma(posterior, period) / np.sqrt(
            np.maximum(evidence, _LEAST_EVIDENCE)
        )
        picks.reason[(evidence < _LEAST_EVIDENCE) | (seen.signal < 0.5)] = NOTHING_THERE
        return picks

    return pick_line
