"""Rejecting picks that a first model does not explain."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fbpick.core.table import is_kept, reject
from fbpick.picking.repick import residual_statistics

MISFIT = "far from the model's time"


def reject_misfits(picks: pd.DataFrame, predicted: np.ndarray) -> pd.DataFrame:
    """Return a copy without the picks that are far from a model's times on the traces."""
    picks = picks.copy()
    residuals, shot_shift, scatter = residual_statistics(picks, predicted)
    limit = np.clip(3 * np.nan_to_num(picks["sigma_s"].to_numpy()), 6 * scatter, 10 * scatter)
    reject(
        picks,
        is_kept(picks) & (np.abs(residuals - shot_shift) > limit) & (np.abs(residuals) > limit),
        MISFIT,
    )
    return picks
