"""The probability of the first break along each trace, and what is read from it."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Posterior:
    """A distribution over time for each trace.

    Attributes
    ----------
    probability : numpy.ndarray
        ``[trace, sample]``; each row sums to 1.
    start : numpy.ndarray
        Time of each row's first sample.
    dt : float
        Sample interval.
    signal : numpy.ndarray
        The probability that each trace's break is in its row at all. It is low for noise alone.
    """

    probability: np.ndarray
    start: np.ndarray
    dt: float
    signal: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """Time of every sample after the shot."""
        return self.start[:, None] + self.dt * np.arange(self.probability.shape[1])

    @property
    def mask(self) -> np.ndarray:
        """The segmentation: the probability that each sample's end is after the break."""
        return np.cumsum(self.probability, axis=1)

    def quantile(self, share: float) -> np.ndarray:
        """The time, between samples, before which ``share`` of the probability lies."""
        mask = self.mask
        sample = np.minimum((mask < share).sum(axis=1), mask.shape[1] - 1)
        at = np.arange(len(mask)), sample
        overshoot = (mask[at] - share) / np.maximum(self.probability[at], 1e-12)
        return self.start + self.dt * (sample + 0.5 - np.clip(overshoot, 0, 1))

    def width(self) -> np.ndarray:
        """A standard deviation, read from the central 80% so that a second peak widens it."""
        return (self.quantile(0.9) - self.quantile(0.1)) / 2.563

    def reweighted(self, weights: np.ndarray) -> "Posterior":
        """The distribution times some weights, such as a prior."""
        product = (self.probability + 1e-9) * weights
        return replace(self, probability=product / product.sum(axis=1, keepdims=True))

    def share_near(self, times: np.ndarray, reach: float) -> np.ndarray:
        """The probability that each break lies within ``reach`` of a time."""
        return self.on_axis(times, 2 * reach, 1)[:, 0]

    def on_axis(self, start: np.ndarray, dt: float, n_samples: int) -> np.ndarray:
        """The probability in each sample of another time axis."""
        n_old = self.probability.shape[1]
        sample, rest = cell_edges(start - self.start, dt, n_samples, self.dt, n_old)
        inside = np.take_along_axis(self.probability, sample, axis=1)
        mask = np.take_along_axis(self.mask, sample, axis=1) - rest * inside
        return np.maximum(np.diff(mask, axis=1), 0)


def cell_edges(
    lag: np.ndarray, dt: float, n_samples: int, old_dt: float, n_old: int
) -> tuple[np.ndarray, np.ndarray]:
    """Place the sample edges of a new time axis, which starts ``lag`` later, on an old one.

    Returns the old sample that holds each edge, and the share of it that lies after the edge.
    """
    edges = lag[:, None] + dt * (np.arange(n_samples + 1) - 0.5)
    position = np.clip(edges / old_dt + 0.5, 0, n_old - 1e-6)
    sample = position.astype(int)
    return sample, sample + 1 - position
