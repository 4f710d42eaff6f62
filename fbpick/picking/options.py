"""The options of picking, and of the checks that follow it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from fbpick.core.errors import InputError
from fbpick.core.keywords import options_of
from fbpick.core.types import Network, PathLike

PICKERS = ("unet", "aic", "s2n")
CLUSTERING_METHODS = ("dbscan", "kmeans", "gmm", "none")


@dataclass(frozen=True)
class PickOptions:
    """How to pick a survey.

    Parameters
    ----------
    picker : str
        ``unet`` is the network. ``aic`` and ``s2n`` are classical pickers of single traces.
    model : path or torch.nn.Module, optional
        Weights from ``fbpick train``, in place of the shipped ones. In Python, it may be any
        network; see `fbpick.nn`.
    device : str, optional
        Where the network runs: ``cpu``, ``cuda``, ``mps``, or ``auto`` for a GPU if there is one.
        By default, weights from a file run on the CPU. In Python, a network that is given runs
        where it is.
    reject : str
        The clustering that rejects mis-picks: ``dbscan``, ``kmeans``, ``gmm`` or ``none``.
    fill : bool
        Fill short gaps from the trend of their neighbours.
    triggers : bool
        Correct mistriggered shots by their reciprocal times, and a delay that all share.
    denoise : bool
        First remove from each receiver gather what is not coherent from shot to shot. This needs
        many shots.
    stack_blows : bool
        Align and stack the repeated blows at each shot point, and pick the stack.
    set_aside : bool
        Leave out the picks that a mistake in the geometry spoils. It is reported either way.
    """

    picker: str = "unet"
    model: PathLike | Network | None = None
    device: str | None = None
    reject: str = "dbscan"
    fill: bool = False
    triggers: bool = True
    denoise: bool = False
    stack_blows: bool = True
    set_aside: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("picker", PICKERS), ("reject", CLUSTERING_METHODS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        if self.model is not None and self.picker != "unet":
            name = self.as_text()["model"]
            raise InputError(f"{name}: weights go with the unet picker, not with {self.picker}")

    def as_text(self) -> dict[str, Any]:
        """Return the options in types that JSON holds. A network goes by the name of its class."""
        model = self.model
        if model is not None:
            model = str(model) if isinstance(model, str | os.PathLike) else type(model).__name__
        return vars(self) | {"model": model, "device": self.device and str(self.device)}


PICK_OPTIONS = options_of(PickOptions, "Picking")
