"""Velocities that are known before an inversion: sonic logs in LAS, or a table of points."""

import io
import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.core.units import METRES_IN
from fbpick.io.text import read_lines, read_table, refuse_rows

log = logging.getLogger(__name__)
COLUMNS = ["x", "y", "z", "velocity", "sigma"]
_CURVES = ("DT", "DTC", "DTCO", "DTP", "DT4P", "AC", "SONIC", "VP", "VEL", "PVEL")
_METRES_PER_UNIT = {"f": METRES_IN["ft"], "feet": METRES_IN["ft"], "km": 1e3, **METRES_IN}
_METRES_PER_UNIT |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
_N_BLOCKS = 50
# A sonic log samples centimetres at kilohertz, so as a seismic velocity it has at least this
# relative error.
_RELATIVE_ERROR = 0.05


def read_velocity_log(path: PathLike, well: Sequence[float]) -> pd.DataFrame:
    """Rows of `COLUMNS`, in metres and m/s. A log runs vertically down from the point ``well``."""
    lines = read_lines(path)
    if is_las(lines):
        depth, slowness = _read_sonic_curve(path, lines)
        block = pd.cut(depth, _N_BLOCKS, labels=False)
        blocks = pd.DataFrame({"z": well[2] - depth, "slowness": slowness}).groupby(block)
        velocity, scatter = 1 / blocks["slowness"].mean(), blocks["slowness"].std(ddof=0)
        sigma = velocity * np.hypot(_RELATIVE_ERROR, scatter * velocity / 2)
        return blocks.mean().assign(x=well[0], y=well[1], velocity=velocity, sigma=sigma)[COLUMNS]
    table = read_table(path, ["x", "z", "velocity"], COLUMNS).reindex(columns=COLUMNS)
    table = table.fillna({"y": 0.0, "sigma": _RELATIVE_ERROR * table["velocity"]})
    valid = np.isfinite(table).all(axis=1) & (table[COLUMNS[3:]] > 0).all(axis=1)
    refuse_rows(path, ~valid, "each row needs x, z, and a positive velocity and sigma in m/s")
    return table


def is_las(lines: list[str]) -> bool:
    """Whether a file's lines begin as LAS does."""
    first = next((line.strip() for line in lines if line.strip()[:1] not in ("", "#")), "")
    return first.startswith("~")


def _read_sonic_curve(path: PathLike, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
    import lasio

    try:
        # Given text, lasio would open it as a file's name or an address.
        curves = lasio.read(io.StringIO("\n".join(lines))).curves
    except Exception as error:
        raise InputError(f"{path}: not a readable LAS file ({str(error)[-100:]})") from error
    by_mnemonic = {curve.original_mnemonic.upper(): curve for curve in curves}
    sonic = next((by_mnemonic[name] for name in _CURVES if name in by_mnemonic), None)
    if sonic is None:
        raise InputError(
            f"{path}: the LAS file has no sonic or velocity curve; one of {', '.join(_CURVES)} is "
            "needed"
        )
    axis = by_mnemonic.get("TVD", curves[0])
    unit = sonic.unit.lower().replace("µ", "u").replace("sec", "s")
    slowness_unit = re.fullmatch(r"us/?(\w+)", unit)
    length_unit = (slowness_unit or re.fullmatch(r"(\w+)/s", unit) or ["", ""])[1]
    depth_factor, metres = map(_METRES_PER_UNIT.get, (axis.unit.lower(), length_unit))
    if depth_factor is None or metres is None:
        raise InputError(
            f"{path}: {axis.mnemonic} is in {axis.unit!r} and {sonic.mnemonic} in {sonic.unit!r}; "
            "the depth must be in m or ft, and the sonic curve in us/m, us/ft, m/s, km/s or ft/s"
        )
    depth, values = (
        pd.to_numeric(curve.data, errors="coerce").astype(float) for curve in (axis, sonic)
    )
    with np.errstate(all="ignore"):
        slowness = 1e-6 * values / metres if slowness_unit else 1 / (values * metres)
    valid = np.isfinite(depth) & (slowness > 1 / 10_000) & (slowness < 1 / 50)
    if valid.sum() < max(0.5 * (values > 0).sum(), 2):
        raise InputError(
            f"{path}: the curve {sonic.mnemonic}, read in {sonic.unit}, has too few values that "
            "give a velocity between 50 and 10,000 m/s; check its unit"
        )
    if "TVD" not in by_mnemonic:
        log.info(f"{path}: it has no TVD curve, so the well is taken to be vertical")
    return depth_factor * depth[valid], slowness[valid]
