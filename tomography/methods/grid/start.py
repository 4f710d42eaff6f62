"""A start model that varies with depth alone, straight from the picks."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls


def mean_curve(offsets: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Median offsets and times in bins that widen with offset, and a weight for each."""
    usable = np.flatnonzero((offsets > 0) & (times > 0))
    order = usable[np.argsort(offsets[usable])]
    edges = np.unique((len(order) * np.linspace(0, 1, 61) ** 2.5).astype(int))[1:-1]
    groups = np.split(order, edges)
    x, t = (np.array([np.median(values[rows]) for rows in groups]) for values in (offsets, times))
    return x, t, np.array([len(rows) for rows in groups]) ** 0.25 / np.sqrt(t + 0.1 * t.max())


def turning_profile(offsets: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Depths, and a slowness that falls with them, whose turning rays fit the times on average.

    Notes
    -----
    The slope ``p(x)`` of the traveltime curve is fitted as a sum of falling terms with positive
    weights. The ray that emerges at ``X`` turns where the slowness is ``p(X)``, at the depth
    that Herglotz and Wiechert give: ``z = (1 / π) ∫₀ˣ arccosh(p(x) / p(X)) dx``.
    """
    x, t, weight = mean_curve(offsets, times)
    max_offset, min_offset = offsets.max(), max(x[0], offsets.max() / 500)

    fine_offsets = max_offset * np.linspace(0, 1, 400) ** 2
    corners = np.append(np.geomspace(min_offset, max(0.7 * max_offset, min_offset), 20), np.inf)
    slopes = (1 - 0.1 * fine_offsets / max_offset)[:, None] / (
        1 + (fine_offsets[:, None] / corners) ** 8
    )
    widths = np.gradient(fine_offsets)
    curves = np.cumsum(slopes * widths[:, None], axis=0)
    terms = np.column_stack([np.interp(x, fine_offsets, curve) for curve in curves.T])
    # Without a floor, a flat tail of the curve would be read as an infinite velocity.
    floor = 0.25 * np.min(t[len(t) // 2 :] / x[len(t) // 2 :])
    coefficients = nnls(terms * weight[:, None], (t - floor * terms[:, -1]) * weight / t.max())[0]
    slowness = slopes @ (coefficients * t.max()) + floor * slopes[:, -1]
    ratio = np.maximum(slowness[:, None] / slowness, 1.0)
    return np.maximum.accumulate(widths @ np.arccosh(ratio) / np.pi), slowness
