"""`fbpick pick`: from records to a checked pick table."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike, output_folder
from fbpick.io.picks import check_pick_suffix, holds_everything, read_picks, write_picks
from fbpick.io.survey import Survey
from fbpick.qc.clustering import OUTLIER, check_method, fill_gaps, reject_outliers, trend
from fbpick.qc.reciprocity import correct_triggers
from fbpick.table import COLUMNS, TRACE, UPHOLE, by_hand, complete, kept, reject
from fbpick.workflows.denoising import cleaned
from fbpick.workflows.execution import LOCAL, Execution, as_workers_see, executing
from fbpick.workflows.repicking import picked_again
from fbpick.workflows.shots import line_picker, network, picked_shots, picking_inputs

if TYPE_CHECKING:
    from fbpick.picking.shot import LinePicker

log = logging.getLogger(__name__)


def pick(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    method: str = "unet",
    model: PathLike | None = None,
    reject: str = "dbscan",
    fill: bool = False,
    triggers: bool = True,
    denoise: bool = False,
    scheduler: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Pick the first breaks, and return a row for every trace.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Args:
        survey: A record file, or a folder of them.
        output: A ``.csv``, ``.parquet`` or ``.sgt`` file. Manual picks already in it are kept.
        method: ``unet``, ``aic`` or ``s2n``.
        model: Weights from `train`, in place of the shipped ones.
        reject: How to cluster out mis-picks: ``dbscan``, ``kmeans``, ``gmm`` or ``none``.
        fill: Fill short gaps from the trend of their neighbours.
        triggers: Correct mistriggered shots by their reciprocal times.
        denoise: First take out of each receiver gather what is not coherent from shot to shot.
        scheduler: The address of a dask.distributed scheduler, whose workers then take the shots.
        reading: ``geometry`` and the other options of `Survey`.
    """
    check_method(reject)
    if output is not None:
        check_pick_suffix(output)
        output_folder(Path(output).parent)
    records = Survey(as_workers_see(survey, scheduler, denoise), **reading)
    if output is not None and not holds_everything(output):
        records.require_positions()
    manual = manual_picks(output, records)
    with executing(scheduler, output) as execution:
        records = cleaned(records) if denoise else records
        picks = picks_of(records, method, model, manual, reject, triggers, execution.of(denoise))
        picks = fill_gaps(picks) if fill else picks
        if output is not None:
            write_picks(picks, output)
    return picks


def picks_of(
    survey: Survey,
    method: str,
    model: PathLike | None,
    manual: pd.DataFrame,
    reject: str,
    triggers: bool,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """Checked picks. The U-Net looks again for its outliers, near their neighbours' trend."""
    picker = line_picker(method, model)
    execution = execution.of(method, *picking_inputs(survey, model))
    picks = checked(first_picks(survey, picker, execution), manual, reject)
    again = (picks["reason"] == OUTLIER).to_numpy()
    if method == "unet" and again.any():
        picks = picked_again(survey, picks, trend(picks), again, network(model), execution)
    return correct_triggers(picks) if triggers else picks


def first_picks(survey: Survey, picker: LinePicker, execution: Execution = LOCAL) -> pd.DataFrame:
    """The table of a picker's own picks and rejections."""
    time, sigma = np.full((2, len(survey.headers)), np.nan)
    reason = np.where(survey.headers["auxiliary"], "auxiliary trace", "").astype(object)
    for rows, found in picked_shots(
        survey, range(len(survey)), lambda _: picker, "Picking", execution
    ):
        time[rows], sigma[rows], reason[rows] = found.time, found.sigma, found.reason
    picks = survey.headers.assign(time_s=time.round(9), sigma_s=sigma.round(9), reason=reason)
    picks["status"] = np.where(reason == "", "picked", "rejected")
    upholes = [UPHOLE] if UPHOLE in picks and (picks[UPHOLE] > 0).any() else []
    return complete(picks)[COLUMNS + upholes]


def checked(picks: pd.DataFrame, manual: pd.DataFrame, method: str) -> pd.DataFrame:
    """The picks with the manual ones put in, and mis-picks rejected."""
    picks = picks.copy()
    rows = pd.MultiIndex.from_frame(picks[TRACE]).get_indexer(manual.index)
    for name in manual:
        picks.loc[rows, name] = manual[name].to_numpy()
    reject(picks, picks["time_s"].isna().to_numpy(), "no pick")
    picks = reject_outliers(picks, method)
    if not kept(picks).any():
        log.warning("No trace shows a first break")
    return picks


def manual_picks(path: PathLike | None, survey: Survey) -> pd.DataFrame:
    """The rows that someone has marked ``manual`` in a table that is about to be replaced."""
    columns = ["time_s", "sigma_s", "status", "reason"]
    old = complete(pd.DataFrame({"time_s": []}))
    if path is not None and holds_everything(path) and Path(path).is_file():
        try:
            old = read_picks(path) if Path(path).stat().st_size else old
        except InputError as error:
            raise InputError(f"{error}. It may hold manual picks, so mend or move it") from error
    manual = old[by_hand(old)].drop_duplicates(TRACE, keep="last").set_index(TRACE)
    lost = ~manual.index.isin(pd.MultiIndex.from_frame(survey.headers[TRACE]))
    if lost.any():
        raise InputError(
            f"{path}: it holds {lost.sum()} manual pick(s) of traces that are not in "
            f"{survey.path}, such as {manual.index[lost][0][0]}; write somewhere else"
        )
    if len(manual):
        log.info("Keeping the %d manual pick(s) in %s", len(manual), path)
    return manual[columns]
