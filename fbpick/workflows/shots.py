"""Running a picker over a survey's shots. Torch is imported only when one is asked for."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.record import Readers
from fbpick.io.survey import Survey
from fbpick.progress import progress
from fbpick.table import UNREADABLE
from fbpick.workflows.execution import LOCAL, Execution

if TYPE_CHECKING:
    from fbpick.picking.neural import NeuralPicker
    from fbpick.picking.shot import LinePicker, ShotPicks

log = logging.getLogger(__name__)
PICKERS = ("unet", "aic", "s2n")


def network(model: PathLike | None) -> NeuralPicker:
    """The U-Net with these weights, or with the shipped ones."""
    from fbpick.picking.neural import NeuralPicker
    from fbpick.picking.weights import load_weights

    return NeuralPicker(*load_weights(model))


def line_picker(method: str, model: PathLike | None) -> LinePicker:
    """The picker of that name."""
    if method not in PICKERS:
        raise InputError(f"the picker must be one of {', '.join(PICKERS)}, not {method!r}")
    if model is not None and method != "unet":
        raise InputError(f"{model}: weights go with the unet picker, not with {method}")
    from fbpick.picking.shot import CLASSICAL, with_unet

    return with_unet(network(model)) if method == "unet" else CLASSICAL[method]


def picked_shots(
    survey: Survey,
    shots: Sequence[int],
    picker: Callable[[np.ndarray], LinePicker],
    title: str,
    execution: Execution = LOCAL,
) -> Iterator[tuple[np.ndarray, ShotPicks]]:
    """Each shot's rows and picks, in no fixed order. ``picker`` makes the picker for the rows."""
    from fbpick.picking.parallel import shot_by_shot
    from fbpick.picking.shot import ShotPicks

    journal, left = execution.journal, []
    work = partial(_picked, survey.readers, picker, survey.reading.strict or len(survey) == 1)
    with progress(title, len(shots)) as step:
        for shot in shots:
            stored = None if journal is None else journal.load(str(shot))
            if stored is None:
                left.append(shot)
                continue
            found = ShotPicks(len(stored["time"]))
            vars(found).update(stored, reason=stored["reason"].astype(object))
            yield survey.rows(shot), found
            step("shots")
        pieces = map(survey.shot, left)
        cluster = execution.cluster
        results = (
            shot_by_shot(work, pieces, len(left)) if cluster is None else cluster.map(work, pieces)
        )
        for shot, (found, complaint) in zip(left, results, strict=True):
            if complaint:
                log.warning("Skipped %s", complaint)
            elif journal is not None:
                numbers = {name: getattr(found, name) for name in ("time", "sigma", "period")}
                journal.save(str(shot), numbers | {"reason": found.reason.astype(str)})
            yield survey.rows(shot), found
            step("shots")


def _picked(
    readers: Readers,
    picker: Callable[[np.ndarray], LinePicker],
    strict: bool,
    headers: pd.DataFrame,
) -> tuple[ShotPicks, str]:
    """A shot's picks, and why it could not be read, if so."""
    from fbpick.picking.shot import ShotPicks, pick_shot

    try:
        gather = readers.gather(headers)
    except InputError as error:
        if strict:
            raise
        nothing = ShotPicks(len(headers))
        nothing.reason[:] = UNREADABLE
        return nothing, str(error)
    return pick_shot(gather, picker(headers.index.to_numpy())), ""


def picking_inputs(survey: Survey, model: PathLike | None) -> list[object]:
    """All that decides a shot's picks besides the options, for naming them in a journal."""
    files = [record.path for record in survey.records.values()] + ([Path(model)] if model else [])
    return [
        survey.headers,
        *((own.name, own.stat().st_size, own.stat().st_mtime_ns) for own in files),
    ]
