"""A gather that is already in memory, as a record."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fbpick.core.gather import Gather, validate_gather
from fbpick.io.records.record import Record, header_table

IN_MEMORY = "memory"


def record_of_gather(gather: Gather, name: str) -> Record:
    """Return the record of one shot. ``name`` stands where a file's name would."""
    gather, unknown = validate_gather(gather, name), np.full((len(gather), 3), np.nan)
    headers = header_table(
        1,
        unknown if gather.sources is None else gather.sources,
        unknown if gather.receivers is None else gather.receivers,
        np.full(len(gather), float(gather.first_sample)),
        float(gather.dt),
        **({} if gather.lines is None else {"line": gather.lines}),
    )
    return Record(Path(name), IN_MEMORY, gather.traces.shape[1], headers, gather.traces.__getitem__)
