"""Labelled surveys as a source of training lines, read a run of traces at a time."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from fbpick.config.config import Compute
from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.io.labels import on_used_traces
from fbpick.io.large_labels import labelled_parts
from fbpick.io.partitioning import NeedsAllHeaders
from fbpick.io.survey import Survey
from fbpick.picking.scales import dominant_period, normalise_gather
from fbpick.runtime.progress import progress
from training.line_store import LineStore
from training.lines import LabelledLine, crop
from training.onsets import at_visible_onsets
from training.sources import Surveys, SurveySource, listed, source_of

_PERIODS_KEPT = 60
# A survey of more runs than are cached is drawn through a shuffle buffer, which holds this many,
# and takes this many new ones for each batch that the survey would fill.
_CACHED_RUNS, _BUFFER, _NEW_RUNS = 160, 48, 3
_SCORED_RUNS = 40


@dataclass(eq=False)
class LabelledSurvey:
    """Some shots of a labelled survey.

    Attributes
    ----------
    runs : numpy.ndarray
        Which of the store's runs are those shots'.
    lag : float
        How many periods the labels lie after the onset. Lines are drawn with their onsets.
    visible : bool
        Whether those are then moved to the visible onsets.
    """

    name: str
    store: LineStore
    runs: np.ndarray
    cues: tuple[str, ...] = ()
    lag: float = 0.0
    visible: bool = False
    _cache: dict[int, LabelledLine] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def whole(
        cls, survey: Survey, labels: np.ndarray, cues: tuple[str, ...] = ()
    ) -> LabelledSurvey:
        """Every shot that has a label, given a label or NaN for each row of the headers."""
        store = LineStore([(survey, labels)])
        return cls(survey.path.resolve().name, store, np.arange(len(store.runs)), cues)

    @classmethod
    def open(cls, source: SurveySource) -> LabelledSurvey:
        """Every shot that has a label. A large survey is opened a part at a time if it can be."""
        return source.following_labels(cls._open)

    @classmethod
    def _open(cls, source: SurveySource) -> LabelledSurvey:
        try:
            store = LineStore(_parts(source))
        except NeedsAllHeaders:
            store = LineStore([source.open()])
        if store.runs.empty:
            raise InputError(f"{source.name}: none of its traces has a label")
        return cls(source.name, store, np.arange(len(store.runs)), source.cues)

    @property
    def shots(self) -> list[int]:
        """The numbers of the shots, in the order of their fingerprints."""
        return self.store.runs["shot"][self.runs].unique().tolist()

    @property
    def fingerprints(self) -> set[str]:
        """What identifies those shots under any name."""
        return set(self.store.runs["fingerprint"][self.runs]) - {""}

    @property
    def n_labels(self) -> int:
        """How many of their traces are labelled."""
        return int(self.store.runs["labels"][self.runs].sum())

    @property
    def digest(self) -> str:
        """A hash of all that training takes from the survey, and of none of its names."""
        content = self.store.runs.loc[self.runs, ["fingerprint", "digest"]].to_numpy().tolist()
        return sha256(repr((content, self.store.filters, self.cues)).encode()).hexdigest()[:32]

    def split(self, share: float, rng: Generator) -> tuple[LabelledSurvey, LabelledSurvey]:
        """Whole shots to train on, and ``share`` of them, rounded down, to validate on."""
        count = min(int(share * len(self.shots)), len(self.shots) - 1)
        held = np.isin(self.store.runs["shot"][self.runs], rng.permutation(self.shots)[:count])
        return replace(self, runs=self.runs[~held]), replace(self, runs=self.runs[held])

    def without(self, fingerprints: set[str]) -> LabelledSurvey:
        """The shots that have none of these fingerprints."""
        is_one = self.store.runs["fingerprint"][self.runs].isin(fingerprints).to_numpy()
        return replace(self, runs=self.runs[~is_one])

    def some_runs(self) -> Iterator[tuple[str, Gather, np.ndarray]]:
        """Yield enough runs to score a picker on: what to call each, its traces and its labels."""
        for number in self.runs[:: -(-len(self.runs) // _SCORED_RUNS)]:
            run = self.store.runs.iloc[number]
            yield f"shot {run['shot']} ({run['file']})", *self.store.read(number)

    def draw(self, rng: Generator, n_traces: int, batches: float, seed: int) -> LabelledLine:
        """Some neighbouring traces, for when the survey has filled this many batches."""
        runs = self.runs
        if len(runs) > _CACHED_RUNS:
            buffer = int(_NEW_RUNS * batches) + np.arange(_BUFFER)
            runs = runs[_shuffled(len(runs), seed)[buffer % len(runs)]]
        number = int(rng.choice(runs))
        if number not in self._cache:
            if len(self._cache) >= _CACHED_RUNS:
                del self._cache[next(iter(self._cache))]
            self._cache[number] = self._line(number)
        return crop(rng, self._cache[number], n_traces)

    def _line(self, number: int) -> LabelledLine:
        gather, labels = self.store.read(number)
        gather = normalise_gather(gather)[0]
        period = dominant_period(gather, labels)
        if self.lag:
            # Picking measures the period from the onsets.
            period = dominant_period(gather, labels - self.lag * period)
        end = max(np.nanmax(labels) + _PERIODS_KEPT * period, period)
        gather = replace(gather, traces=gather.traces[:, : (gather.times < end).sum()].copy())
        labels = labels - self.lag * period
        if self.visible and not self.cues:
            labels = at_visible_onsets(gather, labels, period)
        return LabelledLine(gather, labels, period, False, self.cues)


@lru_cache(maxsize=16)
def _shuffled(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)


def _parts(source: SurveySource) -> Iterator[tuple[Survey, np.ndarray]]:
    if source.split or not isinstance(source.records, str | os.PathLike):
        raise NeedsAllHeaders
    path, wave = Path(source.records), source.arrival["wave"]
    parts = labelled_parts(path, source.reading, wave, *source.labels, Compute.partition_size)
    with ExitStack() as stack:
        for number, (survey, labels) in enumerate(parts):
            yield survey, on_used_traces(survey, labels)
            if number == 1:
                step = stack.enter_context(progress(f"Reading the headers of {source.name}", None))
            if number:
                step("partitions")


def open_labelled(
    surveys: Surveys, options: Mapping[str, Any] | None = None
) -> list[LabelledSurvey]:
    """Open one survey or several, with the options of a `SurveySource`."""
    given = listed(surveys)
    return [
        survey
        if isinstance(survey, LabelledSurvey)
        else LabelledSurvey.open(source_of(survey, options or {}, len(given)))
        for survey in given
    ]
