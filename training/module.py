"""The Lightning module: the loss and the learning-rate schedule round any picking network."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor, nn

from fbpick.nn.inference import run_network
from fbpick.nn.unet import UNet
from fbpick.nn.variants import ARCHITECTURES, own_widths
from fbpick.picking.card import ModelCard, add_survey, card_as_json, card_from, card_of
from fbpick.picking.inputs import SHEAR, ZERO_PHASE
from training.config import FINE_TUNING, TrainConfig
from training.dataset import PanelDataset
from training.loss import picking_loss

_ADAMW = partial(torch.optim.AdamW, betas=(0.9, 0.98), weight_decay=0.02)


def card_after(card: ModelCard, panels: PanelDataset) -> ModelCard:
    """Return the card of weights that have learned from these panels too."""
    cues = {*card.cues, *(cue for survey in panels.surveys for cue in survey.cues)}
    if panels.synthetic_share and not card.trained_on:
        cues |= {SHEAR, ZERO_PHASE}
    for survey in panels.surveys:
        card = add_survey(card, survey.name, survey.fingerprints)
    lag = np.median([survey.lag for survey in panels.surveys] or card.lag)
    return replace(card, cues=tuple(sorted(cues)), lag=float(lag))


class PickerModule(lightning.LightningModule):
    """Trains a picking network in place, with a warm-up and a cosine decay of the learning rate.

    It logs its losses and its learning rate, and adds the surveys that it learns from to the
    network's ``model_card``. Checkpoints hold that card, and ``load_from_checkpoint`` builds any of
    fbpick's own networks again. Give it ``network=`` for one of yours.

    Parameters
    ----------
    network : torch.nn.Module, optional
        Any picking network; see `fbpick.nn`. By default, a new `fbpick.nn.UNet`.
    learning_rate : float, optional
        The peak learning rate. By default, that of ``fbpick train``, which is lower for a network
        whose model card says that it has been trained on surveys already.
    freeze_statistics : bool, optional
        Keep the network in evaluation mode, so that a few shots cannot skew its batch
        normalisation. By default, this is done only for a network that has been trained on surveys
        already.
    steps : int, optional
        The length of the learning-rate schedule, in optimiser steps. By default, as many steps as
        the trainer will take.
    loss : callable
        A function with the arguments of `picking_loss`.
    optimiser : callable, optional
        Makes the optimiser from the parameters and the keyword ``lr``. By default it is AdamW.

    Examples
    --------
    >>> module = training.PickerModule(fbpick.nn.UNet.from_pretrained())
    >>> trainer = lightning.Trainer(max_steps=2, barebones=True)
    >>> trainer.fit(module, training.SurveyDataModule(["line-7/"], batch_size=2))
    >>> module.network.model_card.trained_on[-1]
    'line-7'
    """

    def __init__(
        self,
        network: nn.Module | None = None,
        *,
        learning_rate: float | None = None,
        freeze_statistics: bool | None = None,
        steps: int | None = None,
        loss: Callable[..., Tensor] = picking_loss,
        optimiser: Callable[..., torch.optim.Optimizer] | None = None,
    ) -> None:
        super().__init__()
        self.network, self.is_default = UNet() if network is None else network, network is None
        if isinstance(self.network, UNet):
            self.network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        defaults = FINE_TUNING if card_of(self.network).trained_on else TrainConfig()
        self.learning_rate = defaults.learning_rate if learning_rate is None else learning_rate
        self.freeze_statistics = (
            defaults.freeze_statistics if freeze_statistics is None else freeze_statistics
        )
        self.steps, self.loss, self.optimiser = steps, loss, optimiser or _ADAMW

    def forward(self, inputs: Tensor) -> Tensor:
        """Run the network.

        Parameters
        ----------
        inputs : torch.Tensor
            A batch of panels, shaped ``[batch, channel, trace, sample]``.

        Returns
        -------
        torch.Tensor
            The first-break logits, shaped ``[batch, trace, sample]``.
        """
        return run_network(self.network, inputs)[0]

    def configure_optimizers(self) -> Any:
        """Make the optimiser and its schedule. A run with no set length keeps the peak rate.

        Returns
        -------
        dict
            The optimiser and its learning-rate schedule, in the form that Lightning takes.
        """
        steps = self.steps or self.trainer.estimated_stepping_batches
        steps = steps if steps > 0 else math.inf
        optimiser = self.optimiser(self.parameters(), lr=self.learning_rate)

        def factor(step: int) -> float:
            warm = min((step + 1) / min(0.1 * steps, 200), 1.0)
            return warm * (0.505 + 0.495 * math.cos(math.pi * step / steps))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_start(self) -> None:
        """Record the surveys on the model card, so that `fbpick.evaluate` can warn about them."""
        dataset = getattr(self.trainer.train_dataloader, "dataset", None)
        if isinstance(panels := getattr(dataset, "panels", dataset), PanelDataset):
            self.network.model_card = card_after(card_of(self.network), panels)  # type: ignore[assignment]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the model card, and what is needed to build the network again."""
        checkpoint["model_card"] = card_as_json(card_of(self.network))
        checkpoint["network"] = [type(self.network).__name__, own_widths(self.network)]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Restore those, before Lightning restores the weights."""
        ours = [type(self.network).__name__, own_widths(self.network)]
        name, widths = stored = checkpoint.get("network", ours)
        if stored != ours and widths and self.is_default:
            self.network = ARCHITECTURES[name](widths)
        if "model_card" in checkpoint:
            self.network.model_card = card_from(json.loads(checkpoint["model_card"]))  # type: ignore[assignment]

    def on_train_epoch_start(self) -> None:
        """Put the network in training mode, unless its statistics are frozen."""
        self.network.train(not self.freeze_statistics)

    def training_step(self, batch: dict[str, Tensor], _: int) -> Tensor:
        """Compute and log the loss of one training batch.

        Parameters
        ----------
        batch : dict of torch.Tensor
            A batch of `PanelDataset` items.

        Returns
        -------
        torch.Tensor
            The loss.
        """
        self.log("train/learning_rate", self.trainer.optimizers[0].param_groups[0]["lr"])
        return self._loss(batch, "train/loss")

    def validation_step(self, batch: dict[str, Tensor], _: int) -> Tensor:
        """Compute and log the loss of one validation batch.

        Parameters
        ----------
        batch : dict of torch.Tensor
            A batch of `PanelDataset` items.

        Returns
        -------
        torch.Tensor
            The loss.
        """
        return self._loss(batch, "validation/loss")

    def _loss(self, batch: dict[str, Tensor], name: str) -> Tensor:
        logits, signal = run_network(self.network, batch["inputs"])
        loss = self.loss(logits, batch, signal)
        self.log(name, loss, batch_size=len(logits), prog_bar=True, sync_dist=name != "train/loss")
        return loss
