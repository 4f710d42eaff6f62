"""`fbpick evaluate`: how close a picker comes to a survey's labels."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd

from fbpick.io.files import PathLike
from fbpick.picking.weights import load_weights
from fbpick.table import kept, offsets
from fbpick.workflows.picking import manual_picks, picks_of
from training.metrics import scores
from training.surveys import open_labelled

log = logging.getLogger(__name__)
_OFFSET_BANDS = 4


def evaluate(
    surveys: PathLike | Sequence[PathLike],
    *,
    model: PathLike | None = None,
    method: str = "unet",
    labels: PathLike | None = None,
    label_byte: int | None = None,
    label_unit_s: float = 1e-3,
    geometry: PathLike | None = None,
) -> list[dict[str, Any]]:
    """Pick as `pick` does, and return each survey's scores; see `training.metrics.scores`.

    Each also holds ``survey``, ``by_offset``, and ``trained_on``: whether the weights have learned
    from a survey of that name, which makes the scores too good. Labels are found as in `train`.
    """
    labelled = open_labelled(surveys, geometry, labels, label_byte, label_unit_s)
    seen = load_weights(model)[1].trained_on if method == "unet" else ()
    results = []
    for own in labelled:
        survey = own.survey
        picks = picks_of(survey, method, model, manual_picks(None, survey), "dbscan", True)
        counts = survey.headers["file"].map({n: r.n_samples for n, r in survey.records.items()})
        compared = pd.DataFrame(
            {
                "label_s": own.labels,
                "time_s": picks["time_s"].where(kept(picks)),
                "sigma_s": picks["sigma_s"],
                "offset_m": offsets(picks),
                "dt_s": survey.headers["dt_s"],
                "length_s": survey.headers["dt_s"] * counts,
            }
        ).dropna(subset="label_s")
        if own.name in seen:
            log.warning(
                "%s: the weights trained on this survey, so others will score lower", own.name
            )
        head = {"survey": own.name, "trained_on": own.name in seen}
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
