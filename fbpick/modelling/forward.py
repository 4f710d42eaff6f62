"""A model's times for the rows of a pick table."""

import numpy as np
import pandas as pd

from fbpick.core.table import POSITIONS, endpoints
from fbpick.qc.reasons import is_misplaced
from tomography.geometry.phases import Phases
from tomography.models.grid import GridModel


def predict_times(
    model: GridModel, table: pd.DataFrame, phases: Phases | None = None
) -> np.ndarray:
    """The model's time for each row; NaN where a position is unknown or no ray arrives."""
    times = np.full(len(table), np.nan)
    has_positions = table[POSITIONS].notna().all(axis=1).to_numpy() & ~is_misplaced(table)
    if has_positions.any():
        row_phases = (phases or Phases.first(len(table))).take(has_positions)
        acquisition = model.placed(*endpoints(table[has_positions]))
        times[has_positions] = model.phase_times(acquisition, row_phases)
    return times.round(12)
