"""Warnings of picks whose unit or time zero seems wrong, and of poor fits."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import is_kept, offsets, traveltimes
from fbpick.io.geometry.table import HOW_TO_SUPPLY
from fbpick.qc.positions import warn_of_misplaced_shots
from tomography.utils.arrays import robust_std

log = logging.getLogger(__name__)


def require_seismic_velocities(picks: pd.DataFrame, name: str) -> None:
    """Raise if the positions of picked records are so far out of scale that no model can help."""
    usable = picks[is_kept(picks) & (offsets(picks) > 0) & (picks["time_s"] > 1e-4)]
    velocity = np.median(offsets(usable) / usable["time_s"]) if len(usable) else 1000.0
    if not 10 < velocity < 30_000:
        raise InputError(
            f"{name}: offset over picked time is about {velocity:.3g} m/s, so the positions cannot "
            f"be right. {HOW_TO_SUPPLY}"
        )


def warn_of_picks(picks: pd.DataFrame, name: str) -> None:
    """Warn if the velocities, the time zero or a shot's position look wrong."""
    misplaced = warn_of_misplaced_shots(picks, name)
    picks = picks[is_kept(picks) & np.isfinite(offsets(picks))]
    distance, times = offsets(picks), traveltimes(picks)
    usable = (distance > 0) & (times > 0)
    if usable.sum() < 6:
        return
    velocity = np.median(distance[usable] / times[usable])
    radar = 2e7 < velocity < 3.1e8 and times.max() < 1e-4
    if not (30 < velocity < 10_000 or radar):
        log.warning(
            "%s: offset over time is about %.3g m/s; are the times in seconds and the positions "
            "in metres?",
            name,
            velocity,
        )
    if misplaced:
        return
    at_shot = times[distance <= 0.003 * distance.max()]
    if len(at_shot) >= 3 and abs(np.quantile(at_shot, 0.25)) > 0.15 * np.median(np.abs(times)):
        log.warning(
            "%s: the picks at the shots are at about %.3g ms, not 0. If they count from before "
            "the shot, give its time with --time-zero (or --first-sample, for records)",
            name,
            1e3 * np.median(at_shot),
        )


def warn_of_residuals(residuals: pd.DataFrame, name: str, with_delays: bool) -> None:
    """Warn if the model explains the picks badly, or if whole shots are early or late."""
    residual, times = residuals["residual_s"], traveltimes(residuals)
    if robust_std(residual.to_numpy()) > 0.2 * np.median(np.abs(times)):
        log.warning("%s: the model explains the picks poorly; check them and the positions", name)
    by_shot = residual.groupby(residuals["shot"])
    shot_mean = by_shot.transform("mean").where(by_shot.transform("size") >= 10, 0.0)
    fraction = (shot_mean**2).sum() / max((residual**2).sum(), 1e-300)
    if fraction > 0.3 and not with_delays and residual.std() > 0.01 * np.median(np.abs(times)):
        log.warning(
            "%s: %.0f%% of the misfit is whole shots being early or late; try --delays shots",
            name,
            100 * fraction,
        )
