"""The U-Net that segments a panel into before and after the first break (Law 7.2.4)."""

import math
from itertools import pairwise
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.nn.storage import StoredWeights, read_weights
from fbpick.picking.card import ModelCard
from fbpick.picking.inputs import N_CHANNELS
from fbpick.picking.neural import SAMPLE_MULTIPLE

WIDTHS = (16, 32, 48, 64, 96)


def _layer(
    n_in: int, n_out: int, kernel: tuple[int, int], stride: tuple[int, int] = (1, 1)
) -> nn.Sequential:
    padding = ((kernel[0] - stride[0]) // 2, (kernel[1] - stride[1]) // 2)
    convolution = nn.Conv2d(n_in, n_out, kernel, stride, padding, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(n_out), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    def __init__(self, width: int, depth: int, kernel: tuple[int, int]) -> None:
        super().__init__()
        self.layers = nn.Sequential(*(_layer(width, width, kernel) for _ in range(depth)))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x)


class _CumulativeMax(nn.Module):
    """Adds features' cumulative maximum along time, to show whether an arrival came earlier."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.detect = nn.Conv2d(width, 16, 1)
        self.report = nn.Conv2d(16, width, 1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.report(running_maximum(self.detect(x)))


def running_maximum(x: Tensor) -> Tensor:
    """The cumulative maximum along a short last axis. ONNX and Apple's GPUs have no ``cummax``."""
    if x.device.type != "mps" and not torch.compiler.is_compiling():
        return x.cummax(dim=-1).values
    place = torch.arange(x.shape[-1], device=x.device)
    return x[..., None, :].where(place <= place[:, None], -math.inf).amax(dim=-1)


class UNet(nn.Module):
    """The shipped picker's network: a U-Net of five levels.

    Parameters
    ----------
    widths : tuple of int
        The number of channels at each of the five levels.

    Attributes
    ----------
    model_card : ModelCard
        How its picks are sampled and their errors calibrated, and what it has learned from.

    Notes
    -----
    The softmax of the logits along time is the probability of the break at each sample, and its
    running sum is the mask of "after the break". Predicting the mask's slope keeps it monotonic.
    Two levels also see the cumulative maximum of their features along time, since a break is the
    first only if none came before it.

    Examples
    --------
    >>> network = fbpick.nn.UNet()
    >>> network(torch.zeros(2, fbpick.nn.N_CHANNELS, 24, 192)).shape
    torch.Size([2, 24, 192])
    """

    # The convolutions' size across traces and along time, and each level's pooling after the first
    # layer has halved time.
    KERNEL, POOLING = (3, 3), ((1, 4), (2, 2), (2, 2), (2, 2))

    def __init__(self, widths: tuple[int, ...] = WIDTHS) -> None:
        super().__init__()
        if len(widths) != len(WIDTHS):
            raise ValueError(f"a UNet needs {len(WIDTHS)} widths, not {len(widths)}")
        self.widths, self.model_card = tuple(widths), ModelCard()
        top, kernel = widths[0], self.KERNEL
        self.stem = nn.Sequential(_layer(N_CHANNELS, top, (1, 6), (1, 2)), _layer(top, top, kernel))
        levels = list(zip(pairwise(widths), self.POOLING, strict=True))
        self.down = nn.ModuleList(
            nn.Sequential(_layer(fine, coarse, pool, pool), _Residual(coarse, 2, kernel))
            for (fine, coarse), pool in levels
        )
        self.narrow = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for (fine, coarse), _ in levels)
        self.up = nn.ModuleList(
            [
                nn.Sequential(_layer(top, top, kernel), _layer(top, top, (1, 5))),
                _Residual(widths[1], 2, kernel),
                nn.Sequential(_CumulativeMax(widths[2]), _Residual(widths[2], 2, kernel)),
                nn.Sequential(_CumulativeMax(widths[3]), _Residual(widths[3], 1, kernel)),
            ]
        )
        self.onset = nn.Conv2d(widths[0], 2, (1, 3), padding=(0, 1))
        self.signal = nn.Linear(2 * widths[1], 1)

    @classmethod
    def from_pretrained(cls, path: PathLike | None = None) -> Self:
        """Return a trained U-Net, in evaluation mode and on the CPU.

        Parameters
        ----------
        path : path, optional
            A weights file from `fbpick.train` or `save_weights`. By default, the shipped one.

        Returns
        -------
        UNet
            The network, with its ``model_card``.

        Examples
        --------
        >>> fbpick.nn.UNet.from_pretrained().training
        False
        """
        return cls._from_stored(read_weights(path))

    @classmethod
    def _from_stored(cls, stored: StoredWeights) -> Self:
        if stored.widths is None:
            raise InputError(
                f"{stored.path}: these are the weights of a {stored.network}, and the file holds "
                "no code to build one. In Python, give one to fbpick.nn.load_weights(path, network)"
            )
        # Loading must not use up the caller's random numbers.
        with torch.random.fork_rng(devices=[]):
            network = cls(stored.widths)
        stored.load_into(network)
        return network

    def forward(self, inputs: Tensor, with_signal: bool = False) -> Any:
        """Return the logits of the first break at each sample.

        Parameters
        ----------
        inputs : torch.Tensor
            Shaped ``[batch, channel, trace, sample]``, as `training.PanelDataset` makes them.
        with_signal : bool
            Also return logits, shaped ``[batch, trace]``, for whether each trace shows its break
            in the panel.

        Returns
        -------
        torch.Tensor or tuple of torch.Tensor
            The first-break logits, shaped ``[batch, trace, sample]``. With ``with_signal``, a tuple
            of those and the signal logits.
        """
        n_panels, _, n_traces, n_samples = inputs.shape
        multiples = SAMPLE_MULTIPLE, math.prod(pool[0] for pool in self.POOLING)
        late, far = (
            (n + m - 1) // m * m - n for n, m in zip((n_samples, n_traces), multiples, strict=True)
        )
        x = functional.pad(inputs, (0, late, 0, far))
        skips = [self.stem(x.contiguous(memory_format=torch.channels_last))]
        for down in self.down:
            skips.append(down(skips[-1]))
        x = skips.pop()
        for level in reversed(range(len(skips))):
            if level == 0:
                signal = self.signal(torch.cat([x.mean(dim=3), x.amax(dim=3)], 1).transpose(1, 2))
            x = functional.interpolate(self.narrow[level](x), scale_factor=self.POOLING[level])
            x = self.up[level](x + skips[level])
        logits = self.onset(x).permute(0, 2, 3, 1).reshape(n_panels, x.shape[2], -1)
        logits = logits[:, :n_traces, :n_samples]
        return (logits, signal[:, :n_traces, 0]) if with_signal else logits

    def fuse(self) -> None:
        """Fold each batch normalisation into its convolution, in place.

        The network then picks faster, but should not be trained any further.
        """
        self.eval()
        for module in list(self.modules()):
            if isinstance(module, nn.Sequential) and isinstance(module[-1], nn.ReLU):
                module[0] = fuse_conv_bn_eval(module[0], module[1])  # type: ignore[type-var, arg-type]
                module[1] = nn.Identity()
