"""The options of an inversion: the files that go with its picks, and every method's settings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from fbpick.config.options import Option, options_of
from fbpick.core.errors import InputError, naming_input
from fbpick.core.types import ModelSource, PathLike
from tomography.methods.registry import DEFAULT_METHOD, METHODS
from tomography.statics import corrections
from tomography.utils.units import Metres


@dataclass(frozen=True)
class Invert:
    """The method of inversion, and what it is given besides its picks and its own settings.

    Parameters
    ----------
    method : str
        The inversion method, and what it makes:
    start : path, GridModel or table, optional
        A starting model: a ``model.nc``, RAYINVR's ``v.in``, a table of x, z and velocity (and y in
        3-D), or a list of layers with their thickness and velocity. By default, one is estimated
        from the picks.
    phases : path, optional
        A file that says which rays each code in the picks' phase column stands for: RAYINVR's
        ``r.in``, or a table of ``phase`` and ``ray``.
    reflectors : path, optional
        RAYINVR's floating reflectors, ``f.in``. By default, the file beside ``phases``.
    logs : path or sequence of paths
        Known velocities to constrain the model, for the methods that can use them: a sonic log in
        LAS format, or a table of x, y, z, velocity and sigma. Several files may be given.
    wells : sequence of float, optional
        The position of each LAS log's well head, where its depth is 0: x, y and elevation for each
        file in turn.
    boreholes : path, optional
        Borehole data to constrain the model: a table of x and depth, and optionally y, interface or
        velocity, and sigma. A row gives either the depth of an interface, which is the deepest by
        default, or the velocity at that depth.
    water_level : float, optional
        The elevation of the water's surface, in metres, if the survey is under water.
    water_velocity : float
        The water's velocity, in m/s.
    rock_velocity : float, optional
        Rock begins where the ground reaches this velocity and stays above it, in m/s. By default it
        is 1900, or 760 for shear waves.
    contour : float or sequence of float, optional
        Also report the depth at which the model reaches each of these velocities, in m/s, as in
        ``2000`` or ``1500,3000``.
    min_offset : float, optional
        Do not invert picks whose offsets are shorter than this, in metres. By default there is no
        limit.
    max_offset : float, optional
        Do not invert picks whose offsets are longer than this, in metres. By default there is no
        limit.
    """

    TITLE = "Other inputs"

    method: str = DEFAULT_METHOD
    start: ModelSource | None = None
    phases: PathLike | None = None
    reflectors: PathLike | None = None
    logs: PathLike | Sequence[PathLike] = field(default=(), metadata={"spelling": "--log"})
    wells: Sequence[float] | None = None
    boreholes: PathLike | None = None
    water_level: Metres | None = None
    water_velocity: float = 1500.0
    rock_velocity: float | None = None
    contour: float | Sequence[float] | None = None
    min_offset: Metres | None = None
    max_offset: Metres | None = None

    def __post_init__(self) -> None:
        greatest = np.inf if self.max_offset is None else self.max_offset
        if not 0 <= (self.min_offset or 0) < greatest:
            raise InputError("min_offset must be less than max_offset, and not negative")
        if self.wells and not self.logs:
            raise InputError("--wells gives the positions of logs, so it needs --log too")
        rock = [] if self.rock_velocity is None else [self.rock_velocity]
        if not all(20 <= v < 2e4 for v in (self.water_velocity, *rock, *self.contours)):
            raise InputError("water_velocity, rock_velocity and contour must be velocities in m/s")
        if self.water_level is None and self.water_velocity != Invert.water_velocity:
            raise InputError("water_velocity can be used only with water_level")
        if not np.isfinite(self.water_level or 0):
            raise InputError(f"water_level must be an elevation in metres, not {self.water_level}")

    @property
    def contours(self) -> list[float]:
        """The velocities of ``contour``."""
        return [] if self.contour is None else np.ravel(self.contour).astype(float).tolist()


@dataclass(frozen=True)
class Datum:
    """What the statics correct to.

    Parameters
    ----------
    datum : float, optional
        The elevation of a flat datum for the statics, in metres. By default, the mean ground
        elevation.
    floating : float, optional
        Use a floating datum for the statics, which is the ground surface smoothed over this many
        metres. By default, the datum is flat.
    replacement_velocity : float, optional
        The velocity that replaces the weathering layer in the statics, in m/s. By default, the
        velocity below that layer.
    base_velocity : float, optional
        For the statics, the base of the weathering layer is where the velocity first reaches this
        value, in m/s. By default, the base is chosen from the model's layers or velocities.
    """

    TITLE = "Statics"

    datum: Metres | None = None
    floating: Metres | None = None
    replacement_velocity: float | None = None
    base_velocity: float | None = None

    def __post_init__(self) -> None:
        with naming_input("settings"):
            self.for_statics()

    def for_statics(self) -> corrections.Datum:
        """Return the same datum as `tomography` takes it."""
        return corrections.Datum(*(v if v is None else float(v) for v in vars(self).values()))


def inversion_options(
    default: str = DEFAULT_METHOD, reflections: bool = False
) -> list[Iterable[Option]]:
    """Return the groups of an inversion's options, for a command with this default method."""
    usable = (m for m in METHODS.values() if reflections or not m.needs_reflections)
    listed = "; ".join(f"``{method.name}``, {method.purpose}" for method in usable)
    method, *others = options_of(Invert)
    method = replace(method, default=default, help=f"{method.help} {listed}.", group="Inversion")
    return [[method], setting_options(), others, options_of(Datum)]


@cache
def setting_options() -> list[Option]:
    """Return each setting once. Its help names the methods that take it, unless all do."""
    options: dict[str, Option] = {}
    takers: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for method in METHODS.values():
        kind: Any = method.settings
        for option in options_of(kind):
            options.setdefault(option.name, option)
            takers[option.name][option.help].append(method.name)
    for name, option in options.items():
        methods = [method for names in takers[name].values() for method in names]
        text = " ".join(f"For {', '.join(names)}: {text}" for text, names in takers[name].items())
        options[name] = replace(
            option,
            help=option.help if len(methods) == len(METHODS) else text,
            group="Inversion" if DEFAULT_METHOD in methods else "Other methods",
        )
    return list(options.values())
