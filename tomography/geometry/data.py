"""Traveltimes, as every inversion method takes them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.protocols import Checkpoints, Partitions

_MIN_PICKS = 6
# With no errors given, the first guess is this fraction of the median time. It is rescaled later.
ASSUMED_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Part:
    """One partition of a survey's times, with their ends in its local frame.

    Attributes
    ----------
    number : int
        Tells the caller which partition it is.
    """

    number: int
    sources: np.ndarray
    receivers: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray

    def placed_like(self, other: Acquisition) -> Acquisition:
        """The acquisition of these pairs, in the frame of another part of the survey."""
        return replace(other, sources=self.sources, receivers=self.receivers)


@dataclass(frozen=True, eq=False)
class TraveltimeData:
    """Times in seconds, with their acquisition and their standard deviations.

    They are first arrivals, unless they have ``phases``.

    Attributes
    ----------
    slopes : numpy.ndarray, optional
        For reflections, rows of dT/dx at the source and the receiver, their errors, and dz/dx of
        the stations at each.
    known : numpy.ndarray, optional
        Rows of a local position, the slowness there, and its error.
    known_depths : numpy.ndarray, optional
        Rows of a horizontal local position, the depth of an interface there, its error, and the
        interface's number from 1 at the top. The number 0 stands for the deepest.
    shared_sigma : float
        The standard deviation of a shift that all the times may have, beside their own errors.
    water_velocity : float, optional
        If it is given, the top of the model is water.
    partitions : Partitions of Part, optional
        All the survey's times, if they are too many to hold. The times here are then a sample of
        whole shots, which sets the start and the smoothing.
    """

    acquisition: Acquisition
    observed: np.ndarray
    sigma: np.ndarray
    errors_given: bool
    phases: Phases | None = None
    slopes: np.ndarray | None = None
    known: np.ndarray | None = None
    checkpoints: Checkpoints | None = None
    shared_sigma: float = 0.0
    known_depths: np.ndarray | None = None
    water_velocity: float | None = None
    partitions: Partitions[Part] | None = None

    @classmethod
    def of(
        cls,
        sources: np.ndarray,
        receivers: np.ndarray,
        observed: np.ndarray,
        sigma: np.ndarray | None = None,
        dimensions: int | None = None,
        burial: np.ndarray | None = None,
        water_level: float | None = None,
        acquisition: Acquisition | None = None,
    ) -> TraveltimeData:
        """From map positions ``[pick, 3]``. An error of 0 or NaN becomes the median error.

        The frame and the ground come from the positions, unless their ``acquisition`` is given.
        """
        if not np.isfinite(observed).all():
            raise DataError("some times are not numbers")
        usable = (observed > 0) & (sources != receivers).any(axis=1)
        if usable.sum() < _MIN_PICKS:
            raise DataError(
                f"{usable.sum()} pick(s) have a positive time and offset; a model needs at least "
                f"{_MIN_PICKS}"
            )
        sigma = np.full(len(observed), np.nan) if sigma is None else sigma
        has_sigma = sigma > 0
        default_sigma = (
            np.median(sigma[has_sigma])
            if has_sigma.any()
            else ASSUMED_ERROR * np.median(observed[usable])
        )
        if acquisition is None:
            acquisition = Acquisition.of(sources, receivers, dimensions, burial, water_level)
        return cls(
            acquisition,
            observed,
            np.where(has_sigma, sigma, default_sigma),
            bool(has_sigma.mean() > 0.5),
        )

    @property
    def has_ties(self) -> bool:
        """Whether any velocity or depth is known."""
        return self.known is not None or self.known_depths is not None

    def without_ties(self) -> TraveltimeData:
        """The picks alone."""
        return replace(self, known=None, known_depths=None)

    def take(self, rows: np.ndarray) -> TraveltimeData:
        """The data of a subset of the picks."""
        return replace(
            self,
            acquisition=self.acquisition.take(rows),
            observed=self.observed[rows],
            sigma=self.sigma[rows],
            phases=self.phases and self.phases.take(rows),
            slopes=None if self.slopes is None else self.slopes[rows],
            partitions=None,
        )

    def with_upholes(self, uphole: np.ndarray) -> TraveltimeData:
        """These times, and after them one for each buried shot to the ground above it.

        ``uphole`` has an entry for each pick, which is NaN or 0 where it is not known.
        """
        acquisition = self.acquisition
        has_uphole = np.flatnonzero(
            (uphole > 0)
            & (acquisition.ground.depth_of(acquisition.shots[0]) > 0)[acquisition.shots[1]]
        )
        rows = has_uphole[np.unique(acquisition.shots[1][has_uphole], return_index=True)[1]]
        buried_shots = acquisition.sources[rows]
        tops = np.column_stack([buried_shots[:, :-1], acquisition.ground(buried_shots[:, :-1])])
        ends: dict[str, Any] = {
            "sources": np.vstack([acquisition.sources, buried_shots]),
            "receivers": np.vstack([acquisition.receivers, tops]),
        }
        sigma = np.append(self.sigma, np.full(len(rows), 0.5 * np.median(self.sigma)))
        observed = np.append(self.observed, uphole[rows])
        return replace(
            self, acquisition=replace(acquisition, **ends), observed=observed, sigma=sigma
        )
