"""Making new SEG-Y files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import segyio

from fbpick.errors import InputError
from fbpick.io.files import PathLike, atomic

_MOST_SAMPLES = 65535


@contextmanager
def new_segy(
    path: PathLike, n_traces: int, n_samples: int, interval: int, text: list[str]
) -> Iterator[Any]:
    """Yield a segyio handle on a big-endian file of IEEE floats, which appears once it is whole."""
    if n_samples > _MOST_SAMPLES:
        raise InputError(f"{path}: SEG-Y holds at most {_MOST_SAMPLES} samples a trace")
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, n_traces, np.arange(n_samples)
    with atomic(path) as scratch, segyio.create(str(scratch), spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            {number: line[:76] for number, line in enumerate(text, 1)}
        )
        file.bin.update(hdt=interval, dto=interval, rev=1, trflag=1, mfeet=1, ntrpr=0, nart=0)
        yield file


def coordinate_scalar(positions: np.ndarray) -> int:
    """The largest power of ten, up to 1,000, by which the positions still fit in four bytes."""
    largest = max(float(np.abs(np.nan_to_num(positions)).max()), 1.0)
    return int(10 ** np.clip(np.floor(np.log10(2.1e9 / largest)), 0, 3))
