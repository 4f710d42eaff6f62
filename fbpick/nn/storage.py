"""The weights file: safetensors, which holds no code, with the model card in its header.

Version 1 holds a `UNet`, and its widths. Version 2 holds any other network, and the name of its
class. That name only goes into messages: nothing is ever imported by it.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor, nn

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.writing import atomic_write
from fbpick.picking.card import ModelCard

_UNET_VERSION, _LATEST_VERSION = 1, 2
_UNET_LEVELS, _MAX_WIDTH = 5, 4096


@dataclass(frozen=True, eq=False)
class StoredWeights:
    """The contents of a weights file. Only a `UNet` has ``widths``."""

    path: Path
    tensors: dict[str, Tensor]
    card: ModelCard
    network: str
    widths: tuple[int, ...] | None

    def write(self) -> None:
        """Write the file atomically."""
        if self.widths is None:
            header = {"format_version": _LATEST_VERSION, "network": self.network}
        else:
            header = {"format_version": _UNET_VERSION, "widths": self.widths}
        metadata = {"fbpick": json.dumps(header | asdict(self.card))}
        with atomic_write(self.path) as scratch:
            scratch.write_bytes(safetensors.torch.save(self.tensors, metadata))

    def load_into(self, network: nn.Module) -> None:
        """Give a network these weights and their card, and put it in evaluation mode."""
        network_shapes = {name: value.shape for name, value in network.state_dict().items()}
        stored_shapes = {name: value.shape for name, value in self.tensors.items()}
        # Torch would load those that fit before it raised, and so spoil the network.
        for name in sorted(network_shapes.keys() | stored_shapes.keys()):
            if network_shapes.get(name) != stored_shapes.get(name):
                raise InputError(
                    f"{self.path}: these weights of a {self.network} do not fit this "
                    f"{type(network).__name__}; they differ first at {name}"
                )
        network.load_state_dict(self.tensors)
        network.model_card = self.card  # type: ignore[assignment]
        network.eval()


def read_weights(path: PathLike) -> StoredWeights:
    """Read a weights file of any version up to the present one."""
    path = require_file(path)
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["fbpick"])
        version = header.pop("format_version")
        if version <= _LATEST_VERSION:
            widths = tuple(header.pop("widths")) if version == _UNET_VERSION else None
            if widths is not None and not (
                len(widths) == _UNET_LEVELS and all(w in range(1, _MAX_WIDTH) for w in widths)
            ):
                raise ValueError("no U-Net has these widths")
            name = str(header.pop("network", "UNet"))
            trained_on, cues = tuple(header.pop("trained_on")), tuple(header.pop("cues", ()))
            card = ModelCard(trained_on=trained_on, cues=cues, **header)
            return StoredWeights(path, safetensors.torch.load_file(path), card, name, widths)
    except (safetensors.SafetensorError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a weights file written by fbpick train") from error
    raise InputError(f"{path}: these weights come from a newer fbpick; upgrade to use them")
