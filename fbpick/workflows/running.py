"""`fbpick run`: from records to picks, a model, statics and a report."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, output_folder
from fbpick.io.firing import Firing
from fbpick.io.picks import write_picks
from fbpick.io.reading import reading_in
from fbpick.io.survey import Survey
from fbpick.notes import collected_warnings
from fbpick.qc.clustering import check_method, fill_gaps
from fbpick.qc.plausibility import require_seismic_velocities, warn_of_picks
from fbpick.qc.positions import without_doubtful_offsets
from fbpick.qc.reciprocity import correct_by_model, correct_triggers
from fbpick.table import TRIGGER
from fbpick.workflows import picking, shots
from fbpick.workflows.blending import deblend
from fbpick.workflows.crosstalk import without_drowned
from fbpick.workflows.denoising import cleaned
from fbpick.workflows.execution import as_workers_see, executing
from fbpick.workflows.forwarding import modelled
from fbpick.workflows.inputs import Inputs
from fbpick.workflows.inversion import Plan, result_of
from fbpick.workflows.repicking import second_look
from fbpick.workflows.results import Result, save
from tomography.methods import METHODS
from tomography.models.grid import GridModel


def run(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    picker: str = "unet",
    model: PathLike | None = None,
    reject: str = "dbscan",
    fill: bool = False,
    triggers: bool = True,
    denoise: bool = False,
    repick: bool = True,
    firing_times: Firing | None = None,
    method: str = "grid",
    start: PathLike | GridModel | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Pick, check, invert, pick again where the model disagrees, and invert again.

    Args:
        survey: A record file, or a folder of them.
        output: A folder for the results. Manual picks in its ``picks.csv`` are kept.
        picker: The ``method`` of `pick`. The next five arguments are as they are there.
        repick: Take the second look.
        firing_times: The records are blended; see `deblend`. The shots go to ``deblended.sgy``.
        method: As in `invert`, and so are ``start`` and ``scheduler``.
        options: Those of `Survey`, and the settings of `invert`.
    """
    reading = reading_in(options)
    plan, name = Plan.of(method, start, options), str(survey)
    check_method(reject)
    if method in ("stereo", "pef", "reflector"):
        raise InputError(f"run picks first breaks, and the method {method} needs reflections")
    table = None if output is None else Path(output) / "picks.csv"
    with (
        collected_warnings() as warnings,
        TemporaryDirectory() as scratch,
        executing(scheduler, table) as execution,
    ):
        line_picker = shots.line_picker(picker, model)
        if firing_times is not None:
            parted = output_folder(output or scratch) / "deblended.sgy"
            leak = deblend(survey, parted, firing_times=firing_times, **reading)
            survey, reading = parted, {}
        records = Survey(as_workers_see(survey, scheduler, denoise), **reading)
        records.require_positions()
        folder = None if output is None else output_folder(output)
        manual = picking.manual_picks(table, records)
        records = cleaned(records) if denoise else records
        on_shots = execution.of(picker, denoise, *shots.picking_inputs(records, model))
        picks = picking.first_picks(records, line_picker, on_shots)
        if firing_times is not None:
            picks = without_drowned(picks, records, firing_times, leak)
        picks = picking.checked(picks, manual, reject)
        # Cross-talk leaves too few true reciprocal pairs, so only the model judges those triggers.
        picks = correct_triggers(picks) if triggers and firing_times is None else picks
        if table is not None:
            # The picks are worth having even if the inversion fails.
            write_picks(picks, table)
        require_seismic_velocities(picks, name)
        warn_of_picks(picks, name)
        picks = without_doubtful_offsets(picks)

        grid = Plan("grid", METHODS["grid"].part_of(plan.settings), plan.start, plan.meanings)
        first = grid if repick else plan
        fit, before = first.fit(picks, name, execution=execution), picks
        if repick:
            with blamed_on(name):
                times = modelled(fit.model, picks)
            picks = correct_by_model(picks, times) if triggers else picks
            on_traces = times + np.asarray(picks.get(TRIGGER, 0.0))
            network = shots.network(model) if picker == "unet" else None
            picks = second_look(records, picks, on_traces, network, on_shots)
        picks = fill_gaps(picks) if fill else picks
        if first.method != method or not picks.equals(before):
            fit = plan.fit(picks, name, "Inverting again", execution)
        result = result_of(picks, name, plan, fit)

        result.summary["warnings"] = warnings
        result.summary["n_repicked"] = int((picks["status"] == "repicked").sum())
        result.summary["picking"] = {
            "picker": picker,
            "model": None if model is None else str(model),
            "reject": reject,
            "fill": fill,
            "triggers": triggers,
            "denoise": denoise,
            "repick": repick,
            "firing_times": str(firing_times) if isinstance(firing_times, str | Path) else None,
            **records.reading.as_text(),
        }
        if folder is not None and table is not None:
            result.summary["inputs"] = Inputs(survey, reading, model, start, options).stored(folder)
            write_picks(picks, table)
            save(result, folder, records)
    return result
