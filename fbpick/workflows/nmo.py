"""`fbpick nmo`: removing normal moveout."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from fbpick.core.keywords import public
from fbpick.core.types import PathLike, Velocities
from fbpick.io.files import require_file
from fbpick.io.options import READ_OPTIONS, ReadKeywords
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.survey import Survey
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
from fbpick.workflows.shared import SHARED_HELP


@public(READ_OPTIONS, shared=SHARED_HELP)
def nmo(
    records: PathLike,
    velocities: Velocities,
    output: PathLike,
    *,
    stretch: float = STRETCH,
    **options: Unpack[ReadKeywords],
) -> None:
    """Copy the seismic traces of a SEG-Y or SU file, with normal moveout removed.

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

    def correct(traces: np.ndarray, stored: np.ndarray) -> np.ndarray:
        # The copy keeps the headers' gains, so its samples must stay at their stored size.
        samples = np.zeros((len(traces), len(midpoints.times)), np.float32)
        samples[:, : stored.shape[1]] = np.nan_to_num(stored, posinf=0, neginf=0)
        return moveout.apply(midpoints, traces, samples)

    write_edited_copy(file.select(midpoints.rows), output, {}, correct)
