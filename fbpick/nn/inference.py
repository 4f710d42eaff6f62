"""Running any picking network: what it must return, and a copy of it that only predicts."""

import copy
import hashlib
import inspect
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from fbpick.core.errors import InputError
from fbpick.nn.devices import resolve_device
from fbpick.nn.variants import own_widths
from fbpick.picking.card import card_as_json, card_of
from fbpick.picking.neural import NeuralPicker

# Subtracted from the logits outside the record, where no break can be.
_OUTSIDE_PENALTY = 30


def run_network(network: nn.Module, inputs: Tensor) -> tuple[Tensor, Tensor | None]:
    """Return the logits of the breaks, and those of the signal if the network gives them."""
    logits, signal = (
        network(inputs, with_signal=True) if _predicts_signal(network) else (network(inputs), None)
    )
    expected = [inputs.shape[0], *inputs.shape[2:]]
    if not isinstance(logits, Tensor) or list(logits.shape) != expected:
        actual = list(logits.shape) if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
        raise InputError(
            f"{type(network).__name__}: a picker maps [batch, channel, trace, sample] to logits "
            f"[batch, trace, sample]. For {list(inputs.shape)} it returned {actual}, not {expected}"
        )
    return logits, signal


def probabilities(
    network: nn.Module, inputs: np.ndarray | Tensor, recorded: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Return what a `fbpick.picking.neural.Predict` does, as tensors that carry gradients."""
    logits, signal = run_network(network, torch.as_tensor(inputs).to(first_weight(network)))
    if logits.dtype != torch.float64:
        logits = logits.float()
    outside = torch.from_numpy(~recorded).to(logits.device)
    breaks = (logits - _OUTSIDE_PENALTY * outside).softmax(dim=-1)
    if signal is None:
        return breaks, torch.ones_like(breaks[..., 0])
    return breaks, signal.to(breaks).sigmoid()


def first_weight(network: nn.Module) -> Tensor:
    """Return a tensor with the network's type and device."""
    return next((p for p in network.parameters() if p.is_floating_point()), torch.zeros(0))


class Predictor:
    """A copy of a network that maps arrays to arrays. The original is never changed.

    It moves to its device when it is first called, which may be on a cluster's worker.
    """

    def __init__(self, network: nn.Module, device: str | None = None) -> None:
        self.device = str(first_weight(network).device) if device is None else device
        self.network = copy.deepcopy(network).cpu().float().eval()
        if own_widths(self.network):
            self.network.fuse()  # type: ignore[operator]

    @cached_property
    def _network_on_device(self) -> nn.Module:
        device = resolve_device(self.device)
        # Several threads may get here at once, and must not move one copy under each other.
        return self.network if device.type == "cpu" else copy.deepcopy(self.network).to(device)

    def __call__(self, inputs: np.ndarray, recorded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        network = self._network_on_device
        with torch.inference_mode():
            breaks, signal = probabilities(network, inputs, recorded)
        return breaks.cpu().numpy(), signal.cpu().numpy()


def neural_picker(
    network: nn.Module, device: str | None = None, cues: tuple[str, ...] = ()
) -> NeuralPicker:
    """Return the picker that runs a copy of the network."""
    return NeuralPicker(Predictor(network, device), card_of(network), cues)


def weights_digest(network: nn.Module) -> str:
    """Return a hash of a network's layers, weights and card."""
    digest = hashlib.blake2b(
        f"{network!r} {card_as_json(card_of(network))}".encode(), digest_size=16
    )
    for value in network.state_dict().values():
        if isinstance(value, Tensor):
            digest.update(value.cpu().contiguous().flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def _predicts_signal(network: nn.Module) -> bool:
    try:
        return "with_signal" in inspect.signature(network.forward).parameters
    except ValueError:
        # A scripted module has no Python signature.
        return False
