"""A survey's average time-offset curve, which is removed before picks are compared."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from fbpick.core.table import is_kept, offsets, traveltimes


def survey_moveout(picks: pd.DataFrame, thickness_scale: float = 1.0) -> np.ndarray:
    """The median time at each row's offset; zero if the positions are unknown.

    ``thickness_scale`` scales the curve to what layers that many times as thick would give.
    """
    distance, good = offsets(picks), is_kept(picks)
    if not np.isfinite(distance).all() or good.sum() < 4:
        return np.zeros(len(picks))
    order = np.flatnonzero(good)[np.argsort(distance[good], kind="stable")]
    # Bins are narrow near the shot, where the curve bends.
    edges = np.linspace(0, 1, int(np.clip(len(order) / 12, 2, 24)) + 1)[1:-1] ** 1.6
    bins = [rows for rows in np.split(order, (edges * len(order)).astype(int)) if len(rows) > 1]
    x, t = (np.array([np.median(v[rows]) for rows in bins]) for v in (distance, traveltimes(picks)))
    t = isotonic_regression(t).x
    if x[0] > 0:
        x, t = np.append(0.0, x), np.append(min(t[0], 0.0), t)
    tail_start = max(len(x) - 4, 0)
    slope = (t[-1] - t[tail_start]) / max(x[-1] - x[tail_start], 1e-12)
    distance = distance / thickness_scale
    return thickness_scale * (np.interp(distance, x, t) + slope * np.maximum(distance - x[-1], 0))
