"""Shots and receivers that were counted from different stations."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS = -6.0


def displaced_shots(evidence: Evidence) -> Iterator[Mistake]:
    """One move of all the shots: a few stations, or the usual way to their earliest traces."""
    traces, rows, apexes = evidence.traces, np.arange(len(evidence.picks)), evidence.apexes
    if not evidence.on_surface:
        return
    seen = np.median((traces.receivers[apexes] - traces.sources[apexes]).mean(axis=1), axis=0)
    steps = [(evidence.axes @ seen / traces.spacing).round() @ evidence.axes]
    steps += [count * axis for axis in evidence.axes for count in (-2, -1, 1, 2)]
    for move in traces.spacing * np.unique(steps, axis=0) + 0.0:
        across = f" and {move[1]:+.3g} m along y" * bool(abs(move[1]) > 0.01 * traces.spacing)
        message = (
            f"The shots lie {move[0]:+.3g} m along x{across} from their stated positions, as when "
            "shots and receivers are numbered from different stations."
        )
        if move.any():
            yield Mistake("geometry", message, _ODDS, rows, evidence.shots_moved(rows, move))
