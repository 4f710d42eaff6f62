"""`fbpick residual-statics`: the station shifts that sharpen the stack."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from fbpick.core.keywords import public
from fbpick.core.types import PathLike, Velocities
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.records.segy_editing import refuse_overwriting
from fbpick.io.survey import open_survey
from fbpick.io.text import write_table
from fbpick.processing import residual
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
from fbpick.workflows.shared import SHARED_HELP


@public(READ_OPTIONS, shared=SHARED_HELP)
def residual_statics(
    records: PathLike,
    output: PathLike | None = None,
    *,
    velocities: Velocities | None = None,
    max_shift: float = residual.MAX_SHIFT,
    bin_size: float | None = None,
    stretch: float = STRETCH,
    **options: Unpack[ReadKeywords],
) -> pd.DataFrame:
    """Find the source and receiver statics that sharpen the stack.

    Without ``velocities``, the records must have had their moveout removed.

    Parameters
    ----------
    output : path, optional
        The CSV file to write.

    Returns
    -------
    pandas.DataFrame
        A row for each station, with its ``static_s``. The table's ``attrs["stack_power_gain"]``
        says by what factor the stack's power grew.

    Examples
    --------
    >>> table = fbpick.residual_statics("dense.sgy", velocities="stacking.csv")
    >>> bool(table["static_s"].abs().max() < 0.002)
    True
    """
    if output is not None:
        refuse_overwriting(records, output)
    midpoints = Midpoints(open_survey(records, ReadOptions(**options)), bin_size)
    moveout = None if velocities is None else read_moveout(velocities, stretch)
    solution = residual.residual_statics(midpoints, moveout, max_shift)
    solution.table.attrs["stack_power_gain"] = solution.power_after / solution.power_before
    if output is not None:
        write_table(solution.table, output)
    return solution.table
