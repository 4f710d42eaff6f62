"""The gather: the traces of one shot, and where and when they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces of one shot.

    Attributes:
        traces: Samples, shaped ``[trace, sample]``.
        dt: Sample interval in seconds.
        first_sample: Time of the first sample after the shot, in seconds. It is negative when
            recording began before the trigger.
        sources: ``[trace, 3]`` source x, y and elevation in metres, or None where unknown.
        receivers: The same for the receivers.
        lines: A receiver line number for each trace, where the file gives one.
    """

    traces: np.ndarray
    dt: float
    first_sample: float = 0.0
    sources: np.ndarray | None = None
    receivers: np.ndarray | None = None
    lines: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.traces)

    @property
    def times(self) -> np.ndarray:
        """Time of each sample after the shot."""
        return self.first_sample + self.dt * np.arange(self.traces.shape[1])

    @property
    def offsets(self) -> np.ndarray | None:
        """Straight distance from source to receiver, or None unless all are known."""
        if self.sources is None or self.receivers is None:
            return None
        offsets = np.linalg.norm(self.receivers - self.sources, axis=1)
        return offsets if np.isfinite(offsets).all() else None

    def take(self, rows: np.ndarray) -> Gather:
        """The gather of the given traces, in the given order."""
        per_trace = {name: getattr(self, name) for name in ("sources", "receivers", "lines")}
        taken = {name: value[rows] for name, value in per_trace.items() if value is not None}
        return replace(self, traces=self.traces[rows], **taken)
