"""Common-midpoint gathers, read a few at a time from records in any order."""

from collections.abc import Iterator

import numpy as np

from fbpick.core.errors import InputError, naming_input
from fbpick.core.table import endpoints, within_offsets
from fbpick.io.records.record import APPLIED, GAIN
from fbpick.io.survey import Survey
from fbpick.processing.course import Course
from fbpick.processing.shifting import shift_traces
from tomography.geometry.frame import Frame
from tomography.utils.arrays import median_spacing, unique_rows


def signed_offsets(frame: Frame, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Horizontal distances; on a line, negative where the source comes before the receiver."""
    separation = frame.to_local(sources) - frame.to_local(receivers)
    return separation[:, 0] if frame.ndim == 2 else np.linalg.norm(separation[:, :2], axis=1)


class Midpoints:
    """A survey's seismic traces, binned by midpoint along its line or over its area.

    Parameters
    ----------
    bin_size : float, optional
        In metres. By default, half the distance between receivers.
    offsets : tuple
        The least and the greatest offset to take, in metres. Either may be None.

    Attributes
    ----------
    rows
        The rows of the survey's headers that are seismic traces. The arrays of each trace's
        values follow this order.
    shots
        Each trace's shot, from 0.
    cmp
        Each trace's bin, from 0 in order along the survey.
    offsets
        Each trace's horizontal offset, in metres.
    centres
        The map position of each bin.
    bins
        Each bin's index along the line, or along and across the area.
    in_well
        Whether the receivers are down a borehole. ``step`` is then measured along it.
    """

    def __init__(
        self,
        survey: Survey,
        bin_size: float | None = None,
        offsets: tuple[float | None, float | None] = (None, None),
    ) -> None:
        survey.require_positions()
        with naming_input(survey.path):
            chosen = within_offsets(survey.headers, *offsets)
        self.survey, self.rows = survey, np.flatnonzero(~survey.headers["auxiliary"] & chosen)
        headers = survey.headers.iloc[self.rows]
        # Statics that have been applied stay applied, since that is what they are for.
        delays = (headers["first_sample_s"] + headers.get(APPLIED, 0.0)).round(9)
        if headers["dt_s"].nunique() > 1 or delays.nunique() > 1:
            raise InputError(f"{survey.path}: its traces must share one sample interval and delay")
        if bin_size is not None and not 0 < bin_size < np.inf:
            raise InputError(f"the bin size must be a positive number of metres, not {bin_size}")
        self.dt, first = float(headers["dt_s"].iloc[0]), float(delays.iloc[0])
        self.times = first + self.dt * np.arange(max(r.n_samples for r in survey.records.values()))
        self.sources, self.receivers = endpoints(headers)
        self.shots = np.unique(headers["shot"], return_inverse=True)[1]
        self.frame = Frame.around(self.sources, self.receivers)
        self.offsets = np.linalg.norm((self.receivers - self.sources)[:, :2], axis=1)
        stations = unique_rows(self.receivers)[0]
        extent = np.ptp(stations, axis=0)
        self.in_well = bool(extent[2] > extent[:2].max())
        stations = stations if self.in_well else unique_rows(stations[:, :2])[0]
        if len(stations) < 2:
            raise InputError(f"{survey.path}: midpoint gathers need receivers at several places")
        self.step = median_spacing(stations)
        self.bin_size = bin_size or self.step / 2
        self.course = None if self.in_well else Course.of(self.sources, self.receivers, self.step)
        horizontal = self.local((self.sources + self.receivers) / 2)
        corner = horizontal.min(axis=0)
        self.bins, self.cmp = unique_rows(np.floor((horizontal - corner) / self.bin_size + 0.499))
        centres, zeros = corner + self.bin_size * self.bins, np.zeros(len(self.bins))
        self.along = centres[:, 0]
        if self.course is None:
            self.centres = self.frame.to_map(np.column_stack([centres, zeros]))
        else:
            self.centres = np.column_stack([self.course.at(self.along), zeros])
        self.order = np.lexsort((self.offsets, self.cmp))

    def local(self, points: np.ndarray) -> np.ndarray:
        """Map positions as distances along the line, or along and across the area."""
        if self.course is None:
            return self.frame.to_local(points)[:, :-1]
        return self.course.along(points)[:, None]

    def read_stored(self, traces: np.ndarray) -> np.ndarray:
        """Some traces at the size at which they are stored."""
        headers = self.survey.headers.iloc[self.rows[traces]]
        samples = np.zeros((len(traces), len(self.times)), np.float32)
        for name, rows in headers.groupby("file").indices.items():
            file_samples = self.survey.records[name].read(headers["channel"].to_numpy()[rows] - 1)
            samples[rows, : file_samples.shape[1]] = np.nan_to_num(file_samples, posinf=0, neginf=0)
        return samples

    def read(self, traces: np.ndarray, statics: np.ndarray | None = None) -> np.ndarray:
        """Some traces with their gains applied, moved by their ``statics``, in seconds."""
        samples, headers = self.read_stored(traces), self.survey.headers
        if GAIN in headers:
            samples *= headers[GAIN].iloc[self.rows[traces]].to_numpy(np.float32)[:, None]
        return samples if statics is None else shift_traces(samples, statics[traces] / self.dt)

    @staticmethod
    def padded(samples: np.ndarray, count: int) -> np.ndarray:
        """Traces with at least ``count`` samples, as a file has before it is correlated."""
        return np.pad(samples, [(0, 0), (0, max(count - samples.shape[1], 0))])

    def gather_starts(self, traces: np.ndarray) -> np.ndarray:
        """Where each gather begins among traces that are in midpoint order."""
        return np.flatnonzero(np.diff(self.cmp[traces], prepend=-1))

    def batches(self) -> Iterator[np.ndarray]:
        """Traces in midpoint order, in batches of whole gathers that fit in a few megabytes."""
        first = self.gather_starts(self.order)
        batch = first // max(2**21 // len(self.times), 1)
        yield from np.split(self.order, first[np.flatnonzero(np.diff(batch)) + 1])
