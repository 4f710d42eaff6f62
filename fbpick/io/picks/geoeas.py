"""Crosshole traveltimes in the Geo-EAS layout, which are only read."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.table import POSITIONS, standardise
from fbpick.core.types import PathLike
from fbpick.io.files import name_of
from fbpick.io.text import numeric_rows, read_lines

log = logging.getLogger(__name__)


def looks_like_eas(lines: list[str]) -> bool:
    """Whether a title is followed by a count of columns, and the first of them is Sx."""
    return [line.strip().lower() for line in lines[1:3]] in (["6", "sx"], ["8", "sx"])


def read_eas(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Source and receiver as x, (y,) depth, and then a time and its error."""
    lines = read_lines(path)
    count = int(lines[1])
    rows = numeric_rows(path, lines, 2 + count, (count,))
    if seconds is None:
        log.warning(
            f"{path}: the times are taken to be in ns, as for radar; if that is wrong, give "
            "--time-unit"
        )
    values = np.insert(rows, [1, 3], 0.0, axis=1) if count == 6 else np.array(rows)
    table = pd.DataFrame(values[:, :6] * [1, 1, -1, 1, 1, -1] + 0.0, columns=POSITIONS)
    table[["time_s", "sigma_s"]] = values[:, 6:] * (seconds or 1e-9)
    return standardise(table.assign(file=name_of(path)))
