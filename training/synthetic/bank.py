"""A folder of stored wave-equation shots, as a source of training lines."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.random import Generator

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.io.writing import atomic_write
from training.lines import LabelledLine, crop


def store(line: LabelledLine, path: Path) -> None:
    """Add a shot to a bank."""
    gather = line.gather
    scalars = np.array([gather.dt, gather.first_sample, line.period])
    positions = np.array([gather.sources, gather.receivers])
    with atomic_write(path) as scratch, scratch.open("wb") as stream:
        np.savez(
            stream, traces=gather.traces, positions=positions, times=line.times, scalars=scalars
        )


class Bank:
    """The shots in a folder, held in memory."""

    def __init__(self, folder: Path) -> None:
        self.lines = []
        for path in sorted(folder.glob("*.npz")):
            with np.load(path) as shot:
                dt, first_sample, period = shot["scalars"]
                gather = Gather(shot["traces"], dt, first_sample, *shot["positions"])
                self.lines.append(LabelledLine(gather, shot["times"], period, clean=True))
        if not self.lines:
            raise InputError(f"{folder}: no bank of shots here; datasets/make_bank.py makes one")

    def __call__(self, rng: Generator, n_traces: int, periods_after: float) -> LabelledLine:
        return crop(rng, self.lines[rng.integers(len(self.lines))], n_traces)
