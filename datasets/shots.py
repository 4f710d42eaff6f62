"""Writing made-up shots as SEG-Y, through segyio."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fbpick.core.gather import Gather
from fbpick.io.records.segy_writing import new_shots
from tomography.utils.arrays import group_indices


def write_shots(gathers: Sequence[Gather], path: Path, first_record: int = 1) -> Path:
    """One file of gathers that share a time axis."""
    owner = np.repeat(np.arange(len(gathers)), [len(gather) for gather in gathers])
    positions = np.vstack([np.hstack([gather.sources, gather.receivers]) for gather in gathers])
    layout = owner + first_record, positions.round(2), gathers[0].times
    with new_shots(path, "SYNTHETIC SHOTS", *layout) as put:
        for traces, gather in zip(group_indices(owner), gathers, strict=True):
            put(traces, gather.traces)
    return path
