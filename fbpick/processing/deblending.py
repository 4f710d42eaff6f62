"""Separating a survey of blended records into shots, a few receivers at a time."""

import logging

import numpy as np

from fbpick.core.table import SOURCE
from fbpick.core.types import Firing, PathLike
from fbpick.io.geometry.firing import read_firing
from fbpick.io.records.segy_writing import new_shots
from fbpick.io.text import refuse_rows
from fbpick.processing.blending import Blending, Envelope, GatherSorting, separate_sources
from fbpick.processing.coherence import CoherenceFilter, strongest_velocity
from fbpick.processing.midpoints import Midpoints, signed_offsets
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import map_with_progress
from tomography.geometry.frame import Frame
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)
# The number of samples from which a shot's velocity and power envelope are estimated.
_ESTIMATION_SAMPLES = 4_000_000
_RECEIVERS_PER_BLOCK = 13
# If a larger share of the records' power is unexplained, weak first breaks are lost.
_MAX_LEAK = 0.02
ITERATIONS = 20


def deblend_survey(
    records: Midpoints,
    firing_times: Firing,
    output: PathLike,
    iterations: int = ITERATIONS,
    frequency: float | None = None,
    min_velocity: float | None = None,
    balance: bool = False,
    duration: float | None = None,
) -> float:
    """Write a shot for each source, and return the share of the power that stays unexplained.

    With no iterations, ``balance`` scales each sample to the power that its own source should have.
    """
    (table, name), survey = read_firing(firing_times), records.survey.path
    records.survey.refuse_as_output(output)
    gathers, delays = group_indices(records.shots), table["delay_s"].to_numpy() / records.dt
    refuse_rows(name, table["record"] > len(gathers), f"{survey} has only {len(gathers)} records")
    late = table["delay_s"] > 0.9 * records.times[-1]
    refuse_rows(
        name, late, "the record ends before this source's waves arrive; is delay_s in seconds?"
    )
    if unnamed := len(gathers) - table["record"].nunique():
        log.warning(
            f"{name}: this table has no row for {unnamed} of the records, so they are left out"
        )
    heard = [gathers[record - 1] for record in table["record"]]
    source_index = np.repeat(np.arange(len(table)), [len(rows) for rows in heard])
    traces = np.concatenate(heard)
    ends = table[SOURCE].to_numpy()[source_index], records.receivers[traces]
    frame, count = Frame.around(*ends), len(records.times)
    x, (stations, station) = signed_offsets(frame, *ends), unique_rows(frame.to_local(ends[1]))
    receivers = group_indices(station)

    def read_receivers(rows: np.ndarray) -> tuple[np.ndarray, Blending]:
        distinct, record_index = np.unique(traces[rows], return_inverse=True)
        blending = Blending(record_index, delays[source_index[rows]], (count, count))
        return records.read(distinct), blending

    period = survey_period(records, frequency)
    stride = 1 + len(x) * count // _ESTIMATION_SAMPLES
    subset = [(*read_receivers(rows), x[rows]) for rows in receivers[::stride]]
    pseudo_deblended = (
        (blending.pseudo_deblend(samples), offsets) for samples, blending, offsets in subset
    )
    velocity = min_velocity or strongest_velocity(pseudo_deblended, records.times, period)
    coherence = CoherenceFilter(records.dt, period, velocity)
    if iterations and np.median([len(rows) for rows in receivers]) < 12:
        log.warning(f"{survey}: each receiver records too few sources to separate them well")
    log.info(f"Deblending waves of {1 / period:.0f} Hz and {velocity:.0f} m/s")

    envelope = Envelope.of(subset, records.times, coherence)
    del subset, pseudo_deblended

    def deblend_block(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        samples, blending = read_receivers(rows)
        if not iterations:
            gain = np.sqrt(blending.shares(envelope.at(x[rows], count))) if balance else 1
            return rows, gain * blending.pseudo_deblend(samples), 1.0
        sortings = [GatherSorting.by(station[rows], x[rows], coherence)]
        if frame.ndim == 2:
            along = stations[station[rows], 0] - stations[0, 0]
            offset_bins = np.floor(x[rows] / records.step + 0.499)
            offset_filter = CoherenceFilter(records.dt, period, 3 * velocity)
            sortings.append(GatherSorting.by(offset_bins, along, offset_filter))
        expected_power = envelope.at(x[rows], count)
        return rows, *separate_sources(samples, blending, sortings, expected_power, iterations)

    # On a line, neighbouring receivers share a block, so that it has common-offset gathers too.
    n_blocks = len(receivers) // _RECEIVERS_PER_BLOCK + 1 if frame.ndim == 2 else len(receivers)
    members = np.array_split(range(len(receivers)), n_blocks)
    blocks = [np.hstack([receivers[k] for k in block]) for block in members]

    n_kept = max(np.searchsorted(records.times, (duration or np.inf) + 1e-9), 2)
    leaks, layout = [], (source_index + 1, np.hstack(ends), records.times[:n_kept])
    with new_shots(output, "DEBLENDED SHOTS FROM FBPICK", *layout) as put:
        for rows, samples, leak in map_with_progress(deblend_block, blocks, "Deblending", "blocks"):
            put(rows, samples[:, :n_kept])
            leaks.append(leak)
    leak = float(np.median(leaks))
    if iterations and leak > _MAX_LEAK:
        log.warning(
            f"{survey}: {100 * leak:.0f}% of the power is not coherent from source to source, so "
            "weak first breaks are lost. fbpick run --firing-times rejects their picks"
        )
    return leak
