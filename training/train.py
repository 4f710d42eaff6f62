"""`fbpick train`: from labelled surveys and synthetic shots to a weights file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from fbpick.config.options import select
from fbpick.config.read import Read
from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.survey import Survey, open_survey
from fbpick.io.writing import claim
from fbpick.workflows.shared import command
from training.config import FINE_TUNING, TrainConfig, load_config
from training.surveys import LabelOptions, Surveys, open_labelled


@command(LabelOptions, Read)
def train(
    surveys: Surveys,
    output: PathLike,
    *,
    start: PathLike | None = None,
    config: PathLike | None = None,
    unlabelled: PathLike | Survey | None = None,
    steps: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    devices: int | None = None,
    **options: Any,
) -> Path:
    """Train or fine-tune the U-Net.

    An interrupted run resumes from its last checkpoint when it is called again in the same way. To
    train another network, or with other augmentation, use `training.PickerModule`.

    Parameters
    ----------
    surveys : path, Survey or a sequence of them
        Labelled surveys. With none, the network learns from synthetic shots alone.
    output : path
        The folder to write the weights, the checkpoints and the logs in.
    start : path, optional
        A file of weights to fine-tune, or ``shipped`` for those that come with fbpick. By default,
        a new network is trained.
    config : path, optional
        A TOML file of training settings. Any steps, seed or devices given here override it.
    unlabelled : path or Survey, optional
        A survey without labels, to which the starting weights (by default the shipped ones) are
        adapted. The network is trained to make picks that agree with one velocity model, obey
        reciprocity, and do not change when noise is added.
    steps : int, optional
        The number of optimiser steps. By default, 5000 for a new network, 400 for fine-tuning, and
        150 for adapting to an unlabelled survey.
    seed : int, optional
        The random seed for the initial weights, the validation split and the batches. By default,
        0.
    device : str, optional
        The kind of device to train on: ``cpu``, ``cuda`` or ``mps``. By default, a GPU is used if
        there is one.
    devices : int, optional
        How many GPUs, or CPU processes, train together. By default, 1.

    Returns
    -------
    pathlib.Path
        The weights file, ``model.safetensors`` in the output folder.

    Examples
    --------
    >>> weights = fbpick.train("line-7/", "tuned", start="shipped", steps=2)
    >>> picks = fbpick.pick("line-8/", model=weights)
    """
    # These import torch, which the command's help should not wait for.
    from fbpick.nn.devices import resolve_device
    from training.fitting import train_on

    labels, reading = select(LabelOptions, options), select(Read, options)
    start = "shipped" if str(start) == "shipped" else start and require_file(start)
    claim(Path(output) / "model.safetensors")
    if unlabelled is not None:
        from training.adaptation import STEPS, adapt

        if surveys or config or labels.labels is not None or devices or device not in (None, "cpu"):
            raise InputError(
                "--unlabelled adapts to one survey on the CPU, so it takes no labelled surveys, "
                "labels, config or devices. Train on those first, and give the result with --from"
            )
        if (Path(output) / "training.json").exists():
            raise InputError(f"{output}: this folder holds a training run; choose another")
        steps = STEPS if steps is None else steps
        require_positive(steps=steps)
        return adapt(open_survey(unlabelled, reading), output, start, steps, seed or 0)
    overrides = {"steps": steps, "seed": seed, "devices": devices}
    accelerator = None if device is None else resolve_device(device).type
    defaults = TrainConfig() if start is None else FINE_TUNING
    settings = load_config(config, defaults, overrides | {"accelerator": accelerator})
    labelled = open_labelled(surveys, labels, reading)
    return train_on(labelled, output, start, settings)
