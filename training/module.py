"""The Lightning module: the loss, the schedule, and validation by real picking."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import lightning
import numpy as np
import pandas as pd
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from fbpick.gather import Gather
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.shot import with_unet
from fbpick.picking.unet import UNet
from fbpick.picking.weights import ModelCard
from fbpick.report.gathers import draw_gather
from training.batches import Batches, Source
from training.config import TrainConfig
from training.metrics import compare, scores

Validation = Callable[[], Iterable[tuple[Gather, np.ndarray]]]
_PICTURES = 3


def picking_loss(logits: Tensor, signal: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """Cross-entropy along time against a narrow peak, a mask loss, and a loss for noise traces.

    The mask term is the distance between the before/after masks. Unlike the cross-entropy, it
    grows with how far off the misplaced probability is.
    """
    labelled = batch["target"].isfinite()
    samples = torch.arange(logits.shape[-1], device=logits.device)
    distance = (samples - batch["target"][labelled, None]) / batch["width"][labelled, None]
    peak = (-0.5 * distance**2).softmax(dim=1)
    log_probability = logits[labelled].log_softmax(dim=1)
    timing = -(peak * log_probability).sum()
    mask = (log_probability.exp() - peak).cumsum(dim=1).square().sum()
    known = batch["signal"].isfinite()
    noise = functional.binary_cross_entropy_with_logits(
        signal[known], batch["signal"][known], reduction="sum"
    )
    return (timing + 0.03 * mask + noise) / labelled.numel()


class PickerModule(lightning.LightningModule):
    """Trains a `UNet` on batches drawn from ``sources``."""

    def __init__(
        self,
        network: UNet,
        card: ModelCard,
        config: TrainConfig,
        sources: Sequence[tuple[Source, float]],
        validation: Validation,
    ) -> None:
        super().__init__()
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.card, self.config, self.sources, self.validation = card, config, sources, validation
        self.epochs = min(config.epochs, config.steps)

    def train_dataloader(self) -> DataLoader[Any]:
        """This epoch's run of the seed's batches, so that a resumed run sees the same ones."""
        config, epoch = self.config, min(self.current_epoch, self.epochs - 1)
        first, last = (
            config.devices * (config.steps * e // self.epochs) for e in (epoch, epoch + 1)
        )
        numbers = range(first + self.global_rank, last, config.devices)
        batches = Batches(self.sources, numbers, config.batch_traces, config.seed)
        return DataLoader(batches, batch_size=None, num_workers=config.workers)

    def configure_optimizers(self) -> Any:
        """AdamW, with a warm-up and a cosine decay."""
        steps = self.config.steps
        optimiser = torch.optim.AdamW(
            self.parameters(), self.config.learning_rate, betas=(0.9, 0.98), weight_decay=0.02
        )

        def factor(step: int) -> float:
            warm = min((step + 1) / min(0.1 * steps, 200), 1.0)
            return warm * (0.505 + 0.495 * math.cos(math.pi * step / steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        """A few shots would skew the statistics that the starting weights rely on."""
        self.network.train(not self.config.freeze_statistics)

    def training_step(self, batch: dict[str, Tensor], _: int) -> Tensor:
        """The loss of one batch."""
        logits, signal = self.network(batch["inputs"])
        loss = picking_loss(logits, signal, batch)
        self.log("train/loss", loss, batch_size=len(logits))
        return loss

    def on_train_epoch_end(self) -> None:
        """Log the scores, the errors and a few pictures of the validation shots."""
        if self.global_rank:
            return
        compared = self.validated()
        figures = {f"validation/{name}": value for name, value in scores(compared).items()}
        self.log_dict(figures, rank_zero_only=True)
        if isinstance(self.logger, TensorBoardLogger):
            board = self.logger.experiment
            errors = 1e3 * (compared["time_s"] - compared["label_s"]).dropna().to_numpy()
            if len(errors):
                board.add_histogram("validation/error_ms", errors, self.global_step)
            board.add_figure("validation/picks", self._pictures(compared), self.global_step)

    def validated(self) -> pd.DataFrame:
        """The validation shots as `fbpick pick` picks them, indexed by shot and trace."""
        picker = with_unet(NeuralPicker(self.network, self.card))
        tables = [compare(gather, labels, picker) for gather, labels in self.validation()]
        return pd.concat(tables, keys=range(len(tables)))

    def _pictures(self, compared: pd.DataFrame) -> Figure:
        figure = Figure(figsize=(5 * _PICTURES, 4.5), layout="constrained")
        shots = zip(range(_PICTURES), self.validation(), strict=False)
        for number, (gather, labels) in shots:
            axes = figure.add_subplot(1, _PICTURES, number + 1)
            picks = compared.xs(number).reindex(range(len(gather)))
            draw_gather(axes, gather, labels)
            axes.plot(picks.index + 1, 1e3 * labels, "_", color="tab:blue", label="label")
            axes.plot(picks.index + 1, 1e3 * picks["time_s"], ".", color="tab:red", label="pick")
            axes.legend(loc="lower right")
        return figure
