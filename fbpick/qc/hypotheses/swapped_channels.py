"""Two geophones that were clipped to each other's takeouts."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _FARTHEST = -8.0, 48
_MESSAGE = "In {shots}, {channels} are swapped: each has the other's traces."


def swapped_channels(evidence: Evidence) -> Iterator[Mistake]:
    """Pairs of the channels on either side of the steps that fit worst."""
    for cable in evidence.cables:
        worst = evidence.worst_columns(cable, single=True)
        # Any poor trace would fit as well in the place of a dead one.
        is_heard = np.isfinite(evidence.witnesses["own"])[cable.rows] & (cable.rows >= 0)
        suspects = np.intersect1d([*worst, *np.subtract(worst, 1)], np.flatnonzero(is_heard.any(0)))
        for first in suspects:
            for second in suspects:
                if 0 < second - first <= _FARTHEST:
                    columns, odds = np.array([first, second]), _ODDS - np.log(second - first) / 2
                    rows, places = cable.moved(columns, cable.places[:, columns[::-1]])
                    yield Mistake("geometry", _MESSAGE, odds, rows, receivers=places, single=True)
