"""Any forward operator as a differentiable torch function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tomography.protocols import Linearised, Operator
from tomography.utils.operations import Looped, first_order_only, to_numpy


def modelled_times(operator: Operator, parameters: Tensor) -> Tensor:
    """The operator's times. Their first derivatives are its Fréchet derivatives."""
    latest: dict[bytes, Linearised] = {}

    def linearised(at: Tensor) -> Linearised:
        values = to_numpy(at).astype(float)
        if (key := values.tobytes()) not in latest:
            latest.clear()
            latest[key] = operator(values)
        return latest[key]

    return _Times.apply(parameters.ravel(), linearised)


class _Times(Looped):
    @staticmethod
    def forward(at: Tensor, linearised: Callable[[Tensor], Linearised]) -> Tensor:  # type: ignore[override]
        return at.new_tensor(linearised(at).times)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.options = inputs[1:]
        ctx.save_for_backward(inputs[0])
        ctx.save_for_forward(inputs[0])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:  # type: ignore[override]
        at = first_order_only(ctx.saved_tensors[0])
        return _Product.apply(gradient, at, *ctx.options, True), None

    @staticmethod
    def jvp(ctx: Any, change: Tensor, _: None) -> Tensor:  # type: ignore[override]
        return _Product.apply(change, first_order_only(ctx.saved_tensors[0]), *ctx.options, False)


class _Product(Looped):
    """The Jacobian at some parameters, or its transpose, times a vector."""

    @staticmethod
    def forward(vector: Tensor, at: Tensor, linearised: Any, transposed: bool) -> Tensor:  # type: ignore[override]
        jacobian = linearised(at).jacobian.T if transposed else linearised(at).jacobian
        return at.new_tensor(np.asarray(jacobian @ to_numpy(vector).astype(float)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _Times.setup_context(ctx, inputs[1:], output)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:  # type: ignore[override]
        (at,), (linearised, transposed) = ctx.saved_tensors, ctx.options
        by_vector = _Product.apply(gradient, at, linearised, not transposed)
        return by_vector, torch.zeros_like(at), None, None

    @staticmethod
    def jvp(ctx: Any, change: Tensor, *_: Any) -> Tensor:  # type: ignore[override]
        return _Product.apply(change, *ctx.saved_tensors, *ctx.options)
