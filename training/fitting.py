"""A whole training run in a folder: its record, its resuming, and the calibrated weights."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import pandas as pd
import torch
from torch import nn

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import write_text
from fbpick.io.writing import changing, digest_of_file
from fbpick.nn import N_CHANNELS, UNet, load_weights, save_weights
from fbpick.nn.inference import run_network, weights_digest
from fbpick.nn.storage import FILE_NAME
from fbpick.picking.card import ModelCard, add_survey, card_of, has_used
from fbpick.picking.neural import WINDOW
from training.adaptation import model_labelled
from training.building import (
    bound,
    built,
    built_transforms,
    called,
    require_arguments,
    source_digests,
)
from training.config import TrainConfig
from training.datamodule import SurveyDataModule
from training.label_check import with_convention
from training.loss import picking_loss
from training.metrics import scores, sigma_factor
from training.module import PickerModule, card_after
from training.sources import SurveySource
from training.surveys import LabelledSurvey
from training.trainer import choose_devices, fit
from training.validation import pick_some

log = logging.getLogger(__name__)
_LABELS_TO_CALIBRATE = 100
# The share of the training labels that may be given up in order to forget less.
_AFFORDABLE = 0.05
# The settings that do not change what is learned, and those that are known by what they name.
_NOT_COMPARED = ("workers", "accelerator", "trust_labels", "bank", "validate_on", "survey_weights")


class Training:
    """A network that is ready to be trained. Making one checks all that its settings name."""

    def __init__(
        self, config: TrainConfig, start: PathLike | None, where: object = "training settings"
    ) -> None:
        self.config = config
        choose_devices(config)
        try:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(config.seed)
                network = called(bound(config.network)) if config.network else None
                network = UNet() if network is None and start is None else network
                self.loss = built(config.loss) if config.loss else picking_loss
            if not isinstance(network, nn.Module | None):
                raise InputError(f"{config.network} does not make a torch.nn.Module")
            self.transforms = built_transforms(config.transforms, config.noise)
            require_arguments(self.loss, 3)
            self.optimiser = bound(config.optimiser) if config.optimiser else None
            if self.optimiser is not None:
                if "lr" in self.optimiser.keywords:  # type: ignore[attr-defined]
                    raise InputError("give the optimiser's lr as the setting learning_rate")
                called(self.optimiser, [nn.Parameter(torch.zeros(1, 1))], lr=config.learning_rate)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
        self.network = cast(Any, network if start is None else load_weights(start, network))
        with torch.no_grad():
            run_network(self.network.eval(), torch.zeros(1, N_CHANNELS, 8, WINDOW))
        self.network.train(not config.freeze_statistics)

    def run(
        self,
        surveys: list[LabelledSurvey],
        held_out: list[LabelledSurvey],
        folder: Path,
        measure: Callable[[LabelledSurvey, bool], LabelledSurvey] = with_convention,
        unlabelled: Sequence[SurveySource] = (),
    ) -> Path:
        """Train as `fbpick.train` does, or go on from the folder's checkpoint."""
        config, network = self.config, self.network
        surveys, held_out = ([self._checked(s, measure) for s in g] for g in (surveys, held_out))
        surveys += [model_labelled(source, network) for source in unlabelled]
        data = self._data([replace(s, visible=config.visible_onsets) for s in surveys], held_out)
        surveys, held_out = data.panels.surveys, data.held_out
        checkpoint = _checkpoint_to_resume(folder, self._record(surveys, held_out))
        # With no shots to hold out, the labels that are learned still show whether they were.
        scored = held_out or surveys
        which = (
            "held-out labels" if held_out else "training labels" if surveys else "synthetic labels"
        )
        if is_seen := any(has_used(card_of(network), s.name, s.fingerprints) for s in held_out):
            which += ", which the starting weights have used,"
        _log_scores("Before", pick_some(network, scored), which)
        card = card_after(card_of(network), data.panels)
        for survey in held_out:
            card = add_survey(card, survey.name, survey.fingerprints)
        network.model_card = card
        module = PickerModule(
            network,
            learning_rate=config.learning_rate,
            freeze_statistics=config.freeze_statistics,
            steps=config.steps,
            loss=self.loss,
            optimiser=self.optimiser,
        )
        start = deepcopy(network.state_dict())
        fit(module, data, config, folder, checkpoint)
        if config.use_best:
            best = torch.load(folder / "checkpoints" / "best.ckpt", "cpu", weights_only=True)
            module.load_state_dict(best["state_dict"])

        network.model_card = card
        if config.halfway and surveys:
            _go_back_halfway(network, start, surveys)
        errors = pick_some(network, held_out)
        network.model_card = self._calibrated(
            card, errors if held_out and not is_seen else errors[:0]
        )
        errors["sigma_s"] *= network.model_card.sigma_scale / card.sigma_scale
        save_weights(network, folder / FILE_NAME)
        write_text(folder / "validation.json", json.dumps(scores(errors), indent=2))
        _log_scores("After", errors if scored == held_out else pick_some(network, scored), which)
        return folder / FILE_NAME

    def _checked(
        self, survey: LabelledSurvey, measure: Callable[[LabelledSurvey, bool], LabelledSurvey]
    ) -> LabelledSurvey:
        """Return a survey as it is learned. Raise if its labels cannot be first breaks."""
        if self.config.trust_labels and not self.config.separate_convention:
            return survey
        measured = measure(survey, self.config.trust_labels)
        if not self.config.separate_convention:
            return survey
        lag, side = round(abs(measured.lag), 2), "before" if measured.lag < 0 else "after"
        place = f"{lag} periods {side} the onset" if lag else "as they are"
        log.info(f"{survey.name}: {survey.n_labels} labels, taken {'to lie ' * bool(lag)}{place}.")
        return measured

    def _data(
        self, surveys: list[LabelledSurvey], held_out: list[LabelledSurvey]
    ) -> SurveyDataModule:
        config = self.config
        return SurveyDataModule(
            surveys,
            transforms=self.transforms,
            batch_traces=config.batch_traces,
            synthetic_share=config.synthetic_share,
            survey_weights=config.survey_weights,
            bank=config.bank,
            bank_share=config.bank_share,
            validation_share=config.validation_share,
            validate_on=held_out,
            steps_per_epoch=Fraction(config.steps, min(config.epochs, config.steps)),
            workers=config.workers,
            seed=config.seed,
        )

    def _record(self, surveys: list[LabelledSurvey], held_out: list[LabelledSurvey]) -> str:
        """All that decides the weights. Data and weights are known by their content."""
        config = self.config
        bank = sorted(Path(config.bank).glob("*.npz")) if config.bank else []
        record = {
            "settings": {k: v for k, v in asdict(config).items() if k not in _NOT_COMPARED},
            "code": source_digests(
                [config.network, config.loss, config.optimiser, config.transforms]
            ),
            "start": weights_digest(self.network),
            "trained_on": [[s.digest, config.survey_weights.get(s.name, 1.0)] for s in surveys],
            "validated_on": [survey.digest for survey in held_out],
            "bank": [str(digest_of_file(file))[:12] for file in bank],
        }
        return json.dumps(record, indent=2, default=str)

    def _calibrated(self, card: ModelCard, errors: pd.DataFrame) -> ModelCard:
        config = self.config
        if config.sigma_scale:
            return replace(card, sigma_scale=config.sigma_scale, sigma_floor=config.sigma_floor)
        factor = sigma_factor(errors) if errors["time_s"].count() >= _LABELS_TO_CALIBRATE else 1
        return replace(
            card, sigma_scale=factor * card.sigma_scale, sigma_floor=factor * card.sigma_floor
        )


