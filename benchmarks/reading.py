"""Reading SEG-Y, beside the first release and segyio.

python benchmarks/reading.py
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import segyio
from common import OUT, ROOT, best_time, checkout, show, sized

RELEASE = "25b8010"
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


def time_fbpick(path: str) -> dict[str, float]:
    from fbpick import Survey

    return {
        "headers": best_time(lambda: Survey(path), 5),
        "whole": best_time(lambda: [gather.traces.shape for gather in Survey(path)], 5),
    }


def timed_with(code: Path, path: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(code)}
    return json.loads(subprocess.check_output([sys.executable, __file__, path], env=environment))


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
        now, released = timed_with(ROOT, path), timed_with(checkout(RELEASE), path)
        peer = best_time(lambda n=shape[1]: read_with_segyio(path, n))
        rows[name] = {
            "seconds": now["whole"],
            f"headers / {RELEASE}": now["headers"] / released["headers"],
            f"whole / {RELEASE}": now["whole"] / released["whole"],
            "whole / segyio": now["whole"] / peer,
        }
    path.unlink()
    show("The time to read a file's headers, and all of its gathers", rows)


if __name__ == "__main__":
    print(json.dumps(time_fbpick(sys.argv[1]))) if sys.argv[1:] else main()
