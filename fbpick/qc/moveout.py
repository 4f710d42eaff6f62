"""A survey's average time-offset curve, which is removed before picks are compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from fbpick.core.table import is_kept, offsets, traveltimes


@dataclass(frozen=True, eq=False)
class MoveoutCurve:
    """The usual time against offset. It never falls, and is straight between its points."""

    offsets: np.ndarray
    times: np.ndarray

    @classmethod
    def fit(cls, offsets: np.ndarray, times: np.ndarray) -> MoveoutCurve:
        """Return the curve through the medians of four or more picks."""
        order = np.argsort(offsets, kind="stable")
        # Bins are narrow near the shot, where the curve bends.
        edges = np.linspace(0, 1, int(np.clip(len(order) / 12, 2, 24)) + 1)[1:-1] ** 1.6
        bins = [rows for rows in np.split(order, (edges * len(order)).astype(int)) if len(rows) > 1]
        x, t = (np.array([np.median(values[rows]) for rows in bins]) for values in (offsets, times))
        t = isotonic_regression(t).x
        return cls(np.append(0.0, x), np.append(min(t[0], 0.0), t)) if x[0] > 0 else cls(x, t)

    @property
    def far_slowness(self) -> float:
        """The slope of its far end, with which it carries on."""
        x, t = self.offsets, self.times
        start = max(len(x) - 4, min(len(x) // 2, len(x) - 2), 0)
        return float((t[-1] - t[start]) / max(x[-1] - x[start], 1e-12))

    def __call__(self, offsets: np.ndarray) -> np.ndarray:
        beyond = np.maximum(offsets - self.offsets[-1], 0)
        return np.interp(offsets, self.offsets, self.times) + self.far_slowness * beyond


def kept_residuals(picks: pd.DataFrame, times: np.ndarray) -> pd.Series:
    """Each kept pick's traveltime less these times; NaN for the other rows."""
    return pd.Series(np.where(is_kept(picks), traveltimes(picks) - times, np.nan), picks.index)


def survey_moveout(picks: pd.DataFrame, thickness_scale: float = 1.0) -> np.ndarray:
    """The median time at each row's offset; zero if the positions are unknown.

    ``thickness_scale`` gives the curve of layers that many times as thick.
    """
    distance, good = offsets(picks), is_kept(picks)
    if not np.isfinite(distance[good]).all() or good.sum() < 4:
        return np.zeros(len(picks))
    curve = MoveoutCurve.fit(distance[good], traveltimes(picks)[good])
    return thickness_scale * curve(np.nan_to_num(distance) / thickness_scale)
