"""Separating a survey of blended records into shots, a few receivers at a time."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from fbpick.core.table import SOURCE
from fbpick.core.types import PathLike
from fbpick.io.geometry.firing import Firing, read_firing
from fbpick.io.records.segy_writing import new_shots
from fbpick.io.text import refuse_rows
from fbpick.processing.blending import Blending, Envelope, GatherSorting, separate_sources
from fbpick.processing.coherence import CoherenceFilter, signed_offsets, strongest_velocity
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import map_with_progress
from tomography.geometry.frame import Frame
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)
# How many samples the speed and the envelope of a shot are learned from.
_SAMPLES_SEEN = 4_000_000
_RECEIVERS_AT_ONCE = 13
# With more of the records' power unexplained, weak first breaks are lost.
_MAX_LEAK = 0.02
ITERATIONS = 20


def deblend_survey(
    records: Midpoints,
    firing_times: Firing,
    output: PathLike,
    iterations: int = ITERATIONS,
    frequency: float | None = None,
    min_velocity: float | None = None,
) -> float:
    """Write a shot for each source, and return the share of the power that stays unexplained."""
    (table, name), survey = read_firing(firing_times), records.survey.path
    records.survey.refuse_as_output(output)
    gathers, delays = group_indices(records.shots), table["delay_s"].to_numpy() / records.dt
    refuse_rows(name, table["record"] > len(gathers), f"{survey} has only {len(gathers)} records")
    late = table["delay_s"] > 0.9 * records.times[-1]
    refuse_rows(name, late, "the record ends before this source is heard; is delay_s in seconds?")
    if unnamed := len(gathers) - table["record"].nunique():
        log.warning("%s: it does not name %d of the records, which are left out", name, unnamed)
    fired = np.repeat(np.arange(len(table)), [len(gathers[own - 1]) for own in table["record"]])
    traces = np.concatenate([gathers[own - 1] for own in table["record"]])
    ends = table[SOURCE].to_numpy()[fired], records.receivers[traces]
    frame, count = Frame.around(*ends), len(records.times)
    x, (stations, owner) = signed_offsets(frame, *ends), unique_rows(frame.to_local(ends[1]))
    receivers = group_indices(owner)

    def heard(rows: np.ndarray) -> tuple[np.ndarray, Blending]:
        distinct, own = np.unique(traces[rows], return_inverse=True)
        return records.read(distinct), Blending(own, delays[fired[rows]], (count, count))

    period = survey_period(records, frequency)
    some = [(*heard(rows), x[rows]) for rows in receivers[:: 1 + len(x) * count // _SAMPLES_SEEN]]
    combed = [(blending.comb(own), offsets) for own, blending, offsets in some]
    waves = CoherenceFilter(
        records.dt, period, min_velocity or strongest_velocity(combed, records.times, period)
    )
    if iterations and np.median([len(own) for own in receivers]) < 12:
        log.warning("%s: each receiver hears too few sources for them to be parted well", survey)
    log.info("Parting waves of %.0f Hz and %.0f m/s", 1 / period, waves.velocity)

    envelope = Envelope.of(some, records.times, waves)
    del some, combed

    def work(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        samples, blending = heard(rows)
        if not iterations:
            return rows, blending.comb(samples), 1.0
        sortings = [GatherSorting.by(owner[rows], x[rows], waves)]
        if frame.ndim == 2:
            along = stations[owner[rows], 0] - stations[0, 0]
            gentle = replace(waves, velocity=3 * waves.velocity)
            sortings.append(
                GatherSorting.by(np.floor(x[rows] / records.step + 0.499), along, gentle)
            )
        usual = envelope.at(x[rows], count)
        return rows, *separate_sources(samples, blending, sortings, usual, iterations)

    # On a line, neighbouring receivers go together, so that there are gathers of one offset too.
    together = len(receivers) // _RECEIVERS_AT_ONCE + 1 if frame.ndim == 2 else len(receivers)
    blocks = [
        np.hstack([receivers[k] for k in own])
        for own in np.array_split(range(len(receivers)), together)
    ]

    leaks = []
    with new_shots(
        output, "DEBLENDED SHOTS FROM FBPICK", fired + 1, np.hstack(ends), records.times
    ) as put:
        for rows, samples, left in map_with_progress(work, blocks, "Deblending", "blocks"):
            put(rows, samples)
            leaks.append(left)
    leak = float(np.median(leaks))
    if iterations and leak > _MAX_LEAK:
        log.warning(
            "%s: %.0f%% of the power is not coherent from source to source, so weak first breaks "
            "are lost. `run --firing-times` rejects their picks",
            survey,
            100 * leak,
        )
    return leak
