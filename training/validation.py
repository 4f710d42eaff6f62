"""Validating by real picking: scores, errors and pictures of held-out shots, for TensorBoard."""

from __future__ import annotations

from typing import Any

import lightning
import pandas as pd
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from torch import nn

from fbpick.nn.inference import neural_picker
from fbpick.picking.shot import network_picker
from fbpick.report.gathers import draw_gather
from training.datamodule import SurveyDataModule, validation_shots
from training.metrics import compare, scores

_PLOTTED_SHOTS = 3


def pick_validation_shots(network: nn.Module, data: SurveyDataModule) -> pd.DataFrame:
    """Return the picks beside their labels, indexed by shot and trace."""
    picker = network_picker(neural_picker(network, "cpu"))
    tables = [compare(gather, labels, picker) for gather, labels in validation_shots(data)]
    return pd.concat(tables, keys=range(len(tables)))


class PickingScores(lightning.Callback):
    """After each epoch, picks the validation shots as `fbpick pick` would, and logs the outcome."""

    def __init__(self, data: SurveyDataModule) -> None:
        self.data = data

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        """Log from the first process only."""
        if not trainer.is_global_zero:
            return
        compared = pick_validation_shots(module.network, self.data)
        metrics = {f"validation/{name}": value for name, value in scores(compared).items()}
        module.log_dict(metrics, rank_zero_only=True)
        if isinstance(trainer.logger, TensorBoardLogger):
            board = trainer.logger.experiment
            errors = 1e3 * (compared["time_s"] - compared["label_s"]).dropna().to_numpy()
            if len(errors):
                board.add_histogram("validation/error_ms", errors, trainer.global_step)
            board.add_figure("validation/picks", self._plot_shots(compared), trainer.global_step)

    def _plot_shots(self, compared: pd.DataFrame) -> Figure:
        figure = Figure(figsize=(5 * _PLOTTED_SHOTS, 4.5), layout="constrained")
        for number, (gather, labels) in zip(
            range(_PLOTTED_SHOTS), validation_shots(self.data), strict=False
        ):
            axes = figure.add_subplot(1, _PLOTTED_SHOTS, number + 1)
            picks = compared.xs(number).reindex(range(len(gather)))
            draw_gather(axes, gather, labels)
            axes.plot(picks.index + 1, 1e3 * labels, "_", color="tab:blue", label="label")
            axes.plot(picks.index + 1, 1e3 * picks["time_s"], ".", color="tab:red", label="pick")
            axes.legend(loc="lower right")
        return figure
