"""Check-shot listings, which are only read."""

import logging
import re

import numpy as np
import pandas as pd

from fbpick.core.table import POSITIONS, standardise
from fbpick.core.types import PathLike
from fbpick.io.files import name_of
from fbpick.io.text import numeric_rows, read_lines

log = logging.getLogger(__name__)


def looks_like_checkshots(lines: list[str]) -> bool:
    """Whether a header names a depth below sea level and a one-way time."""
    return any(re.search(r"depth\s+tvd ?ss\s+owt", line.lower()) for line in lines[:10])


def read_checkshots(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Vertical one-way times from the datum: measured depth, true depth and time, once or twice."""
    lines = [line.replace("#", " ") for line in read_lines(path)]
    first = next(n for n, line in enumerate(lines, 1) if looks_like_checkshots([line]))
    _, depth, time = np.concatenate(numeric_rows(path, lines, first, (3, 6))).reshape(-1, 3).T
    log.warning(
        f"{path}: depths are taken as metres, and the times as vertical one-way times from depth 0"
    )
    table = pd.DataFrame(0.0, range(len(depth)), POSITIONS).assign(file=name_of(path))
    return standardise(table.assign(receiver_z=-depth, time_s=time * (seconds or 1)))
