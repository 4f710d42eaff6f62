"""Shots and receivers that were counted from different stations."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _FINALISTS = -6.0, 3


def displaced_shots(evidence: Evidence) -> Iterator[Mistake]:
    """One move of all the shots, if it brings them much nearer to their earliest traces."""
    traces, rows = evidence.traces, np.arange(len(evidence.picks))
    stated = evidence.apex_misfits(traces).clip(0, 3).sum()
    if not evidence.on_surface or stated < 0.4:
        return
    apexes = evidence.apexes
    seen = np.median((traces.receivers[apexes] - traces.sources[apexes]).mean(axis=1), axis=0)
    steps = [(evidence.axes @ seen / traces.spacing).round() @ evidence.axes]
    steps += [count * axis for axis in evidence.axes for count in (-3, -2, -1, 1, 2, 3)]
    found = []
    for move in traces.spacing * np.unique(steps, axis=0) + 0.0:
        across = f" and {move[1]:+.3g} m along y" * bool(abs(move[1]) > 0.01 * traces.spacing)
        message = (
            f"The shots lie {move[0]:+.3g} m along x{across} from their stated positions, as when "
            "shots and receivers are numbered from different stations."
        )
        mistake = Mistake("geometry", message, _ODDS, rows, traces.sources + move)
        found.append(
            (evidence.apex_misfits(mistake.applied(traces)).clip(0, 3).sum(), move, message)
        )
    for misfit, move, message in sorted(found, key=lambda one: one[0])[:_FINALISTS]:
        if misfit < max(0.7 * stated, stated - 1):
            yield Mistake("geometry", message, _ODDS, rows, evidence.shots_moved(rows, move))
