"""Weights files: safetensors, which hold no code, with the picker's settings in their header."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import safetensors
import safetensors.torch

from fbpick.errors import InputError
from fbpick.io.files import PathLike, atomic, existing
from fbpick.picking.unet import WIDTHS, UNet

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("unet.safetensors")


@dataclass(frozen=True)
class ModelCard:
    """What travels with a network's weights.

    Attributes:
        widths: Channels at each level of the U-Net.
        samples_per_period: The sampling that records are brought to for the final pick.
        sigma_scale: Multiplies the spread of the network's distribution to give ``sigma_s``.
        sigma_floor: Added to that in quadrature, as a share of the dominant period.
        trained_on: Names of the labelled surveys that the weights have learned from.
    """

    widths: tuple[int, ...] = WIDTHS
    samples_per_period: float = 24.0
    sigma_scale: float = 1.0
    sigma_floor: float = 0.02
    trained_on: tuple[str, ...] = ()

    def with_sigma_times(self, factor: float) -> ModelCard:
        """The card whose every ``sigma_s`` is larger by ``factor``."""
        scale, floor = factor * self.sigma_scale, factor * self.sigma_floor
        return replace(self, sigma_scale=scale, sigma_floor=floor)


def save_weights(network: UNet, card: ModelCard, path: PathLike) -> None:
    """Write a network and its card."""
    tensors = {name: value.cpu().contiguous() for name, value in network.state_dict().items()}
    header = json.dumps({"format_version": FORMAT_VERSION, **asdict(card)})
    with atomic(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(tensors, {"fbpick": header}))


def load_weights(path: PathLike | None = None) -> tuple[UNet, ModelCard]:
    """Read a network and its card; by default the ones that ship in the package."""
    path = existing(SHIPPED if path is None else path)
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["fbpick"])
        newer = header.pop("format_version") > FORMAT_VERSION
        if not newer:
            card = ModelCard(**header | {k: tuple(header[k]) for k in ("widths", "trained_on")})
            network = UNet(card.widths)
            network.load_state_dict(safetensors.torch.load_file(path))
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: not a weights file written by fbpick train") from error
    if newer:
        raise InputError(f"{path}: these weights come from a newer fbpick; upgrade to use them")
    return network, card
