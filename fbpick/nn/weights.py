"""Saving and loading any picking network, without running code from the file."""

from pathlib import Path

import torch
from torch import nn

from fbpick.core.types import PathLike
from fbpick.io.writing import NOBODY, changing
from fbpick.nn.storage import StoredWeights, read_weights
from fbpick.nn.unet import UNet
from fbpick.nn.variants import ARCHITECTURES, own_widths
from fbpick.picking.card import card_of


def save_weights(network: nn.Module, path: PathLike) -> None:
    """Write a network's weights and its model card, as safetensors.

    Parameters
    ----------
    network : torch.nn.Module
        Any picking network.
    path : path
        The file to write. That of one of fbpick's own networks also serves ``--model``.

    Examples
    --------
    >>> fbpick.nn.save_weights(fbpick.nn.UNet.from_pretrained(), "copy.safetensors")
    >>> picks = fbpick.pick("line-7/", model="copy.safetensors")
    """
    # Safetensors refuses tied weights, so each tensor is copied.
    tensors = {
        name: value.cpu().clone(memory_format=torch.contiguous_format)
        for name, value in network.state_dict().items()
    }
    name, widths = type(network).__name__, own_widths(network)
    # Weights take long to make, so any that are replaced are kept.
    with changing(NOBODY):
        StoredWeights(Path(path), tensors, card_of(network), name, widths).write()


def load_weights(path: PathLike | None = None, network: nn.Module | None = None) -> nn.Module:
    """Read a weights file into a network. The file holds no code, and none is run.

    Parameters
    ----------
    path : path, optional
        A file from `save_weights`, or a folder from `fbpick.train`. By default, the shipped one.
    network : torch.nn.Module, optional
        A network with the same architecture as the one that was saved. It is changed in place. By
        default, the one of fbpick's own networks that the file names is built.

    Returns
    -------
    torch.nn.Module
        The network in evaluation mode, with its ``model_card``.

    Examples
    --------
    >>> def build():
    ...     return torch.nn.Sequential(
    ...         torch.nn.Conv2d(fbpick.nn.N_CHANNELS, 1, 5, padding=2), torch.nn.Flatten(1, 2)
    ...     )
    >>> fbpick.nn.save_weights(build(), "mine.safetensors")
    >>> network = fbpick.nn.load_weights("mine.safetensors", build())
    """
    stored = read_weights(path)
    if network is None:
        return ARCHITECTURES.get(stored.network, UNet)._from_stored(stored)
    stored.load_into(network)
    return network
