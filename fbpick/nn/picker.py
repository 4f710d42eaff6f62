"""Picking as a differentiable function of a network's weights and of the traces."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from fbpick.core.gather import Gather, validate_gather
from fbpick.nn.amplitudes import amplitude_channels
from fbpick.nn.inference import first_weight, probabilities
from fbpick.nn.unet import UNet
from fbpick.picking.card import card_of, cues_for, require_cues
from fbpick.picking.conventions import Convention
from fbpick.picking.inputs import AMPLITUDES, ZERO_PHASE
from fbpick.picking.neural import NeuralPicker, View, batch_of
from fbpick.picking.panel import Panel
from fbpick.picking.posterior import cell_edges
from fbpick.picking.scales import normalise_gather, used_samples
from fbpick.picking.shot import MIN_SAMPLES, live_lines


class Picker(nn.Module):
    """Maps a gather to its first-break times, whose gradients reach the network and the traces.

    The times are those that `fbpick.pick` starts from, before any are rejected or picked again. As
    there, the network runs in evaluation mode, whatever mode it is in.

    Parameters
    ----------
    network : torch.nn.Module, optional
        Any picking network; see `fbpick.nn`. It is shared, and not copied. By default, it is the
        shipped U-Net.
    wave : str
        The wave to pick: ``p``, or ``s`` for shear-wave records.
    source : str
        The kind of source: ``impulsive``, or ``vibroseis`` for zero-phase records.

    Notes
    -----
    The network first places a window of a few periods round the breaks, with no gradient. Within
    it, the pick ``t`` is the median of the network's distribution, where the cumulative
    probability ``F(t)`` is one half. So ``∂t / ∂θ = -(∂F / ∂θ) / p(t)``, with ``p`` the density.
    The same holds for the samples of the traces, if they are a tensor that requires a gradient.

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

    def __init__(
        self,
        network: nn.Module | None = None,
        *,
        wave: Literal["p", "s"] = "p",
        source: Literal["impulsive", "vibroseis"] = "impulsive",
    ) -> None:
        super().__init__()
        self.network = UNet.from_pretrained() if network is None else network
        self.cues = cues_for(wave, source)
        require_cues(card_of(self.network), self.cues, type(self.network).__name__)

    def forward(self, gather: Gather) -> Tensor:
        """Pick a gather.

        Parameters
        ----------
        gather : Gather
            One shot, such as ``fbpick.Survey(path)[0]``. Its traces may be a tensor.

        Returns
        -------
        torch.Tensor
            The first-break times in seconds after the shot, shaped ``[trace]``, on the network's
            device. A dead trace has NaN, so mask those out of a loss.
        """
        given, raw = gather.traces, validate_gather(gather)
        (gather, dead), weight = normalise_gather(raw), first_weight(self.network)
        dtype = torch.promote_types(weight.dtype, torch.float32)
        times = torch.full((len(gather),), torch.nan, dtype=dtype, device=weight.device)
        if gather.traces.shape[1] < MIN_SAMPLES:
            return times
        samples = None
        if isinstance(given, Tensor) and given.requires_grad:
            skip, order = used_samples(raw)
            samples = given[:, skip:][:, order].nan_to_num(0, 0, 0).cpu().double()
            samples = samples - samples.mean(dim=1, keepdim=True)
        picker = NeuralPicker(self._predict, card_of(self.network), self.cues)
        with _evaluation_mode(self.network):
            for line, rows, core in live_lines(gather, dead):
                views = picker.final_views(line, *picker.locate(line, ~dead[rows]))
                inputs, recorded = batch_of(views, self.cues)
                channels = torch.from_numpy(inputs).to(weight)
                if samples is not None:
                    polarity = float(np.sign(np.vdot(line.traces, gather.traces[rows])))
                    channels[:, AMPLITUDES] = amplitudes_of(views, polarity * samples[rows], line)
                core = core[~dead[rows[core]]]
                times[rows[core]] = median_times(self.network, views, channels, recorded)[core]
        onsets, convention = (
            times.detach().cpu().double().numpy(),
            Convention(periods=picker.card.lag),
        )
        return times + times.new_tensor(convention.moves(raw, onsets, ZERO_PHASE in self.cues))

    def _predict(self, inputs: np.ndarray, recorded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            breaks, signal = probabilities(self.network, inputs, recorded)
        return breaks.cpu().numpy(), signal.float().cpu().numpy()


def amplitudes_of(views: list[View], traces: Tensor, line: Gather) -> Tensor:
    """Return the amplitude channels of `batch_of`, for a line whose samples are ``traces``."""
    seen = [(view, amplitude_channels(traces, line, view.panel)) for view in views]
    return torch.stack([(1 - 2 * v.negated) * (x.flip(1) if v.mirrored else x) for v, x in seen])


def median_times(
    network: nn.Module, views: list[View], inputs: np.ndarray | Tensor, recorded: np.ndarray
) -> Tensor:
    """Return the median of the views' mean distribution, as `Posterior` finds it with arrays."""
    axis, breaks = views[-1].panel, probabilities(network, inputs, recorded)[0]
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
