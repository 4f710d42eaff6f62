"""`fbpick info`: what a file or a survey holds, and what looks wrong with it."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.keywords import public
from fbpick.core.messages import collect_warnings, format_list
from fbpick.core.table import POSITIONS, endpoints, is_kept, offsets, standardise
from fbpick.core.types import PathLike
from fbpick.io.models import is_model, read_model
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.picks import read_picks
from fbpick.io.records.discovery import open_record
from fbpick.io.survey import Survey
from fbpick.picking.scales import normalise_gather, rough_onsets
from fbpick.qc.plausibility import require_seismic_velocities, warn_of_picks
from fbpick.qc.positions import warn_of_misplaced_shots
from fbpick.workflows.shared import SHARED_HELP
from tomography.geometry.frame import Frame
from tomography.utils.arrays import unique_rows

log = logging.getLogger(__name__)
_MAX_SHOTS_CHECKED = 60


@public(READ_OPTIONS, shared=SHARED_HELP)
def info(path: PathLike, **options: Unpack[ReadKeywords]) -> dict[str, Any]:
    """Describe records, a pick file or a model, and warn of what looks wrong.

    Parameters
    ----------
    path : path
        A record file, a folder of them, a pick file or a model.

    Returns
    -------
    dict
        What it holds, and the ``warnings``.

    Examples
    --------
    >>> facts = fbpick.info("line-7/")
    >>> facts["n_shots"], facts["dt_s"], facts["warnings"]
    (7, 0.00025, [])
    """
    path = Path(path)
    with collect_warnings() as warnings:
        if path.suffix.lower() == ".nc" or (path.suffix == ".in" and is_model(path)):
            facts = _describe_model(path)
        elif path.is_file() and open_record(path, ReadOptions(**options)) is None:
            facts = _describe_picks(path)
        else:
            facts = _describe_survey(Survey(path, **options))
    return {**facts, "warnings": warnings}


def _describe_survey(survey: Survey) -> dict[str, Any]:
    headers, records = survey.headers, survey.records.values()
    facts = {
        "format": ", ".join(dict.fromkeys(record.format for record in records)),
        "n_files": len(records),
        "n_shots": len(survey),
        "n_traces": len(headers),
        "n_auxiliary": int(headers["auxiliary"].sum()),
        "n_samples": max(record.n_samples for record in records),
    }
    for name in ("dt_s", "first_sample_s"):
        facts[name] = round(float(headers[name].mode().iloc[0]), 15) + 0.0
        if headers[name].nunique() > 1:
            values = [f"{value:g}" for value in np.unique(headers[name])]
            log.warning(
                "%s: %s varies among the traces: %s", survey.path, name, format_list(values)
            )
    try:
        survey.require_positions()
    except InputError as error:
        log.warning("%s", error)
    _warn_of_traces(survey)
    return facts | _describe_layout(headers)


def _warn_of_traces(survey: Survey) -> None:
    """Look at some shots for dead channels, and for arrivals that contradict the positions."""
    onsets, dead = np.full(len(survey.headers), np.nan), np.full(len(survey.headers), np.nan)
    for shot in np.unique(np.linspace(0, len(survey) - 1, _MAX_SHOTS_CHECKED).astype(int)):
        gather, is_dead = normalise_gather(survey[shot])
        dead[survey.rows(shot)] = is_dead
        if gather.offsets is not None and gather.traces.shape[1] >= 16:
            onsets[survey.rows(shot)] = np.where(is_dead, np.nan, rough_onsets(gather))
    channel = survey.headers.groupby("shot").cumcount() + 1
    mostly_dead = pd.Series(dead).groupby(channel).mean() > 0.5
    if mostly_dead.any():
        channels = format_list([str(number) for number in mostly_dead.index[mostly_dead]])
        log.warning("%s: dead in most shots: channel %s", survey.path, channels)
    rough_picks = standardise(survey.headers.assign(time_s=onsets))
    try:
        require_seismic_velocities(rough_picks, str(survey.path))
    except InputError as error:
        log.warning("%s", error)
    warn_of_misplaced_shots(rough_picks, str(survey.path))


def _describe_layout(table: pd.DataFrame) -> dict[str, Any]:
    table = table[table[POSITIONS].notna().all(axis=1)]
    if len(table) == 0:
        return {"layout": "unknown"}
    sources, receivers = (unique_rows(points)[0] for points in endpoints(table))
    facts: dict[str, Any] = {
        "layout": "line" if Frame.around(sources, receivers).ndim == 2 else "3-D",
        "n_source_positions": len(sources),
        "n_receiver_positions": len(receivers),
        "offset_m": [round(float(f(offsets(table))), 3) for f in (np.min, np.max)],
    }
    for name in POSITIONS:
        facts[f"{name}_m"] = [round(float(table[name].agg(end)), 3) for end in ("min", "max")]
    return facts


def _describe_picks(path: Path) -> dict[str, Any]:
    try:
        picks = read_picks(path)
    except InputError as error:
        raise InputError(f"{error}. Nor is it a SEG-Y, SU or SEG-2 file") from error
    warn_of_picks(picks, str(path))
    kept = picks[is_kept(picks)]
    facts = {"format": "picks", "n_shots": int(picks["shot"].nunique()), "n_traces": len(picks)}
    times = [float(kept["time_s"].min()), float(kept["time_s"].max())] if len(kept) else []
    return facts | {"n_picks": len(kept), "time_s": times} | _describe_layout(picks)


def _describe_model(path: Path) -> dict[str, Any]:
    model = read_model(path)
    return {
        "format": "model",
        "nodes": list(model.mesh.shape),
        "velocity_m_s": [float(model.velocity.min()), float(model.velocity.max())],
        "depth_of_investigation_m": float(model.investigated.max()),
    }
