"""Which picks a method can use, and which rays they stand for."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.phases import Meanings, read_phases
from fbpick.io.rayinvr_model import reflectors_beside, with_reflectors
from fbpick.table import LATER_PHASE, ends, kept, offsets, phase_labels, reject
from tomography.models.grid import GridModel
from tomography.models.stratified import StrataModel
from tomography.phases import Ray

log = logging.getLogger(__name__)


def meanings_for(
    model: GridModel | None, phases: PathLike | None, reflectors: PathLike | None
) -> tuple[Meanings, GridModel | None]:
    """The rays of each phase code, and the model with the floating reflectors that they need."""
    meanings = {} if phases is None else read_phases(phases)
    if not isinstance(model, StrataModel):
        if reflectors is not None:
            raise InputError(f"{reflectors}: floating reflectors go with a model of layers")
        return meanings, model
    floating = any(ray.kind == "floating" for rays in meanings.values() for ray in rays)
    if floating and phases is not None and reflectors is None and not model.strata.reflectors:
        beside = [reflectors_beside(Path(phases)), Path(phases).with_name("f.in")]
        reflectors = next((path for path in beside if path.is_file()), None)
        if reflectors is None:
            log.warning("%s: give --reflectors, or its floating reflections are left out", phases)
            return {
                k: tuple(r for r in v if r.kind != "floating") for k, v in meanings.items()
            }, model
        log.info("Floating reflectors come from %s", reflectors)
    return meanings, model if reflectors is None else with_reflectors(model, reflectors)


def use_all_phases(table: pd.DataFrame, meanings: Meanings, name: str) -> None:
    """Take back picks that were set aside as later phases, and reject those that have no rays."""
    table.loc[table["reason"] == LATER_PHASE, ["status", "reason"]] = ["picked", ""]
    labels = phase_labels(table)
    for label in set(labels[kept(table)]):
        if meanings and not meanings.get(label, Ray.named(label)):
            log.warning("%s: phase %s has no rays that can be traced; it is left out", name, label)
            reject(table, labels == label, "a phase with no rays")


def one_reflection(table: pd.DataFrame, name: str) -> Meanings:
    """Where there is one reflector, a lone unknown code is its reflection; of two, the later is."""
    labels = phase_labels(table)
    rays = {label: Ray.named(label) for label in sorted(set(labels))}
    unknown = [label for label, ray in rays.items() if ray is None]
    if not unknown or len(rays) > 2 or any(ray and ray.reflects for ray in rays.values()):
        return {}
    if len(unknown) == 2:
        band = pd.qcut(offsets(table), 20, labels=False, duplicates="drop")
        later = table["time_s"].groupby([labels, band]).median().unstack().diff().iloc[-1].median()
        if not abs(later) > 0:
            return {}
        unknown = unknown[:: 1 if later > 0 else -1]
    log.warning("%s: phase %s is taken as the reflection; --phases overrides", name, unknown[-1])
    return dict.fromkeys(unknown, (Ray("first"),)) | {unknown[-1]: (Ray("reflection"),)}


def stand_on(model: GridModel | None, table: pd.DataFrame, name: str) -> None:
    """Put stations that have no elevations on the top of a model of layers, as RAYINVR does."""
    if not isinstance(model, StrataModel) or table[["source_z", "receiver_z"]].any(axis=None):
        return
    for end, points in zip(("source", "receiver"), ends(table), strict=True):
        table[f"{end}_z"] = model.mesh.ground(model.frame.to_local(points)[:, :-1]).round(6) + 0.0
    if np.any(table["receiver_z"]):
        log.info("%s has no elevations, so its stations stand on the model's top", name)
