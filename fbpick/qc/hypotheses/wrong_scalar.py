"""A header whose coordinate scalar is wrong by a power of ten."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _ACTION = 0.0, "Correct the scalar, or give --geometry."


def wrong_scalar(evidence: Evidence) -> Iterator[Mistake]:
    """The shots whose receivers are ten or more times as far apart as the others', or as close."""
    traces = evidence.traces
    steps = [
        np.linalg.norm(np.diff(traces.receivers[r, :2], axis=0), axis=1) for r in evidence.shots
    ]
    sizes = np.log10([np.median(s[s > 0]) if (s > 0).sum() > 3 else np.nan for s in steps])
    if np.isfinite(sizes).sum() < 3 or not evidence.on_surface:
        return
    powers = np.nan_to_num(sizes - np.nanmedian(sizes)).round()[traces.shot]
    for factor in 10 ** np.unique(powers[powers != 0]):
        rows, scale = np.flatnonzero(10**powers == factor), [factor, factor, 1]
        message = (
            f"The positions of {{shots}} are {factor:g} times those of the other shots, as when a "
            "header's coordinate scalar is wrong."
        )
        sources, receivers = traces.sources[rows] / scale, traces.receivers[rows] / scale
        yield Mistake("units", message, _ODDS, rows, sources, receivers, action=_ACTION)
