"""`fbpick sort`: traces in order of midpoint."""

from __future__ import annotations

from typing import Unpack

from fbpick.core.keywords import public
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.options import READ_OPTIONS, ReadKeywords
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.survey import Survey
from fbpick.processing.midpoints import Midpoints
from fbpick.workflows.shared import SHARED_HELP

_CMP, _OFFSET = (21, "i4"), (37, "i4")


@public(READ_OPTIONS, shared=SHARED_HELP)
def sort(
    records: PathLike,
    output: PathLike,
    *,
    bin_size: float | None = None,
    **options: Unpack[ReadKeywords],
) -> None:
    """Copy the seismic traces of a SEG-Y or SU file in order of midpoint, and then of offset.

    The bin's number goes to byte 21 of each header, and the offset in metres to byte 37.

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
    file = segy_file(require_file(records), "can be sorted")
    midpoints = Midpoints(Survey(records, **options), bin_size)
    order = midpoints.order
    words = {_CMP: midpoints.cmp[order] + 1, _OFFSET: midpoints.offsets[order]}
    write_edited_copy(file.select(midpoints.rows[order]), output, words, lambda _, samples: samples)
