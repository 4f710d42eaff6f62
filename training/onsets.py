"""Bringing labels from different people to one definition of the onset."""

import numpy as np

from fbpick.core.gather import Gather
from fbpick.picking.phases import arrival_phases

# A trace is quiet below this share of noise. Its label may then move this share of a period more
# than the line's usual amount.
_QUIET, _FURTHER = 0.08, 0.06


def at_visible_onsets(line: Gather, labels: np.ndarray, period: float) -> np.ndarray:
    """Return a line's labels of the onset moved to the visible one; see `fbpick.picking.phases`.

    People agree on which lobe is the first, but each sees it leave the baseline at another height.
    Quiet traces are measured one by one, and the rest move by the median of those.
    """
    labels, rows = labels.copy(), np.flatnonzero(np.isfinite(labels) & line.traces.any(axis=1))
    if len(rows):
        phases, _, noise = arrival_phases(line.take(rows), labels[rows], period)
        moves = (phases[:, 0] - labels[rows]) / period
        usual = np.median(moves[noise <= np.median(noise)])
        own = (moves - usual).clip(-_FURTHER, _FURTHER) / (1 + (noise / _QUIET) ** 4)
        labels[rows] += (usual + own) * period
    return labels
