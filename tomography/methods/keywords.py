"""The methods' settings as keyword arguments, for type checkers.

Only names and types stand here, since mypy cannot read them from the registry. Nothing uses this
at run time: defaults, help and checks are with each method's settings.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict


class SettingsKeywords(TypedDict, total=False):
    """The fields of every method's settings."""

    solver: str
    loss: str
    delays: str
    smoothing: float | str
    seed: int
    blocky: bool
    bending: bool
    straight: bool
    strip: bool
    laplacian: bool
    covariance: str | None
    hold: str | None
    dimensions: int | None
    layers: int | None
    stages: int | None
    iterations: int | None
    cell: float | None
    depth: float | None
    min_velocity: float | None
    max_velocity: float | None
    vertical: float | None
    frequency: float | None
    damping: float | None
    reflection_weight: float | None
    reflector_depth: float | None
    reflector_damping: float | None
    reflector_smoothing: float | None
    crossovers: Sequence[float] | None
    velocities: Sequence[float] | None
    thicknesses: Sequence[float] | None
    ranges: Sequence[float] | None
    layer_ranges: Sequence[float] | None
    interface_ranges: Sequence[float] | None
    orders: Sequence[float] | None
