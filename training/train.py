"""`fbpick train`: from labelled surveys and synthetic shots to a weights file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.options import options_of
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.survey import Survey
from fbpick.io.writing import claim
from fbpick.workflows.shared import command
from training.building import importing_beside
from training.config import FINE_TUNING, TrainConfig, read_toml, with_settings
from training.sources import LabelOptions, Surveys, SurveySource
from training.surveys import open_labelled


@command(options_of(Pick, "source", "wave"), LabelOptions, Read)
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
    trust_labels: bool = False,
    **options: Any,
) -> Path:
    """Train or fine-tune a picking network.

    It first checks that the labels can be first breaks, and it ends with the scores before and
    after. An interrupted run resumes from its last checkpoint when it is called again with the same
    data, starting weights and settings, whatever their files are now called.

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
        A TOML file of training settings, which may name another network, loss, optimiser or
        transforms. Any steps, seed or devices given here override it.
    unlabelled : path or Survey, optional
        A survey without labels, to which the starting weights (by default the shipped ones) are
        adapted. The network picks the whole survey, and learns to find its surest picks again
        in single shots with noise added.
    steps : int, optional
        The number of optimiser steps. By default, 5000 for a new network, 400 for fine-tuning, and
        150 for adapting to an unlabelled survey.
    seed : int, optional
        The random seed for the initial weights, the validation split and the batches. By default,
        0.
    device : str, optional
        The device to train on: ``cpu``, ``cuda``, ``mps``, or a numbered one such as ``cuda:1``. By
        default, a GPU is used if there is one.
    devices : int, optional
        How many GPUs, or CPU processes, train together, from that one on. By default, 1.
    trust_labels : bool
        Train even if many labels lie far from the first arrivals that the shipped picker finds.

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
    from fbpick.nn.storage import SHIPPED
    from training.adaptation import STEPS
    from training.fitting import Training

    claim(Path(output) / "model.safetensors")
    if unlabelled is not None and (surveys or options.get("labels") is not None):
        raise InputError(
            "--unlabelled adapts to one survey, so it takes no labelled surveys or labels. Train "
            "on those first, and give the result with --from"
        )
    flags = {"steps": steps, "seed": seed, "devices": devices, "accelerator": device}
    if device is not None:
        resolve_device(device)
    flags |= {"trust_labels": trust_labels or None}
    values = read_toml(config) if config else {}
    values |= {name: value for name, value in flags.items() if value is not None}
    defaults = TrainConfig() if start is None else FINE_TUNING
    if unlabelled is not None:
        # The network's own picks could not validate it, or calibrate its errors.
        start, defaults = start or SHIPPED, replace(FINE_TUNING, steps=STEPS, validation_share=0.0)
    settings = with_settings(defaults, values, config or "training settings")
    with importing_beside(config):
        training = Training(settings, start, config or "training settings")
        held_out = open_labelled(settings.validate_on, _for_every_survey(options))
        others = [] if unlabelled is None else [SurveySource(unlabelled, options)]
        return training.run(
            open_labelled(surveys, options), held_out, Path(output), unlabelled=others
        )


def _for_every_survey(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in ("labels", "geometry")}
