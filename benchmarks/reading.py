"""Reading SEG-Y, beside segyio.

python benchmarks/reading.py
"""

from pathlib import Path

import numpy as np
import segyio
from common import OUT, best_time, show, sized

from fbpick import Survey

# Shots, channels, samples and the sample format.
FILES = {
    "Many short traces, IEEE": (400, 500, 250, 5),
    "Long traces, IBM": (100, 240, 2000, 1),
    "Small shots, 32-bit integers": (1000, 24, 1000, 2),
}


def write(path: Path, n_shots: int, n_channels: int, n_samples: int, code: int) -> None:
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = code, n_shots * n_channels, np.arange(n_samples)
    samples = 1e4 * np.random.default_rng(0).standard_normal((n_channels, n_samples))
    with segyio.create(str(path), spec) as file:
        file.bin.update(hdt=500, rev=1, mfeet=1)
        for trace in range(spec.tracecount):
            shot, channel = divmod(trace, n_channels)
            numbers = {9: shot + 1, 13: channel + 1, 29: 1, 115: n_samples, 117: 500}
            file.header[trace] = numbers | {73: 10 * shot, 81: 10 * shot + 5 * channel + 5}
            file.trace[trace] = samples[channel].astype(file.dtype)


def read_with_segyio(path: Path, n_channels: int) -> None:
    with segyio.open(path, ignore_geometry=True) as file:
        for byte in (9, 13, 41, 45, 73, 77, 81, 85):
            file.attributes(byte)[:]
        for first in range(0, file.tracecount, n_channels):
            file.trace.raw[first : first + n_channels]


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    rows, path = {}, OUT / "reading.sgy"
    for name, shape in list(FILES.items())[: sized(None, 1)]:
        write(path, sized(shape[0], 2), *shape[1:])
        seconds = best_time(lambda: [gather.traces.shape for gather in Survey(path)], 5)
        peer = best_time(lambda n=shape[1]: read_with_segyio(path, n))
        rows[name] = {"seconds": seconds, "fbpick / segyio": seconds / peer}
    path.unlink()
    show("The time to read a file's headers, and all of its gathers", rows)


if __name__ == "__main__":
    main()
