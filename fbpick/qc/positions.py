"""Checking where shots are said to be against where their arrivals are earliest."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from fbpick.core.messages import format_list
from fbpick.core.table import endpoints, is_kept, offsets, reject
from fbpick.qc.clustering import OUTLIER

log = logging.getLogger(__name__)
POSITION_IN_DOUBT = "near a shot whose position is in doubt"


def common_displacement(picks: pd.DataFrame) -> np.ndarray:
    """The median shift in x and y from a shot's stated position to its earliest arrival.

    A shot's shift is zero unless that arrival is clearly not at the nearest receiver, as happens
    when station numbers are off by one.
    """
    # A misplaced shot has its nearest picks rejected, and they are the evidence.
    picks = picks[is_kept(picks) | picks["reason"].isin([OUTLIER, POSITION_IN_DOUBT])]
    (sources, receivers), distance, displacements = endpoints(picks), offsets(picks), []
    for rows in picks.groupby("shot").indices.values():
        if len(rows) < 10:
            continue
        earliest = rows[picks["time_s"].to_numpy()[rows].argmin()]
        spacing = np.median(np.linalg.norm(np.diff(receivers[rows], axis=0), axis=1))
        if distance[rows].min() < spacing:
            displaced = distance[earliest] - distance[rows].min() > 0.5 * spacing
            displacements.append(displaced * (receivers[earliest] - sources[earliest])[:2])
    return np.median(displacements, axis=0) + 0.0 if len(displacements) >= 4 else np.zeros(2)


def reject_doubtful_offsets(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy without the near picks that a common displacement would spoil most."""
    picks, displacement = picks.copy(), common_displacement(picks)
    if displacement.any():
        sources, receivers = endpoints(picks)
        stated = (receivers - sources)[:, :2]
        nearest = np.linalg.norm([stated, stated - displacement], axis=-1).min(axis=0)
        near = nearest < 1.2 * np.linalg.norm(displacement)
        reject(picks, near, POSITION_IN_DOUBT)
        picks.loc[near & (picks["reason"] == OUTLIER), "reason"] = POSITION_IN_DOUBT
    return picks


def warn_of_misplaced_shots(picks: pd.DataFrame, name: str) -> bool:
    """Warn if a shot's earliest arrivals are far from its position, or most shots' are shifted."""
    displacement, picks = common_displacement(picks), picks[is_kept(picks)]
    if displacement.any():
        log.warning(
            "%s: most shots have their earliest arrival %+.3g m along x and %+.3g m along y from "
            "their stated position; check the positions, or give --shots or --geometry",
            name,
            *displacement,
        )
    distance, receivers, misplaced = offsets(picks), endpoints(picks)[1], []
    for shot, rows in picks.groupby("shot").indices.items():
        if len(rows) < 10 or not np.isfinite(distance[rows]).all():
            continue
        earliest = rows[np.argsort(picks["time_s"].to_numpy()[rows])[:3]]
        clustered = np.linalg.norm(np.ptp(receivers[earliest], axis=0)) < 0.3 * np.ptp(
            distance[rows]
        )
        if clustered and np.mean(distance[rows] < distance[earliest].min()) > 0.3:
            misplaced.append(f"{shot} ({picks['file'].iloc[rows[0]]})")
    if misplaced:
        log.warning(
            "%s: the earliest arrivals are far from the stated position of shot %s",
            name,
            format_list(misplaced),
        )
    return bool(misplaced) or bool(displacement.any())
