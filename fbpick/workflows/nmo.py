"""`fbpick nmo`: removing normal moveout."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from fbpick.core.keywords import public
from fbpick.core.types import PathLike, StaticsTables, Velocities
from fbpick.io.files import require_file
from fbpick.io.options import READ_OPTIONS, ReadKeywords
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.survey import Survey
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
from fbpick.processing.shifting import shift_traces
from fbpick.processing.statics import TraceStatics, static_fields
from fbpick.workflows.shared import SHARED_HELP


@public(READ_OPTIONS, shared=SHARED_HELP)
def nmo(
    records: PathLike,
    velocities: Velocities,
    output: PathLike,
    *,
    statics: StaticsTables = (),
    header_statics: bool = False,
    stretch: float = STRETCH,
    **options: Unpack[ReadKeywords],
) -> None:
    """Copy the seismic traces of a SEG-Y or SU file, with normal moveout removed.

    Any statics are applied first, and recorded in the copy's headers.

    Parameters
    ----------
    records : path
        One SEG-Y or SU file.
    output : path
        The file to write.

    Returns
    -------
    None

    Examples
    --------
    >>> fbpick.nmo("dense.sgy", "stacking.csv", "flat.sgy")
    """
    file = segy_file(require_file(records), "can be corrected for moveout")
    midpoints, moveout = Midpoints(Survey(records, **options)), read_moveout(velocities, stretch)
    given, kept = TraceStatics.of(midpoints, statics, header_statics), file.select(midpoints.rows)
    shifts = given.shifts

    def correct(traces: np.ndarray, stored: np.ndarray) -> np.ndarray:
        # The copy keeps the headers' gains, so its samples must stay at their stored size.
        samples = midpoints.read_stored(traces)
        if shifts is not None:
            samples = shift_traces(samples, shifts[traces] / midpoints.dt)
        return midpoints.padded(moveout.apply(midpoints, traces, samples), stored.shape[1])

    words = {} if shifts is None else static_fields(kept, given, apply=True)[0]
    write_edited_copy(kept, output, words, correct)
