"""Rejecting picks that a first model does not explain."""

import numpy as np
import pandas as pd

from fbpick.core.table import is_kept, reject, traveltimes
from fbpick.qc.reasons import MISFIT, SHOT_MISFIT
from tomography.utils.arrays import robust_std


def reject_misfits(picks: pd.DataFrame, predicted: np.ndarray) -> pd.DataFrame:
    """Return a copy without the picks that are far from a model's times on the traces."""
    picks = picks.copy()
    residuals, kept = picks["time_s"].to_numpy() - predicted, is_kept(picks)
    scatter = max(robust_std(residuals[kept]), 0.01 * float(np.median(np.abs(predicted[kept]))))
    by_shot = pd.Series(np.where(kept, residuals, np.nan)).groupby(picks["shot"])
    shot_shift = by_shot.transform("median").fillna(0.0).to_numpy()
    limit = np.clip(3 * np.nan_to_num(picks["sigma_s"].to_numpy()), 6 * scatter, 10 * scatter)
    far = (np.abs(residuals - shot_shift) > limit) & (np.abs(residuals) > limit)
    reject(picks, kept & far, MISFIT)
    return picks


def reject_misfit_shots(picks: pd.DataFrame, predicted: np.ndarray) -> pd.DataFrame:
    """Return a copy without the shots of which most picks are far from a robust model's times."""
    picks, kept = picks.copy(), is_kept(picks)
    residuals = pd.Series(traveltimes(picks) - predicted, picks.index).where(kept)
    limit = max(5 * robust_std(residuals.to_numpy()), 0.15 * np.nanmedian(np.abs(predicted[kept])))
    # A shift of the whole shot is for the trigger's check, or for the inversion's delays.
    centred = residuals - residuals.groupby(picks["shot"]).transform("median")
    size = [values.abs().groupby(picks["shot"]).median() for values in (residuals, centred)]
    misfit = (size[0] > limit) & (size[1] > 0.3 * limit)
    if misfit.mean() <= 0.34:
        reject(picks, picks["shot"].map(misfit).to_numpy(bool), SHOT_MISFIT)
    return picks
