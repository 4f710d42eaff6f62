"""`fbpick train`: from labelled surveys and synthetic shots to a weights file."""

from __future__ import annotations

import json
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger

from fbpick.errors import InputError
from fbpick.gather import Gather
from fbpick.io.files import PathLike, output_folder, write_text
from fbpick.picking.unet import UNet
from fbpick.picking.weights import ModelCard, load_weights, save_weights
from fbpick.progress import progress
from training.batches import Source
from training.config import FINE_TUNING, TrainConfig, load_config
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
) -> Path:
    """Train the picker, and return the path of ``output/model.safetensors``.

    An interrupted run resumes from its last checkpoint when called again in the same way.

    Args:
        surveys: Labelled surveys. With none, the network learns from synthetic shots alone.
        start: Weights to fine-tune, or ``"shipped"`` for those in the package.
        config: A TOML file of `TrainConfig` settings. ``steps`` and ``seed`` override it.
        labels: A CSV or ``.sgt`` file, in place of the survey's own ``labels.csv``.
        label_byte: The SEG-Y trace header field that holds the labels, in ``label_unit_s``.
    """
    defaults = TrainConfig() if start is None else FINE_TUNING
    settings = load_config(config, defaults, {"steps": steps, "seed": seed})
    labelled = open_labelled(surveys, geometry, labels, label_byte, label_unit_s)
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
        "settings": asdict(settings),
        "start": None if start is None else Path(start).name,
        "trained_on": [[s.name, s.shots, float(np.nansum(s.labels))] for s in learn],
        "validated_on": [[survey.name, survey.shots] for survey in held] or "synthetic shots",
    }
    checkpoint = _checkpoint_to_resume(folder, run)
    validation = partial(_held_shots, held) if held else partial(_synthetic_shots, settings.seed)
    module = PickerModule(network, card, settings, _sources(learn, settings), validation)
    _fit(module, folder, checkpoint)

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


def _precision(accelerator: str) -> Any:
    """bfloat16 where the hardware has it. Emulated, it is ten times slower than float32."""
    if accelerator != "cpu" and torch.cuda.is_available():
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    elif accelerator != "cpu" and torch.backends.mps.is_available():
        native = False
    else:
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return "bf16-mixed" if native else "32-true"


class _Progress(lightning.Callback):
    def __init__(self, step: Callable[[str], None]) -> None:
        self.step = step

    def on_train_start(self, trainer: lightning.Trainer, *_: Any) -> None:  # type: ignore[override]
        for _step in range(trainer.global_step):
            self.step("resuming")

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:  # type: ignore[override]
        self.step(f"loss {trainer.callback_metrics['train/loss']:.2f}")


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's advice is about choices that the user of a command cannot change."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def _fit(module: PickerModule, folder: Path, checkpoint: Path | None) -> None:
    config = module.config
    saver = ModelCheckpoint(
        folder / "checkpoints", "last", save_on_train_epoch_end=True, enable_version_counter=False
    )
    with _quiet_lightning(), progress("Training", config.steps) as step:
        trainer = lightning.Trainer(
            accelerator=config.accelerator,
            devices=1,
            precision=_precision(config.accelerator),
            max_epochs=module.epochs,
            reload_dataloaders_every_n_epochs=1,
            gradient_clip_val=2.0,
            logger=TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False),
            log_every_n_steps=min(20, config.steps),
            callbacks=[saver, _Progress(step)],
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
