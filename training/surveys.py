"""Labelled surveys as a source of training lines, read a shot at a time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike, Picks
from fbpick.io.labels import read_labels
from fbpick.io.survey import Survey, open_survey
from fbpick.picking.lines import receiver_lines
from fbpick.picking.scales import dominant_period, normalise_gather
from training.lines import LabelledLine, crop

_CACHED_SHOTS = 64
_PERIODS_KEPT = 60


@dataclass(eq=False)
class LabelledSurvey:
    """Some shots of a survey, with a label or NaN for every trace of it."""

    survey: Survey
    labels: np.ndarray
    shots: list[int]
    cues: tuple[str, ...] = ()
    _cache: dict[int, list[LabelledLine]] = field(default_factory=dict)

    @classmethod
    def whole(
        cls, survey: Survey, labels: np.ndarray, cues: tuple[str, ...] = ()
    ) -> LabelledSurvey:
        """Every shot that has a label."""
        shots = [i for i in range(len(survey)) if np.isfinite(labels[survey.rows(i)]).any()]
        return cls(survey, labels, shots, cues)

    @property
    def name(self) -> str:
        """The name of the survey's folder or file."""
        return self.survey.path.resolve().name

    @property
    def n_labels(self) -> int:
        """How many traces of these shots are labelled."""
        return sum(int(np.isfinite(self.labels[self.survey.rows(i)]).sum()) for i in self.shots)

    def split(self, share: float, rng: Generator) -> tuple[LabelledSurvey, LabelledSurvey]:
        """Whole shots to train on, and ``share`` of them, rounded down, to validate on."""
        count = min(int(share * len(self.shots)), len(self.shots) - 1)
        order = rng.permutation(self.shots).tolist()
        train, held_out = sorted(order[count:]), sorted(order[:count])
        return replace(self, shots=train, _cache={}), replace(self, shots=held_out, _cache={})

    def lines(self, shot: int) -> list[LabelledLine]:
        """The receiver lines of a shot that have labels."""
        if shot not in self._cache:
            if len(self._cache) >= _CACHED_SHOTS:
                del self._cache[next(iter(self._cache))]
            gather, _ = normalise_gather(self.survey[shot])
            labels = self.labels[self.survey.rows(shot)]
            lines = []
            for rows in receiver_lines(gather):
                if np.isfinite(labels[rows]).any():
                    line = gather.take(rows)
                    period = dominant_period(line, labels[rows])
                    end = np.nanmax(labels[rows]) + _PERIODS_KEPT * period
                    line = replace(line, traces=line.traces[:, line.times < max(end, period)])
                    lines.append(LabelledLine(line, labels[rows], period, False, self.cues))
            self._cache[shot] = lines
        return self._cache[shot]

    def __call__(self, rng: Generator, n_traces: int, periods_after: float) -> LabelledLine:
        lines = self.lines(int(rng.choice(self.shots)))
        return crop(rng, lines[rng.integers(len(lines))], n_traces)


Surveys: TypeAlias = PathLike | Survey | Sequence[PathLike | Survey | LabelledSurvey]


@dataclass(frozen=True)
class LabelOptions:
    """Where a survey's labels are, if not in its folder.

    Parameters
    ----------
    labels : path or pandas.DataFrame, optional
        A pick file, in place of the survey's ``labels.csv``. In Python, it may be a pick table.
    label_byte : int, optional
        The first byte of the SEG-Y trace header field that holds the labels, if they are in the
        headers.
    label_unit_s : float
        The time unit of the labels in the SEG-Y headers, in seconds. For milliseconds it is 0.001.
    """

    TITLE = "Labels"

    labels: Picks | None = None
    label_byte: int | None = None
    label_unit_s: float = 1e-3


def open_labelled(
    surveys: Surveys,
    options: LabelOptions | None = None,
    reading: Read | None = None,
    wave: str = "p",
) -> list[LabelledSurvey]:
    """Open one survey or several, with their labels; see `read_labels`."""
    options, reading = options or LabelOptions(), reading or Read()
    sources = [surveys] if isinstance(surveys, str | os.PathLike | Survey) else surveys
    for file in (options.labels, reading.geometry):
        if len(sources) != 1 and file is not None:
            name = "the pick table" if isinstance(file, pd.DataFrame) else file
            raise InputError(
                f"{name}: this can be used with one survey only. With several, keep labels.csv "
                "and geometry.csv in each survey's folder"
            )

    def labelled(source: PathLike | Survey) -> LabelledSurvey:
        survey = open_survey(source, reading, wave)
        labels = read_labels(survey, options.labels, options.label_byte, options.label_unit_s)
        return LabelledSurvey.whole(survey, labels)

    return [
        source if isinstance(source, LabelledSurvey) else labelled(source) for source in sources
    ]
