"""A whole training run in a folder: its record, its resuming, and the calibrated weights."""

from __future__ import annotations

import json
import logging
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fbpick.config.options import changed_fields
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import write_text
from fbpick.io.writing import changing
from fbpick.nn import UNet, save_weights
from fbpick.picking.card import add_surveys
from training.config import TrainConfig
from training.datamodule import SurveyDataModule
from training.metrics import scores, sigma_factor
from training.module import PickerModule
from training.surveys import LabelledSurvey
from training.trainer import fit
from training.validation import pick_validation_shots

log = logging.getLogger(__name__)
_LABELS_TO_CALIBRATE = 100


def train_on(
    labelled: list[LabelledSurvey], output: PathLike, start: PathLike | None, config: TrainConfig
) -> Path:
    """Train a U-Net as `fbpick.train` does, on surveys that are open."""
    data = SurveyDataModule(
        labelled,
        batch_traces=config.batch_traces,
        synthetic_share=config.synthetic_share,
        survey_weights=config.survey_weights,
        bank=config.bank,
        bank_share=config.bank_share,
        validation_share=config.validation_share,
        validate_on=config.validate_on,
        steps_per_epoch=Fraction(config.steps, min(config.epochs, config.steps)),
        workers=config.workers,
        seed=config.seed,
    )
    trained_on, held_out = data.panels.surveys, data.held_out
    if start is None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(config.seed)
            network = UNet()
    else:
        network = UNet.from_pretrained(None if start == "shipped" else start)

    folder = Path(output)
    run: dict[str, Any] = {
        "settings": {k: v for k, v in asdict(config).items() if (k, v) != ("devices", 1)},
        "start": None if start is None else Path(start).name,
        "trained_on": [[s.name, s.shots, float(np.nansum(s.labels))] for s in trained_on],
        "validated_on": [[survey.name, survey.shots] for survey in held_out] or "synthetic shots",
    }
    if reading := [
        str(changed_fields(s.survey.reading)) for s in labelled if s.survey.reading.has_filters
    ]:
        run["read_with"] = reading
    module = PickerModule(
        network,
        learning_rate=config.learning_rate,
        freeze_statistics=config.freeze_statistics,
        steps=config.steps,
    )
    fit(module, data, config, folder, _checkpoint_to_resume(folder, run))

    # With several devices, training updated the model card in another process, so repeat that here.
    card = add_surveys(network.model_card, [survey.name for survey in trained_on])
    compared = pick_validation_shots(network, data)
    if config.sigma_scale:
        card = replace(card, sigma_scale=config.sigma_scale, sigma_floor=config.sigma_floor)
    elif held_out and compared["time_s"].count() >= _LABELS_TO_CALIBRATE:
        factor = sigma_factor(compared)
        card = replace(
            card, sigma_scale=factor * card.sigma_scale, sigma_floor=factor * card.sigma_floor
        )
    network.model_card = card
    save_weights(network, folder / "model.safetensors")
    metrics = scores(compared)
    write_text(folder / "validation.json", json.dumps(metrics, indent=2))
    log.info(
        "On %s left out of training: %.0f%% within 2 ms, median error %.2f ms",
        f"{len(compared)} labels" if held_out else "synthetic shots",
        100 * metrics["within_2ms"],
        metrics["median_abs_ms"],
    )
    return folder / "model.safetensors"


def _checkpoint_to_resume(folder: Path, run: dict[str, Any]) -> Path | None:
    record, checkpoint = folder / "training.json", folder / "checkpoints" / "last.ckpt"
    text = json.dumps(run, indent=2)
    if checkpoint.exists():
        if not record.exists() or record.read_text(encoding="utf-8") != text:
            raise InputError(
                f"{folder}: holds a training run with other data or settings; "
                "choose another folder, or delete this one"
            )
        log.info("Resuming from %s", checkpoint)
        return checkpoint
    # An interrupted run needs this record, so it is put in place before the training starts.
    with changing("train") as change:
        write_text(record, text)
        change.commit()
    return None
