"""`fbpick run`: from records to picks, a model, statics and a report."""

from __future__ import annotations

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Unpack

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, naming_input
from fbpick.core.keywords import changed_fields, public, select
from fbpick.core.messages import collect_warnings
from fbpick.core.table import TRIGGER
from fbpick.core.types import Network, PathLike, Picks
from fbpick.io.files import output_folder
from fbpick.io.geometry.firing import Firing
from fbpick.io.manual import read_manual_picks
from fbpick.io.options import READ_OPTIONS, ReadOptions
from fbpick.io.picks import write_picks
from fbpick.io.summary import Inputs
from fbpick.io.survey import Records, Survey, fingerprint, in_memory, open_survey
from fbpick.modelling.forward import predict_times
from fbpick.modelling.inversion import Inversion
from fbpick.modelling.options import INVERSION_OPTIONS, method_option
from fbpick.modelling.result import Result, build_result
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.options import PICK_OPTIONS, PickOptions
from fbpick.picking.repick import repick_rows
from fbpick.picking.survey import pick_survey
from fbpick.processing.deblending import deblend_survey
from fbpick.processing.denoising import denoise_survey
from fbpick.processing.land_deblending import LandSteps, deblend_land
from fbpick.processing.midpoints import Midpoints
from fbpick.qc.crosstalk import reject_crosstalk
from fbpick.qc.expectation import worth_repicking
from fbpick.qc.repeats import mark_stacks, share_picks
from fbpick.qc.residuals import reject_misfit_shots, reject_misfits
from fbpick.qc.timing import correct_by_model, correct_triggers
from fbpick.qc.units import require_seismic_velocities
from fbpick.report.folder import save_result
from fbpick.runtime.execution import LOCAL, Execution, executing
from fbpick.workflows.checking import check_raw_picks, offer_geometry, stack_repeats, with_manual
from fbpick.workflows.pick import finish_picks, for_workers, load_picker, with_convention
from fbpick.workflows.shared import SHARED_HELP, RunKeywords
from tomography.methods.registry import DEFAULT_METHOD

log = logging.getLogger(__name__)


