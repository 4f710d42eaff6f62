"""Single times that no ground could give, as from a slip in typing."""

from collections.abc import Iterator

import numpy as np

from fbpick.qc.evidence import Evidence, Mistake

_ODDS, _MOST_SHARE = -5.0, 0.03
# Such a time is off by this share of itself, and of the usual time, and by this many deviations.
_SHARE, _DEVIATIONS = 0.8, 20


def absurd_times(evidence: Evidence) -> Iterator[Mistake]:
    """The few picks that miss the model by about as much as the whole time."""
    model = evidence.model()
    errors, size = np.abs(model.residuals), np.maximum(model.predicted, model.typical)
    rows = np.flatnonzero((errors > _SHARE * size) & (errors > _DEVIATIONS * model.scatter))
    if 0 < len(rows) <= max(_MOST_SHARE * model.known.sum(), 1):
        worst = rows[errors[rows].argmax()]
        message = (
            f"{len(rows)} time(s) at {{channels}} of {{shots}} cannot be right. One is "
            f"{1e3 * evidence.witnesses['picks'][worst]:.4g} ms, where the picks round it give "
            f"{1e3 * model.predicted[worst]:.4g} ms."
        )
        gain = float(2.5 * np.log1p((errors / model.scatter)[worst] ** 2 / 4))
        yield Mistake("picks", message, _ODDS, rows, gain=gain, action="Correct or delete them.")
