"""Setting up an inversion of a pick table, and running it."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fbpick.config.config import Config
from fbpick.config.invert import Invert
from fbpick.core.errors import InputError, naming_input
from fbpick.core.table import (
    SLOPES,
    UPHOLE,
    endpoints,
    is_kept,
    is_used,
    keep_first_arrivals,
    phase_labels,
    within_offsets,
)
from fbpick.core.types import PathLike
from fbpick.io.models import load_start
from fbpick.io.models.boreholes import read_boreholes
from fbpick.io.picks.phases import PhaseMap
from fbpick.modelling.boreholes import with_boreholes
from fbpick.modelling.data import traveltime_data, with_water
from fbpick.modelling.logs import known_slowness
from fbpick.modelling.phases import (
    drape_stations,
    guess_reflection_phase,
    load_phases,
    use_all_phases,
)
from fbpick.runtime.execution import LOCAL, Execution
from fbpick.runtime.progress import progress
from tomography.errors import DataError
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.data import TraveltimeData
from tomography.geometry.phases import Phases
from tomography.inversion.fit import Fit
from tomography.inversion.settings import Settings
from tomography.methods.base import Method
from tomography.methods.registry import FIRST_PASS_METHOD, METHODS
from tomography.models.grid import GridModel
from tomography.models.layer_list import LayerList

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Inversion:
    """A method, its settings and its inputs, checked before any long work begins.

    Attributes
    ----------
    options : Invert
        As they were given. ``start``, ``phase_map`` and ``boreholes`` are what was read from them.
    """

    method: Method[Any]
    settings: Settings
    options: Invert = Invert()
    start: GridModel | LayerList | None = None
    phase_map: PhaseMap = field(default_factory=dict)
    boreholes: pd.DataFrame | None = None
    shear: bool = False
    rock_velocity: float = TraveltimeData.rock_velocity

    @classmethod
    def of(cls, config: Config) -> Inversion:
        """Set up the inversion that a configuration asks for, and read its files."""
        inputs, method = config.invert, METHODS[config.invert.method]
        boreholes = None if inputs.boreholes is None else read_boreholes(inputs.boreholes)
        of_velocity = [] if boreholes is None else boreholes["velocity"].notna()
        has_logs = inputs.logs or any(of_velocity)
        for what, given, ability in (
            ("logs and known velocities", has_logs, "takes_logs"),
            ("the depths of interfaces", not all(of_velocity), "takes_depths"),
            ("water_level", inputs.water_level is not None, "takes_water"),
        ):
            if given and not getattr(method, ability):
                able = (name for name, other in METHODS.items() if getattr(other, ability))
                raise InputError(f"{what} can be used only with the method {' or '.join(able)}")
        start = None if inputs.start is None else load_start(inputs.start)
        phase_map, placed = load_phases(start, inputs.phases, inputs.reflectors)
        return cls(
            method,
            config.settings,
            inputs,
            placed,
            phase_map,
            boreholes,
            config.shear,
            config.rock_velocity,
        )

    @property
    def logs(self) -> list[PathLike]:
        """The files of known velocities."""
        logs = self.options.logs or ()
        return [logs] if isinstance(logs, str | os.PathLike) else list(logs)

    @property
    def in_water(self) -> bool:
        """Whether the survey is under water."""
        return self.options.water_level is not None

    def first_pass(self) -> Inversion:
        """Return the inversion for a smooth first model, against which picks are checked."""
        method = METHODS[FIRST_PASS_METHOD]
        settings = method.settings.sharing(self.settings)
        water = Invert(
            water_level=self.options.water_level, water_velocity=self.options.water_velocity
        )
        return Inversion(method, settings, water, self.start, self.phase_map)

    def prepare(self, table: pd.DataFrame, name: str) -> tuple[Inversion, pd.DataFrame]:
        """Reject in place what the method cannot use, and settle what the phases mean.

        Returns the inversion with its phase map, and the picks that are not reflections.
        """
        drape_stations(self.start, table, name, self.options.phases)
        if not self.method.later_phases:
            keep_first_arrivals(table, name, self.phase_map)
            return self, table
        use_all_phases(table, self.phase_map, name)
        used, phase_map = table[is_kept(table)], self.phase_map
        if self.method.single_reflector and not phase_map:
            phase_map = guess_reflection_phase(used, name)
        with naming_input(name):
            reflected = Phases.of(phase_labels(used), phase_map).reflected
        return replace(self, phase_map=phase_map), used[~reflected]

    def uses(self, table: pd.DataFrame) -> np.ndarray:
        """Which rows are inverted: those that are kept, and within the limits of offset."""
        limits = self.options.min_offset, self.options.max_offset
        return is_used(table) & within_offsets(table, *limits, needed=False)

    def fit(
        self, table: pd.DataFrame, name: str, title: str = "Inverting", execution: Execution = LOCAL
    ) -> Fit:
        """Invert the picks that are not rejected."""
        with naming_input(name):
            within_offsets(table, self.options.min_offset, self.options.max_offset)
            used = table[self.uses(table)]
            data = self.data_of(used)
        return self.fit_data(data, used, name, title, execution)

    def fit_data(
        self, data: TraveltimeData, used: pd.DataFrame, name: str, title: str, execution: Execution
    ) -> Fit:
        """Invert the data that `data_of` made of the ``used`` rows."""
        with naming_input(name), progress(title, None) as step:
            method = self.method
            if method.needs_boreholes and not data.acquisition.in_boreholes:
                log.warning(
                    f"{name}: the method {method.name} suits boreholes, and will fit a surface "
                    "spread badly"
                )
            start = self.start
            start = start.under(data.acquisition) if isinstance(start, LayerList) else start
            if method.uses_start_frame and start is not None:
                data = replace(data, acquisition=start.placed(*endpoints(used)))
            elif start is not None:
                try:
                    start.require_near(data.acquisition.frame.to_map(data.acquisition.stations))
                except DataError as error:
                    log.warning(f"{name}: the start model's edge is extended, since {error}")
            known = data.known, data.known_depths, data.water_velocity, self.options.water_level
            velocity = None if start is None else start.velocity
            execution = execution.of(
                method.name, self.settings, self.phase_map, velocity, used, *known
            )
            data = replace(data, checkpoints=execution.checkpoints)
            if execution.cluster is not None and data.partitions is None:
                if not method.solves_time_fields:
                    log.warning(
                        f"The method {method.name} cannot share its work among the scheduler's "
                        "workers, so it runs on this machine"
                    )
                acquisition = replace(data.acquisition, mapper=execution.cluster.map)
                data = replace(data, acquisition=acquisition)
            fit = method.invert(data, self.settings, step, start)
            if self.boreholes is not None and fit.untied is None:
                untied = method.invert(data.without_ties(), self.settings, step, start)
                fit = replace(fit, untied=untied.model)
            return fit

    def data_of(self, used: pd.DataFrame, acquisition: Acquisition | None = None) -> TraveltimeData:
        """The times of some rows. First arrivals may be given their ``acquisition``."""
        options, dimensions = self.options, self.settings.dimensions
        if self.method.later_phases:
            data = traveltime_data(used.drop(columns=UPHOLE, errors="ignore"), dimensions)
            data = replace(data, phases=Phases.of(phase_labels(used), self.phase_map))
        else:
            data = traveltime_data(used, dimensions, options.water_level, acquisition)
        data = replace(data, rock_velocity=self.rock_velocity)
        if self.shear:
            data = replace(data, fastest=data.fastest / 3**0.5)
        if options.water_level is not None:
            data = with_water(data, used, options.water_level, options.water_velocity)
        if SLOPES[0] in used:
            slopes = used.reindex(columns=SLOPES).fillna(dict.fromkeys(SLOPES[4:], 0.0))
            data = replace(data, slopes=slopes.to_numpy(float))
        if self.logs:
            data = replace(data, known=known_slowness(self.logs, options.wells, data.acquisition))
        if self.boreholes is not None:
            data = with_boreholes(data, self.boreholes, self.options.boreholes or "")
        return data
