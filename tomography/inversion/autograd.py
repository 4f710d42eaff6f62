"""Any forward operator as a differentiable torch function."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from tomography.protocols import Operator


def modelled_times(operator: Operator, parameters: Tensor) -> Tensor:
    """The operator's times. The backward pass applies the adjoint of its Fréchet derivatives."""
    return _Operator.apply(parameters, operator)


class _Operator(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, parameters: Tensor, operator: Operator) -> Tensor:
        linearised = operator(parameters.detach().cpu().double().numpy().ravel())
        ctx.jacobian, ctx.shape = linearised.jacobian, parameters.shape
        return torch.from_numpy(linearised.times).to(parameters)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        grad_parameters = np.asarray(ctx.jacobian.T @ gradient.cpu().double().numpy())
        return torch.from_numpy(grad_parameters).to(gradient).reshape(ctx.shape), None
