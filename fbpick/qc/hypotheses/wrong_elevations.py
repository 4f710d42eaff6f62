"""Elevations that were left blank, and so are 0, or that were mistyped."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from fbpick.qc.evidence import Evidence, Mistake

_ODDS_OF_BLANK, _ODDS_OF_TYPO = 20.0, -3.0
# An error matters from this many metres, and this many receiver spacings.
_LEAST_METRES, _LEAST_STATIONS = 2.0, 1.0
_ACTION = "Check the elevations, and give them with --geometry."


def wrong_elevations(evidence: Evidence) -> Iterator[Mistake]:
    """Shots at 0 where the ground is not, and single receivers far above or below the others."""
    if not evidence.on_surface:
        return
    traces, (stations, station) = evidence.traces, evidence.traces.stations
    least = max(_LEAST_METRES, _LEAST_STATIONS * traces.spacing)
    distance, nearest = KDTree(stations[:, :2]).query(stations[:, :2], 5)
    level = np.median(stations[nearest, 2], axis=1)
    # Ground may rise or fall, but hardly at more than 45 degrees.
    for wrong in np.flatnonzero(np.abs(stations[:, 2] - level) > least + distance[:, -1]):
        rows, z = np.flatnonzero(station == wrong), stations[nearest[wrong, 1:3], 2].mean().round(3)
        x, y, stated = stations[wrong]
        message = (
            f"The elevation of {{channels}} in {{shots}} is {stated:g} m, but the ground beside it "
            f"is at {z:.1f} m."
        )
        odds, places = (
            _ODDS_OF_TYPO if stated else _ODDS_OF_BLANK,
            np.tile([x, y, z], (len(rows), 1)),
        )
        yield Mistake("geometry", message, odds, rows, receivers=places, action=_ACTION)
    ground, distance = evidence.ground(traces.sources)
    beyond = np.maximum(distance - traces.spacing, 0)
    is_blank = traces.sources[:, 2] == 0
    if (is_blank & (np.abs(ground) > least + beyond)).any():
        rows = np.flatnonzero(is_blank & (np.abs(ground) > least / 2))
        message = (
            f"The elevation of {{shots}} is 0, but the ground there is at about "
            f"{np.median(ground[rows]):.1f} m."
        )
        places = np.column_stack([traces.sources[rows, :2], ground[rows].round(3)])
        odds = _ODDS_OF_TYPO if _look_buried(evidence, rows) else _ODDS_OF_BLANK
        yield Mistake("geometry", message, odds, rows, places, action=_ACTION)


def _look_buried(evidence: Evidence, rows: np.ndarray) -> bool:
    """No wave reaches the near receivers faster, on average, than it reaches the far ones."""
    rows = rows[np.isfinite(evidence.witnesses["picks"][rows])]
    rows = rows[np.argsort(evidence.traces.offsets[rows])]
    slowness, few = (
        (evidence.witnesses["picks"] / evidence.traces.offsets.clip(1e-3))[rows],
        len(rows) // 12,
    )
    return bool(few and np.median(slowness[:few]) > 0.9 * np.median(slowness[-4 * few :]))
