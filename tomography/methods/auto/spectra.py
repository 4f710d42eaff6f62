"""A quantity that varies along a line, by as much and as quickly as the picks suggest."""

from __future__ import annotations

import numpy as np

# The sizes and lengths that are tried, in deviations of their logarithms from the usual ones.
_SIZES, _LENGTHS = np.linspace(-2.5, 2.5, 15), np.linspace(-3, 2, 9)
_SIZE_STD, _LENGTH_STD = 0.8, 0.7
# The usual correlation length, as a share of the line.
_LENGTH = 0.1
# The power falls with wavenumber to one of these exponents. Steps give 2, and smooth waves more.
_DECAYS = np.array([2.0, 4.0, 6.0])
_LEVEL_STD, _TREND_STD = 0.5, 0.6


class RandomField:
    """A level, multiples of some ``trends[column, trend]``, and a sum of cosines.

    Under a stationary Gaussian prior the cosines' coefficients are independent, and their variances
    are its Matérn spectrum. ``size`` is the usual RMS of their sum.

    Attributes
    ----------
    basis : numpy.ndarray
        The field at each column for each coefficient.
    usual_std : numpy.ndarray
        The prior deviation of each coefficient, before the picks are seen.
    """

    def __init__(self, trends: np.ndarray, modes: int, size: float) -> None:
        numbers, along = np.arange(1, modes + 1), np.linspace(0, 1, len(trends))
        cosines = 2**0.5 * np.cos(np.pi * along[:, None] * numbers)
        self.basis = np.column_stack([np.ones(len(trends)), trends, cosines])
        self._fixed_std = np.append(_LEVEL_STD, np.full(trends.shape[1], _TREND_STD))
        sizes, lengths, decays = (v.reshape(-1, 1) for v in np.meshgrid(_SIZES, _LENGTHS, _DECAYS))
        wavenumbers = np.pi * numbers * _LENGTH * np.exp(_LENGTH_STD * lengths)
        power = (1 + 2 * wavenumbers**2 / decays) ** (-decays / 2)
        power /= power.sum(axis=1, keepdims=True)
        self._variances = (size * np.exp(_SIZE_STD * sizes)) ** 2 * power
        self._costs = (sizes**2 + lengths**2).ravel()
        self.usual_std = self._std(int(np.argmin(self._costs + np.abs(decays.ravel() - 4))))

    def likeliest_std(
        self, mean: np.ndarray, variance: np.ndarray, std: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The deviations of the likeliest spectrum, and minus twice the log of its probability.

        The arguments are the posterior's under the prior deviations ``std``. Dividing that prior
        out leaves what the picks alone say of each coefficient.
        """
        mean, variance, std = (values[len(self._fixed_std) :] for values in (mean, variance, std))
        gain = 1 + self._variances * np.maximum(1 / variance - 1 / std**2, 0)
        misfits = (np.log(gain) - (mean / variance) ** 2 * self._variances / gain).sum(axis=1)
        best = int(np.argmin(misfits + self._costs))
        return self._std(best), float(self._costs[best])

    def _std(self, spectrum: int) -> np.ndarray:
        return np.append(self._fixed_std, np.sqrt(self._variances[spectrum]))
