"""Picking as a differentiable function of a network's weights."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from fbpick.core.gather import Gather, validate_gather
from fbpick.nn.inference import first_weight, probabilities
from fbpick.nn.unet import UNet
from fbpick.picking.card import card_of
from fbpick.picking.neural import NeuralPicker, View, batch_of
from fbpick.picking.panel import Panel
from fbpick.picking.posterior import cell_edges
from fbpick.picking.scales import normalise_gather
from fbpick.picking.shot import MIN_SAMPLES, live_lines


class Picker(nn.Module):
    """Maps a gather to its first-break times, whose gradients reach the network.

    The times are those that `fbpick.pick` starts from, before any are rejected or picked again. As
    there, the network runs in evaluation mode, whatever mode it is in.

    Parameters
    ----------
    network : torch.nn.Module, optional
        Any picking network; see `fbpick.nn`. It is shared, and not copied. By default, it is the
        shipped U-Net.

    Notes
    -----
    The network first places a window of a few periods round the breaks, with no gradient. Within
    it, the pick ``t`` is the median of the network's distribution, where the cumulative
    probability ``F(t)`` is one half. So ``∂t / ∂θ = -(∂F / ∂θ) / p(t)``, with ``p`` the density.

    Examples
    --------
    >>> network = fbpick.nn.UNet.from_pretrained()
    >>> times = fbpick.nn.Picker(network)(fbpick.Survey("line-7/")[0])
    >>> times.shape
    torch.Size([23])
    >>> times.sum().backward()
    >>> bool(network.onset.weight.grad.any())
    True
    """

    def __init__(self, network: nn.Module | None = None) -> None:
        super().__init__()
        self.network = UNet.from_pretrained() if network is None else network

    def forward(self, gather: Gather) -> Tensor:
        """Pick a gather.

        Parameters
        ----------
        gather : Gather
            One shot, such as ``fbpick.Survey(path)[0]``.

        Returns
        -------
        torch.Tensor
            The first-break times in seconds after the shot, shaped ``[trace]``, on the network's
            device. A dead trace has NaN, so mask those out of a loss.
        """
        gather, dead = normalise_gather(validate_gather(gather))
        weight = first_weight(self.network)
        dtype = torch.promote_types(weight.dtype, torch.float32)
        times = torch.full((len(gather),), torch.nan, dtype=dtype, device=weight.device)
        if gather.traces.shape[1] < MIN_SAMPLES:
            return times
        picker = NeuralPicker(self._predict, card_of(self.network))
        with _evaluation_mode(self.network):
            for line, rows, core in live_lines(gather, dead):
                views = picker.final_views(line, *picker.locate(line, ~dead[rows]))
                core = core[~dead[rows[core]]]
                times[rows[core]] = median_times(self.network, views)[core]
        return times

    def _predict(self, inputs: np.ndarray, recorded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            breaks, signal = probabilities(self.network, inputs, recorded)
        return breaks.cpu().numpy(), signal.float().cpu().numpy()


def median_times(network: nn.Module, views: list[View]) -> Tensor:
    """Return the median of the views' mean distribution, as `Posterior` finds it with arrays."""
    axis, breaks = views[-1].panel, probabilities(network, *batch_of(views))[0]
    resampled = [_resample_probability(*seen, axis) for seen in zip(breaks, views, strict=True)]
    total = 1e-12 + torch.stack(resampled).sum(dim=0)
    density = total / total.sum(dim=1, keepdim=True)
    cumulative = density.cumsum(dim=1)
    sample = (cumulative < 0.5).sum(dim=1, keepdim=True).clamp(max=density.shape[1] - 1)
    overshoot = (cumulative.gather(1, sample) - 0.5) / density.gather(1, sample)
    return density.new_tensor(axis.start) + axis.dt * (sample + 0.5 - overshoot)[:, 0]


def _resample_probability(probability: Tensor, view: View, axis: Panel) -> Tensor:
    if view.mirrored:
        probability = probability.flip(0)
    panel, count = view.panel, probability.shape[1]
    sample, fraction = cell_edges(axis.start - panel.start, axis.dt, count, panel.dt, count)
    index, rest = torch.from_numpy(sample).to(probability.device), probability.new_tensor(fraction)
    cumulative = probability.cumsum(dim=1).gather(1, index) - rest * probability.gather(1, index)
    return cumulative.diff(dim=1).clamp(min=0)


@contextmanager
def _evaluation_mode(network: nn.Module) -> Iterator[None]:
    modes = [(module, module.training) for module in network.modules()]
    network.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training
