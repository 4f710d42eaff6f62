"""Temporary storage on disk for traces between two passes."""

import tempfile
import threading
import weakref

import numpy as np


class Scratch:
    """Rows of float32 in a temporary file, deleted with this object. Unwritten rows are zero.

    A memory map would need less code, but its pages count as the process's memory.
    """

    def __init__(self, rows: int, samples: int) -> None:
        self.samples, self.lock = int(samples), threading.Lock()
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.file.truncate(4 * self.samples * int(rows))

    def put(self, rows: np.ndarray, traces: np.ndarray) -> None:
        """Store some rows."""
        with self.lock:
            for row, trace in zip(rows.tolist(), np.asarray(traces, np.float32), strict=True):
                self.file.seek(4 * self.samples * row)
                self.file.write(trace.tobytes())

    def get(self, rows: np.ndarray) -> np.ndarray:
        """Read some rows."""
        traces = np.empty((len(rows), self.samples), np.float32)
        with self.lock:
            for row, trace in zip(rows.tolist(), traces, strict=True):
                self.file.seek(4 * self.samples * row)
                self.file.readinto(trace.data)
        return traces
