"""What would spoil a run of an experiment, found before any is trained."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

from fbpick.core.errors import InputError
from fbpick.io.survey import open_survey
from fbpick.nn import load_weights
from fbpick.picking.card import card_of, has_used
from fbpick.picking.survey import shot_fingerprints
from training.dataset import PanelDataset
from training.fitting import Training
from training.module import card_after
from training.sources import SurveySource
from training.surveys import LabelledSurvey


def check_fold(
    training: Training,
    sources: dict[str, list[SurveySource]],
    opened: Callable[[SurveySource], LabelledSurvey],
    measure: Callable[[LabelledSurvey, bool], LabelledSurvey],
    where: str,
) -> None:
    """Raise if a fold's test surveys leak into a network, or if it could not learn or pick them."""
    surveys = {role: [*map(opened, sources[role])] for role in ("train", "validate", "test")}
    for source in sources["unlabelled"]:
        records = open_survey(source.records, source.reading, source.arrival["wave"])
        shots = shot_fingerprints(records, range(len(records)))
        for test in (test for test in surveys["test"] if test.fingerprints.intersection(shots)):
            raise InputError(f"{where}: the unlabelled {source.name} has shots of {test.name}")
    for one, other in (("train", "validate"), ("train", "test"), ("validate", "test")):
        for first, second in product(surveys[one], surveys[other]):
            if first.fingerprints & second.fingerprints:
                raise InputError(
                    f"{where}: {first.name}, to {one} on, has shots of {second.name}, to {other} on"
                )
    config, card, shipped = training.config, card_of(training.network), card_of(load_weights())
    panels = PanelDataset(surveys["train"], synthetic_share=config.synthetic_share)
    for test in surveys["test"]:
        if has_used(card, test.name, test.fingerprints):
            raise InputError(f"{where}: the starting weights have used the test survey {test.name}")
        if config.separate_convention and has_used(shipped, test.name, test.fingerprints):
            raise InputError(
                f"{where}: conventions are measured with the shipped weights, which have used the "
                f"test survey {test.name}. Set separate_convention = false"
            )
        for cue in set(test.cues) - set(card_after(card, panels).cues):
            raise InputError(
                f"{where}: {test.name} has {cue} arrivals, and the network would learn of none. "
                "Train on a survey that has them, or on synthetic shots too"
            )
    for survey in surveys["train"] + surveys["validate"] if not config.trust_labels else ():
        measure(survey, False)
