"""The unit of training data: one receiver line of one shot, with its first breaks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from fbpick.core.gather import Gather


@dataclass(frozen=True, eq=False)
class LabelledLine:
    """Traces in order along a line, and their first breaks.

    Attributes
    ----------
    times : numpy.ndarray
        The first break of each trace; NaN where it has no label.
    period : float
        The dominant period of the first arrivals.
    clean : bool
        Whether it is synthetic and still free of noise.
    cues : tuple of str
        What the network is told of the arrival that is labelled.
    """

    gather: Gather
    times: np.ndarray
    period: float
    clean: bool
    cues: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> LabelledLine:
        """The given traces only."""
        return replace(self, gather=self.gather.take(rows), times=self.times[rows])


def crop(rng: Generator, line: LabelledLine, n_traces: int) -> LabelledLine:
    """A run of traces about a labelled one, sometimes skipping every other."""
    stride = 2 if len(line.times) >= 40 and rng.random() < 0.25 else 1
    anchor = rng.choice(np.flatnonzero(np.isfinite(line.times)))
    rows = np.arange(anchor % stride, len(line.times), stride)
    first = np.clip(anchor // stride - rng.integers(n_traces), 0, max(len(rows) - n_traces, 0))
    return line.take(rows[first : first + n_traces])


# Takes the number of traces, and the periods wanted after the last first break.
Source = Callable[[Generator, int, float], LabelledLine]