@public(INVERSION_OPTIONS, READ_OPTIONS, shared=[*SHARED_HELP, *PICK_OPTIONS, method_option(False)])
def run(
    survey: Records,
    output: PathLike | None = None,
    *,
    picker: str = PickOptions.picker,
    model: PathLike | Network | None = PickOptions.model,
    device: str | None = PickOptions.device,
    reject: str = PickOptions.reject,
    fill: bool = PickOptions.fill,
    triggers: bool = PickOptions.triggers,
    denoise: bool = PickOptions.denoise,
    stack_blows: bool = PickOptions.stack_blows,
    set_aside: bool = PickOptions.set_aside,
    examples: Picks | None = PickOptions.examples,
    mark: str = PickOptions.mark,
    source: str = PickOptions.source,
    wave: str = PickOptions.wave,
    repick: bool = True,
    firing_times: Firing | None = None,
    land: bool = False,
    method: str = DEFAULT_METHOD,
    scheduler: str | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Turn records into picks, a velocity model, statics and a report.

    This picks, checks the picks, inverts, picks again where the model disagrees, and inverts again.
    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    survey : path, Survey or Gather
        A record file, or a folder of them. In Python, it may be a `Survey`, a `Gather`, a list of
        gathers, an array of samples, or an ObsPy stream.
    output : path, optional
        The folder to write the results in. Manual picks in its ``picks.csv`` are kept.
    repick : bool
        Check the picks against a first model, and pick again near its times.

    Returns
    -------
    Result
        The ``model``, ``picks``, ``residuals``, ``statics`` and ``summary``.

    Examples
    --------
    >>> result = fbpick.run("line-7/", "results", method="gli", layers=2)
    >>> round(result.summary["layers"][0]["base_m"])
    7
    """
    picking = PickOptions(
        picker,
        model,
        device,
        reject,
        fill,
        triggers,
        denoise,
        stack_blows,
        set_aside,
        examples,
        mark,
        source,
        wave,
    )
    inversion = Inversion.from_keywords(method, options)
    if inversion.method.needs_reflections:
        raise InputError(f"run picks first breaks, and the method {method} needs reflections")
    if land and firing_times is None:
        raise InputError("land says how to deblend, so it goes with firing_times")
    picks_file = None if output is None else Path(output) / "picks.csv"
    with (
        collect_warnings() as warnings,
        TemporaryDirectory() as scratch,
        executing(scheduler, picks_file) as execution,
    ):
        records = open_survey(survey, select(ReadOptions, options), wave)
        name, picking = str(records.path), picking.for_records(records.reading)
        survey_picker = load_picker(picking, scheduler is None)
        if firing_times is not None:
            deblended = output_folder(output or scratch) / "deblended.sgy"
            if land:
                deblend_land(Midpoints(records), firing_times, deblended, LandSteps())
            else:
                leak = deblend_survey(Midpoints(records), firing_times, deblended)
            records, blended = Survey(deblended), records
            records.crs, records.findings = blended.crs, blended.findings
        records = for_workers(records, scheduler, denoise)
        records.require_positions()
        folder = None if output is None else output_folder(output)
        manual = read_manual_picks(picks_file, records)
        records = denoise_survey(records) if denoise else records
        survey_picker, convention = with_convention(records, survey_picker, picking)
        if convention.is_late:
            log.warning(
                "These picks lie after the onset, and the model takes that lag for slower ground "
                "near the surface. Add --delays shots, or leave out --mark and --examples."
            )
        stacked, stacks = stack_repeats(records, stack_blows and firing_times is None)
        shot_execution = execution.of(
            survey_picker.key, denoise, stacks.blows, *fingerprint(records)
        )
        picks = pick_survey(stacked, survey_picker.pick_line, shot_execution)
        if firing_times is not None and not land:
            picks = reject_crosstalk(picks, records, firing_times, leak)
        checked = check_raw_picks(
            records, mark_stacks(with_manual(picks, manual), stacks), picking, inversion.in_water
        )
        picks, findings = checked.picks, checked.findings
        if folder is not None and not in_memory(records):
            findings = offer_geometry(checked, records, folder, "run")
        # Cross-talk leaves too few true reciprocal pairs, so only the model judges those triggers.
        picks = correct_triggers(picks) if triggers and firing_times is None else picks
        if picks_file is not None:
            # The picks are worth having even if the inversion fails.
            write_picks(share_picks(picks, stacks, records.headers), picks_file)
        require_seismic_velocities(picks, name)

        if repick:
            first_model = inversion.first_pass().fit(picks, name, execution=execution).model
            with naming_input(name):
                predicted = predict_times(first_model, picks)
            picks = correct_by_model(picks, predicted) if triggers else picks
            picks = reject_misfit_shots(picks, predicted) if set_aside else picks
            picks = repick_against_model(
                stacked, picks, predicted, survey_picker.neural, shot_execution
            )
        picks = finish_picks(stacked, picks, survey_picker, convention, fill)
        fit = inversion.fit(picks, name, "Inverting again" if repick else "Inverting", execution)
        picks = share_picks(picks, stacks, records.headers)
        result = build_result(picks, name, inversion, fit, findings=findings)

        result.summary["warnings"] = warnings
        result.summary["stacks"] = stacks.describe(records.headers)
        result.summary["n_repicked"] = int((picks["status"] == "repicked").sum())
        result.summary["picking"] = {
            **picking.as_text(),
            "repick": repick,
            "firing_times": str(firing_times) if isinstance(firing_times, str | Path) else None,
            "land": land,
            **records.reading.as_text(),
        }
        if folder is not None and picks_file is not None:
            path, reading = (
                None if in_memory(records) else records.path,
                changed_fields(records.reading),
            )
            inputs = Inputs(path, reading, model, inversion.inputs.start, inversion.keywords)
            result.summary["inputs"] = inputs.stored(folder)
            write_picks(picks, picks_file)
            save_result(result, folder, records)
    return result


def repick_against_model(
    survey: Survey,
    picks: pd.DataFrame,
    predicted: np.ndarray,
    picker: NeuralPicker | None,
    execution: Execution = LOCAL,
) -> pd.DataFrame:
    """Reject picks that are far from a model's times, and pick those and weak ones again."""
    trace_times = predicted + np.asarray(picks.get(TRIGGER, 0.0))
    picks = reject_misfits(picks, trace_times)
    if picker is None:
        return picks
    again = worth_repicking(picks, picker)
    return repick_rows(survey, picks, trace_times, again, picker, execution)
