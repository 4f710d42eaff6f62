"""The network's amplitude channels as a torch function of the traces.

These are the steps of `fbpick.picking.panel.cut_panel` and `fbpick.picking.inputs.input_channels`,
which are faster but carry no gradient.
"""

import math

import torch
from torch import Tensor

from fbpick.core.gather import Gather
from fbpick.picking.inputs import COMPRESSIONS, LEAST_PEAK
from fbpick.picking.panel import Panel


def amplitude_channels(traces: Tensor, line: Gather, panel: Panel) -> Tensor:
    """Return ``[channel, trace, sample]`` for a panel of a line whose samples are ``traces``."""
    recorded = torch.from_numpy(panel.recorded).to(traces.device)
    window = _resample(
        traces, traces.new_tensor((panel.times - line.first_sample) / line.dt), panel.dt / line.dt
    )
    place = recorded.cumsum(dim=1)
    first = (window * (recorded & (place == 1))).sum(dim=1, keepdim=True)
    excursion = (window - first).abs() * recorded
    is_loud = excursion >= 0.25 * excursion.amax(dim=1, keepdim=True)
    n_quiet = (0.6 * (place.gather(1, is_loud.int().argmax(1, keepdim=True)) - 1).double()).long()
    quiet = recorded & ((place <= n_quiet) | (n_quiet < 4))
    baseline = (window * quiet).sum(dim=1, keepdim=True) / quiet.sum(1, keepdim=True).clamp(min=1)
    window = (window - baseline) * recorded
    peak = window.abs().amax(dim=1, keepdim=True)
    by_peak = window / torch.where(peak > 0, peak, 1)
    early = (by_peak.abs() * (place <= 3)).amax(dim=1, keepdim=True).clamp(min=LEAST_PEAK)
    running_peak = torch.maximum(by_peak.abs().cummax(dim=1).values, early)
    compressed = [torch.asinh(gain * by_peak) / size for gain, size in COMPRESSIONS]
    return torch.stack([by_peak, *compressed, by_peak / running_peak])


def _resample(traces: Tensor, position: Tensor, step: float) -> Tensor:
    width = max(step, 1.0)
    taps = (position - 2 * width).ceil()[..., None] + traces.new_tensor(
        range(math.ceil(4 * width) + 1)
    )
    u = (taps - position[..., None]).abs() / width
    weights = torch.where(u < 1, (1.5 * u - 2.5) * u * u + 1, -0.5 * (u - 1) * (u - 2) ** 2)
    weights = weights * ((u < 2) & (taps >= 0) & (taps < traces.shape[1]))
    values = traces.gather(1, taps.clamp(0, traces.shape[1] - 1).long().flatten(1)).view_as(taps)
    return (weights * values).sum(dim=2) / weights.sum(dim=2).clamp(min=0.1)
