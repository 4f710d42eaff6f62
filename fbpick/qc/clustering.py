"""Rejecting mis-picks by clustering (Law 7.2).

All the picks of a survey are clustered at once, in the space of `fbpick.qc.features`. The good ones
form a dense cloud round the origin. Picks that are not joined to that cloud are rejected.
"""

import warnings

import numpy as np
import pandas as pd

from fbpick.core.table import is_kept, reject
from fbpick.qc.features import pick_features
from fbpick.qc.reasons import OUTLIER
from tomography.utils.arrays import unique_rows

# Picks are gathered into cells of this size, so that the work does not grow with their number.
_CELL, _FARTHEST = np.array([0.25, 0.5, 0.5, 0.5]), 15.0
# For DBSCAN: the radius of a neighbourhood, and the share of all picks that makes it dense.
_RADIUS, _DENSE_SHARE = 2.0, 0.2
# A cluster is of good picks if their residuals lie, on average, within this distance of the origin.
_GOOD_DISTANCE = 3.0
_KMEANS_CLUSTERS, _MIXTURE_COMPONENTS, _MIXTURE_SAMPLES = 16, 5, 5000


def reject_outliers(picks: pd.DataFrame, method: str = "dbscan") -> pd.DataFrame:
    """Return a copy of the table in which mis-picks are rejected."""
    picks, good = picks.copy(), is_kept(picks)
    if method == "none" or good.sum() < 8:
        return picks
    features = pick_features(picks)[good].clip(-_FARTHEST, _FARTHEST)
    points, cell = unique_rows((features / _CELL).round() * _CELL)
    distance, counts = np.linalg.norm(points[:, :2], axis=1), np.bincount(cell)
    if distance.max() <= _RADIUS:
        return picks
    labels = cluster_labels(points, counts, method) + 1
    sizes = np.maximum(np.bincount(labels, counts), 1)
    mean_distance = np.bincount(labels, counts * distance) / sizes
    # Label 0 is for points in no cluster. One near the origin is only alone in its poor waveform.
    outlying = np.where(labels == 0, distance > _RADIUS, mean_distance[labels] > _GOOD_DISTANCE)
    good[good] = outlying[cell]
    reject(picks, good, OUTLIER)
    return picks


def cluster_labels(points: np.ndarray, counts: np.ndarray, method: str) -> np.ndarray:
    """Return the cluster of each point, which stands for ``counts`` picks; -1 for none."""
    from sklearn import cluster, exceptions, mixture

    if method == "dbscan":
        dense = max(round(_DENSE_SHARE * counts.sum()), 4)
        return cluster.DBSCAN(_RADIUS, min_samples=dense).fit_predict(points, sample_weight=counts)
    with warnings.catch_warnings(action="ignore", category=exceptions.ConvergenceWarning):
        if method == "kmeans":
            kmeans = cluster.KMeans(min(_KMEANS_CLUSTERS, len(points)), n_init=3, random_state=0)
            return kmeans.fit_predict(points, sample_weight=counts)
        # A mixture takes no weights, so it is fitted to a sample in which every cell appears.
        repeats = np.ceil(counts * min(_MIXTURE_SAMPLES / counts.sum(), 1)).astype(int)
        model = mixture.GaussianMixture(
            min(_MIXTURE_COMPONENTS, len(points)), reg_covar=_CELL.max() ** 2, random_state=0
        )
        return model.fit(np.repeat(points, repeats, axis=0)).predict(points)
