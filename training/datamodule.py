"""Labelled surveys as a Lightning data module: the split, and the batches of each epoch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import lightning
import numpy as np
from torch.utils.data import DataLoader, DistributedSampler

from fbpick.config.options import parse_help, public
from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import PathLike, Picks
from training.config import TrainConfig
from training.dataset import PanelBatches, PanelDataset
from training.sources import Surveys
from training.surveys import LabelledSurvey, open_labelled
from training.transforms.base import AnyTransform

_VALIDATION_BATCHES = 6


@public(shared=parse_help(PanelDataset.__doc__))
class SurveyDataModule(lightning.LightningDataModule):
    """Batches of panels for `PickerModule`, with whole shots held out for validation.

    Batches come in each of the shapes that picking uses. Every other one is an earlier one,
    mirrored and negated, since making a batch costs about as much as learning from it. Each depends
    only on the seed and its number, so a resumed run sees what an unbroken one would.

    Parameters
    ----------
    batch_size : int
        The number of panels in a batch.
    batch_traces : int, optional
        In place of ``batch_size``, about how many traces make a batch. Every shape of panel then
        costs about the same.
    validation_share : float
        The fraction of each survey's labelled shots that is held out for validation, rounded down.
        If no shot is held out, synthetic shots are used for validation.
    validate_on : path, Survey or a sequence of them
        Whole surveys to validate on, in place of held-out shots.
    steps_per_epoch : int
        The number of batches in an epoch, on each device.
    workers : int
        The number of processes that make batches. With 0, the training process makes them.

    Attributes
    ----------
    panels : PanelDataset
        The training panels.

    Examples
    --------
    >>> data = training.SurveyDataModule(["line-7/"], batch_size=8)
    >>> len(next(iter(data.train_dataloader()))["inputs"])
    8
    """

    def __init__(
        self,
        surveys: Surveys = (),
        batch_size: int = 16,
        *,
        transforms: Sequence[AnyTransform] | None = None,
        labels: Picks | None = None,
        batch_traces: int | None = None,
        synthetic_share: float = 0.0,
        survey_weights: Mapping[str, float] | None = None,
        bank: PathLike | None = None,
        bank_share: float = TrainConfig.bank_share,
        validation_share: float = TrainConfig.validation_share,
        validate_on: Surveys = (),
        steps_per_epoch: int | Fraction = 100,
        workers: int = TrainConfig.workers,
        seed: int = TrainConfig.seed,
    ) -> None:
        super().__init__()
        require_positive(batch_size=batch_size, batch_traces=batch_traces)
        if not (0 <= validation_share <= 1 and steps_per_epoch >= 1):
            raise InputError("validation_share must be from 0 to 1, and steps_per_epoch at least 1")
        labelled = open_labelled(surveys, {"labels": labels})
        train_surveys, self.held_out = _split(
            labelled, open_labelled(validate_on), validation_share, seed
        )
        self.panels = PanelDataset(
            train_surveys,
            transforms,
            synthetic_share=synthetic_share,
            survey_weights=survey_weights,
            bank=bank,
            bank_share=bank_share,
            seed=seed,
        )
        self.batch_size, self.batch_traces = batch_size, batch_traces
        self.steps_per_epoch, self.workers, self.seed = steps_per_epoch, workers, seed

    def train_dataloader(self) -> DataLoader[Any]:
        """Return the training batches.

        Returns
        -------
        torch.utils.data.DataLoader
            The batches of the trainer's current epoch.
        """
        batches = PanelBatches(self.panels, self.batch_size, self.batch_traces)
        numbers = _BatchNumbers(self.steps_per_epoch, self.trainer)
        return DataLoader(batches, batch_size=None, sampler=numbers, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader[Any]:
        """Return the validation batches.

        Returns
        -------
        torch.utils.data.DataLoader
            A few fixed batches of the held-out shots without augmentation, or of noisy synthetic
            shots if none were held out.
        """
        length = _VALIDATION_BATCHES * self.batch_size
        panels = PanelDataset(
            self.held_out, () if self.held_out else None, length=length, seed=self.seed
        )
        return DataLoader(panels, self.batch_size, num_workers=self.workers)


class _BatchNumbers(DistributedSampler[int]):
    """Each epoch's range of batch numbers, divided among the devices.

    Because it is a ``DistributedSampler``, Lightning sets its epoch and does not shard it again.
    """

    def __init__(self, steps_per_epoch: int | Fraction, trainer: lightning.Trainer | None) -> None:
        self.steps_per_epoch, self.epoch = steps_per_epoch, trainer.current_epoch if trainer else 0
        self.rank, self.num_replicas = (
            (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        )
        self.shuffle = False

    def __iter__(self) -> Iterator[int]:
        yield from self._numbers()

    def __len__(self) -> int:
        return len(self._numbers())

    def _numbers(self) -> range:
        first, last = (int(self.steps_per_epoch * e) for e in (self.epoch, self.epoch + 1))
        return range(
            self.num_replicas * first + self.rank, self.num_replicas * last, self.num_replicas
        )


def _split(
    surveys: list[LabelledSurvey], held_out: list[LabelledSurvey], share: float, seed: int
) -> tuple[list[LabelledSurvey], list[LabelledSurvey]]:
    if held_out:
        for ours, other in product(surveys, held_out):
            if ours.fingerprints & other.fingerprints:
                raise InputError(
                    f"{other.name}: it has shots of {ours.name}, and a shot cannot be used for "
                    "both training and validation"
                )
        return surveys, held_out
    rng = np.random.default_rng(seed)
    pairs = [survey.split(share, rng) for survey in surveys]
    # Two surveys may be two labellings of the same shots.
    learned = set().union(*(train.fingerprints for train, _ in pairs))
    held_out = [held.without(learned) for _, held in pairs]
    return [train for train, _ in pairs], [held for held in held_out if held.shots]
