"""Nodes whose clocks are wrong, or drift."""

from collections.abc import Iterator

import numpy as np

from fbpick.io.geometry.numbered import RECEIVER_STATION
from fbpick.io.records.cutting import SHOT_TIME
from fbpick.qc.evidence import Evidence, Mistake
from fbpick.qc.model import RECEIVER
from tomography.utils.arrays import group_indices, robust_std

_ODDS, _FEWEST_SHOTS = -5.0, 3
# The ground under one node can delay it too, by about this many seconds.
_GROUND = 0.0006
_ACTION = "Check that node's clock and its position, or leave it out with --channels."


def node_clocks(evidence: Evidence) -> Iterator[Mistake]:
    """A straight line in time through each node's own delays. The table must have both columns."""
    # The network follows a trace's neighbours, so its waveform's own time is the better witness.
    model, (_, station) = evidence.model("own"), evidence.traces.stations
    own = model.typical * model.terms[model.part == RECEIVER]
    delays, clock = model.residuals + own[station], evidence.picks[SHOT_TIME].to_numpy(float)
    usual = max(_GROUND, robust_std(own))
    for rows in group_indices(station):
        if len(seen := rows[np.isfinite(delays[rows])]) < _FEWEST_SHOTS:
            continue
        hours, error = clock[rows] - np.median(clock[seen]), np.median(model.scatter[seen])
        first, second = (seen[pair] for pair in np.triu_indices(min(len(seen), 64), 1))
        apart = clock[second] - clock[first]
        rates = (delays[second] - delays[first])[apart != 0] / apart[apart != 0]
        drift = (
            np.median(rates) * hours if len(seen) >= 2 * _FEWEST_SHOTS and len(rates) else 0 * hours
        )
        drift *= np.ptp(drift) > 6 * error
        found = np.nanmedian(delays[rows] - drift) + drift
        size = np.sqrt(np.mean(found**2)) / np.hypot(usual, error / len(seen) ** 0.5)
        how = f"is off by {1e3 * found[0]:+.1f} ms"
        how = f"drifts by {1e3 * np.ptp(found):.1f} ms during the survey" if drift.any() else how
        name = (
            str(evidence.picks[RECEIVER_STATION].iloc[rows[0]])
            .replace("{", "{{")
            .replace("}", "}}")
        )
        message, gain = f"The clock of node {name} {how}.", 6.5 * np.log1p(size**2 / 12) - 3
        yield Mistake("timing", message, _ODDS, rows, None, None, found, True, gain, _ACTION)
