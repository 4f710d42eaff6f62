"""Running a picker over a survey's shots. Torch is imported only when one is asked for."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.survey import Survey
from fbpick.progress import progress
from fbpick.table import UNREADABLE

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
    survey: Survey, shots: Sequence[int], picker: Callable[[np.ndarray], LinePicker], title: str
) -> Iterator[tuple[np.ndarray, ShotPicks]]:
    """Each shot's rows and picks. ``picker`` makes the picker for the rows."""
    from fbpick.picking.parallel import shot_by_shot
    from fbpick.picking.shot import ShotPicks, pick_shot

    def work(shot: int) -> tuple[np.ndarray, ShotPicks]:
        rows = survey.rows(shot)
        try:
            gather = survey[shot]
        except InputError as error:
            if survey.reading.strict or len(survey) == 1:
                raise
            log.warning("Skipped %s", error)
            nothing = ShotPicks(len(rows))
            nothing.reason[:] = UNREADABLE
            return rows, nothing
        return rows, pick_shot(gather, picker(rows))

    with progress(title, len(shots)) as step:
        for found in shot_by_shot(work, shots):
            yield found
            step("shots")
