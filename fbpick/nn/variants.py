"""Two networks that differ from the U-Net only in how a trace learns of its neighbours."""

import torch
from torch import Tensor, nn

from fbpick.nn.unet import WIDTHS, UNet

_HEADS, _HEAD_WIDTH = 2, 8


class TraceUNet(UNet):
    """A baseline that picks each trace alone: the U-Net with no kernel that spans two traces.

    Parameters
    ----------
    widths : tuple of int
        The number of channels at each of the five levels.

    Examples
    --------
    >>> network, inputs = fbpick.nn.TraceUNet().eval(), torch.randn(1, 8, 24, 192)
    >>> torch.allclose(network(inputs)[:, :5], network(inputs[:, :, :5]), atol=1e-5)
    True
    """

    KERNEL, POOLING = (1, 5), ((1, 4), (1, 2), (1, 2), (1, 2))


class AttentionUNet(TraceUNet):
    """The `TraceUNet`, in which the traces attend to one another at three levels.

    Parameters
    ----------
    widths : tuple of int
        The number of channels at each of the five levels.

    Notes
    -----
    At each time in the window, every trace attends to every other. In place of a code for their
    positions, each head's logits fall with the distance between two traces, at a rate that it
    learns. So a line may be longer than any in training.

    Examples
    --------
    >>> fbpick.nn.AttentionUNet()(torch.zeros(2, fbpick.nn.N_CHANNELS, 30, 128)).shape
    torch.Size([2, 30, 128])
    """

    def __init__(self, widths: tuple[int, ...] = WIDTHS) -> None:
        super().__init__(widths)
        for level in (1, 2, 3):
            self.up[level] = nn.Sequential(_AcrossTraces(widths[level]), self.up[level])


class _AcrossTraces(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.project = nn.Linear(width, 3 * _HEADS * _HEAD_WIDTH)
        self.merge = nn.Linear(_HEADS * _HEAD_WIDTH, width)
        self.log_decay = nn.Parameter(torch.linspace(0, -2, _HEADS))

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.project(self.norm(x.permute(0, 3, 2, 1).flatten(0, 1)))
        query, key, value = tokens.unflatten(2, (3, _HEADS, _HEAD_WIDTH)).permute(2, 0, 3, 1, 4)
        place = torch.arange(x.shape[2], device=x.device)
        bias = -self.log_decay.exp()[:, None, None] * (place[:, None] - place).abs()
        seen = (query @ key.mT / _HEAD_WIDTH**0.5 + bias).softmax(dim=-1) @ value
        merged = self.merge(seen.transpose(1, 2).flatten(2))
        return x + merged.unflatten(0, (x.shape[0], x.shape[3])).permute(0, 3, 2, 1)


# The networks that a weights file is enough to build.
ARCHITECTURES = {kind.__name__: kind for kind in (UNet, TraceUNet, AttentionUNet)}


def own_widths(network: nn.Module) -> tuple[int, ...] | None:
    """Return the widths of a network that is one of the `ARCHITECTURES`, and no subclass."""
    is_ours = isinstance(network, UNet) and type(network) in ARCHITECTURES.values()
    return tuple(network.widths) if is_ours else None  # type: ignore[arg-type]
