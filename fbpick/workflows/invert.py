"""`fbpick invert`: from picks to a model."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from fbpick.core.keywords import public, select
from fbpick.core.messages import collect_warnings
from fbpick.core.table import standardise
from fbpick.core.types import PathLike, Picks
from fbpick.io.files import output_folder
from fbpick.io.options import PICK_FILE_OPTIONS, PickFileOptions
from fbpick.io.placed_picks import load_placed_picks
from fbpick.io.summary import Inputs
from fbpick.modelling.inversion import Inversion
from fbpick.modelling.options import INVERSION_OPTIONS, method_option
from fbpick.modelling.result import Result, build_result
from fbpick.picking.options import PICK_OPTIONS, PickOptions
from fbpick.qc.checks import check_picks, is_first_breaks
from fbpick.qc.residuals import reject_misfit_shots
from fbpick.qc.timing import correct_given_triggers
from fbpick.qc.units import check_units
from fbpick.report.folder import save_result
from fbpick.runtime.execution import executing
from fbpick.workflows.checking import offer_picks
from fbpick.workflows.shared import SHARED_HELP, InvertKeywords
from tomography.methods.registry import DEFAULT_METHOD


@public(
    INVERSION_OPTIONS, PICK_FILE_OPTIONS, shared=[*SHARED_HELP, *PICK_OPTIONS, method_option(True)]
)
def invert(
    picks: Picks,
    output: PathLike | None = None,
    *,
    method: str = DEFAULT_METHOD,
    first_breaks: Picks | None = None,
    time_zero: float = 0.0,
    time_unit: str | None = None,
    set_aside: bool = PickOptions.set_aside,
    triggers: bool = PickOptions.triggers,
    scheduler: str | None = None,
    **options: Unpack[InvertKeywords],
) -> Result:
    """Invert picks for a velocity model, with its errors and its statics.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    picks : path or pandas.DataFrame
        A pick file. Every pick that is not rejected is used. In Python, it may be a pick table.
    output : path, optional
        The folder to write the model, the residuals, the statics, a summary and a report in.
    first_breaks : path or pandas.DataFrame, optional
        More picks to invert with the others, such as first breaks beside slopes.
    time_zero : float
        The moment of the shot on the picks' clock, in seconds.

    Returns
    -------
    Result
        The ``model``, ``picks``, ``residuals``, ``statics`` and ``summary``.

    Examples
    --------
    >>> result = fbpick.invert("picks.csv", method="gli", layers=2)
    >>> round(result.summary["layers"][0]["base_m"])
    7
    """
    model_file = None if output is None else Path(output) / "model.nc"
    with collect_warnings() as warnings, executing(scheduler, model_file) as execution:
        inversion = Inversion.from_keywords(method, options)
        reading = select(PickFileOptions, options)
        table, name, placing = load_placed_picks(picks, time_unit, reading)
        if first_breaks is not None:
            more = load_placed_picks(first_breaks, None, replace(reading, columns=None))[0]
            table = standardise(pd.concat([table, more]))
        if output is not None:
            output_folder(output)
        if time_zero:
            table["time_s"] -= time_zero
        inversion, refracted = inversion.prepare(table, name)
        findings = check_units(refracted)
        if is_first_breaks(table):
            checked = check_picks(table, set_aside, inversion.in_water)
            findings = (
                checked.findings if output is None else offer_picks(checked, table, Path(output))
            )
            table = checked.picks
            if triggers and inversion.settings.delays == "none":
                table = correct_given_triggers(table)
        fit = inversion.fit(table, name, execution=execution)
        if set_aside and is_first_breaks(table) and inversion.method.smooth_grid:
            used, predicted = inversion.uses(table), np.full(len(table), np.nan)
            predicted[used] = fit.predicted[: used.sum()]
            table = reject_misfit_shots(table, predicted)
            if (inversion.uses(table) != used).any():
                fit = inversion.fit(table, name, "Inverting again", execution)
        result, given = (
            build_result(table, name, inversion, fit, findings=placing + findings),
            inversion.inputs,
        )
        result.summary["settings"] |= {"time_zero": time_zero, "time_unit": time_unit}
        result.summary["checks"] = {"set_aside": set_aside, "triggers": triggers}
        if inversion.logs:
            result.summary["settings"] |= {
                "logs": list(map(str, inversion.logs)),
                "wells": given.wells,
            }
        result.summary["warnings"] = warnings
        if output is not None:
            inputs = replace(
                Inputs.of_result(Path(output)), start=given.start, settings=inversion.keywords
            )
            result.summary["inputs"] = inputs.stored(Path(output))
            save_result(result, output)
    return result