def _go_back_halfway(
    network: nn.Module, start: dict[str, Any], surveys: list[LabelledSurvey]
) -> None:
    """Undo half of the change. That keeps most of what was learned, and forgets far less."""
    halfway = deepcopy(network).cpu()
    for name, value in halfway.state_dict().items():
        if value.is_floating_point():
            value.lerp_(start[name].to(value), 0.5)
    whole, half = (scores(pick_some(one, surveys))["within_2ms"] for one in (network, halfway))
    if half >= whole - _AFFORDABLE:
        network.load_state_dict(halfway.state_dict())


def _log_scores(when: str, errors: pd.DataFrame, which: str) -> None:
    found = scores(errors)
    median = f", and the median error is {found['median_abs_ms']:.2f} ms" * (found["coverage"] > 0)
    log.info(
        f"{when} training, {found['within_2ms']:.0%} of {len(errors)} {which} are matched within "
        f"2 ms{median}."
    )


def _checkpoint_to_resume(folder: Path, text: str) -> Path | None:
    record, checkpoint = folder / "training.json", folder / "checkpoints" / "last.ckpt"
    if checkpoint.exists():
        if not record.exists() or record.read_text(encoding="utf-8") != text:
            raise InputError(
                f"{folder}: holds a training run with other data or settings, or from other "
                "starting weights or code; choose another folder, or delete this one"
            )
        log.info("Resuming from %s", checkpoint)
        return checkpoint
    # An interrupted run needs this record, so it is put in place before the training starts.
    with changing("train") as change:
        write_text(record, text)
        change.commit()
    return None
