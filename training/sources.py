"""What names a labelled survey: its records, its labels, and how both are read."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from fbpick.config.options import select
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike, Picks
from fbpick.io.labels import LabelsOnOtherTraces, on_used_traces, read_labels
from fbpick.io.selection import HORIZONTAL
from fbpick.io.survey import Survey, open_survey
from fbpick.picking.card import cues_for
from training.datasets import Dataset
from training.datasets.dataset import in_split

log = logging.getLogger(__name__)
Opened = TypeVar("Opened")


@dataclass(frozen=True)
class LabelOptions:
    """Where a survey's labels are, if not in its folder.

    Parameters
    ----------
    labels : path or pandas.DataFrame, optional
        A pick file, in place of the survey's ``labels.csv``. In Python, it may be a pick table.
    label_byte : int or str, optional
        The first byte of the SEG-Y trace header field that holds the labels, if they are in the
        headers. For a field that is not standard, add its type, as in ``233:f`` for a float.
    label_unit_s : float
        The time unit of the labels in the SEG-Y headers, in seconds. For milliseconds it is 0.001.
    """

    TITLE = "Labels"

    labels: Picks | None = None
    label_byte: int | str | None = None
    label_unit_s: float = 1e-3


@dataclass(frozen=True, eq=False)
class SurveySource:
    """A labelled survey that has not been opened.

    Attributes
    ----------
    options : mapping
        Those of `LabelOptions` and of `Read`, and the ``wave`` and the ``source``.
    split : str
        The one of a dataset's fixed splits whose labels are used. If it is empty, all are.
    """

    records: PathLike | Survey
    options: Mapping[str, Any] = field(default_factory=dict)
    split: str = ""

    @property
    def name(self) -> str:
        """The name of the survey's folder or file."""
        if isinstance(self.records, Dataset):
            return self.records.name
        return Path(getattr(self.records, "path", self.records)).resolve().name  # type: ignore[arg-type]

    @property
    def labels(self) -> tuple[Picks | None, int | str | None, float]:
        """The arguments of `read_labels` after the survey."""
        given = select(LabelOptions, self.options)
        return given.labels, given.label_byte, given.label_unit_s

    @property
    def reading(self) -> Read:
        """How the records are read."""
        return select(Read, self.options)

    @property
    def arrival(self) -> dict[str, str]:
        """The ``wave`` and the ``source`` that the labels are of."""
        given = {name: self.options[name] for name in ("wave", "source") if name in self.options}
        pick = Pick(**given).for_records(getattr(self.records, "reading", self.reading))
        return {"wave": pick.wave, "source": pick.source}

    @property
    def cues(self) -> tuple[str, ...]:
        """The same, as a network is told them."""
        return cues_for(**self.arrival)

    def following_labels(self, open_it: Callable[[SurveySource], Opened]) -> Opened:
        """Return what ``open_it`` makes of the survey, or of the component that has the labels."""
        try:
            return open_it(self)
        except LabelsOnOtherTraces as error:
            is_open = isinstance(self.records, Survey)
            if is_open or not error.component or self.options.get("component"):
                raise
            wave = self.options.get("wave", "s" if error.component in HORIZONTAL else "p")
            log.warning(
                f"{self.name}: the labels are on the {error.component} traces, so those are used "
                f"instead, as {wave.upper()} waves"
            )
            chosen = {**self.options, "component": error.component, "wave": wave}
        return open_it(replace(self, options=chosen))

    def open(self) -> tuple[Survey, np.ndarray]:
        """Return the whole survey, and a label or NaN for each row of its headers."""
        survey = open_survey(self.records, self.reading, self.arrival["wave"])
        labels = on_used_traces(survey, read_labels(survey, *self.labels))
        return survey, in_split(survey, labels, self.split)


Surveys: TypeAlias = PathLike | Survey | Sequence[PathLike | Survey | Any]


def listed(surveys: Surveys) -> list[Any]:
    """Return one survey or several as a list."""
    return [surveys] if isinstance(surveys, str | os.PathLike | Survey) else list(surveys)


def source_of(survey: Any, options: Mapping[str, Any], n_surveys: int = 1) -> SurveySource:
    """Return a survey with the options that were given for it, and those that a dataset needs."""
    for file in (options.get("labels"), options.get("geometry")):
        if n_surveys != 1 and file is not None:
            name = "the pick table" if isinstance(file, pd.DataFrame) else file
            raise InputError(
                f"{name}: this can be used with one survey only. With several, keep labels.csv "
                "and geometry.csv in each survey's folder"
            )
    if isinstance(survey, Dataset):
        return SurveySource(survey, {"wave": survey.card.wave, **options}, survey.split)
    return survey if isinstance(survey, SurveySource) else SurveySource(survey, options)
