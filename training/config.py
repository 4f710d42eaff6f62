"""Training settings, and their TOML file."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.text import read_lines
from training.building import Named, refuse_unknown


@dataclass(frozen=True)
class TrainConfig:
    """How to train. The defaults are for training from nothing; see `FINE_TUNING`.

    Attributes
    ----------
    network, loss, optimiser, transforms
        As `training.building` takes them. An empty name stands for the default.
    steps : int
        Optimiser steps in all.
    batch_traces : int
        About how many traces make a batch.
    learning_rate : float
        At its peak. It warms up, and then falls along a cosine.
    synthetic_share : float
        The share of synthetic panels beside the labelled surveys.
    noise : str
        A file of real noise, which the ``default`` transforms add to some panels.
    bank : str
        A folder of elastic wave-equation shots, to join the fast synthetics.
    bank_share : float
        The bank's share of the synthetic panels.
    survey_weights : dict[str, float]
        By survey name, a factor on how often it is drawn.
    validation_share : float
        The share of each survey's labelled shots that is held out.
    validate_on : list[str]
        Whole surveys to validate on, in place of held-out shots.
    epochs : int
        How many times to validate and save a checkpoint.
    freeze_statistics : bool
        Keep the batch normalisation statistics of the starting weights.
    use_best : bool
        End with the checkpoint of the least validation loss, and not with the last.
    halfway : bool
        End halfway between the starting weights and the trained ones, if that fits the labels
        nearly as well.
    separate_convention : bool
        Learn the onsets that the labels imply, and keep the labels' lag on the model card.
    visible_onsets : bool
        Move each label of a P wave to the visible onset of the lobe that it marks.
    trust_labels : bool
        Train even on labels that do not look like first breaks.
    sigma_scale : float
        Sets the calibration of ``sigma_s``. At 0 it comes from the validation shots,
        or from the starting weights if those shots hold too few labels.
    sigma_floor : float
        Goes with ``sigma_scale``; see `ModelCard`.
    workers : int
        Processes that make batches. At 0 the training process does.
    accelerator : str
        The first device to train on. ``auto`` uses a GPU if there is one.
    devices : int
        How many GPUs, or CPU processes, train together. Each draws its own batches.
    """

    network: Named = ""
    loss: Named = ""
    optimiser: Named = ""
    transforms: list[Named] = field(default_factory=lambda: ["default"])
    steps: int = 5000
    batch_traces: int = 384
    learning_rate: float = 3e-3
    synthetic_share: float = 0.6
    noise: str = ""
    bank: str = ""
    bank_share: float = 0.2
    survey_weights: dict[str, float] = field(default_factory=dict)
    validation_share: float = 0.2
    validate_on: list[str] = field(default_factory=list)
    epochs: int = 10
    freeze_statistics: bool = False
    use_best: bool = False
    halfway: bool = False
    separate_convention: bool = True
    visible_onsets: bool = False
    trust_labels: bool = False
    sigma_scale: float = 0.0
    sigma_floor: float = 0.05
    workers: int = 0
    accelerator: str = "auto"
    devices: int = 1
    seed: int = 0


# The synthetic shots rehearse what the weights know, so that one survey does not displace it.
FINE_TUNING = TrainConfig(
    steps=400,
    learning_rate=6e-4,
    synthetic_share=0.5,
    epochs=2,
    freeze_statistics=True,
    halfway=True,
)
_POSITIVE = ("steps", "batch_traces", "learning_rate", "epochs", "devices")


def read_toml(path: PathLike) -> dict[str, Any]:
    """The values in a TOML file."""
    try:
        return tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML ({error})") from error


def with_settings(defaults: TrainConfig, values: dict[str, Any], where: object) -> TrainConfig:
    """The defaults with some values changed, each of which is checked."""
    refuse_unknown(values, [setting.name for setting in fields(TrainConfig)], "setting", where)
    for name, value in values.items():
        kind = type(getattr(TrainConfig(), name))
        is_named = name in ("network", "loss", "optimiser") and isinstance(value, dict)
        if type(value) is not kind and (kind, type(value)) != (float, int) and not is_named:
            raise InputError(f"{where}: {name} must be of type {kind.__name__}, not {value!r}")
        numbers = (
            [*value.values()] if name == "survey_weights" else [value] * (kind in (int, float))
        )
        for number in numbers:
            least, most = name in _POSITIVE and 1e-300, 1 if name.endswith("_share") else 1e300
            if type(number) not in (int, float) or not least <= number <= most:
                raise InputError(f"{where}: {name} = {value} is out of range")
    return replace(defaults, **values)
