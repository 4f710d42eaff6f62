"""A gap or an overlap between cables that was not logged, or was logged and not made."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _SHORTEST, _SHIFTS = -9.0, 4, (-4, -3, -2, -1, 1, 2, 3, 4)
# That the stated gap was never there is likelier than any other shift.
_FOR_NO_GAP = 3.0


def shifted_cable(evidence: Evidence) -> Iterator[Mistake]:
    """The channels from a gap or a poor step to either end, or one of several lines."""
    for cable in evidence.cables if evidence.on_surface else ():
        used = np.flatnonzero((cable.rows >= 0).any(axis=0))
        gaps = {int(b): int(b - a - 1) for a, b in zip(used, used[1:], strict=False) if b - a > 1}
        step = np.median(np.diff(cable.places, axis=1), axis=1, keepdims=True) * [1, 1, 0]
        runs = [(0, len(cable), 0)] * (len(evidence.axes) > 1)
        for edge in {*sorted(gaps, key=lambda b: -gaps[b])[:3], *evidence.worst_columns(cable)[:3]}:
            gap = gaps.get(edge, 0)
            runs += [(edge, len(cable), -gap), (0, edge - gap, gap)] * (edge > 0)
        for first, stop, closing in runs:
            columns = np.arange(first, stop)
            for shift in {*_SHIFTS, closing} - {0} if len(columns) >= _SHORTEST else ():
                rows, places = cable.moved(columns, cable.places[:, columns] + shift * step)
                message = (
                    f"In {{shots}}, {{channels}} lie {abs(shift)} station{'s' * (abs(shift) > 1)} "
                    "along the line from their stated positions."
                )
                odds = _ODDS + cable.odds_of(first, stop) + _FOR_NO_GAP * (shift == closing)
                yield Mistake("geometry", message, odds, rows, receivers=places)
