"""`fbpick evaluate`: how close a picker comes to a survey's labels."""

from __future__ import annotations

import logging
from typing import Any

import pandas as pd

from fbpick.config.config import Config
from fbpick.config.options import options_of, public, select
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.core.table import SCATTER, is_kept, offsets
from fbpick.pipeline.stages import process
from training.metrics import scores
from training.surveys import LabelOptions, Surveys, open_labelled

log = logging.getLogger(__name__)
_OFFSET_BANDS = 4


_PICKING = options_of(Pick, "picker", "model", "device", "examples", "mark", "source", "wave")


@public(_PICKING, LabelOptions, Read)
def evaluate(surveys: Surveys, **options: Any) -> list[dict[str, Any]]:
    """Pick surveys as `pick` does, and score the picks against their labels.

    Parameters
    ----------
    surveys : path, Survey or a sequence of them
        Labelled surveys, which are shot records with reference picks to compare with.

    Returns
    -------
    list of dict
        For each survey, its hit rates, bias and RMS error, and the same ``by_offset``. A rejected
        trace counts as a miss. ``trained_on`` says whether the weights have learned from a survey
        of that name, which would make the scores optimistic.

    Examples
    --------
    >>> scores = fbpick.evaluate("line-8/")[0]
    >>> scores["within_2ms"], scores["trained_on"]
    (1.0, False)
    """
    given = select(LabelOptions, options), select(Read, options), select(Pick, options).wave
    results = []
    for labelled in open_labelled(surveys, *given):
        survey = labelled.survey
        # Each label is of one blow at its stated position, so all those are picked.
        chosen = options | {"survey": survey, "stack_blows": False, "set_aside": False}
        job = process(
            "pick",
            Config.of(["inputs", "pick", "check", "compute"], chosen | {"partition_size": 0}),
        )
        picks, trained_on = (
            job.picks,
            job.picker.neural.card.trained_on if job.picker.neural else (),
        )
        n_samples = survey.headers["file"].map({n: r.n_samples for n, r in survey.records.items()})
        compared = pd.DataFrame(
            {
                "label_s": labelled.labels,
                "time_s": picks["time_s"].where(is_kept(picks)),
                "sigma_s": picks["sigma_s"],
                SCATTER: picks[SCATTER],
                "offset_m": offsets(picks),
                "dt_s": survey.headers["dt_s"],
                "length_s": survey.headers["dt_s"] * n_samples,
            }
        ).dropna(subset="label_s")
        if labelled.name in trained_on:
            log.warning(
                "%s: the weights were trained on this survey, so expect lower scores on other "
                "surveys",
                labelled.name,
            )
        head = {"survey": labelled.name, "trained_on": labelled.name in trained_on}
        results.append(head | scores(compared) | {"by_offset": _by_offset(compared)})
    return results


def _by_offset(compared: pd.DataFrame) -> list[dict[str, float]]:
    if compared["offset_m"].nunique() < _OFFSET_BANDS:
        return []
    bands = pd.qcut(compared["offset_m"], _OFFSET_BANDS, labels=False, duplicates="drop")
    return [
        {"from_m": float(band["offset_m"].min()), "to_m": float(band["offset_m"].max())}
        | scores(band)
        for _, band in compared.groupby(bands)
    ]
