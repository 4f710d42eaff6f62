"""The terms of the series, in torch.

Notes
-----
With a pair's midpoint ``(x, z)``, distance ``d`` and angle ``θ`` (Ecoublet's equation 19),
``T = Σ P_l(x) P_m(z) (R_lm d + Σ C_lmnp exp(2inθ) d^p)``, for ``l < L``, ``m < M``, ``|n| < N``
and ``2 ≤ p ≤ P``. So a time is reciprocal, and is 0 at no distance. The slowness is the first
sum alone: ``Σ R_lm P_l(x) P_m(z)``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

_PAIRS_PER_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Basis:
    """Coefficients are in s/m, shaped ``[term, l, m]``. Term 0 is the slowness.

    Attributes
    ----------
    box : numpy.ndarray
        The least and the greatest local x and elevation, ``[2, 2]``.
    orders : tuple[int, ...]
        L, M, N and P.
    """

    box: np.ndarray
    orders: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the coefficients."""
        across, down, angles, power = self.orders
        return 1 + (2 * angles - 1) * (power - 1), across, down

    def times(self, sources: Tensor, receivers: Tensor) -> Tensor:
        """The matrix ``[pair, coefficient]`` that gives times."""
        terms = self._terms(*(receivers - sources).unbind(-1)).T
        return (terms[:, :, None] * self.slowness((sources + receivers) / 2)[:, None]).flatten(1)

    def slowness(self, points: Tensor) -> Tensor:
        """The matrix that takes the first L × M coefficients to the slowness."""
        across, down = (self._chebyshev(points[:, axis], axis) for axis in (0, 1))
        return (across[:, :, None] * down[:, None]).flatten(1)

    def gradients(self, sources: Tensor, points: Tensor) -> Tensor:
        """The matrices ``[axis, pair, coefficient]`` of the time's gradient at the points."""
        steps = 1e-5 * float(np.ptp(self.box, axis=0).min()) * torch.eye(2, dtype=points.dtype)
        changes = [self.times(sources, points + h) - self.times(sources, points - h) for h in steps]
        return torch.stack(changes) / (2 * steps[0, 0])

    def evaluate(
        self, coefficients: np.ndarray, sources: np.ndarray, receivers: np.ndarray
    ) -> np.ndarray:
        """Times ``[pair, ...]``, for coefficients that are flat in their first axis."""
        chunks = (torch.tensor(points).split(_PAIRS_PER_CHUNK) for points in (sources, receivers))
        return np.concatenate(
            [self.times(*ends).numpy() @ coefficients for ends in zip(*chunks, strict=True)]
        )

    def on_grid(
        self, coefficients: np.ndarray, source: np.ndarray, x: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """Times ``[z, x]`` from one source. The polynomials separate, so this is far quicker."""
        offsets = [torch.tensor(axis - origin) for axis, origin in zip((x, z), source, strict=True)]
        across, down = (self._chebyshev(offsets[k] / 2 + source[k], k) for k in (0, 1))
        fields = (
            down @ torch.tensor(coefficients).reshape(self.shape).mT
        ).float() @ across.T.float()
        distance, angles = self._polar(offsets[0].float(), offsets[1].float()[:, None])
        total = torch.zeros_like(distance)
        for power in fields[1:].unflatten(0, (-1, len(angles))).flip(0):
            for field, angle in zip(power, angles, strict=True):
                total.addcmul_(field, angle)
            total *= distance / self._diagonal
        return ((total + fields[0]) * distance).numpy()

    @property
    def _diagonal(self) -> float:
        return float(np.hypot(*np.ptp(self.box, axis=0)))

    def _polar(self, dx: Tensor, dz: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The distance; and 1, cos 2θ, sin 2θ, cos 4θ and so on."""
        square = dx * dx + dz * dz + 1e-20
        cosine, sine = (dx * dx - dz * dz) / square, 2 * dx * dz / square
        angles = [torch.ones_like(square), cosine, sine]
        while len(angles) < 2 * self.orders[2] - 1:
            c, s = angles[-2:]
            angles += [c * cosine - s * sine, s * cosine + c * sine]
        return square.sqrt(), angles[: 2 * self.orders[2] - 1]

    def _terms(self, dx: Tensor, dz: Tensor) -> Tensor:
        distance, angles = self._polar(dx, dz)
        powers = (distance * (distance / self._diagonal) ** p for p in range(1, self.orders[3]))
        return torch.stack([distance, *(power * angle for power in powers for angle in angles)])

    def _chebyshev(self, values: Tensor, axis: int) -> Tensor:
        low, high = self.box[:, axis]
        polynomials = [torch.ones_like(values), (2 * values - low - high) / (high - low)]
        while len(polynomials) < self.orders[axis]:
            polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
        return torch.stack(polynomials[: self.orders[axis]], dim=-1)
