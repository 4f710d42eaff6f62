"""A model's times for the rows of a pick table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fbpick.core.table import POSITIONS, endpoints
from tomography.geometry.phases import Phases
from tomography.models.grid import GridModel


def predict_times(
    model: GridModel, table: pd.DataFrame, phases: Phases | None = None
) -> np.ndarray:
    """The model's time for each row; NaN where a position is missing or no ray arrives."""
    times, placed = np.full(len(table), np.nan), table[POSITIONS].notna().all(axis=1).to_numpy()
    if placed.any():
        own = (phases or Phases.first(len(table))).take(placed)
        times[placed] = model.phase_times(model.placed(*endpoints(table[placed])), own)
    return times.round(12)
