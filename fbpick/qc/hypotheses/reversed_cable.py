"""A cable that was plugged in by its other end."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _SHORTEST, _LONGEST = -6.0, 4, 128
_MESSAGE = "In {shots}, {channels} are in reverse order: their traces fit the other way round."


def reversed_cable(evidence: Evidence) -> Iterator[Mistake]:
    """Runs of channels between joints, or between the steps that fit worst."""
    for cable in evidence.cables:
        edges = sorted({*cable.joints, *evidence.worst_columns(cable)})
        for first in edges:
            for stop in edges:
                if _SHORTEST <= stop - first <= _LONGEST or (first, stop) == (0, len(cable)):
                    columns, odds = np.arange(first, stop), _ODDS + cable.odds_of(first, stop)
                    rows, places = cable.moved(columns, cable.places[:, columns[::-1]])
                    yield Mistake("geometry", _MESSAGE, odds, rows, receivers=places)
