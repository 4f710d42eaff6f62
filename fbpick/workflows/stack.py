"""`fbpick stack`: the common-midpoint stack."""

from __future__ import annotations

from typing import Unpack

from fbpick.core.keywords import public
from fbpick.core.types import PathLike, StaticsTables, Velocities
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.records.segy_editing import refuse_overwriting
from fbpick.io.survey import open_survey
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
from fbpick.processing.stacking import write_stack
from fbpick.processing.statics import TraceStatics
from fbpick.workflows.shared import SHARED_HELP


@public(READ_OPTIONS, shared=SHARED_HELP)
def stack(
    records: PathLike,
    output: PathLike,
    *,
    velocities: Velocities | None = None,
    statics: StaticsTables = (),
    header_statics: bool = False,
    min_offset: float | None = None,
    max_offset: float | None = None,
    bin_size: float | None = None,
    stretch: float = STRETCH,
    **options: Unpack[ReadKeywords],
) -> None:
    """Stack the traces of each midpoint. Without ``velocities``, no moveout is removed.

    Parameters
    ----------
    output : path
        The SEG-Y file to write, with a trace for each midpoint.

    Returns
    -------
    None

    Examples
    --------
    >>> fbpick.stack("dense.sgy", "stack.sgy", velocities="stacking.csv")
    """
    refuse_overwriting(records, output)
    survey = open_survey(records, ReadOptions(**options))
    midpoints = Midpoints(survey, bin_size, (min_offset, max_offset))
    moveout = None if velocities is None else read_moveout(velocities, stretch)
    write_stack(
        midpoints, moveout, TraceStatics.of(midpoints, statics, header_statics).shifts, output
    )
