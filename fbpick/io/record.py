"""What every record reader returns: the headers now, and the samples when asked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.table import POSITIONS

FOOT = 0.3048


@dataclass(frozen=True, eq=False)
class Record:
    """One file of traces.

    Attributes:
        headers: A row a trace: ``shot`` (any key that separates the file's shots), the six
            positions in metres, ``first_sample_s`` and, where known, ``line``.
        read: Takes trace numbers from 0, and returns float32 ``[trace, sample]``.
        why_no_positions: Why the positions in the headers cannot be used; empty if they can.
        notes: What the user should know about how the file was understood.
    """

    path: Path
    format: str
    n_samples: int
    dt: float
    headers: pd.DataFrame
    read: Callable[[np.ndarray], np.ndarray]
    why_no_positions: str = ""
    notes: list[str] = field(default_factory=list)


def header_table(
    shot: np.ndarray | int, sources: np.ndarray, receivers: np.ndarray, first_sample: np.ndarray
) -> pd.DataFrame:
    """The frame that `Record.headers` holds."""
    table = pd.DataFrame(np.hstack([sources, receivers]), columns=POSITIONS)
    return table.assign(shot=shot, first_sample_s=first_sample)
