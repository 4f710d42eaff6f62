"""The optimiser that the shipped weights were trained with."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from fbpick.nn.devices import has_bfloat16

# The odd polynomial that, applied five times, brings every singular value near 1.
_QUINTIC, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5
_LEAST_SIDE, _MOMENTUM = 8, 0.95


class Muon(torch.optim.AdamW):
    """Orthogonalised momentum for a network's kernels, and AdamW for its other parameters.

    This is the Muon of Jordan and others (2024), with its steps scaled to the size of AdamW's.
    Torch's own takes no convolutions.

    Parameters
    ----------
    parameters : iterable of torch.Tensor
        What is learned.
    lr : float
        The learning rate.
    weight_decay : float
        The kernels shrink by this times the learning rate at each step.
    """

    def __init__(
        self, parameters: Iterable[Tensor], lr: float = 3e-3, weight_decay: float = 0.03
    ) -> None:
        given = list(parameters)
        super().__init__(given, lr, (0.9, 0.98), weight_decay=0.0)
        self.decay = weight_decay
        self.precision = torch.bfloat16 if has_bfloat16(given[0].device.type) else torch.float32
        self.kernels = [p for p in given if p.ndim > 1 and min(len(p), p[0].numel()) >= _LEAST_SIDE]

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, and return the closure's loss."""
        loss, rate = closure and closure(), self.param_groups[0]["lr"]
        with torch.no_grad():
            for kernel in self.kernels:
                if (gradient := kernel.grad) is not None:
                    state = self.state[kernel]
                    state.setdefault("step", torch.zeros(()))
                    momentum = state.setdefault("momentum", torch.zeros_like(gradient))
                    ahead = gradient.lerp(momentum.lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM)
                    update = _orthogonalised(ahead.flatten(1).to(self.precision))
                    size = 0.2 * max(update.shape) ** 0.5
                    kernel.mul_(1 - rate * self.decay)
                    kernel.sub_(update.reshape(kernel.shape), alpha=rate * size)
                    kernel.grad = None
        super().step()
        return loss


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    (a, b, c), matrix = _QUINTIC, matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        square = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(square, square, square, beta=b, alpha=c), matrix, beta=a
        )
    return matrix
