"""Events, and any first arrivals, as one operator on a spline's log slowness."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tomography.geometry.data import TraveltimeData
from tomography.methods.grid.operators import RayOperator
from tomography.methods.stereo.pairs import fit_events
from tomography.protocols import Linearised
from tomography.rays.spline import Spline
from tomography.utils.threads import thread_map

_EVENTS_PER_CHUNK = 250
# A station's position is good to this fraction of the longest offset.
_POSITION_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Events:
    """The seven ``data`` that `fit_events` takes, their errors, and dz/dx at both stations."""

    data: np.ndarray
    errors: np.ndarray
    dips: np.ndarray

    @classmethod
    def of(cls, times: TraveltimeData) -> Events:
        """From times that all have slopes."""
        assert times.slopes is not None
        acquisition, (slopes, sigmas, dips) = (
            times.acquisition,
            times.slopes.reshape(-1, 3, 2).swapaxes(0, 1),
        )
        source, receiver = acquisition.sources * [1, -1], acquisition.receivers * [1, -1]
        moveouts = (receiver - source)[:, 0] * (slopes[:, 1] - slopes[:, 0])
        if np.cos(acquisition.frame.angle) < 0.05 and np.median(moveouts) < 0:
            # On a line that runs north, which way is forward depends on the stations in the table.
            slopes, dips = -slopes, -dips
        position_errors = np.full(source.shape, _POSITION_ERROR * acquisition.offsets.max())
        return cls(
            np.column_stack([source, slopes[:, 0], receiver, slopes[:, 1], times.observed]),
            np.column_stack(
                [position_errors, sigmas[:, 0], position_errors, sigmas[:, 1], times.sigma]
            ),
            np.ascontiguousarray(-dips),
        )

    def __len__(self) -> int:
        return len(self.data)

    def take(self, rows: Any) -> Events:
        """Some of the events."""
        return Events(*(np.ascontiguousarray(array[rows]) for array in vars(self).values()))


class RayPairs:
    """The rays that best explain each event in a model. Arrays are NaN where none do.

    Attributes
    ----------
    unknowns
        The scatter point's x and z, and each ray's angle and time.
    modelled
        The seven modelled data of each event.
    misfits
        In standard deviations; positive where the model is too fast.
    jacobian
        The derivatives of minus the misfits with respect to the spline's coefficients.
    lengths
        The ray length at each knot, if ``measured``.
    """

    def __init__(self, spline: Spline, events: Events, measured: bool = False) -> None:
        def fit(first: int) -> Any:
            chunk = events.take(slice(first, first + _EVENTS_PER_CHUNK))
            lengths = np.zeros(spline.values.shape if measured else (0, 0))
            *results, rows = fit_events(spline, chunk.data, chunk.errors, chunk.dips, lengths)
            return *results, sparse.csr_array(rows, (len(chunk), spline.values.size)), lengths

        parts = list(
            zip(*thread_map(fit, range(0, len(events) or 1, _EVENTS_PER_CHUNK)), strict=True)
        )
        self.unknowns, self.modelled, self.misfits = map(np.concatenate, parts[:3])
        self.jacobian, self.lengths = sparse.vstack(parts[3], format="csr"), sum(parts[4])

    @property
    def points(self) -> np.ndarray:
        """The local x and elevation of the scatter points."""
        return self.unknowns[:, :2] * [1, -1]

    @property
    def dips(self) -> np.ndarray:
        """The reflector's dip at each point, in radians: positive if it deepens towards +x."""
        return np.pi - (self.unknowns[:, 2] + self.unknowns[:, 4]) / 2


@dataclass(frozen=True, eq=False)
class StereoOperator:
    """Rows for the events, whose observed values are 0, and then for the first arrivals.

    An event's row is minus its misfit, times its time's error so that it is in seconds.
    """

    spline: Spline
    events: Events
    direct: RayOperator | None = None

    def at(self, parameters: np.ndarray) -> Spline:
        """The spline with these coefficients. Any delays after them are ignored."""
        values = self.spline.values
        return self.spline._replace(values=parameters[: values.size].reshape(values.shape).copy())

    def __call__(self, parameters: np.ndarray) -> Linearised:
        pairs, scale = RayPairs(self.at(parameters), self.events), self.events.errors[:, 6]
        times, blocks = [-scale * pairs.misfits], [sparse.diags_array(scale) @ pairs.jacobian]
        if self.direct is not None:
            linearised = self.direct(self._to_mesh @ parameters)
            times.append(linearised.times)
            blocks.append(linearised.jacobian @ self._to_mesh)
        return Linearised(np.concatenate(times), sparse.vstack(blocks, "csr", np.float32))

    def take(self, rows: np.ndarray) -> StereoOperator:
        """The operator for some of the rows, which must be in order."""
        first_arrival_rows = rows[rows >= len(self.events)] - len(self.events)
        direct = (
            self.direct.take(first_arrival_rows)
            if self.direct is not None and len(first_arrival_rows)
            else None
        )
        return replace(self, events=self.events.take(rows[rows < len(self.events)]), direct=direct)

    @cached_property
    def _to_mesh(self) -> sparse.csr_array:
        assert self.direct is not None
        x, z = self.direct.rays.lattice.mesh.nodes.reshape(-1, 2).T
        return self.spline.basis(x, -z)
