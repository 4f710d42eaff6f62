"""`fbpick stack`: the common-midpoint stack."""

from typing import Any

from fbpick.config.read import Read
from fbpick.config.reflections import Prestack
from fbpick.core.types import PathLike
from fbpick.io.writing import claim
from fbpick.processing.stacking import write_stack
from fbpick.workflows.prestack import open_prestack
from fbpick.workflows.shared import command


@command(Prestack, Read)
def stack(records: PathLike, output: PathLike, **options: Any) -> None:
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
    claim(output)
    midpoints, given, moveout = open_prestack(records, options)
    midpoints.survey.refuse_as_output(output)
    write_stack(midpoints, moveout, given.shifts, output)
