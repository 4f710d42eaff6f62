"""The settings that every inversion method shares. Each method adds to them in its folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Self

from tomography.errors import DataError
from tomography.utils.units import Metres

SMOOTHING_RULES = ("discrepancy", "cross-validation", "l-curve")
_MAX_LAYERS, _MAX_STAGES = 20, 6


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings that every inversion method takes. One that is None is chosen from the data.

    Parameters
    ----------
    solver : str
        The algorithm that updates the model: ``gauss-newton``, ``biconjugate``, ``lbfgs``, ``sirt``
        or ``art``. The grid method also has ``fbp``, which is filtered back-projection.
    smoothing : float or str
        The weight of the roughness penalty, or the rule that chooses it: ``discrepancy``,
        ``cross-validation`` or ``l-curve``. ``auto`` uses the discrepancy principle if the picks
        have believable errors, and otherwise cross-validation.
    loss : str
        The misfit function: ``huber`` limits the influence of mis-picks, and ``squares`` is plain
        least squares.
    delays : str
        Also solve for a time delay at each station: ``shots``, ``receivers``, ``both`` or ``none``.
    cell : float, optional
        The horizontal distance between the model's nodes, in metres. By default it is chosen from
        the station spacing and the size of the survey.
    depth : float, optional
        How far the model reaches below the ground, in metres. By default it is chosen from the
        picks.
    min_velocity : float, optional
        The lowest velocity allowed, in m/s. By default, the bound is well below the starting
        model's velocities.
    max_velocity : float, optional
        The highest velocity allowed, in m/s. By default, the bound is well above the starting
        model's velocities.
    dimensions : int, optional
        The number of dimensions of the model, 2 or 3. By default, stations along one line give a
        2-D model, and others a 3-D one.
    seed : int
        The seed of the random samples from which the model's standard deviations are estimated.
    """

    SOLVERS: ClassVar[tuple[str, ...]] = ("gauss-newton", "lbfgs", "sirt", "art", "biconjugate")

    solver: str = "gauss-newton"
    smoothing: float | str = "auto"
    loss: str = "huber"
    delays: str = "none"
    cell: Metres | None = None
    depth: Metres | None = None
    min_velocity: float | None = None
    max_velocity: float | None = None
    dimensions: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.solver == "fbp" and self.solver not in self.SOLVERS:
            raise DataError("the solver fbp can be used only with the method grid")
        self._require_choice("solver", *self.SOLVERS)
        self._require_choice("loss", "huber", "squares")
        self._require_choice("delays", "none", "shots", "receivers", "both")
        self._require_choice("dimensions", None, 2, 3)
        if isinstance(self.smoothing, str):
            self._require_choice("smoothing", "auto", *SMOOTHING_RULES)
        else:
            self._require_positive("smoothing")
        self._require_positive("cell", "depth", "min_velocity", "max_velocity")
        if (self.min_velocity or 0) >= (self.max_velocity or float("inf")):
            raise DataError("min_velocity must be less than max_velocity")
        if self.seed < 0:
            raise DataError("seed cannot be negative")

    @classmethod
    def sharing(cls, other: Settings) -> Self:
        """Make settings of this class from those of another method.

        Parameters
        ----------
        other : Settings
            The settings to copy from.

        Returns
        -------
        Settings
            Settings with the values of ``other`` for the fields that both classes have, and
            defaults for the rest.
        """
        names = (field.name for field in fields(cls) if hasattr(other, field.name))
        return cls(**{name: getattr(other, name) for name in names})

    def _require_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if value is not None and not 0 < value < float("inf"):
                raise DataError(f"{name} must be a positive number, not {value}")

    def _require_choice(self, name: str, *choices: object) -> None:
        if getattr(self, name) not in choices:
            listed = ", ".join(str(choice) for choice in choices if choice)
            raise DataError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")

    def _require_positive_list(self, name: str, rising: bool = False) -> None:
        """Check a list of numbers, and store it as a tuple of floats."""
        given: Sequence[float] | None = getattr(self, name)
        if given is None:
            return
        values = tuple(float(value) for value in given)
        object.__setattr__(self, name, values)
        if rising and sorted(set(values)) != list(values):
            raise DataError(f"{name} must be in increasing order")
        if not (values and all(0 < value < float("inf") for value in values)):
            raise DataError(f"{name} must be positive")


def check_layer_count(count: int | None) -> None:
    """Raise if a number of layers was given and is out of range."""
    if count is not None and not 2 <= count <= _MAX_LAYERS:
        raise DataError(f"there must be from 2 to {_MAX_LAYERS} layers")


def check_stage_count(count: int | None) -> None:
    """Raise if so many stages would make the first mesh coarser than any survey."""
    if count is not None and count > _MAX_STAGES:
        raise DataError(f"there can be at most {_MAX_STAGES} stages")
