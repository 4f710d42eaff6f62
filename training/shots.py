"""The unit of training data: one receiver line of one shot, with its first breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fbpick.gather import Gather


@dataclass(frozen=True, eq=False)
class LabelledLine:
    """Traces in order along a line, and their first breaks.

    Attributes:
        times: The first break of each trace; NaN where it has no label.
        period: The dominant period of the first arrivals.
        clean: Whether it is synthetic and still free of noise.
    """

    gather: Gather
    times: np.ndarray
    period: float
    clean: bool

    def take(self, rows: np.ndarray) -> LabelledLine:
        """The given traces only."""
        return LabelledLine(self.gather.take(rows), self.times[rows], self.period, self.clean)
