"""Bringing labels from different people to one definition of the onset."""

from __future__ import annotations

import numpy as np

from fbpick.io.survey import Survey
from fbpick.picking.lines import receiver_lines
from fbpick.picking.phases import arrival_phases
from fbpick.picking.scales import dominant_period, normalise_gather

# A trace is quiet below this share of noise. Its label may then move this share of a period more
# than the survey's usual amount.
_QUIET, _FURTHER = 0.08, 0.06


def at_visible_onsets(survey: Survey, labels: np.ndarray) -> np.ndarray:
    """Return labels of the onset moved to the visible one; see `fbpick.picking.phases`.

    People agree on which lobe is the first, but each sees it leave the baseline at another height.
    Quiet traces are measured one by one, and the rest move by the median of those.
    """
    moves, periods, noise = (np.full(len(labels), np.nan) for _ in range(3))
    for shot in range(len(survey)):
        gather, dead = normalise_gather(survey[shot])
        for line in receiver_lines(gather):
            line = line[np.isfinite(labels[survey.rows(shot)[line]]) & ~dead[line]]
            if len(line):
                rows, traces = survey.rows(shot)[line], gather.take(line)
                periods[rows] = period = dominant_period(traces, labels[rows])
                phases, _, noise[rows] = arrival_phases(traces, labels[rows], period)
                moves[rows] = (phases[:, 0] - labels[rows]) / period
    usual = np.median(moves[noise <= np.nanmedian(noise)])
    own = (moves - usual).clip(-_FURTHER, _FURTHER) / (1 + (noise / _QUIET) ** 4)
    return labels + np.nan_to_num((usual + own) * periods)
