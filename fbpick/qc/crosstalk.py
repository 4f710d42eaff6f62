"""Rejecting picks on deblended shots, where other sources may have hidden the first break."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.table import is_kept, reject
from fbpick.core.types import Firing
from fbpick.io.geometry.firing import read_firing
from fbpick.io.survey import Survey
from fbpick.processing.blending import Blending
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import map_with_progress
from tomography.utils.arrays import group_indices

log = logging.getLogger(__name__)
CROSSTALK = "under cross-talk"
# An arrival must be this many times as loud as what may be left of the other sources. At 1,
# cross-talk as loud as the arrival passes half the time. At 2, many good weak picks are lost.
_MARGIN = 1.25


def reject_crosstalk(
    picks: pd.DataFrame, shots: Survey, firing_times: Firing, leak: float
) -> pd.DataFrame:
    """A copy of the picks on the ``shots`` from `deblend`, which returned the ``leak``.

    The deblended shots sum to the blended record, so they give the amplitude of the other sources
    up to each pick.
    """
    table, period = read_firing(firing_times)[0], survey_period(Midpoints(shots), None)
    time, masked = picks["time_s"].to_numpy(), np.zeros(len(picks), bool)

    def work(fired: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gathers, rows = [shots[k] for k in fired], np.hstack([shots.rows(k) for k in fired])
        traces, times = np.vstack([gather.traces for gather in gathers]), gathers[0].times
        source, receiver = np.divmod(np.arange(len(rows)), len(gathers[0]))
        delays = table["delay_s"].to_numpy()[fired][source] / gathers[0].dt
        blending = Blending(receiver, delays, (len(times),) * 2)
        others = blending.pseudo_deblend(blending.blend(traces)) - traces
        lag = times - time[rows, None]
        crosstalk = np.abs(others * ((times > 0) & (lag < period / 2))).max(axis=1)
        arrival = np.abs(traces * ((lag > 0) & (lag < period))).max(axis=1)
        return rows, arrival < _MARGIN * np.sqrt(leak) * crosstalk

    records = group_indices(np.unique(table["record"], return_inverse=True)[1])
    for rows, is_masked in map_with_progress(work, records, "Measuring cross-talk", "records"):
        masked[rows] = is_masked
    picks, n_kept = picks.copy(), is_kept(picks).sum()
    reject(picks, masked, CROSSTALK)
    if (n_rejected := n_kept - is_kept(picks).sum()) > 0.25 * n_kept:
        log.warning(f"{shots.path}: cross-talk hides {n_rejected} of {n_kept} first breaks")
    return picks
