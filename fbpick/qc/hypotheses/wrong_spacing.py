"""The last survey's receiver spacing, left in the seismograph; or shots in another unit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _FINALISTS = -7.0, 3
_RATIOS = np.array([10, 5, 4, 1 / 0.3048, 3, 2.5, 2, 5 / 3, 1.5, 4 / 3, 1.25, 1.2])
_ACTION = "Check the spacing and the units in the field notes, and give --spacing or --geometry."


def wrong_spacing(evidence: Evidence) -> Iterator[Mistake]:
    """One factor on the receivers' distances from an end, if the shots then meet their traces."""
    traces, rows = evidence.traces, np.arange(len(evidence.picks))
    stated = evidence.apex_misfits(traces).clip(0, 6).sum()
    if not evidence.on_surface or stated < 1:
        return
    pivots, found = (
        np.unique([*traces.receivers[evidence.shots[0][[0, -1]]], [0, 0, 0]], axis=0),
        [],
    )
    for ratio in (*_RATIOS, *(1 / _RATIOS)):
        for pivot in pivots:
            receivers = pivot + (traces.receivers - pivot) * [ratio, ratio, 1]
            misfits = evidence.apex_misfits(replace(traces, receivers=receivers))
            found.append((misfits.clip(0, 6).sum(), ratio, pivot))
    # The air wave lines up only at the true spacing.
    spacing_is_right = np.isfinite(evidence.air_times).mean() > 0.3
    for misfit, ratio, pivot in sorted(found, key=lambda one: one[0])[:_FINALISTS]:
        sources, receivers = traces.sources, pivot + (traces.receivers - pivot) * [ratio, ratio, 1]
        message = (
            f"The receivers are {ratio * traces.spacing:.3g} m apart and not {traces.spacing:.3g} "
            f"m, unless the shots' distances are {ratio:.3g} times the true ones."
        )
        if spacing_is_right:
            moves = (sources - pivot) * (1 / ratio - 1) * [1, 1, 0]
            sources, receivers = evidence.shots_moved(rows, moves), traces.receivers
            message = f"The shots' distances are {ratio:.3g} times the true ones."
        if misfit < 0.6 * stated:
            yield Mistake("units", message, _ODDS, rows, sources, receivers, action=_ACTION)
