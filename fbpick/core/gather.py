"""The gather: the traces of one shot, and where and when they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fbpick.core.errors import InputError

# The optional fields that have a value for each trace, and that value's shape.
_PER_TRACE = {"sources": (3,), "receivers": (3,), "lines": (), "components": ()}


@dataclass(frozen=True, eq=False)
class Gather:
    """A shot gather: the traces of one shot, with their timing and positions.

    ``len(gather)`` is the number of traces.

    Parameters
    ----------
    traces : numpy.ndarray
        The samples, shaped ``[trace, sample]``. For picking, they may be a torch tensor.
    dt : float
        The sample interval, in seconds.
    first_sample : float
        The time of the first sample relative to the shot, in seconds. It is negative when recording
        began before the trigger.
    sources : numpy.ndarray, optional
        The x, y and elevation of each trace's source, in metres, shaped ``[trace, 3]``.
    receivers : numpy.ndarray, optional
        The x, y and elevation of each trace's receiver (m), shaped ``[trace, 3]``.
    lines : numpy.ndarray, optional
        A receiver line number for each trace.
    components : numpy.ndarray, optional
        The component that each trace records, such as ``vertical`` or ``crossline``, or an empty
        string where it is not known.

    Examples
    --------
    >>> gather = fbpick.Gather(np.zeros((24, 800)), dt=0.00025, first_sample=-0.01)
    >>> len(gather), float(gather.times[40])
    (24, 0.0)
    """

    traces: np.ndarray
    dt: float
    first_sample: float = 0.0
    sources: np.ndarray | None = None
    receivers: np.ndarray | None = None
    lines: np.ndarray | None = None
    components: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.traces)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample relative to the shot.

        Returns
        -------
        numpy.ndarray
            The times in seconds, shaped ``[sample]``.
        """
        return self.first_sample + self.dt * np.arange(self.traces.shape[1])

    @property
    def offsets(self) -> np.ndarray | None:
        """The straight-line distance from source to receiver for each trace.

        Returns
        -------
        numpy.ndarray or None
            The distances (m), including any difference in elevation, shaped ``[trace]``. It is None
            if any position is unknown.
        """
        if self.sources is None or self.receivers is None:
            return None
        offsets = np.linalg.norm(self.receivers - self.sources, axis=1)
        return offsets if np.isfinite(offsets).all() else None

    def take(self, rows: np.ndarray) -> Gather:
        """Return a new gather that holds only the selected traces.

        Parameters
        ----------
        rows : numpy.ndarray
            The indices of the traces, counted from 0 and in the order wanted, or a boolean mask.

        Returns
        -------
        Gather
            The selected traces, with their positions, line numbers and components.
        """
        per_trace = {name: getattr(self, name) for name in _PER_TRACE}
        taken = {name: value[rows] for name, value in per_trace.items() if value is not None}
        return replace(self, traces=self.traces[rows], **taken)


def validate_gather(gather: Gather, name: str = "the gather") -> Gather:
    """Return a user's gather with NumPy arrays of the right shapes, or raise if it has none."""
    given: Any = gather.traces
    traces = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given, np.float32)
    if traces.ndim != 2 or not traces.size:
        raise InputError(f"{name}: its traces must be shaped [trace, sample], not {traces.shape}")
    if not (0 < gather.dt < np.inf and np.isfinite(gather.first_sample)):
        raise InputError(
            f"{name}: dt must be a positive number of seconds, and first_sample a finite number of "
            "seconds"
        )
    per_trace: dict[str, Any] = {}
    for field, shape in _PER_TRACE.items():
        if getattr(gather, field) is not None:
            values = np.asarray(getattr(gather, field), object if field == "components" else float)
            if values.shape not in (shape, (1, *shape), (len(traces), *shape)):
                wanted = [len(traces), *shape]
                raise InputError(f"{name}: its {field} must be shaped {wanted}, not {values.shape}")
            per_trace[field] = np.broadcast_to(values, (len(traces), *shape))
    return replace(gather, traces=traces, **per_trace)
