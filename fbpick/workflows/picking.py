"""`fbpick pick`: from records to a checked pick table."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike, output_folder
from fbpick.io.picks import check_pick_suffix, read_picks, write_picks
from fbpick.io.survey import Survey
from fbpick.progress import progress
from fbpick.qc.clustering import check_method, fill_gaps, reject_outliers
from fbpick.qc.reciprocity import correct_triggers
from fbpick.table import COLUMNS, TRACE, UPHOLE, complete, kept, reject

if TYPE_CHECKING:
    from fbpick.picking.neural import NeuralPicker
    from fbpick.picking.shot import LinePicker, ShotPicks

log = logging.getLogger(__name__)
PICKERS = ("unet", "aic", "s2n")


def pick(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    method: str = "unet",
    model: PathLike | None = None,
    reject: str = "dbscan",
    fill: bool = False,
    triggers: bool = True,
    **reading: Any,
) -> pd.DataFrame:
    """Pick the first breaks, and return a row for every trace.

    Args:
        survey: A record file, or a folder of them.
        output: A ``.csv`` or ``.sgt`` file to write. Manual picks already in it are kept.
        method: ``unet``, ``aic`` or ``s2n``.
        model: Weights from `train`, in place of the shipped ones.
        reject: How to cluster out mis-picks: ``dbscan``, ``kmeans``, ``gmm`` or ``none``.
        fill: Fill short gaps from the trend of their neighbours.
        triggers: Correct mistriggered shots by their reciprocal times.
        reading: ``geometry`` and the other options of `Survey`.
    """
    check_method(reject)
    if output is not None:
        check_pick_suffix(output)
        output_folder(Path(output).parent)
    records = Survey(survey, **reading)
    manual = manual_picks(output, records)
    picks = checked(first_picks(records, line_picker(method, model)), manual, reject, triggers)
    picks = fill_gaps(picks) if fill else picks
    if output is not None:
        write_picks(picks, output)
    return picks


def network(model: PathLike | None) -> NeuralPicker:
    """The U-Net with these weights, or with the shipped ones."""
    from fbpick.picking.neural import NeuralPicker
    from fbpick.picking.weights import load_weights

    return NeuralPicker(*load_weights(model))


def line_picker(method: str, model: PathLike | None) -> LinePicker:
    """The picker of that name."""
    if method not in PICKERS:
        raise InputError(f"the picker must be one of {', '.join(PICKERS)}, not {method!r}")
    if model is not None and method != "unet":
        raise InputError(f"{model}: weights go with the unet picker, not with {method}")
    from fbpick.picking.shot import CLASSICAL, with_unet

    return with_unet(network(model)) if method == "unet" else CLASSICAL[method]


def picked_shots(
    survey: Survey, shots: Sequence[int], picker: Callable[[np.ndarray], LinePicker], title: str
) -> Iterator[tuple[np.ndarray, ShotPicks]]:
    """Each shot's rows and picks. ``picker`` makes the picker for the rows."""
    from fbpick.picking.parallel import shot_by_shot
    from fbpick.picking.shot import pick_shot

    def work(shot: int) -> tuple[np.ndarray, ShotPicks]:
        return survey.rows(shot), pick_shot(survey[shot], picker(survey.rows(shot)))

    with progress(title, len(shots)) as step:
        for found in shot_by_shot(work, shots):
            yield found
            step("shots")


def first_picks(survey: Survey, picker: LinePicker) -> pd.DataFrame:
    """The table of a picker's own picks and rejections."""
    time, sigma = np.full((2, len(survey.headers)), np.nan)
    reason = np.where(survey.headers["auxiliary"], "auxiliary trace", "").astype(object)
    for rows, found in picked_shots(survey, range(len(survey)), lambda _: picker, "Picking"):
        time[rows], sigma[rows], reason[rows] = found.time, found.sigma, found.reason
    picks = survey.headers.assign(time_s=time.round(9), sigma_s=sigma.round(9), reason=reason)
    picks["status"] = np.where(reason == "", "picked", "rejected")
    upholes = [UPHOLE] if UPHOLE in picks and (picks[UPHOLE] > 0).any() else []
    return complete(picks)[COLUMNS + upholes]


def checked(picks: pd.DataFrame, manual: pd.DataFrame, method: str, triggers: bool) -> pd.DataFrame:
    """The picks with the manual ones put in, mis-picks rejected and trigger errors found."""
    picks = picks.copy()
    rows = pd.MultiIndex.from_frame(picks[TRACE]).get_indexer(manual.index)
    for name in manual:
        picks.loc[rows, name] = manual[name].to_numpy()
    reject(picks, picks["time_s"].isna().to_numpy(), "no pick")
    picks = reject_outliers(picks, method)
    if not kept(picks).any():
        log.warning("No trace shows a first break")
    return correct_triggers(picks) if triggers else picks


def manual_picks(path: PathLike | None, survey: Survey) -> pd.DataFrame:
    """The rows that someone has marked ``manual`` in a table that is about to be replaced."""
    columns = ["time_s", "sigma_s", "status", "reason"]
    old = complete(pd.DataFrame({"time_s": []}))
    if path is not None and Path(path).suffix.lower() == ".csv" and Path(path).is_file():
        try:
            old = read_picks(path) if Path(path).stat().st_size else old
        except InputError as error:
            raise InputError(f"{error}. It may hold manual picks, so mend or move it") from error
    manual = old[old["status"] == "manual"].drop_duplicates(TRACE, keep="last").set_index(TRACE)
    lost = ~manual.index.isin(pd.MultiIndex.from_frame(survey.headers[TRACE]))
    if lost.any():
        raise InputError(
            f"{path}: it holds {lost.sum()} manual pick(s) of traces that are not in "
            f"{survey.path}, such as {manual.index[lost][0][0]}; write somewhere else"
        )
    if len(manual):
        log.info("Keeping the %d manual pick(s) in %s", len(manual), path)
    return manual[columns]
