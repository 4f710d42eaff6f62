"""Prediction-error filters on a grid ``[z, x]``, as estimates of the inverse covariance."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# Steps down and across. The first is the point that the others predict.
LAGS = [(0, 0), (0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0)]
LAPLACIAN = [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)], np.array([1.2, -0.25, -0.25, -0.25, -0.25])
# The fraction of white noise that is added, so that no pattern is left wholly free.
_PREWHITENING = 0.3


def shifts(shape: tuple[int, ...], lags: list[tuple[int, int]]) -> list[sparse.csr_array]:
    """A matrix for each lag that moves the grid by it. Beyond the edges, it is zero."""
    eye = sparse.eye_array
    return [sparse.kron(eye(shape[0], k=z), eye(shape[1], k=x), "csr") for z, x in lags]


def convolution(
    shape: tuple[int, ...], lags: list[tuple[int, int]], taps: np.ndarray
) -> sparse.csr_array:
    """The matrix that convolves a grid with the filter, which is Bevc's ``A``."""
    return sparse.csr_array(
        sum(tap * shift for tap, shift in zip(taps, shifts(shape, lags), strict=True))
    )


def fit_filter(model: np.ndarray) -> np.ndarray:
    """The taps at `LAGS`, the first being 1, that minimise a model's prediction error."""
    shifted = np.array([shift @ model.ravel() for shift in shifts(model.shape, LAGS)])
    products = shifted @ shifted.T
    products += (_PREWHITENING * products[0, 0] + 1e-30) * np.eye(len(LAGS))
    return np.append(1.0, -np.linalg.solve(products[1:, 1:], products[1:, 0]))
