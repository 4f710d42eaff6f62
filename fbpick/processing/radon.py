"""Sparse linear and parabolic Radon transforms, in time (Law 5.2.2, after Ng and Perz).

Notes
-----
The data are ``d(t, x) = Σ_p u(t - p x ** power, p)``. Gauss-Seidel sweeps take one ``p`` at a
time, the strongest first: the residual is stacked along it, weighted by its own semblance,
added to ``u``, and taken out of the residual before the next ``p`` sees it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fbpick.core.errors import InputError
from fbpick.processing.shifting import add_delayed
from tomography.utils.compiling import compiled


@dataclass(frozen=True, eq=False)
class Radon:
    """The Radon operator, from a panel ``[slope, sample]`` to a gather ``[trace, sample]``.

    Make one with `linear` or `parabolic`.

    Parameters
    ----------
    shifts : numpy.ndarray
        Each slope's delay on each trace, in samples, shaped ``[slope, trace]``.

    Examples
    --------
    >>> radon = fbpick.Radon.linear([0, 10, 20], [0, 1 / 1000], dt=0.002)
    >>> radon.shifts[1]
    array([ 0.,  5., 10.])
    """

    shifts: np.ndarray

    @classmethod
    def linear(cls, x: ArrayLike, slopes: ArrayLike, dt: float) -> Radon:
        """Return the transform along the lines ``t = τ + p x``.

        Parameters
        ----------
        x : array_like
            The offset of each trace, in metres.
        slopes : array_like
            The values of ``p``, in s/m.
        dt : float
            The sample interval, in seconds.

        Returns
        -------
        Radon
            The operator.

        Examples
        --------
        >>> fbpick.Radon.linear([0, 10, 20], [0, 1 / 1000], dt=0.002).shifts.shape
        (2, 3)
        """
        shifts = np.outer(np.asarray(slopes, float), np.asarray(x, float)) / dt
        if not (shifts.size and np.abs(shifts).max() < 1e8):
            raise InputError("a Radon transform needs finite offsets and slopes, and a positive dt")
        return cls(shifts)

    @classmethod
    def parabolic(cls, x: ArrayLike, curvatures: ArrayLike, dt: float) -> Radon:
        """Return the transform along the parabolas ``t = τ + q x²``.

        Parameters
        ----------
        x : array_like
            The offset of each trace, in metres.
        curvatures : array_like
            The values of ``q``, in s/m².
        dt : float
            The sample interval, in seconds.

        Returns
        -------
        Radon
            The operator.

        Examples
        --------
        >>> fbpick.Radon.parabolic([0, 100], [1e-6], dt=0.002).shifts.round(6)
        array([[0., 5.]])
        """
        return cls.linear(np.square(np.asarray(x, float)), curvatures, dt)

    def forward(self, panel: ArrayLike) -> np.ndarray:
        """Return the gather that a panel makes.

        Parameters
        ----------
        panel : array_like
            Shaped ``[slope, sample]``.

        Returns
        -------
        numpy.ndarray
            Shaped ``[trace, sample]``.

        Examples
        --------
        >>> radon = fbpick.Radon.linear([0, 10, 20], [0, 1 / 1000], dt=0.002)
        >>> radon.forward(np.eye(2, 50)).shape
        (3, 50)
        """
        return _shift_and_sum(self._validate(panel, 0), self.shifts)

    def adjoint(self, gather: ArrayLike) -> np.ndarray:
        """Return the plain stack along each slope, which is the adjoint of `forward`.

        Parameters
        ----------
        gather : array_like
            Shaped ``[trace, sample]``.

        Returns
        -------
        numpy.ndarray
            Shaped ``[slope, sample]``.

        Examples
        --------
        >>> radon = fbpick.Radon.linear([0, 10, 20], [0, 1 / 1000], dt=0.002)
        >>> float(radon.adjoint(np.ones((3, 50)))[0, 10])
        3.0
        """
        return _shift_and_sum(self._validate(gather, 1), np.ascontiguousarray(-self.shifts.T))

    def sparse(
        self, gather: ArrayLike, window: int, thresholds: Sequence[float] = (0.6, 0.4, 0.2, 0.1)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find a sparse panel that explains a gather.

        Parameters
        ----------
        gather : array_like
            Shaped ``[trace, sample]``.
        window : int
            The number of samples that semblance is measured over.
        thresholds : sequence of float
            The semblance that an event needs, for each sweep in turn.

        Returns
        -------
        panel : numpy.ndarray
            Shaped ``[slope, sample]``.
        residual : numpy.ndarray
            The part of the gather that the panel does not explain, shaped ``[trace, sample]``.

        Examples
        --------
        >>> radon = fbpick.Radon.linear([0, 10, 20], [0, 1 / 1000], dt=0.002)
        >>> panel, residual = radon.sparse(np.ones((3, 50)), window=10)
        >>> np.allclose(radon.forward(panel) + residual, 1)
        True
        """
        residual = self._validate(gather, 1).copy()
        half_window, sweeps = max(window // 2, 1), np.array(thresholds, float)
        return _gauss_seidel(residual, self.shifts, half_window, sweeps), residual

    def _validate(self, values: ArrayLike, axis: int) -> np.ndarray:
        values = np.ascontiguousarray(values, np.float32)
        if values.ndim != 2 or len(values) != self.shifts.shape[axis]:
            raise InputError(f"this transform needs {self.shifts.shape[axis]} rows of samples")
        return values


@compiled
def _shift_and_sum(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    out = np.zeros((shifts.shape[1], rows.shape[1]), np.float32)
    for row in range(len(rows)):
        for target in range(len(out)):
            add_delayed(out[target], rows[row], shifts[row, target], 1.0)
    return out


@compiled
def _gauss_seidel(
    residual: np.ndarray, shifts: np.ndarray, half_window: int, thresholds: np.ndarray
) -> np.ndarray:
    count, length = residual.shape
    panel = np.zeros((len(shifts), length), np.float32)
    stacks = _shift_and_sum(residual, -shifts.T.copy())
    stack, power, shifted = np.empty((3, length), np.float32)
    sums = np.zeros((2, length + 1))
    for sweep, threshold in enumerate(thresholds):
        ranked = panel if sweep else stacks
        for slope in np.argsort(-(ranked * ranked).sum(axis=1)):
            stack[:] = power[:] = 0
            for trace in range(count):
                shifted[:] = 0
                add_delayed(shifted, residual[trace], -shifts[slope, trace], 1.0)
                for k in range(length):
                    stack[k] += shifted[k]
                    power[k] += shifted[k] * shifted[k]
            for k in range(length):
                sums[0, k + 1] = sums[0, k] + stack[k] * stack[k]
                sums[1, k + 1] = sums[1, k] + power[k]
            floor, has_event = 1e-12 * sums[1, -1] + 1e-30, False
            for k in range(length):
                low, high = max(k - half_window, 0), min(k + half_window + 1, length)
                total = threshold * count * (sums[1, high] - sums[1, low]) + floor
                # The weight rises from 0 to 1 about the threshold, so that wavelets are not cut.
                weight = min(max(2.5 * (sums[0, high] - sums[0, low]) / total - 2, 0.0), 1.0)
                stack[k] *= weight / count
                has_event |= weight > 0
            if has_event:
                panel[slope] += stack
                for trace in range(count):
                    add_delayed(residual[trace], stack, shifts[slope, trace], -1.0)
    return panel
