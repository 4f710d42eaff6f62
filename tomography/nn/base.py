"""What the traveltime modules share: their positions, and the operator that is built for them."""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from tomography.errors import DataError
from tomography.inversion.autograd import modelled_times
from tomography.protocols import Operator


class Traveltimes(torch.nn.Module):
    """First-arrival times from one of the inversion engine's operators."""

    def __init__(self) -> None:
        super().__init__()
        self._latest: tuple[np.ndarray, torch.dtype, Operator] | None = None

    def forward(self, sources: Tensor | ArrayLike, receivers: Tensor | ArrayLike) -> Tensor:
        """Return the first-arrival time of each pair.

        The times are computed on the CPU. First derivatives, forward and backward, are by the
        module's parameters, and not by the positions. A second derivative raises.

        Parameters
        ----------
        sources : array_like
            The x, y and elevation of each pair's source in metres, shaped ``[pair, 3]``. A single
            position serves every pair. Give map coordinates in float64.
        receivers : array_like
            The x, y and elevation of each pair's receiver in metres, shaped ``[pair, 3]``.

        Returns
        -------
        torch.Tensor
            The times in seconds, shaped ``[pair]``, with the type and the device of the parameters.
        """
        pairs, parameters = _pairs(sources, receivers), self._operator_parameters()
        # An optimiser asks about the same pairs at every step, and their set-up is costly.
        last = self._latest
        if last is None or not np.array_equal(pairs, last[0]) or last[1] != parameters.dtype:
            self._latest = last = pairs, parameters.dtype, self._operator(*pairs)
        return modelled_times(last[2], parameters)

    def _operator(self, sources: np.ndarray, receivers: np.ndarray) -> Operator:
        raise NotImplementedError

    def _operator_parameters(self) -> Tensor:
        raise NotImplementedError


def as_array(values: Tensor | ArrayLike) -> np.ndarray:
    """Return a float64 copy of a tensor or of anything like an array."""
    return np.array(values.tolist() if isinstance(values, Tensor) else values, float)


def as_parameter(values: np.ndarray) -> torch.nn.Parameter:
    """Return a parameter of torch's default type."""
    return torch.nn.Parameter(torch.tensor(values, dtype=torch.get_default_dtype()))


def _pairs(sources: Tensor | ArrayLike, receivers: Tensor | ArrayLike) -> np.ndarray:
    ends = [np.atleast_2d(as_array(points)) for points in (sources, receivers)]
    counts = {len(points) for points in ends}
    if any(points.shape[1:] != (3,) for points in ends) or len(counts - {1}) > 1 or 0 in counts:
        raise DataError(
            "sources and receivers must both be shaped [pair, 3], with x, y and elevation; they "
            f"are {list(ends[0].shape)} and {list(ends[1].shape)}"
        )
    pairs = np.stack(np.broadcast_arrays(*ends))
    if not np.isfinite(pairs).all():
        raise DataError("some source or receiver positions are not numbers")
    return pairs
