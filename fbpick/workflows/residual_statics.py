"""`fbpick residual-statics`: the station shifts that sharpen the stack."""

from typing import Any

import pandas as pd

from fbpick.config.options import select
from fbpick.config.read import Read
from fbpick.config.reflections import Prestack, Search
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.records.segy import segy_file
from fbpick.io.text import write_table
from fbpick.io.writing import claim
from fbpick.processing import residual
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.statics import TraceStatics, write_statics
from fbpick.workflows.prestack import open_prestack
from fbpick.workflows.shared import command


@command(Prestack, Search, Read)
def residual_statics(
    records: PathLike,
    output: PathLike | None = None,
    *,
    copy: PathLike | None = None,
    apply: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Find the source and receiver statics that sharpen the stack.

    Without ``velocities``, the records must have had their moveout removed.

    Parameters
    ----------
    output : path, optional
        The CSV file to write.
    copy : path, optional
        Where to write a copy of a SEG-Y or SU file, whose headers hold the sum of the residual
        statics and any that were given.
    apply : bool
        Also shift the traces of the ``copy`` by the statics. By default, only its headers change.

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
    if apply and copy is None:
        raise InputError("statics are applied to a copy of the records, so give --copy too")
    claim(output, copy)
    file = copy and segy_file(require_file(records), "have header fields for statics")
    midpoints, given, moveout = open_prestack(records, options)
    solution = residual.residual_statics(midpoints, moveout, select(Search, options), given.shifts)
    solution.table.attrs["stack_power_gain"] = solution.power_after / solution.power_before
    if output is not None:
        write_table(solution.table, output)
    if file and copy:
        every, chosen = Midpoints(midpoints.survey), select(Prestack, options)
        total = TraceStatics.of(every, chosen.statics, chosen.header_statics)
        total = total.plus(TraceStatics.of(every, solution.table, False).ends)
        write_statics(file, every.survey.headers, copy, total.padded(every), apply, add=True)
    return solution.table
