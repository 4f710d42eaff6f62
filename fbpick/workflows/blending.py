"""`fbpick blend` and `fbpick deblend`. Both hold a few receivers' traces at a time."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.errors import InputError, require_positive
from fbpick.io.files import PathLike
from fbpick.io.firing import Firing, drawn_firing, read_firing
from fbpick.io.segy_writing import new_shots
from fbpick.io.survey import Survey
from fbpick.io.text import refuse_rows, write_table
from fbpick.processing.blending import Blending, Envelope, Sorting, separated
from fbpick.processing.coherence import Waves, signed_offsets, strongest_velocity
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.spectra import survey_period
from fbpick.progress import each
from fbpick.table import SOURCE
from tomography.arrays import members, unique_rows
from tomography.models.frame import Frame

log = logging.getLogger(__name__)
# How many samples the speed and the envelope of a shot are learned from.
_SAMPLES_SEEN = 4_000_000
_RECEIVERS_AT_ONCE = 13
# With more of the records' power unexplained, weak first breaks are lost.
_MOST_LEAK = 0.02


def blend(
    survey: PathLike,
    output: PathLike,
    *,
    firing_times: Firing | None = None,
    fold: int = 5,
    min_delay: float = 0.05,
    max_delay: float = 0.2,
    seed: int = 0,
    **reading: Any,
) -> pd.DataFrame:
    """Add shots together as if they had been fired together, to try a design. Returns the table.

    Args:
        output: A SEG-Y file.
        firing_times: See `deblend`. Without it, ``fold`` evenly spread shots make each record,
            delays are drawn in seconds, and the table is written beside the output as ``.csv``.
        reading: The options of `Survey`.
    """
    require_positive(fold=fold)
    shots = Midpoints(Survey(survey, **reading))
    shots.survey.refuse_as_output(output)
    gathers = members(shots.shots)
    sources = shots.sources[[own[0] for own in gathers]]
    if firing_times is None:
        if not (0 <= min_delay <= max_delay <= 60 and seed >= 0):
            raise InputError(
                "the delays must be in seconds and in order, and the seed not negative"
            )
        table, shot = (
            drawn_firing(sources, fold, (min_delay, max_delay), seed),
            np.arange(len(sources)),
        )
    else:
        table, name = read_firing(firing_times)
        apart, shot = KDTree(sources).query(table[SOURCE])
        refuse_rows(
            name, pd.Series(apart > 0.1 * shots.step, table.index), f"{survey} has no shot here"
        )
        refuse_rows(name, table["delay_s"] > 60, "delay_s must be in seconds")
        if table["record"].nunique() != table["record"].max():
            raise InputError(f"{name}: the records must be numbered from 1, with no gaps")
    fired = np.repeat(np.arange(len(table)), [len(gathers[own]) for own in shot])
    traces, delays = np.concatenate([gathers[own] for own in shot]), table["delay_s"].to_numpy()
    record = table["record"].to_numpy()[fired]
    keys, target = unique_rows(np.column_stack([record, shots.receivers[traces]]))
    if len(keys) * len(table) > 1.05 * len(traces) * record.max():
        log.warning(
            "%s: shots of one record have different spreads, so some cross-talk is missing", survey
        )
    first = fired[np.unique(target, return_index=True)[1]]
    leader = table.groupby("record")[SOURCE].transform("first").to_numpy()[first]
    count = len(shots.times)
    times = shots.times[0] + shots.dt * np.arange(count + np.ceil(delays.max() / shots.dt))

    def work(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        written, own = np.unique(target[rows], return_inverse=True)
        blending = Blending(own, delays[fired[rows]] / shots.dt, (count, len(times)))
        return written, blending.blend(shots.read(traces[rows]))

    layout = keys[:, 0].astype(int), np.hstack([leader, keys[:, 1:]]), times
    with new_shots(output, "BLENDED SHOTS FROM FBPICK", *layout) as put:
        for found in each(work, members(record - 1), "Blending", "records"):
            put(*found)
    if firing_times is None:
        write_table(table, Path(output).with_suffix(".csv"))
    return table


def deblend(
    survey: PathLike,
    output: PathLike,
    *,
    firing_times: Firing,
    iterations: int = 20,
    frequency: float | None = None,
    min_velocity: float | None = None,
    **reading: Any,
) -> float:
    """Part blended records into a shot for each source, in a SEG-Y file.

    Returns the share of the records' power that no coherent wave explains. About that much of the
    cross-talk is left.

    Args:
        firing_times: A table of ``record``, ``source_x``, ``source_y``, ``source_z`` and
            ``delay_s``. Records count from 1 in the survey's order, and a delay counts from the
            record's time zero. The shots come out in the order of the rows.
        iterations: With 0, the records are only pseudo-deblended.
        frequency: The dominant one, in Hz. By default it is measured.
        min_velocity: Of the slowest wave that matters. By default, the strongest wave's.
        reading: The options of `Survey`.
    """
    require_positive(iterations=iterations or None, min_velocity=min_velocity)
    (table, name), records = read_firing(firing_times), Midpoints(Survey(survey, **reading))
    records.survey.refuse_as_output(output)
    gathers, delays = members(records.shots), table["delay_s"].to_numpy() / records.dt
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
    receivers = members(owner)

    def heard(rows: np.ndarray) -> tuple[np.ndarray, Blending]:
        distinct, own = np.unique(traces[rows], return_inverse=True)
        return records.read(distinct), Blending(own, delays[fired[rows]], (count, count))

    period = survey_period(records, frequency)
    some = [(*heard(rows), x[rows]) for rows in receivers[:: 1 + len(x) * count // _SAMPLES_SEEN]]
    combed = [(blending.comb(own), offsets) for own, blending, offsets in some]
    waves = Waves(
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
        sortings = [Sorting.by(owner[rows], x[rows], waves)]
        if frame.ndim == 2:
            along = stations[owner[rows], 0] - stations[0, 0]
            gentle = replace(waves, velocity=3 * waves.velocity)
            sortings.append(Sorting.by(np.floor(x[rows] / records.step + 0.499), along, gentle))
        usual = envelope.at(x[rows], count)
        return rows, *separated(samples, blending, sortings, usual, iterations)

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
        for rows, samples, left in each(work, blocks, "Deblending", "blocks"):
            put(rows, samples)
            leaks.append(left)
    leak = float(np.median(leaks))
    if iterations and leak > _MOST_LEAK:
        log.warning(
            "%s: %.0f%% of the power is not coherent from source to source, so weak first breaks "
            "are lost. `run --firing-times` rejects their picks",
            survey,
            100 * leak,
        )
    return leak
