"""Running a picker over a survey's shots, here or on a cluster."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import (
    COLUMNS,
    CRS,
    FIRST_SAMPLE,
    MATCHED,
    PROBABILITY,
    SCATTER,
    SIMILARITY,
    SOURCE_DEPTH,
    TRACE_ID,
    TRIGGER,
    UNREADABLE,
    UPHOLE,
    WITNESSES,
    standardise,
)
from fbpick.io.records.record import EXCLUDED, SampleReaders
from fbpick.io.survey import Survey
from fbpick.picking.conventions import Convention
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.parallel import map_shots
from fbpick.picking.shot import (
    LinePicker,
    ShotPicks,
    pick_shot,
    reject_cut_off,
    with_matching,
)
from fbpick.picking.witnesses import air_wave_delay, loudness
from fbpick.runtime.execution import LOCAL, Execution
from fbpick.runtime.progress import progress

log = logging.getLogger(__name__)
_FINGERPRINT_TRACES = 5


@dataclass(frozen=True, eq=False)
class SurveyPicker:
    """A picker that is ready to run.

    Attributes
    ----------
    neural : NeuralPicker or None
        The network behind ``pick_line``. Only a network can pick again near a given time.
    key : str
        Identifies this picker in the keys of checkpoints.
    """

    pick_line: LinePicker
    neural: NeuralPicker | None
    key: str

    @property
    def cues(self) -> tuple[str, ...]:
        """What the network is told of the arrival to pick."""
        return () if self.neural is None else self.neural.cues

    def convention(self, mark: str | None) -> Convention:
        """That of a mark, or without one that of the labels which the weights learned from."""
        if mark is None and self.neural is not None:
            return Convention(periods=self.neural.card.lag)
        return Convention(mark or "onset")


def pick_shots(
    survey: Survey,
    shots: Sequence[int],
    picker: Callable[[np.ndarray], LinePicker],
    title: str,
    execution: Execution = LOCAL,
    witnesses: bool = False,
) -> ShotPicks:
    """Pick some shots, and return a pick for every row. ``picker`` makes the one for a shot's."""
    checkpoints, remaining, found = execution.checkpoints, [], ShotPicks(len(survey.headers))
    strict = survey.reading.strict or len(survey) == 1
    work = partial(_read_and_pick, survey.readers, picker, strict, witnesses)
    with progress(title, len(shots)) as step:
        for shot in shots:
            stored = None if checkpoints is None else checkpoints.load(str(shot))
            if stored is None:
                remaining.append(shot)
                continue
            for name, values in stored.items():
                getattr(found, name)[survey.rows(shot)] = values
            step("shots")
        headers = map(survey.shot, remaining)
        if execution.cluster is None:
            results = map_shots(work, headers, len(remaining))
        else:
            results = execution.cluster.map(work, headers)
        for shot, (picks, read_error) in zip(remaining, results, strict=True):
            if read_error:
                log.warning(f"Skipped {read_error}")
            elif checkpoints is not None:
                checkpoints.save(str(shot), vars(picks) | {"reason": picks.reason.astype(str)})
            for name, values in vars(picks).items():
                getattr(found, name)[survey.rows(shot)] = values
            step("shots")
    return found


def _read_and_pick(
    readers: SampleReaders,
    picker: Callable[[np.ndarray], LinePicker],
    strict: bool,
    witnesses: bool,
    headers: pd.DataFrame,
) -> tuple[ShotPicks, str]:
    """A shot's picks, and why it could not be read, if so."""
    try:
        gather = readers.gather(headers)
    except InputError as error:
        if strict:
            raise
        return ShotPicks(len(headers), UNREADABLE), str(error)
    picks = pick_shot(gather, picker(headers.index.to_numpy()))
    reject_cut_off(picks, gather, headers["first_sample_s"].to_numpy())
    if witnesses:
        picks.amplitude, picks.energy_time = loudness(gather)
        picks.air_time[:] = air_wave_delay(gather)
    return picks, ""


def pick_survey(survey: Survey, picker: LinePicker, execution: Execution = LOCAL) -> pd.DataFrame:
    """The table of a picker's picks and rejections, before any quality control."""
    pick_line, excluded = with_matching(picker), survey.headers["auxiliary"].to_numpy()
    found = pick_shots(survey, range(len(survey)), lambda _: pick_line, "Picking", execution, True)
    found.reason[excluded] = survey.headers[EXCLUDED][excluded].to_numpy(object)
    picks = survey.headers.assign(**found.columns())
    upholes = [name for name in (UPHOLE, SOURCE_DEPTH) if name in picks and (picks[name] > 0).any()]
    picks = standardise(picks).assign(**{TRIGGER: 0.0})
    picks = picks[
        [*COLUMNS, *upholes, TRIGGER, SCATTER, PROBABILITY, MATCHED, SIMILARITY, *WITNESSES]
    ]
    return picks.assign(**{CRS: survey.crs}) if survey.crs else picks


def shot_fingerprints(survey: Survey, shots: Iterable[int]) -> list[str]:
    """A hash of each of these gathers, from a few traces of its shot as they are stored.

    It does not depend on the names of files, or on how they are read.
    """
    headers, found = survey.headers, []
    rows_of = headers.groupby("shot").indices
    for index in shots:
        rows = rows_of[headers["shot"].iloc[survey.rows(index)[0]]]
        some = rows[np.unique(np.linspace(0, len(rows) - 1, _FINGERPRINT_TRACES).astype(int))]
        names: list[str] = []
        with suppress(InputError):  # Whatever needs the record reports it.
            names = survey.readers.identities(headers.iloc[some])
        found.append(sha256("".join(names).encode()).hexdigest()[:12] * any(names))
    return found


def identify_traces(survey: Survey, picks: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a survey's picks that says which traces they are of, for later edits."""
    names = np.full(len(picks), "", object)
    for index in range(len(survey)):
        with suppress(InputError):  # The picker has reported the record.
            names[survey.rows(index)] = survey.readers.identities(survey.shot(index))
    return picks.assign(**{FIRST_SAMPLE: survey.headers[FIRST_SAMPLE], TRACE_ID: names.astype(str)})
