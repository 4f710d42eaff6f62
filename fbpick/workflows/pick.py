"""`fbpick pick`: from records to a checked pick table."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.keywords import public
from fbpick.core.types import Network, PathLike, Picks
from fbpick.io.files import output_folder
from fbpick.io.manual import read_manual_picks
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.picks import check_pick_suffix, is_lossless, write_picks
from fbpick.io.survey import Records, Survey, fingerprint, open_survey, with_absolute_paths
from fbpick.picking.conventions import Convention, follow_convention
from fbpick.picking.examples import learn_convention
from fbpick.picking.inputs import ZERO_PHASE
from fbpick.picking.options import PICK_OPTIONS, PickOptions
from fbpick.picking.repick import repick_rows
from fbpick.picking.shot import CLASSICAL, network_picker
from fbpick.picking.survey import SurveyPicker, pick_survey
from fbpick.processing.denoising import denoise_survey
from fbpick.qc.checks import Checked, check_corrections
from fbpick.qc.expectation import expected_times, worth_repicking
from fbpick.qc.gaps import fill_gaps
from fbpick.qc.repeats import mark_stacks, share_picks
from fbpick.qc.scatter import calibrate_scatter
from fbpick.qc.timing import correct_triggers
from fbpick.qc.verdict import announce
from fbpick.runtime.execution import LOCAL, Execution, executing
from fbpick.workflows.checking import check_raw_picks, offer_geometry, stack_repeats, with_manual
from fbpick.workflows.shared import SHARED_HELP

# In `pick` and `evaluate`, the option that chooses the picker is called ``method``.
PICKER_AS_METHOD = replace(PICK_OPTIONS[0], name="method")


@public(READ_OPTIONS, shared=[*SHARED_HELP, *PICK_OPTIONS, PICKER_AS_METHOD])
def pick(
    survey: Records,
    output: PathLike | None = None,
    *,
    method: str = PickOptions.picker,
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
    scheduler: str | None = None,
    **options: Unpack[ReadKeywords],
) -> pd.DataFrame:
    """Pick the first breaks, and check them against one another.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    survey : path, Survey or Gather
        A record file, or a folder of them. In Python, it may be a `Survey`, a `Gather`, a list of
        gathers, an array of samples, or an ObsPy stream.
    output : path, optional
        The ``.csv``, ``.parquet`` or ``.sgt`` file to write. Manual picks already in it are kept.

    Returns
    -------
    pandas.DataFrame
        A row for every trace, with ``time_s``, ``sigma_s``, ``status`` and ``reason``.

    Examples
    --------
    >>> picks = fbpick.pick("line-7/")
    >>> len(picks), picks["status"][0]
    (161, 'picked')
    >>> network = fbpick.nn.UNet.from_pretrained()
    >>> len(fbpick.pick(fbpick.Survey("line-7/")[0], model=network, device="cpu"))
    23
    """
    picking = PickOptions(
        method,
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
    if output is not None:
        check_pick_suffix(output)
        output_folder(Path(output).parent)
    records = for_workers(open_survey(survey, ReadOptions(**options), wave), scheduler, denoise)
    if output is not None and not is_lossless(output):
        records.require_positions()
    picking = picking.for_records(records.reading)
    manual, picker = read_manual_picks(output, records), load_picker(picking, scheduler is None)
    with executing(scheduler, output) as execution:
        records = denoise_survey(records) if denoise else records
        checked = pick_and_check(records, picking, picker, manual, execution)
        findings = checked.findings
        if output is not None:
            write_picks(checked.picks, output)
            findings = offer_geometry(checked, records, Path(output).parent, "pick")
    announce(findings + check_corrections(checked.picks), str(records.path), in_summary=False)
    return checked.picks


def for_workers(survey: Survey, scheduler: str | None, denoise: bool = False) -> Survey:
    """Return the survey as a scheduler's workers can read it, if there is one."""
    if scheduler is not None and denoise:
        raise InputError("denoising runs on one machine, so it does not go with a scheduler")
    return survey if scheduler is None else with_absolute_paths(survey)


def load_picker(options: PickOptions, runs_here: bool = True) -> SurveyPicker:
    """Return the picker that the options ask for. This is where torch is first imported."""
    from torch.nn import Module

    from fbpick.nn.devices import resolve_device
    from fbpick.nn.inference import neural_picker, weights_digest
    from fbpick.nn.weights import load_weights

    if options.device is not None and runs_here:
        resolve_device(options.device)
    if options.picker in CLASSICAL:
        return SurveyPicker(CLASSICAL[options.picker], None, options.picker)
    model = options.model
    network = (
        load_weights(model) if model is None or isinstance(model, str | os.PathLike) else model
    )
    if not isinstance(network, Module):
        raise TypeError(f"model must be a path or a torch.nn.Module, not {type(model).__name__}")
    neural = neural_picker(network, options.device, options.cues)
    if unknown := set(options.cues) - set(neural.card.cues):
        raise InputError(
            f"{options.as_text()['model']}: these weights were not trained to be told of a "
            f"{min(unknown)} arrival. Leave out --source and --wave, or use the shipped weights"
        )
    key = " ".join([weights_digest(network), *options.cues])
    return SurveyPicker(network_picker(neural), neural, key)


def with_convention(
    survey: Survey, picker: SurveyPicker, options: PickOptions
) -> tuple[SurveyPicker, Convention]:
    """Return the picker and the convention that the options, or their examples, ask for."""
    if options.examples is None:
        return picker, Convention(options.mark)
    return learn_convention(survey, picker, options.examples)


def finish_picks(
    survey: Survey, picks: pd.DataFrame, picker: SurveyPicker, convention: Convention, fill: bool
) -> pd.DataFrame:
    """Move checked onsets to the convention, calibrate their scatter, and perhaps fill gaps."""
    picks = follow_convention(survey, picks, convention, ZERO_PHASE in picker.cues)
    # Other pickers, and weights from before short windows, give the sigma that they always gave.
    current = picker.neural is not None and picker.neural.card.short_windows
    picks = calibrate_scatter(picks, raise_sigma=current)
    return fill_gaps(picks) if fill else picks


def pick_and_check(
    survey: Survey,
    options: PickOptions,
    picker: SurveyPicker,
    manual: pd.DataFrame | None = None,
    execution: Execution = LOCAL,
) -> Checked:
    """Return checked picks. A network picks its outliers and its weak traces again."""
    picker, convention = with_convention(survey, picker, options)
    stacked, stacks = stack_repeats(survey, options.stack_blows)
    execution = execution.of(picker.key, options.denoise, stacks.blows, *fingerprint(survey))
    picks = with_manual(pick_survey(stacked, picker.pick_line, execution), manual)
    checked = check_raw_picks(survey, mark_stacks(picks, stacks), options)
    picks = checked.picks
    if picker.neural is not None and (again := worth_repicking(picks, picker.neural)).any():
        expected = expected_times(picks, again)
        picks = repick_rows(stacked, picks, expected, again, picker.neural, execution)
    picks = correct_triggers(picks) if options.triggers else picks
    picks = finish_picks(stacked, picks, picker, convention, options.fill)
    return replace(checked, picks=share_picks(picks, stacks, survey.headers))
