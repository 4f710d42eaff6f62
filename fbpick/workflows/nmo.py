"""`fbpick nmo`: removing normal moveout."""

from typing import Any

import numpy as np

from fbpick.config.options import options_of, select
from fbpick.config.read import Read
from fbpick.config.reflections import Prestack
from fbpick.core.types import PathLike, Velocities
from fbpick.io.files import require_file
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.survey import Survey
from fbpick.io.writing import claim
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import read_moveout
from fbpick.processing.shifting import shift_traces
from fbpick.processing.statics import TraceStatics, static_fields
from fbpick.workflows.shared import command


@command(options_of(Prestack, "velocities", "statics", "header_statics", "stretch"), Read)
def nmo(records: PathLike, velocities: Velocities, output: PathLike, **options: Any) -> None:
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
    claim(output)
    file = segy_file(require_file(records), "can be corrected for moveout")
    chosen = select(Prestack, options)
    midpoints = Midpoints(Survey(records, **vars(select(Read, options))))
    moveout = read_moveout(velocities, chosen.stretch)
    given = TraceStatics.of(midpoints, chosen.statics, chosen.header_statics)
    kept, shifts = file.select(midpoints.rows), given.shifts

    def correct(traces: np.ndarray, stored: np.ndarray) -> np.ndarray:
        # The copy keeps the headers' gains, so its samples must stay at their stored size.
        samples = midpoints.read_stored(traces)
        if shifts is not None:
            samples = shift_traces(samples, shifts[traces] / midpoints.dt)
        return midpoints.padded(moveout.apply(midpoints, traces, samples), stored.shape[1])

    words = {} if shifts is None else static_fields(kept, given, apply=True)[0]
    write_edited_copy(kept, output, words, correct)
