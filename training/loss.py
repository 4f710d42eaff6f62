"""The loss that pickers are trained on."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

_MASK_WEIGHT = 0.03


def picking_loss(
    logits: Tensor, batch: Mapping[str, Tensor], signal: Tensor | None = None
) -> Tensor:
    """Return the loss of a network's output for a batch of panels.

    Parameters
    ----------
    logits : torch.Tensor
        The network's logits for the first break being at each sample, shaped
        ``[batch, trace, sample]``.
    batch : mapping
        A batch of `PanelDataset` items.
    signal : torch.Tensor, optional
        The logits for whether each trace shows its break in the panel, shaped ``[batch, trace]``.

    Returns
    -------
    torch.Tensor
        The sum over the traces that have labels, divided by the number of all traces.

    Notes
    -----
    With ``p`` the softmax of a trace's logits, ``q`` a Gaussian peak on its label, and ``P`` and
    ``Q`` their cumulative sums, a trace costs ``-Σ q ln p + 0.03 Σ (P - Q)²``. The second term is
    the distance between the before/after masks. Unlike the cross-entropy, it grows with how far off
    the misplaced probability is. With ``signal``, its binary cross-entropy is added.

    Examples
    --------
    >>> panels = training.PanelDataset(["line-7/"], transforms=[])
    >>> batch = next(iter(torch.utils.data.DataLoader(panels, batch_size=4)))
    >>> trained, fresh = fbpick.nn.UNet.from_pretrained(), fbpick.nn.UNet()
    >>> losses = [training.picking_loss(net(batch["inputs"]), batch) for net in (trained, fresh)]
    >>> bool(losses[0] < losses[1])
    True
    """
    labelled = batch["target"].isfinite()
    samples = torch.arange(logits.shape[-1], device=logits.device)
    distance = (samples - batch["target"][labelled][:, None]) / batch["width"][labelled][:, None]
    peak = (-0.5 * distance**2).softmax(dim=1)
    log_probability = logits.float()[labelled].log_softmax(dim=1)
    timing = -(peak * log_probability).sum()
    mask = (log_probability.exp() - peak).cumsum(dim=1).square().sum()
    loss = timing + _MASK_WEIGHT * mask
    if signal is not None:
        known = batch["signal"].isfinite()
        loss = loss + functional.binary_cross_entropy_with_logits(
            signal.float()[known], batch["signal"][known], reduction="sum"
        )
    return loss / labelled.numel()
