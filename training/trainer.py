"""Running Lightning's trainer, in one process or several."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from fbpick.runtime.progress import progress
from training.config import TrainConfig
from training.datamodule import SurveyDataModule
from training.module import PickerModule
from training.validation import PickingScores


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
    progress_callback = _Progress(config.steps)
    checkpointer = ModelCheckpoint(
        folder / "checkpoints", "last", save_on_train_epoch_end=True, enable_version_counter=False
    )
    with _quiet_lightning(), progress_callback.bar:
        trainer = lightning.Trainer(
            accelerator=config.accelerator,
            devices=config.devices,
            # Lightning's plain DDP would run the caller's whole script again in each process.
            strategy="ddp_spawn" if config.devices > 1 else "auto",
            # Inside a job of SLURM or another scheduler, Lightning would look for its other tasks.
            plugins=[LightningEnvironment()],
            precision=_precision(config.accelerator),
            max_epochs=min(config.epochs, config.steps),
            limit_val_batches=0,
            reload_dataloaders_every_n_epochs=1,
            gradient_clip_val=2.0,
            logger=TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False),
            log_every_n_steps=min(20, config.steps),
            callbacks=[checkpointer, progress_callback, PickingScores(data)],
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
