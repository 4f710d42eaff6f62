"""Fitting a model to the picks of all the partitions.

With several, this process holds only an outline of the survey, with a pick for each station, and a
sample of whole shots. The outline gives the frame, the ground and the mesh, and the sample the
start and the smoothing. The model is then fitted to every pick, where the partitions are.
"""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, naming_input
from fbpick.core.table import RECEIVER, SOURCE, UPHOLE, endpoints, pick_errors, traveltimes
from fbpick.modelling.inversion import Inversion
from fbpick.modelling.result import Modelled
from fbpick.pipeline.job import Job
from fbpick.pipeline.partitions import Part, Partitions
from fbpick.runtime.checkpoints import digest_of
from tomography.geometry import data as timed
from tomography.geometry.acquisition import Acquisition
from tomography.inversion.engine import shots_for_weight_search
from tomography.inversion.fit import Fit
from tomography.inversion.problem import ModelledPart
from tomography.utils.arrays import unique_rows

log = logging.getLogger(__name__)


def fit_partitions(job: Job, inversion: Inversion, title: str) -> Fit:
    """Invert the picks that are not rejected. If the method cannot stream them, all are read."""
    parts, options = job.parts, inversion.options
    if len(parts) == 1:
        return inversion.fit(parts[0].picks, job.name, title, job.execution)
    uses = Inversion(inversion.method, inversion.settings, replace(options, start=None)).uses

    def outline_of(part: Part) -> tuple[pd.DataFrame, int, str]:
        used = part.picks[uses(part.picks)]
        return _with_each_station(used), len(used), digest_of(used)

    outlines, counts, digests = zip(*job.map(outline_of), strict=True)
    outline = _with_each_station(pd.concat(outlines, ignore_index=True))
    if outline.empty:
        raise InputError(
            f"{job.name}: no pick is left to invert; all are rejected, or outside --min-offset and "
            "--max-offset"
        )
    with naming_input(job.name):
        survey = inversion.data_of(outline).acquisition
        shots = unique_rows(endpoints(outline)[0])[0]
        chosen = pd.DataFrame(shots[shots_for_weight_search(len(shots), sum(counts))], None, SOURCE)
        rows = job.map(lambda part: part.picks[uses(part.picks)].merge(chosen, on=SOURCE))
        job.sample = sample = pd.concat(rows, ignore_index=True)
        data = inversion.data_of(sample, survey.part(*endpoints(sample), sum(counts)))
    if why := _why_all_at_once(inversion, data.acquisition):
        log.info(f"All {sum(counts)} picks are read into memory, since {why}.")
        whole = pd.concat(parts.picks(), ignore_index=True)
        return inversion.fit(whole, job.name, title, job.execution)
    sigma, numbers = np.median(data.sigma), job.execution.partitions(range(len(parts)), job.scratch)
    kept = numbers.keep(lambda n: _times(n, (rows := parts[n].picks)[uses(rows)], survey, sigma))
    data = replace(data, partitions=kept)
    return inversion.fit_data(data, sample, job.name, title, job.execution.of(digests))


def take_fit(job: Job, fit: Fit) -> None:
    """Make a fit the job's, and give each partition its modelled times."""
    old, scale, uses = job.parts, fit.sigma_scale, job.inversion.uses
    new = Partitions(old.scratch, len(old))

    def attach(rows: ModelledPart) -> None:
        times = Modelled(rows.times, rows.delays + 0 * rows.times, scale * rows.part.sigma)
        new[rows.part.number] = replace(old[rows.part.number], times=times)

    if fit.partitions is not None:
        list(fit.partitions.map(attach))
    else:
        stop = 0
        for number, part in enumerate(old):
            start, stop = stop, stop + uses(part.picks).sum()
            new[number] = replace(part, times=Modelled.of(fit, slice(start, stop)))
    job.parts, job.fit = new, replace(fit, partitions=None)


def _why_all_at_once(inversion: Inversion, acquisition: Acquisition) -> str:
    if not inversion.method.takes_partitions(acquisition):
        return f"the method {inversion.method.name} needs them together for this survey"
    if inversion.boreholes is not None or inversion.logs:
        return "boreholes and logs need them together"
    if inversion.settings.solver != "gauss-newton":
        return f"the solver {inversion.settings.solver} needs them together"
    return ""


def _with_each_station(table: pd.DataFrame) -> pd.DataFrame:
    return table[~(table.duplicated(SOURCE) & table.duplicated(RECEIVER))]


def _times(number: int, used: pd.DataFrame, survey: Acquisition, sigma: float) -> timed.Part:
    """A partition's times. Those with no error get the usual ``sigma``."""
    if used.empty:
        nowhere = np.zeros((0, survey.frame.ndim))
        return timed.Part(number, nowhere, nowhere, np.zeros(0), np.zeros(0))
    errors, acquisition = pick_errors(used)[0], survey.part(*endpoints(used), 0)
    errors = np.where(errors > 0, errors, sigma)
    data = timed.TraveltimeData(acquisition, traveltimes(used), errors, True)
    data = data.with_upholes(used[UPHOLE].to_numpy(float)) if UPHOLE in used else data
    ends = data.acquisition.sources, data.acquisition.receivers
    return timed.Part(number, *ends, data.observed, data.sigma)
