"""`fbpick train`: from labelled surveys and synthetic shots to a weights file."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fbpick.errors import InputError
from fbpick.gather import Gather
from fbpick.io.files import PathLike, output_folder, write_text
from fbpick.picking.unet import UNet
from fbpick.picking.weights import ModelCard, load_weights, save_weights
from training.batches import Source
from training.config import FINE_TUNING, TrainConfig, load_config
from training.fitting import fit
from training.metrics import scores, sigma_factor
from training.module import PickerModule
from training.surveys import LabelledSurvey, open_labelled
from training.synthetic.bank import Bank
from training.synthetic.fast import fast_shot
from training.synthetic.field import with_noise

log = logging.getLogger(__name__)

_LABELS_TO_CALIBRATE = 100
_MOST_VALIDATION_SHOTS = 40


def train(
    surveys: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    start: PathLike | None = None,
    config: PathLike | None = None,
    labels: PathLike | None = None,
    label_byte: int | None = None,
    label_unit_s: float = 1e-3,
    geometry: PathLike | None = None,
    steps: int | None = None,
    seed: int | None = None,
    devices: int | None = None,
) -> Path:
    """Train the picker, and return the path of ``output/model.safetensors``.

    An interrupted run resumes from its last checkpoint when called again in the same way.

    Args:
        surveys: Labelled surveys. With none, the network learns from synthetic shots alone.
        start: Weights to fine-tune, or ``"shipped"`` for those in the package.
        config: A TOML file of `TrainConfig` settings. The last three arguments override it.
        labels: A CSV or ``.sgt`` file, in place of the survey's own ``labels.csv``.
        label_byte: The SEG-Y trace header field that holds the labels, in ``label_unit_s``.
    """
    defaults = TrainConfig() if start is None else FINE_TUNING
    settings = load_config(config, defaults, {"steps": steps, "seed": seed, "devices": devices})
    labelled = open_labelled(surveys, geometry, labels, label_byte, label_unit_s)
    return train_on(labelled, output, start, settings)


def train_on(
    labelled: list[LabelledSurvey], output: PathLike, start: PathLike | None, settings: TrainConfig
) -> Path:
    """The same, for surveys that are open."""
    learn, held = _split(labelled, settings)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        network, card = UNet(), ModelCard()
    if start is not None:
        network, card = load_weights(None if start == "shipped" else start)
    names = dict.fromkeys([*card.trained_on, *(survey.name for survey in learn)])
    card = replace(card, trained_on=tuple(names))

    folder = output_folder(output)
    run = {
        "settings": {k: v for k, v in asdict(settings).items() if (k, v) != ("devices", 1)},
        "start": None if start is None else Path(start).name,
        "trained_on": [[s.name, s.shots, float(np.nansum(s.labels))] for s in learn],
        "validated_on": [[survey.name, survey.shots] for survey in held] or "synthetic shots",
    }
    checkpoint = _checkpoint_to_resume(folder, run)
    validation = partial(_held_shots, held) if held else partial(_synthetic_shots, settings.seed)
    module = PickerModule(network, card, settings, _sources(learn, settings), validation)
    fit(module, folder, checkpoint)

    compared = module.validated()
    if settings.sigma_scale:
        card = replace(card, sigma_scale=settings.sigma_scale, sigma_floor=settings.sigma_floor)
    elif held and compared["time_s"].count() >= _LABELS_TO_CALIBRATE:
        card = card.with_sigma_times(sigma_factor(compared))
    save_weights(network, card, folder / "model.safetensors")
    figures = scores(compared)
    write_text(folder / "validation.json", json.dumps(figures, indent=2))
    log.info(
        "On %s left out of training: %.0f%% within 2 ms, median error %.2f ms",
        f"{len(compared)} labels" if held else "synthetic shots (no real ones were)",
        100 * figures["within_2ms"],
        figures["median_abs_ms"],
    )
    return folder / "model.safetensors"


def _split(
    surveys: list[LabelledSurvey], config: TrainConfig
) -> tuple[list[LabelledSurvey], list[LabelledSurvey]]:
    if config.validate_on:
        held = open_labelled(config.validate_on)
        both = {s.survey.path.resolve() for s in surveys} & {s.survey.path.resolve() for s in held}
        if both:
            raise InputError(f"{both.pop()}: a survey cannot both train and validate")
        return surveys, held
    rng = np.random.default_rng(config.seed)
    pairs = [survey.split(config.validation_share, rng) for survey in surveys]
    return [learn for learn, _ in pairs], [held for _, held in pairs if held.shots]


def _sources(surveys: list[LabelledSurvey], config: TrainConfig) -> list[tuple[Source, float]]:
    synthetic = config.synthetic_share if surveys else 1.0
    banked = synthetic * config.bank_share if config.bank else 0.0
    sources: list[tuple[Source, float]] = [(fast_shot, synthetic - banked)]
    if banked:
        sources.append((Bank(Path(config.bank)), banked))
    # Variety counts for more than volume, so a large survey does not drown the small ones.
    weights = [config.survey_weights.get(s.name, 1.0) * s.n_labels ** (1 / 3) for s in surveys]
    shares = [(1 - synthetic) * weight / sum(weights) for weight in weights]
    return sources + list(zip(surveys, shares, strict=True))


def _held_shots(surveys: list[LabelledSurvey]) -> Iterator[tuple[Gather, np.ndarray]]:
    for held in surveys:
        for shot in held.shots[:: -(-len(held.shots) // _MOST_VALIDATION_SHOTS)]:
            yield held.survey[shot], held.labels[held.survey.rows(shot)]


def _synthetic_shots(seed: int) -> Iterator[tuple[Gather, np.ndarray]]:
    rng = np.random.default_rng([seed, 0, 1])
    for _ in range(12):
        line = with_noise(rng, fast_shot(rng, 48), 0.05)
        yield line.gather, line.times


def _checkpoint_to_resume(folder: Path, run: dict[str, Any]) -> Path | None:
    record, checkpoint = folder / "training.json", folder / "checkpoints" / "last.ckpt"
    text = json.dumps(run, indent=2)
    if checkpoint.exists():
        if not record.exists() or record.read_text() != text:
            raise InputError(
                f"{folder}: holds a training run with other data or settings; "
                "choose another folder, or delete this one"
            )
        log.info("Resuming from %s", checkpoint)
        return checkpoint
    write_text(record, text)
    return None
