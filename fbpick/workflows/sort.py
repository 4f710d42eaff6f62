"""`fbpick sort`: traces in order of midpoint."""

from typing import Any

import numpy as np

from fbpick.config.options import options_of
from fbpick.config.read import Read
from fbpick.config.reflections import Prestack
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT
from fbpick.io.files import require_file
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.survey import Survey
from fbpick.io.writing import claim
from fbpick.processing.midpoints import Midpoints
from fbpick.workflows.shared import command
from tomography.utils.units import Metres

_CMP, _OFFSET = (21, "i4"), (37, "i4")
_SORTED_BY_MIDPOINT = {(3229, "i2"): 2}


@command(Read, shared=options_of(Prestack))
def sort(
    records: PathLike, output: PathLike, *, bin_size: Metres | None = None, **options: Any
) -> None:
    """Copy the seismic traces of a SEG-Y or SU file in order of midpoint, and then of offset.

    The number of the midpoint bin is written to byte 21 of each trace header. The offset is written
    to byte 37, in the file's unit of length, and keeps its sign.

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
    >>> fbpick.sort("dense.sgy", "sorted.sgy")
    """
    claim(output)
    file = segy_file(require_file(records), "can be sorted")
    midpoints = Midpoints(Survey(records, **options), bin_size)
    order, kept = midpoints.order, file.select(midpoints.rows[midpoints.order])
    in_feet = file.binary(3255, "i2") == 2 or options.get("units") == "ft"
    signs = np.where(kept.fields({"offset": _OFFSET})["offset"] < 0, -1, 1)
    offsets = signs * midpoints.offsets[order] / (FOOT if in_feet else 1.0)
    words = {_CMP: midpoints.cmp[order] + 1, _OFFSET: offsets}

    def filtered(traces: np.ndarray, stored: np.ndarray) -> np.ndarray:
        if not midpoints.survey.reading.has_filters:
            return stored
        return midpoints.padded(midpoints.read_stored(order[traces]), stored.shape[1])

    write_edited_copy(kept, output, words, filtered, _SORTED_BY_MIDPOINT)
