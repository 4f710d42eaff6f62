"""The weights file: safetensors, which holds no code, with the model card in its header.

The header of version 3 names the network's class, and gives its ``widths`` if it is one of ours.
Nothing is ever imported by that name. Version 1 held only a `UNet`, and version 2 only other
networks. Their cards have no lag and no fingerprints.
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
from fbpick.picking.card import ModelCard, card_from

SHIPPED, FILE_NAME = "shipped", "model.safetensors"
NAMED = {SHIPPED: Path(__file__).with_name("unet.safetensors")}
_VERSION = 3
_LEVELS, _MAX_WIDTH = 5, 4096


@dataclass(frozen=True, eq=False)
class StoredWeights:
    """The contents of a weights file. Only our own networks have ``widths``."""

    path: Path
    tensors: dict[str, Tensor]
    card: ModelCard
    network: str
    widths: tuple[int, ...] | None

    def write(self) -> None:
        """Write the file atomically."""
        header = {"format_version": _VERSION, "network": self.network, "widths": self.widths}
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


def weights_file(source: PathLike | None) -> Path:
    """Return the file that a name, a file or a folder of `fbpick.train` stands for."""
    path = NAMED.get(str(source or SHIPPED)) or Path(source or "")
    return require_file(path / FILE_NAME if path.is_dir() else path)


def read_weights(source: PathLike | None) -> StoredWeights:
    """Read a weights file of any version up to the present one."""
    path = weights_file(source)
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})["fbpick"])
        if header.pop("format_version") <= _VERSION:
            name, widths = str(header.pop("network", "UNet")), header.pop("widths", None)
            if widths is not None and not (
                len(widths) == _LEVELS and all(width in range(1, _MAX_WIDTH) for width in widths)
            ):
                raise ValueError("no U-Net has these widths")
            header.pop("short_windows", None)
            tensors = safetensors.torch.load_file(path)
            return StoredWeights(path, tensors, card_from(header), name, widths and tuple(widths))
    except (safetensors.SafetensorError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a weights file written by fbpick train") from error
    raise InputError(f"{path}: these weights come from a newer fbpick; upgrade to use them")
