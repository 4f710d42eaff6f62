"""A regular spread, given by its receiver spacing and its shot positions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import RECEIVER, SOURCE
from fbpick.core.types import PathLike
from fbpick.io.options import ReadOptions


def apply_spread(headers: pd.DataFrame, survey: PathLike, reading: ReadOptions) -> None:
    """Put receivers at an even spacing, and shots where they are said to be, on level ground."""
    if reading.spacing is not None:
        receiver_index = (~headers["auxiliary"]).groupby(headers["shot"]).cumsum() - 1
        headers[RECEIVER] = np.outer(
            reading.first_receiver + reading.spacing * receiver_index, [1, 0, 0]
        )
    if reading.shots is not None:
        if len(reading.shot_list) != headers["shot"].max():
            raise InputError(
                f"{survey}: {len(reading.shot_list)} shot position(s) were given for "
                f"{headers['shot'].max()} shots"
            )
        headers[SOURCE] = np.outer(np.array(reading.shot_list)[headers["shot"] - 1], [1, 0, 0])
    if headers[[*SOURCE[1:], *RECEIVER[1:]]][~headers["auxiliary"]].abs().max().max() > 0:
        raise InputError(f"{survey}: its headers have y or z, so give both --spacing and --shots")
