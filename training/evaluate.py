"""`fbpick evaluate`: how close a picker comes to a survey's labels."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd

from fbpick.config.config import Config
from fbpick.config.options import options_of, parse_help, public
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.core.table import FIRST_SAMPLE, SCATTER, is_kept, offsets
from fbpick.core.types import PathLike
from fbpick.io.files import require_suffix
from fbpick.io.text import write_table
from fbpick.io.writing import claim
from fbpick.picking.card import has_used
from fbpick.picking.survey import shot_fingerprints
from fbpick.pipeline.stages import process
from fbpick.workflows.shared import command
from training.metrics import calibration, precision_coverage, scores
from training.sources import LabelOptions, Surveys, SurveySource, listed, source_of

log = logging.getLogger(__name__)
_OFFSET_BANDS = 4
_PICKING = options_of(Pick, "picker", "model", "device", "examples", "mark", "source", "wave")
# Each label is of one blow at its stated position, so all those are picked.
_AS_LABELLED = {"stack_blows": False, "set_aside": False, "partition_size": 0}
_RAW = {"reject": "none", "repick": False, "triggers": False}


@public(_PICKING, LabelOptions, Read)
def trace_errors(surveys: Surveys, *, raw: bool = False, **options: Any) -> pd.DataFrame:
    """Pick surveys as `fbpick.pick` does, and set each label beside its pick.

    Parameters
    ----------
    surveys : path, Survey or a sequence of them
        Labelled surveys, which are shot records with reference picks to compare with.
    raw : bool
        Score the picker's own output, with no pick rejected and none picked again.

    Returns
    -------
    pandas.DataFrame
        A row for each labelled trace: ``survey``, ``file``, ``shot``, ``channel``, ``offset_m``,
        ``label_s``, ``time_s``, ``error_s``, ``sigma_s``, ``scatter_s``, the ``reason`` for having
        no pick, ``dt_s``, ``first_sample_s``, ``length_s``, and whether the weights were
        ``trained_on`` the survey.

    Examples
    --------
    >>> bool(training.trace_errors("line-7/")["error_s"].abs().max() < 0.002)
    True
    """
    return pd.concat(_errors_of_each(surveys, raw, options), ignore_index=True)


@command(_PICKING, LabelOptions, Read, shared=parse_help(trace_errors.__doc__))
def evaluate(
    surveys: Surveys, *, raw: bool = False, output: PathLike | None = None, **options: Any
) -> list[dict[str, Any]]:
    """Pick surveys as `pick` does, and score the picks against their labels.

    Parameters
    ----------
    output : path, optional
        A CSV file to write the error of each labelled trace in.

    Returns
    -------
    list of dict
        For each survey, its `training.metrics.scores`, the same ``by_offset``, and its curves of
        ``precision_coverage`` and ``calibration``. ``trained_on`` says whether the weights have
        used any shot of the survey, which would make the scores optimistic.

    Examples
    --------
    >>> scores = fbpick.evaluate("line-8/")[0]
    >>> scores["within_2ms"], scores["trained_on"]
    (1.0, False)
    """
    require_suffix(output, [".csv"], "errors")
    claim(output)
    tables = _errors_of_each(surveys, raw, options)
    if output is not None:
        write_table(pd.concat(tables, ignore_index=True), output)
    return [
        {"survey": errors["survey"].iloc[0], "trained_on": bool(errors["trained_on"].iloc[0])}
        | scores(errors)
        | {
            "by_offset": _by_offset(errors),
            "precision_coverage": precision_coverage(errors).to_dict("records"),
            "calibration": calibration(errors).to_dict("records"),
        }
        for errors in tables
    ]


def _errors_of_each(surveys: Surveys, raw: bool, options: dict[str, Any]) -> list[pd.DataFrame]:
    given = listed(surveys)
    return [errors_of(source_of(survey, options, len(given)), raw, options) for survey in given]


def errors_of(source: SurveySource, raw: bool, options: dict[str, Any]) -> pd.DataFrame:
    """Return one survey's `trace_errors`, with the ``options`` of the picker."""
    source, (survey, labels) = source.following_labels(lambda chosen: (chosen, chosen.open()))
    # Only a network can be told of a dataset's shear waves.
    told = source.options if options.get("picker", "unet") == "unet" else {}
    chosen = {**options, **told, "survey": survey, **_AS_LABELLED, **(_RAW if raw else {})}
    job = process("pick", Config.of(["inputs", "pick", "check", "compute"], chosen))
    picks, headers, neural = job.picks, survey.headers, job.picker.neural
    shots = [k for k in range(len(survey)) if np.isfinite(labels[survey.rows(k)]).any()]
    seen = bool(neural and has_used(neural.card, source.name, shot_fingerprints(survey, shots)))
    if seen:
        log.warning(
            f"{source.name}: the weights were trained on this survey, or calibrated on it, so "
            "expect lower scores on other surveys"
        )
    times = picks["time_s"].where(is_kept(picks) | raw)
    n_samples = headers["file"].map({name: r.n_samples for name, r in survey.records.items()})
    columns = {
        "survey": source.name,
        **headers[["file", "shot", "channel"]],
        "offset_m": offsets(picks),
        "label_s": labels,
        "time_s": times,
        "error_s": (times - labels).round(9),
        **picks[["sigma_s", SCATTER]],
        "reason": picks["reason"].where(times.isna(), ""),
        **headers[["dt_s", FIRST_SAMPLE]],
        "length_s": headers["dt_s"] * n_samples,
        "trained_on": seen,
    }
    return pd.DataFrame(columns).dropna(subset="label_s")


def _by_offset(errors: pd.DataFrame) -> list[dict[str, float]]:
    if errors["offset_m"].nunique() < _OFFSET_BANDS:
        return []
    bands = pd.qcut(errors["offset_m"], _OFFSET_BANDS, labels=False, duplicates="drop")
    return [
        {"from_m": float(band["offset_m"].min()), "to_m": float(band["offset_m"].max())}
        | scores(band)
        for _, band in errors.groupby(bands)
    ]
