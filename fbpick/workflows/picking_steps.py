"""The steps from records to finished picks, for a whole survey or for one partition of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fbpick.core.table import TRIGGER, is_kept
from fbpick.io.manual import is_of_survey
from fbpick.io.survey import Survey, fingerprint
from fbpick.modelling.forward import predict_times
from fbpick.picking.conventions import Convention, follow_convention
from fbpick.picking.inputs import ZERO_PHASE
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.options import PickOptions
from fbpick.picking.repick import repick_rows
from fbpick.picking.survey import SurveyPicker, pick_survey
from fbpick.processing.blows import Stacks
from fbpick.qc.checks import Checked
from fbpick.qc.expectation import expected_times, worth_repicking
from fbpick.qc.gaps import fill_gaps
from fbpick.qc.repeats import mark_stacks, share_picks
from fbpick.qc.residuals import reject_misfit_shots, reject_misfits
from fbpick.qc.scatter import calibrate_scatter
from fbpick.qc.timing import correct_by_model, correct_triggers
from fbpick.runtime.execution import LOCAL, Execution
from fbpick.workflows.checking import check_raw_picks, stack_repeats, with_manual
from tomography.models.grid import GridModel


@dataclass(frozen=True, eq=False)
class Stacked:
    """Records, the survey to pick that stacks their repeated blows, and where that is picked."""

    records: Survey
    survey: Survey
    stacks: Stacks
    execution: Execution

    def shared(self, picks: pd.DataFrame) -> pd.DataFrame:
        """The picks, with every blow given those of its stack."""
        return share_picks(picks, self.stacks, self.records.headers)


@dataclass(frozen=True, eq=False)
class PickingSteps:
    """All that the steps need except the records.

    A step that is told that its survey is not whole leaves any delay of all the shots uncorrected.
    """

    options: PickOptions
    picker: SurveyPicker
    convention: Convention
    manual: pd.DataFrame | None = None
    in_water: bool = False

    @property
    def key(self) -> list[object]:
        """Values that change whenever the picks of the same records would."""
        manual = None if self.manual is None else self.manual.reset_index()
        return [self.options.as_text(), self.picker.key, self.convention, manual, self.in_water]

    def stack(self, records: Survey, execution: Execution = LOCAL) -> Stacked:
        """Stack repeated blows, if the options ask for it."""
        survey, stacks = stack_repeats(records, self.options.stack_blows)
        if execution.checkpoints is not None:
            known = self.picker.key, self.options.denoise, stacks.blows
            execution = execution.of(*known, *fingerprint(records))
        return Stacked(records, survey, stacks, execution)

    def pick(
        self, stacked: Stacked, screen: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    ) -> Checked:
        """Pick each shot, ``screen`` the raw picks, put in the manual ones, and check them all."""
        picks = pick_survey(stacked.survey, self.picker.pick_line, stacked.execution)
        picks, manual = picks if screen is None else screen(picks), self.manual
        manual = None if manual is None else manual[is_of_survey(manual, stacked.records)]
        picks = mark_stacks(with_manual(picks, manual), stacked.stacks)
        return check_raw_picks(stacked.records, picks, self.options, self.in_water)

    def correct_triggers(self, picks: pd.DataFrame, is_whole: bool = True) -> pd.DataFrame:
        """Correct the shots' time zero, if the options ask for it."""
        return correct_triggers(picks, is_whole) if self.options.triggers else picks

    def against_model(
        self, stacked: Stacked, picks: pd.DataFrame, model: GridModel
    ) -> pd.DataFrame:
        """Correct, reject and pick again by a first model's times."""
        if not is_kept(picks).any():
            return picks
        predicted, neural = predict_times(model, picks), self.picker.neural
        picks = correct_by_model(picks, predicted) if self.options.triggers else picks
        picks = reject_misfit_shots(picks, predicted) if self.options.set_aside else picks
        return repick_against_model(stacked.survey, picks, predicted, neural, stacked.execution)

    def finish(self, stacked: Stacked, picks: pd.DataFrame) -> pd.DataFrame:
        """Move checked onsets to the convention, calibrate their scatter, and perhaps fill gaps."""
        picker = self.picker
        picks = follow_convention(stacked.survey, picks, self.convention, ZERO_PHASE in picker.cues)
        # Other pickers, and weights from before short windows, give the sigma that they always did.
        current = picker.neural is not None and picker.neural.card.short_windows
        picks = calibrate_scatter(picks, raise_sigma=current)
        return fill_gaps(picks) if self.options.fill else picks

    def all_steps(
        self, records: Survey, execution: Execution = LOCAL, is_whole: bool = True
    ) -> Checked:
        """Finished picks, with no model. A network picks its outliers and its weak traces again."""
        stacked, neural = self.stack(records, execution), self.picker.neural
        checked = self.pick(stacked)
        picks = checked.picks
        if neural is not None and (again := worth_repicking(picks, neural)).any():
            expected = expected_times(picks, again)
            picks = repick_rows(stacked.survey, picks, expected, again, neural, stacked.execution)
        picks = self.finish(stacked, self.correct_triggers(picks, is_whole))
        return replace(checked, picks=stacked.shared(picks))

    def before_model(self, records: Survey, is_whole: bool) -> Checked:
        """Checked picks from which to make a first model."""
        checked = self.pick(self.stack(records))
        return replace(checked, picks=self.correct_triggers(checked.picks, is_whole))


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
