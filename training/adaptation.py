"""Labels for a survey that has none: the picks of which a network and the whole survey are sure.

Picking uses what no single panel shows: other shots, reciprocal traces and stacks. Training on
those picks, with noise added, teaches the network to find them in one noisy shot.
"""

import logging
from dataclasses import replace

from torch import nn

from fbpick.config.config import Config
from fbpick.core.errors import InputError
from fbpick.core.table import PROBABILITY, SURE, is_kept
from fbpick.io.survey import open_survey
from fbpick.picking.card import card_of
from fbpick.pipeline.stages import process
from training.sources import SurveySource
from training.surveys import LabelledSurvey

log = logging.getLogger(__name__)
STEPS = 150


def model_labelled(source: SurveySource, network: nn.Module) -> LabelledSurvey:
    """Return a survey that is labelled by a trained network, in that network's convention."""
    survey = open_survey(source.records, source.reading, source.arrival["wave"])
    options = {"survey": survey, "model": network, "stack_blows": False, "partition_size": 0}
    picks = process(
        "pick", Config.of(["inputs", "pick", "compute"], options | source.arrival)
    ).picks
    labels = picks["time_s"].where(is_kept(picks) & (picks[PROBABILITY] >= SURE))
    if not labels.count():
        raise InputError(
            f"{source.name}: the starting weights are sure of none of its first breaks"
        )
    log.info(
        f"{source.name}: {labels.count()} of {len(labels)} picks are sure enough to learn from."
    )
    labelled = LabelledSurvey.whole(survey, labels.to_numpy(), source.cues)
    return replace(labelled, lag=card_of(network).lag)
