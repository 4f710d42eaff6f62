"""Labelled surveys as a source of training lines, read a shot at a time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.labels import read_labels
from fbpick.io.survey import Survey
from fbpick.picking.lines import receiver_lines
from fbpick.picking.scales import conditioned, dominant_period
from training.batches import crop
from training.shots import LabelledLine

_CACHED_SHOTS = 64
_PERIODS_KEPT = 60


@dataclass(eq=False)
class LabelledSurvey:
    """Some shots of a survey, with a label or NaN for every trace of it."""

    survey: Survey
    labels: np.ndarray
    shots: list[int]
    _cache: dict[int, list[LabelledLine]] = field(default_factory=dict)

    @classmethod
    def whole(cls, survey: Survey, labels: np.ndarray) -> LabelledSurvey:
        """Every shot that has a label."""
        shots = [i for i in range(len(survey)) if np.isfinite(labels[survey.rows(i)]).any()]
        return cls(survey, labels, shots)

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
        train, held = sorted(order[count:]), sorted(order[:count])
        return replace(self, shots=train, _cache={}), replace(self, shots=held, _cache={})

    def lines(self, shot: int) -> list[LabelledLine]:
        """The receiver lines of a shot that have labels."""
        if shot not in self._cache:
            if len(self._cache) >= _CACHED_SHOTS:
                del self._cache[next(iter(self._cache))]
            gather, _ = conditioned(self.survey[shot])
            labels = self.labels[self.survey.rows(shot)]
            lines = []
            for rows in receiver_lines(gather):
                if np.isfinite(labels[rows]).any():
                    line = gather.take(rows)
                    period = dominant_period(line, labels[rows])
                    end = np.nanmax(labels[rows]) + _PERIODS_KEPT * period
                    line = replace(line, traces=line.traces[:, line.times < max(end, period)])
                    lines.append(LabelledLine(line, labels[rows], period, clean=False))
            self._cache[shot] = lines
        return self._cache[shot]

    def __call__(self, rng: Generator, n_traces: int, periods_after: float) -> LabelledLine:
        lines = self.lines(int(rng.choice(self.shots)))
        return crop(rng, lines[rng.integers(len(lines))], n_traces)


def open_labelled(
    paths: PathLike | Sequence[PathLike],
    geometry: PathLike | None = None,
    labels: PathLike | None = None,
    byte: int | None = None,
    unit_s: float = 1e-3,
) -> list[LabelledSurvey]:
    """Open one survey or several, with their labels; see `read_labels`."""
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    if len(paths) != 1 and (labels or geometry):
        raise InputError(
            f"{labels or geometry}: this file can go with one survey only. With several, keep "
            "labels.csv and geometry.csv in each survey's folder"
        )
    surveys = [Survey(path, geometry) for path in paths]
    return [LabelledSurvey.whole(s, read_labels(s, labels, byte, unit_s)) for s in surveys]
