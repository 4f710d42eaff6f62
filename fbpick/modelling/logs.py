"""Placing known velocities among the picks."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.models.logs import is_las, read_velocity_log
from fbpick.io.text import read_lines
from tomography.geometry.acquisition import Acquisition

log = logging.getLogger(__name__)


def known_slowness(
    logs: Sequence[PathLike], wells: Sequence[float] | None, acquisition: Acquisition
) -> np.ndarray:
    """Rows of local position, slowness and its error. ``wells`` has a point per LAS file."""
    las = [path for path in logs if is_las(read_lines(path, 2**16))]
    if wells is None and len(las) == 1 and acquisition.in_boreholes:
        x = acquisition.receivers[acquisition.receivers[:, -1].argmax(), :-1][None]
        wells = acquisition.frame.to_map(np.column_stack([x, acquisition.ground(x)]))[0].tolist()
        message = (
            "its depths are measured from the ground above the receivers, at x, y, z = %.6g, "
            "%.6g, %.6g"
        )
        log.warning(f"%s: {message}; give --wells if the well head is elsewhere", las[0], *wells)
    if len(wells or ()) != 3 * len(las):
        raise InputError(
            f"{logs[0]}: --wells needs the x, y and elevation of each LAS file's depth 0"
        )
    wellheads = dict(zip(las, np.reshape(wells or (), (-1, 3)).tolist(), strict=True))
    table = pd.concat([read_velocity_log(path, wellheads.get(path, ())) for path in logs])
    return slowness_rows(acquisition.frame.to_local(table[["x", "y", "z"]].to_numpy()), table)


def slowness_rows(points: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """The points, each with the slowness and its error from a ``velocity`` and its ``sigma``."""
    velocity = table["velocity"]
    return np.column_stack([points, 1 / velocity, table["sigma"] / velocity**2])
