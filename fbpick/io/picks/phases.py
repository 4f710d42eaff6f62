"""What the codes in a ``phase`` column mean: from RAYINVR's ``r.in``, or from a table."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress, takewhile

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.table import phase_labels
from fbpick.core.types import PathLike
from fbpick.io.text import read_lines, read_table, refuse_rows
from tomography.geometry.phases import HOW_TO_NAME, RayFamily

log = logging.getLogger(__name__)
PhaseMap = dict[str, tuple[RayFamily, ...]]
# The words of each list in r.in, by their places from 0.
Namelists = dict[str, dict[int, str]]
_MAX_RAYS, _MAX_SHOTS = 200, 2000
# Lists in r.in that ask for rays which are not traced here.
_UNSUPPORTED = {"nrbnd": "a multiple", "ncbnd": "a converted wave"}


def read_phases(path: PathLike) -> PhaseMap:
    """The rays of each phase. A phase has none if all of its rays are of unsupported kinds."""
    if (lists := _read_namelists(path)) is not None:
        with _naming_lists(path):
            return _from_namelists(path, lists)
    table = read_table(path, ["phase", "ray"])
    rays = table["ray"].map(RayFamily.named)
    refuse_rows(path, rays.isna() | (table["ray"] == ""), f"a ray must be {HOW_TO_NAME}")
    return {str(name): tuple(families) for name, families in rays.groupby(phase_labels(table))}


def read_shot_elevations(path: PathLike) -> dict[float, float]:
    """By x, the elevation of each shot to which an ``r.in`` gives a ``zshot``, in metres."""
    lists = _read_namelists(path) or {}
    x, depths = lists.get("xshot", {}), lists.get("zshot", {})
    with _naming_lists(path):
        return {1e3 * float(x.get(k, 0)): -1e3 * float(z) for k, z in depths.items()}


@contextmanager
def _naming_lists(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: its namelists cannot be read ({error})") from error


def _read_namelists(path: PathLike) -> Namelists | None:
    """As in Fortran, a repeated list overwrites the first, except where it leaves a value out."""
    text = re.sub(r"!.*", "", "\n".join(read_lines(path)).lower())
    if not re.search("[&$]trapar", text):
        return None
    lists: Namelists = {}
    for group in re.findall(r"[&$](?:trapar|invpar)(.*?)(?:[&$/])", text, re.DOTALL):
        parts = re.split(r"([a-z]\w*)\s*(?:\(\s*(\d{1,6})\s*(?::\s*\d+\s*)?\))?\s*=", group)[1:]
        for name, subscript, values in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            entries, place = lists.setdefault(name, {}), int(subscript or 1) - 1
            for word in re.split(r"\s*,\s*|\s+", values.strip()):
                count, _, value = word.rpartition("*")
                if not re.fullmatch("[0-9]{0,5}", count):
                    raise InputError(f"{path}: its namelists cannot be read ({word!r} in {name})")
                first, place = place, place + int(count or 1)
                entries |= dict.fromkeys(range(first, place) if value else (), value)
    return lists


def _from_namelists(path: PathLike, lists: Namelists) -> PhaseMap:
    # The list of rays ends at the first that is not set.
    rays = (float(lists.get("ray", {}).get(k, 0)) for k in range(_MAX_RAYS))
    codes = list(takewhile(lambda code: 1 <= code < 1000, rays))
    if not codes or "ivray" not in lists:
        raise InputError(
            f"{path}: the arrays ray and ivray are both needed, to say which rays belong to each "
            "phase"
        )

    def numbers(name: str, count: int, fill: int = 0) -> np.ndarray:
        return np.array([int(lists.get(name, {}).get(k, fill)) for k in range(count)], int)

    listed = lists.get("xshot", {})
    n_shots = min(max(listed, default=0) + 1, _MAX_SHOTS)
    shots = [1e3 * float(listed.get(k, 0)) for k in range(n_shots)]
    if "ishot" in lists and not numbers("ishot", len(shots)).all():
        log.warning(f"{path}: ishot switches some shots off, but all the picks are used")
    sides = [(x, side) for x in shots for side in (-1, 1)]
    enabled = numbers("irayt", len(sides) * len(codes), 1).reshape(len(sides), len(codes))
    phase_map: PhaseMap = {}
    ignored = []
    for group, (code, phase) in enumerate(zip(codes, numbers("ivray", len(codes)), strict=True)):
        floating = int(numbers("frbnd", len(codes))[group])
        ray = RayFamily("floating", floating) if floating else RayFamily.named(f"{code:.1f}")
        kinds = [text for name, text in _UNSUPPORTED.items() if numbers(name, len(codes))[group]]
        if phase <= 0:
            continue
        phase_map.setdefault(str(phase), ())
        if ray is None or kinds:
            what = kinds[0] if kinds else "a fan of rays at given take-off angles"
            log.warning(f"{path}: ray {code:.1f} of phase {phase} is {what}; it is not traced")
            continue
        if not floating and numbers("iraysl", 1)[0] and not enabled[:, group].all():
            ignored.append(f"{code:.1f}")
        # Only irayt says which of a phase's floating reflectors a shot sees.
        if floating and numbers("iraysl", 1)[0]:
            ray = RayFamily(ray.kind, ray.number, tuple(compress(sides, enabled[:, group])))
        phase_map[str(phase)] += (ray,)
    if ignored:
        log.warning(
            f"{path}: irayt switches the rays {', '.join(dict.fromkeys(ignored))} off for some "
            "shots, but they are traced for all"
        )
    return phase_map
