"""What torch operations need if their work is done on NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor


def to_numpy(tensor: Tensor) -> np.ndarray:
    """Return a tensor's values on the CPU."""
    return tensor.detach().cpu().contiguous().numpy()


class Looped(torch.autograd.Function):
    """An operation that ``torch.vmap`` applies to one member of a batch after another."""

    @classmethod
    def vmap(cls, info: Any, in_dims: tuple[Any, ...], *arguments: Any) -> Any:  # type: ignore[override]
        """Return the stacked outputs, and the place of their new axis."""
        pairs = list(zip(arguments, in_dims, strict=True))
        outputs = [
            cls.apply(*(a.select(dim, k) if isinstance(dim, int) else a for a, dim in pairs))
            for k in range(info.batch_size)
        ]
        if isinstance(outputs[0], Tensor):
            return torch.stack(outputs), 0
        return tuple(map(torch.stack, zip(*outputs, strict=True))), 0


def first_order_only(tensor: Tensor) -> Tensor:
    """Return the point at which a derivative is taken, marked so that it is not taken again.

    Torch's ``once_differentiable`` raises only if the incoming gradient varies too, and otherwise
    lets the second derivative be zero.
    """
    return _FirstOrderOnly.apply(tensor)


class _FirstOrderOnly(Looped):
    @staticmethod
    def forward(tensor: Tensor) -> Tensor:  # type: ignore[override]
        return tensor.view_as(tensor)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """There is nothing to keep."""

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError(
            "traveltimes have no second derivative. For a Gauss-Newton step, combine "
            "torch.func.jvp and torch.func.vjp"
        )

    jvp = backward


def check(test: Callable[..., None], *tensors: Tensor) -> None:
    """Call a function that reads the tensors' values and may raise, even under ``torch.vmap``."""
    _Check.apply(test, *(tensor.detach() for tensor in tensors))


class _Check(Looped):
    @staticmethod
    def forward(test: Callable[..., None], *tensors: Tensor) -> Tensor:  # type: ignore[override]
        test(*tensors)
        return torch.zeros(())

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """There is nothing to keep."""
