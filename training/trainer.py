"""Running Lightning's trainer, in one process or several."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from fbpick.core.errors import InputError
from fbpick.nn.devices import has_bfloat16, resolve_device
from fbpick.runtime.progress import progress
from training.config import TrainConfig
from training.datamodule import SurveyDataModule
from training.module import PickerModule
from training.validation import PickingScores


def choose_devices(config: TrainConfig) -> tuple[str, int | list[int]]:
    """Return Lightning's ``accelerator`` and ``devices``, or raise if the machine lacks them."""
    name, count = config.accelerator, config.devices
    if name == "gpu":
        name = "mps" if torch.backends.mps.is_available() else "cuda"
    first = resolve_device(name)
    numbers = [*range(first.index or 0, (first.index or 0) + count)]
    most, why = {
        "cuda": (torch.cuda.device_count() - numbers[0], f"CUDA device(s) from {first} on"),
        "mps": (1, "GPU, as all Apple silicon does. Give --device cpu for several processes"),
        "cpu": (max(os.cpu_count() or 1, 2), "CPU cores"),
    }[first.type]
    if count > most:
        raise InputError(f"--devices is {count}, but this machine has {most} {why}")
    return first.type, numbers if first.type == "cuda" else count


class _Seeding(lightning.Callback):
    """Seeds each step, so that a resumed run repeats a network's own randomness too."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:  # type: ignore[override]
        place = np.random.SeedSequence([self.seed, trainer.global_step, trainer.global_rank])
        torch.manual_seed(int(place.generate_state(1)[0]))


@contextmanager
def _torch_as_it_was() -> Iterator[None]:
    """Training changes torch's random numbers and its choice of algorithms, which are global."""
    deterministic, benchmark = torch.get_deterministic_debug_mode(), torch.backends.cudnn.benchmark
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_deterministic_debug_mode(deterministic)
        torch.backends.cudnn.benchmark = benchmark


class _Progress(lightning.Callback):
    """Shows progress from rank 0, which may be a spawned process with no logging set up."""

    def __init__(self, steps: int) -> None:
        self.steps, self.level, self.bar = (
            steps,
            logging.getLogger("fbpick").getEffectiveLevel(),
            ExitStack(),
        )

    def setup(self, trainer: lightning.Trainer, *_: Any, **__: Any) -> None:
        if trainer.world_size > 1:
            self.bar.enter_context(_quiet_lightning())
            logging.basicConfig(format="%(message)s")
            logging.getLogger("fbpick").setLevel(self.level)

    def on_train_start(self, trainer: lightning.Trainer, *_: Any) -> None:  # type: ignore[override]
        self.step: Callable[[str], None] = lambda _: None
        if trainer.is_global_zero:
            self.step = self.bar.enter_context(progress("Training", self.steps))
        for _step in range(trainer.global_step):
            self.step("resuming")

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:  # type: ignore[override]
        self.step(f"loss {trainer.callback_metrics['train/loss']:.2f}")

    def on_train_end(self, *_: Any) -> None:  # type: ignore[override]
        self.bar.close()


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


def fit(
    module: PickerModule,
    data: SurveyDataModule,
    config: TrainConfig,
    folder: Path,
    checkpoint: Path | None,
) -> None:
    """Train the module in place, from any checkpoint."""
    progress_callback, (accelerator, devices) = _Progress(config.steps), choose_devices(config)
    # A user's network or loss may leave some parameters out.
    spawned = "ddp_spawn" + "_find_unused_parameters_true" * bool(config.network or config.loss)
    saving: dict[str, Any] = {"save_on_train_epoch_end": True, "enable_version_counter": False}
    logger = TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False)
    settings = asdict(config) | {"network": config.network or type(module.network).__name__}
    with _quiet_lightning(), _torch_as_it_was(), progress_callback.bar:
        trainer = lightning.Trainer(
            accelerator=accelerator,
            devices=devices,
            # Lightning's plain DDP would run the caller's whole script again in each process.
            strategy=spawned if config.devices > 1 else "auto",
            # Inside a job of SLURM or another scheduler, Lightning would look for its other tasks.
            plugins=[LightningEnvironment()],
            precision="bf16-mixed" if has_bfloat16(accelerator) else "32-true",
            # An operation with no deterministic form, in a user's network, gives a warning.
            deterministic="warn" if accelerator == "cuda" else None,
            benchmark=False,
            max_epochs=min(config.epochs, config.steps),
            num_sanity_val_steps=0,
            reload_dataloaders_every_n_epochs=1,
            gradient_clip_val=2.0,
            logger=logger,
            log_every_n_steps=min(20, config.steps),
            callbacks=[
                ModelCheckpoint(folder / "checkpoints", "best", "validation/loss", **saving),
                ModelCheckpoint(folder / "checkpoints", "last", **saving),
                _Seeding(config.seed),
                progress_callback,
                PickingScores(data.held_out, settings),
            ],
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
