"""The settings of an inversion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tomography.errors import DataError

CHOICES = {
    "solver": ("gauss-newton", "lbfgs", "sirt", "art", "fbp", "biconjugate"),
    "smoothing": ("auto", "discrepancy", "cross-validation", "l-curve"),
    "loss": ("huber", "squares"),
    "delays": ("none", "shots", "receivers", "both"),
    "dimensions": (None, 2, 3),
    "covariance": (None, "gaussian", "spherical", "exponential"),
    "hold": (None, "velocity", "interfaces"),
}
_MOST_LAYERS = 20
_POSITIVE: tuple[str, ...] = (
    "vertical",
    "cell",
    "depth",
    "frequency",
    "min_velocity",
    "max_velocity",
)
_POSITIVE += ("stages", "iterations", "damping", "reflection_weight", "reflector_depth")
_MOST_STAGES = 6


@dataclass(frozen=True)
class Settings:
    """How to invert. Whatever is None comes from the data.

    Attributes:
        solver: How steps are found. ``fbp`` is filtered back-projection, along straight rays.
        smoothing: The weight on roughness, or the rule that chooses it. ``auto`` is the discrepancy
            principle if the picks have believable errors, and else cross-validation by shot.
        vertical: The weight of vertical against horizontal roughness.
        blocky: Preserve edges.
        loss: ``huber`` limits the pull of mis-picks.
        delays: Solve also for a delay at each shot, each receiver, or both.
        frequency: In Hz. Use Fresnel volumes at this frequency in place of thin rays.
        straight: Do not bend the rays.
        cell: The horizontal distance between nodes, in metres.
        depth: How far the model reaches below the ground, in metres.
        min_velocity: A bound, in m/s.
        max_velocity: The other.
        dimensions: 2 or 3.
        layers: How many, for the layered methods.
        crossovers: The offsets in metres at which each deeper layer takes over.
        velocities: Of the layers at the start, in m/s.
        thicknesses: Of all but the last layer at the start, in metres.
        seed: For the samples behind the standard deviations.
        bending: Find first arrivals by bending an initial ray, and not from time fields.
        stages: How many meshes, each twice as fine as the one before. The last has ``cell``.
        covariance: The shape of the prior covariance.
        ranges: Its horizontal and vertical range at each stage in turn, in metres.
        iterations: Take this many steps in all, and do not search for the best smoothing.
        strip: Solve for one layer at a time, from the top down.
        hold: Leave the ``velocity`` or the ``interfaces`` as they are at the start.
        damping: The pull towards the start, as a multiple of the usual weak one.
        reflection_weight: Of a reflection against a first arrival with the same error.
        reflector_depth: At the start, in metres below the ground.
        orders: A series' L, M, N and P: its terms across, down and in angle, and its highest power.
    """

    solver: str = "gauss-newton"
    smoothing: float | str = "auto"
    vertical: float | None = None
    blocky: bool = False
    loss: str = "huber"
    delays: str = "none"
    frequency: float | None = None
    straight: bool = False
    cell: float | None = None
    depth: float | None = None
    min_velocity: float | None = None
    max_velocity: float | None = None
    dimensions: int | None = None
    layers: int | None = None
    crossovers: Sequence[float] | None = None
    velocities: Sequence[float] | None = None
    thicknesses: Sequence[float] | None = None
    seed: int = 0
    bending: bool = False
    stages: int | None = None
    covariance: str | None = None
    ranges: Sequence[float] | None = None
    iterations: int | None = None
    strip: bool = False
    hold: str | None = None
    damping: float | None = None
    reflection_weight: float | None = None
    reflector_depth: float | None = None
    orders: Sequence[float] | None = None

    def __post_init__(self) -> None:
        numeric = [*_POSITIVE, *([] if isinstance(self.smoothing, str) else ["smoothing"])]
        for name in numeric:
            value = getattr(self, name)
            if value is not None and not 0 < value < float("inf"):
                raise DataError(f"{name} must be a positive number, not {value}")
        for name, choices in CHOICES.items():
            if name not in numeric and getattr(self, name) not in choices:
                listed = ", ".join(str(choice) for choice in choices if choice)
                raise DataError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
        if (self.min_velocity or 0) >= (self.max_velocity or float("inf")):
            raise DataError("min_velocity must be less than max_velocity")
        for name in ("crossovers", "velocities", "thicknesses", "ranges"):
            if getattr(self, name) is not None:
                values = tuple(float(value) for value in getattr(self, name))
                object.__setattr__(self, name, values)
                rising = name in ("thicknesses", "ranges") or sorted(set(values)) == list(values)
                if not (values and rising and all(0 < value < float("inf") for value in values)):
                    raise DataError(f"{name} must be positive" if rising else f"{name} must rise")
        count = len(self.velocities) if self.velocities else self.layers
        if count is not None and not 2 <= count <= _MOST_LAYERS:
            raise DataError(f"there must be from 2 to {_MOST_LAYERS} layers")
        stages = self.stages or len(self.ranges or ()) // 2
        if stages > _MOST_STAGES:
            raise DataError(f"there can be at most {_MOST_STAGES} stages")
        if self.ranges is not None and len(self.ranges) != 2 * stages:
            raise DataError("ranges must hold a horizontal and a vertical range for each stage")
        if self.orders is not None and not (
            len(self.orders) == 4 and all(order in range(1, 100) for order in self.orders)
        ):
            raise DataError("orders must be four whole numbers from 1, as in 2,8,3,6")
        if self.seed < 0:
            raise DataError("seed cannot be negative")
