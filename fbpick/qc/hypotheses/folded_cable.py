"""The last cable, laid back along the line."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _SHORTEST, _LONGEST = -8.0, 6, 48
_MESSAGE = (
    "In {shots}, {channels} have times that fall as their stated offset grows, as if the cable "
    "doubled back."
)


def folded_cable(evidence: Evidence) -> Iterator[Mistake]:
    """Runs at either end that mirror the stations before them."""
    for cable in evidence.cables if evidence.on_surface else ():
        for length in range(_SHORTEST, min((len(cable) - 1) // 2, _LONGEST) + 1, 2):
            for columns, turn in (
                (np.arange(length), length),
                (np.arange(-length, 0), -length - 1),
            ):
                rows, places = cable.moved(columns, cable.places[:, 2 * turn - columns])
                odds = _ODDS + cable.odds_of(0, length)
                yield Mistake("geometry", _MESSAGE, odds, rows, receivers=places)
