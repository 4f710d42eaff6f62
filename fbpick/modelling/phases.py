"""Which picks a method can use, and which rays they stand for."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import LATER_PHASE, endpoints, is_kept, offsets, phase_labels, reject
from fbpick.core.types import PathLike
from fbpick.io.models.rayinvr import reflectors_beside, with_reflectors
from fbpick.io.picks.phases import PhaseMap, read_phases, read_shot_elevations
from tomography.geometry.phases import RayFamily
from tomography.models.grid import GridModel
from tomography.models.layer_list import LayerList
from tomography.models.reflector import ReflectorModel
from tomography.models.stratified import StrataModel

log = logging.getLogger(__name__)
# RAYINVR matches picks to a shot within this many metres.
_SAME_SHOT = 1.0


def load_phases(
    model: GridModel | LayerList | None, phases: PathLike | None, reflectors: PathLike | None
) -> tuple[PhaseMap, GridModel | LayerList | None]:
    """The rays of each phase code, and the model with the floating reflectors that they need."""
    phase_map = {} if phases is None else read_phases(phases)
    if not isinstance(model, StrataModel):
        if reflectors is not None:
            raise InputError(
                f"{reflectors}: floating reflectors can be used only with a model of layers"
            )
        return phase_map, model
    floating = any(ray.kind == "floating" for rays in phase_map.values() for ray in rays)
    if floating and phases is not None and reflectors is None and not model.strata.reflectors:
        candidates = [reflectors_beside(Path(phases)), Path(phases).with_name("f.in")]
        reflectors = next((path for path in candidates if path.is_file()), None)
        if reflectors is None:
            log.warning(f"{phases}: give --reflectors, or its floating reflections are left out")
            for code, rays in phase_map.items():
                phase_map[code] = tuple(ray for ray in rays if ray.kind != "floating")
            return phase_map, model
        log.info(f"Floating reflectors come from {reflectors}")
    return phase_map, model if reflectors is None else with_reflectors(model, reflectors)


def use_all_phases(table: pd.DataFrame, phase_map: PhaseMap, name: str) -> None:
    """Restore picks that were rejected as later phases, and reject those that have no rays."""
    table.loc[table["reason"] == LATER_PHASE, ["status", "reason"]] = ["picked", ""]
    labels = phase_labels(table)
    for label in set(labels[is_kept(table)]):
        if phase_map and not phase_map.get(label, RayFamily.named(label)):
            log.warning(f"{name}: phase {label} has no rays that can be traced; it is left out")
            reject(table, labels == label, "a phase with no rays")


def guess_reflection_phase(table: pd.DataFrame, name: str) -> PhaseMap:
    """For a single reflector, the only unknown code, or the later of two, is its reflection."""
    labels = phase_labels(table)
    rays = {label: RayFamily.named(label) for label in sorted(set(labels))}
    unknown = [label for label, ray in rays.items() if ray is None]
    if not unknown or len(rays) > 2 or any(ray and ray.reflects for ray in rays.values()):
        return {}
    if len(unknown) == 2:
        offset_bin = pd.qcut(offsets(table), 20, labels=False, duplicates="drop")
        medians = table["time_s"].groupby([labels, offset_bin]).median().unstack()
        time_difference = medians.diff().iloc[-1].median()
        if not abs(time_difference) > 0:
            return {}
        unknown = unknown[:: 1 if time_difference > 0 else -1]
    log.warning(
        f"{name}: phase {unknown[-1]} is taken as the reflection; give --phases if that is wrong"
    )
    return dict.fromkeys(unknown, (RayFamily("first"),)) | {unknown[-1]: (RayFamily("reflection"),)}


def drape_stations(
    model: GridModel | LayerList | None, table: pd.DataFrame, name: str, phases: PathLike | None
) -> None:
    """Place stations that have no elevations as RAYINVR does, in place.

    They stand on the top of a model of layers, except for shots with a ``zshot`` in ``phases``.
    """
    shots = {} if phases is None else read_shot_elevations(phases)
    if table[["source_z", "receiver_z"]].any(axis=None):
        if shots:
            log.warning(f"{phases}: zshot is not used, since {name} has elevations of its own")
        return
    if isinstance(model, StrataModel):
        for end, points in zip(("source", "receiver"), endpoints(table), strict=True):
            ground = model.mesh.ground(model.frame.to_local(points)[:, :-1])
            table[f"{end}_z"] = ground.round(6) + 0.0
        if np.any(table["receiver_z"]):
            log.info(f"{name} has no elevations, so its stations stand on the model's top")
    for x, z in shots.items():
        table.loc[(table["source_x"] - x).abs() <= _SAME_SHOT, "source_z"] = z


def default_phase_map(
    model: GridModel, table: pd.DataFrame, given: PhaseMap, name: str
) -> PhaseMap:
    """The rays of codes that no file defines. For a first-arrival model they are first arrivals."""
    unknown = [label for label in set(phase_labels(table)) if RayFamily.named(label) is None]
    if given:
        return dict.fromkeys(unknown, ())
    if isinstance(model, ReflectorModel):
        return guess_reflection_phase(table, name)
    return {} if isinstance(model, StrataModel) else dict.fromkeys(unknown, (RayFamily("first"),))
