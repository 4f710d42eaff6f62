"""Map grids: projecting longitude and latitude, and naming a grid for other programs.

A grid is kept as text that PROJ understands, such as ``EPSG:32631``. It is always in metres.
"""

from __future__ import annotations

import logging
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT
from fbpick.io.files import write_text

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger(__name__)
_GPS = "EPSG:4326"
# A grid that stretches distances by more than this would change the velocities.
_MAX_DISTORTION = 0.005


def named_grid(crs: str) -> tuple[str, float]:
    """The grid that a user named, restated in metres, and the length of its own unit."""
    grid = _parse(crs)
    if not grid.is_projected:
        raise InputError(
            f"--crs {crs} is {grid.name}, which is not a projected coordinate system. Leave it "
            "out, and longitude and latitude are projected to UTM"
        )
    grid = grid.sub_crs_list[0] if grid.is_compound else grid
    unit = float(grid.axis_info[0].unit_conversion_factor)
    grid = _in_unit(grid, "metre", 1.0) if unit != 1 else grid
    plain = (grid.source_crs or grid) if grid.is_bound else grid
    # A looser match may have the same ellipsoid and another datum, hundreds of metres away.
    code = ":".join(plain.to_authority(min_confidence=100 if grid.is_bound else 70) or ())
    if code and _datum(_parse(code)) == _datum(plain):
        return code, unit
    with warnings.catch_warnings(action="ignore"):  # That WKT says more than this short form.
        return grid.to_proj4(), unit


def _datum(grid: CRS) -> str:
    return grid.datum.name.removesuffix(" ensemble") if grid.datum else ""


def _in_unit(grid: CRS, name: str, metres: float) -> CRS:
    description = grid.to_json_dict()
    plain = description.get("source_crs", description)
    plain.pop("id", None)
    plain["name"] += f", in units of a {name}"
    for axis in plain["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return type(grid).from_json_dict(description)


def project(name: PathLike, degrees: np.ndarray, crs: str | None) -> tuple[np.ndarray, str]:
    """Map x and y of rows of WGS 84 longitude and latitude, and their grid: ``crs``, or UTM."""
    from pyproj import Transformer

    known = degrees[np.isfinite(degrees).all(axis=1)]
    if not len(known) or (np.abs(known) > [360, 90]).any():
        raise InputError(
            f"{name}: the coordinates are not valid longitudes and latitudes in decimal degrees; "
            "check that they are not swapped"
        )
    longitude, latitude = known[np.argsort(known[:, 0])[len(known) // 2]]
    zone = int((longitude + 180) % 360 // 6) + 1
    grid = named_grid(crs)[0] if crs else f"EPSG:{(32700 if latitude < 0 else 32600) + zone}"
    xy = np.column_stack(Transformer.from_crs(_GPS, grid, always_xy=True).transform(*degrees.T))
    if np.isinf(xy).any():
        raise InputError(f"{name}: some of its positions lie outside the grid {describe(grid)}")
    require_true_scale(name, xy, grid)
    log.warning(
        "%s: longitude and latitude were taken as WGS 84, and projected to %s%s",
        name,
        describe(grid),
        "" if crs else "; give --crs to use another coordinate system",
    )
    return xy.round(4), grid


def require_true_scale(name: PathLike, xy: np.ndarray, grid: str) -> None:
    """Raise if a metre of the grid is not a metre of ground at these map positions."""
    centre = np.nanmedian(xy, axis=0)
    longitude, latitude = to_degrees(centre + [[0, 0], [10, 0], [0, 10]], grid).T
    geodesic = _parse(_GPS).get_geod()
    assert geodesic is not None
    lengths = geodesic.inv(longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:])[2]
    worst = lengths[np.abs(np.asarray(lengths) - 10).argmax()]
    if not abs(worst / 10 - 1) <= _MAX_DISTORTION:
        raise InputError(
            f"{name}: where this survey lies, 10 m on the grid {describe(grid)} is "
            f"{worst:.2f} m on the ground, so the velocities would be wrong. Check --crs"
        )


def to_degrees(xy: np.ndarray, grid: str) -> np.ndarray:
    """WGS 84 longitude and latitude of map positions."""
    from pyproj import Transformer

    transformer = Transformer.from_crs(_parse(grid), _GPS, always_xy=True)
    return np.column_stack(transformer.transform(*xy.T))


def describe(grid: str) -> str:
    """A grid's name and its code, as in ``WGS 84 / UTM zone 31N (EPSG:32631)``."""
    name = _parse(grid).name
    return grid if name == "unknown" else f"{name} ({grid})"


def well_known_text(grid: str) -> str:
    """A grid as WKT."""
    return _parse(grid).to_wkt()


def write_prj(grid: str, beside: PathLike, units: str = "m") -> None:
    """Name a known grid in a ``.prj`` file, which GIS and CAD programs look for beside another."""
    if not grid:
        return
    from pyproj.exceptions import CRSError

    parsed = _parse(grid) if units == "m" else _in_unit(_parse(grid), "foot", FOOT)
    try:
        # Only GDAL's dialect keeps a shift of the datum.
        text = parsed.to_wkt("WKT1_GDAL" if parsed.is_bound else "WKT1_ESRI")
    except CRSError:  # The old dialects cannot describe every projection.
        text = parsed.to_wkt()
    write_text(Path(beside).with_suffix(".prj"), text)


def _parse(crs: str) -> CRS:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{crs!r} is not a known coordinate system; give --crs a code such as EPSG:32631"
        ) from None
