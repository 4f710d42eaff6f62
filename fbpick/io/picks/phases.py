"""What the codes in a ``phase`` column mean: from RAYINVR's ``r.in``, or from a table."""

from __future__ import annotations

import logging
import re

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.table import phase_labels
from fbpick.core.types import PathLike
from fbpick.io.text import read_lines, read_table, refuse_rows
from tomography.geometry.phases import HOW_TO_NAME, RayFamily

log = logging.getLogger(__name__)
PhaseMap = dict[str, tuple[RayFamily, ...]]
# Lists in r.in that ask for rays which are not traced here.
_UNSUPPORTED = {"nrbnd": "a multiple", "ncbnd": "a converted wave"}


def read_phases(path: PathLike) -> PhaseMap:
    """The rays of each phase. A phase has none if all of its rays are of unsupported kinds."""
    lines = read_lines(path)
    if any("&trapar" in line.lower() for line in lines):
        try:
            return _from_namelists(path, _parse_namelists("\n".join(lines)))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: its lists cannot be read ({error})") from error
    table = read_table(path, ["phase", "ray"])
    rays = table["ray"].map(RayFamily.named)
    refuse_rows(path, rays.isna() | (table["ray"] == ""), f"a ray must be {HOW_TO_NAME}")
    return {str(name): tuple(families) for name, families in rays.groupby(phase_labels(table))}


def _parse_namelists(text: str) -> dict[str, list[str]]:
    """The words of each list. As in Fortran, a repeated list overwrites the start of the first."""
    lists: dict[str, list[str]] = {}
    text = re.sub(r"!.*", "", text.lower())
    for group in re.findall(r"&(?:trapar|invpar)(.*?)(?:&end|/)", text, re.DOTALL):
        parts = re.split(r"([a-z]\w*)(?:\((\d+)\))?\s*=", group)[1:]
        for name, subscript, values in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            words = []
            for word in values.replace(",", " ").split():
                count, _, value = word.rpartition("*")
                words += [value] * int(count or 1)
            entries, first = lists.setdefault(name, []), int(subscript or 1) - 1
            entries += ["0"] * (first - len(entries))
            entries[first : first + len(words)] = words
    return lists


def _from_namelists(path: PathLike, lists: dict[str, list[str]]) -> PhaseMap:
    codes = [float(word) for word in lists.get("ray", [])]
    if not codes or "ivray" not in lists:
        raise InputError(f"{path}: the lists ray and ivray are needed, to tie rays to phases")

    def numbers(name: str, count: int, fill: int = 0) -> np.ndarray:
        values = [int(word) for word in lists.get(name, [])][:count]
        return np.array(values + [fill] * (count - len(values)))

    shots = [1e3 * float(word) for word in lists.get("xshot", [])]
    sides = [(x, side) for x in shots for side in (-1, 1)]
    enabled = numbers("irayt", len(sides) * len(codes), 1).reshape(len(sides), len(codes))
    phase_map: PhaseMap = {}
    for group, (code, phase) in enumerate(zip(codes, numbers("ivray", len(codes)), strict=True)):
        floating = int(numbers("frbnd", len(codes))[group])
        ray = RayFamily("floating", floating) if floating else RayFamily.named(f"{code:.1f}")
        unsupported = [
            text for name, text in _UNSUPPORTED.items() if numbers(name, len(codes))[group]
        ]
        if phase <= 0:
            continue
        phase_map.setdefault(str(phase), ())
        if ray is None or unsupported:
            description = unsupported[0] if unsupported else "a fan of given angles"
            log.warning(
                "%s: ray %.1f of phase %d is %s; it is not traced", path, code, phase, description
            )
            continue
        # Only irayt says which of a phase's floating reflectors a shot sees.
        if floating and numbers("iraysl", 1)[0]:
            shot_sides = tuple(
                side for side, on in zip(sides, enabled[:, group], strict=True) if on
            )
            ray = RayFamily(ray.kind, ray.number, shot_sides)
        phase_map[str(phase)] += (ray,)
    return phase_map
