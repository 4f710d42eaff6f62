"""``model.nc``: the model whole, in NetCDF."""

from typing import Any

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.grids import well_known_text
from fbpick.io.writing import atomic_write
from fbpick.version import __version__
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.reflector import ReflectorModel
from tomography.models.series import SeriesModel
from tomography.models.stratified import StrataModel
from tomography.rays.triangles.mesh import LayerMesh
from tomography.rays.triangles.strata import Strata

# Version 2 adds station terms. A model without them is written as version 1, which every release
# opens.
FORMAT_VERSION = 2
# A variable's dimensions, its values, its unit, and what it is.
_Variable = tuple[tuple[str, ...], np.ndarray, str, str]
# For each of the model's arrays: its name in the file, its unit, and what it is.
_NODE_VARIABLES = {
    "velocity": ("velocity", "m/s", "velocity"),
    "coverage": ("coverage", "m", "length of ray at the node"),
    "deviation": ("log_velocity_std", "1", "standard deviation of ln(velocity)"),
    "time_deviation": ("vertical_time_std", "s", "standard deviation of the time from the ground"),
}
_LAYER_VARIABLES = {
    "bases": ("interface_depth", "interface", "m", "depth of a layer's base below ground"),
    "base_deviation": ("interface_depth_std", "interface", "m", "its standard deviation"),
    "layer_velocity": ("layer_velocity", "layer", "m/s", "velocity of a layer"),
}
_REFLECTOR_VARIABLES = {
    "reflector": ("reflector", "m", "elevation of the floating reflector"),
    "reflector_deviation": ("reflector_std", "m", "its standard deviation"),
    "bounces": ("reflector_rays", "1", "rays that reflect near the column"),
}
_SERIES_VARIABLES = {
    "box": (("corner_of_box", "axis"), "m", "least and greatest local x and z of the series"),
    "orders": (("order",), "1", "L, M, N and P"),
    "coefficients": (("term",), "s/m", "of the traveltime series"),
    "factor": (("term", "mode"), "s/m", "times its transpose, their covariance"),
}
_OPTIONAL = (
    ("quantiles", "least_velocity"),
    ("station_terms", "station_terms"),
    ("base_probability", "interface_probability"),
)
_MODEL_CLASSES: dict[str, type[GridModel]] = {
    "grid": GridModel,
    "layers": LayeredModel,
    "strata": StrataModel,
    "reflector": ReflectorModel,
    "series": SeriesModel,
}


def write_netcdf(model: GridModel, path: PathLike) -> None:
    """Write a model so that `read_netcdf` returns it unchanged."""
    mesh, frame = model.mesh, model.frame
    nodes = ("depth", "x") if frame.ndim == 2 else ("depth", "y", "x")
    columns, positions = nodes[1:], model.positions
    data: dict[str, _Variable] = {
        name: (nodes, getattr(model, field), units, meaning)
        for field, (name, units, meaning) in _NODE_VARIABLES.items()
    }
    data |= {
        "velocity_std": (nodes, model.velocity * model.deviation, "m/s", "standard deviation"),
        "depth_of_investigation": (columns, model.investigated, "m", "depth that rays reach"),
        "ground": (columns, positions[0, ..., 2], "m", "elevation of the ground"),
        "ground_points": (("point", "axis"), mesh.ground.points, "m", "local x, (y,) z"),
        "track": (("bend", "along_across"), frame.track, "m", "course of a crooked line"),
    }
    coordinates: dict[str, _Variable] = {
        name: ((name,), axis, "m", "depth below ground" if name == "depth" else f"local {name}")
        for name, axis in zip(nodes, mesh.axes, strict=True)
    }
    coordinates |= {
        "z": (nodes, positions[..., 2], "m", "elevation"),
        "map_x": (columns, positions[0, ..., 0], "m", "x in the input's coordinates"),
        "map_y": (columns, positions[0, ..., 1], "m", "y in the input's coordinates"),
    }
    attributes = {
        "format_version": 1,
        "source": f"fbpick {__version__}",
        "kind": "grid",
        "origin": frame.origin,
        "angle": frame.angle,
        "solver_spacing": model.spacing,
        "straight_rays": int(model.straight),
    }
    if model.quantiles is not None:
        meaning = "least velocity at or below the node, for the depths' quantiles 5% to 95%"
        data["least_velocity"] = (("quantile", *nodes), model.quantiles, "m/s", meaning)
    if model.rock_velocity is not None:
        attributes["rock_velocity"] = model.rock_velocity
    attributes["wave"] = "s" if model.shear else "p"
    if frame.crs:
        attributes |= {"crs": frame.crs, "crs_wkt": well_known_text(frame.crs)}
    if isinstance(model, ReflectorModel):
        attributes["kind"] = "reflector"
        for field, (name, units, meaning) in _REFLECTOR_VARIABLES.items():
            data[name] = (columns, getattr(model, field), units, meaning)
    if isinstance(model, SeriesModel):
        attributes["kind"] = "series"
        for field, (dims, units, meaning) in _SERIES_VARIABLES.items():
            data[f"series_{field}"] = (dims, getattr(model, field), units, meaning)
    if isinstance(model, LayeredModel):
        attributes |= {"kind": "layers", "head_waves": model.head_waves}
        for field, (name, axis, units, meaning) in _LAYER_VARIABLES.items():
            data[name] = ((axis, *columns), getattr(model, field), units, meaning)
        if model.base_probability is not None:
            meaning = "probability that it is a real interface"
            data["interface_probability"] = (("interface",), model.base_probability, "1", meaning)
        if model.station_terms is not None:
            attributes["format_version"] = FORMAT_VERSION
            meaning = "local x, (y,) and the top layer's added thickness"
            data["station_terms"] = (("station", "axis"), model.station_terms, "m", meaning)
    if isinstance(model, StrataModel):
        attributes["kind"] = "strata"
        data |= _strata_arrays(model.strata)
    import h5netcdf

    with atomic_write(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.attrs.update(attributes)
        for name, (dims, values, units, meaning) in (coordinates | data).items():
            for dim, count in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.dimensions[dim] = count
            compression = {"compression": "gzip", "shuffle": True} if values.size > 10_000 else {}
            variable = file.create_variable(name, dims, data=values, **compression)
            variable.attrs.update(units=units, long_name=meaning)
            if dims == nodes and name in data:
                variable.attrs["coordinates"] = "z map_x map_y"


def read_netcdf(path: PathLike) -> GridModel:
    """Read a model that `write_netcdf` wrote."""
    path = require_file(path)
    try:
        import h5netcdf

        with h5netcdf.File(path, "r") as stored:
            newer = stored.attrs["format_version"] > FORMAT_VERSION
            model = None if newer else _read_model(stored)
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: not a model file written by fbpick, or a damaged one") from error
    if model is None:
        raise InputError(f"{path}: this model comes from a newer fbpick; upgrade to open it")
    if not (np.isfinite(model.velocity) & (model.velocity > 0)).all():
        raise InputError(f"{path}: some velocities are not positive numbers")
    return model


def _read_model(stored: Any) -> GridModel:
    horizontal_axes = tuple(stored[name][...] for name in "xy" if name in stored.dimensions)
    x, y = map(float, stored.attrs["origin"])
    arrays = {field: stored[name][...] for field, (name, *_) in _NODE_VARIABLES.items()}
    model_class = _MODEL_CLASSES[stored.attrs["kind"]]
    if issubclass(model_class, LayeredModel):
        arrays |= {field: stored[name][...] for field, (name, *_) in _LAYER_VARIABLES.items()}
        arrays["head_waves"] = int(stored.attrs["head_waves"])
    arrays |= {field: stored[name][...] for field, name in _OPTIONAL if name in stored.variables}
    if "rock_velocity" in stored.attrs:
        arrays["rock_velocity"] = float(stored.attrs["rock_velocity"])
    if model_class is StrataModel:
        arrays["strata"] = _read_strata(stored)
    if model_class is ReflectorModel:
        arrays |= {field: stored[name][...] for field, (name, *_) in _REFLECTOR_VARIABLES.items()}
    if model_class is SeriesModel:
        arrays |= {field: stored[f"series_{field}"][...] for field in _SERIES_VARIABLES}
    angle, crs = float(stored.attrs["angle"]), str(stored.attrs.get("crs", ""))
    return model_class(
        frame=Frame(len(horizontal_axes) + 1, (x, y), angle, stored["track"][...], crs),
        mesh=Mesh(Topography(stored["ground_points"][...]), stored["depth"][...], horizontal_axes),
        investigated=stored["depth_of_investigation"][...],
        spacing=float(stored.attrs["solver_spacing"]),
        straight=bool(stored.attrs["straight_rays"]),
        shear=stored.attrs.get("wave") == "s",
        **arrays,
    )


def _strata_arrays(strata: Strata) -> dict[str, _Variable]:
    meshes, curves = strata.layer_meshes, strata.curves
    sizes = np.array([[len(mesh.points), len(mesh.triangles)] for mesh in meshes])
    triangles = np.vstack([mesh.triangles for mesh in meshes]).astype(np.int32)
    return {
        "knots": (("knot", "axis"), np.vstack(curves), "m", "interfaces, then floating reflectors"),
        "curve_knots": (("curve",), np.array([len(c) for c in curves]), "1", "knots of each curve"),
        "nodes": (("node", "axis"), strata.points, "m", "local x and z, layer by layer"),
        "node_slowness": (("node",), strata.slowness, "s/m", "its square is linear in a triangle"),
        "triangles": (("triangle", "corner"), triangles, "1", "nodes, from 0 within each layer"),
        "layer_sizes": (("layer", "nodes_triangles"), sizes, "1", "how many each layer has"),
        "stretch": (("layer",), np.array([m.stretch for m in meshes]), "1", "of z, for Delaunay"),
        "held": (("part",), strata.held.astype(np.int8), "1", "fixed layers, then fixed curves"),
    }


def _read_strata(stored: Any) -> Strata:
    sizes = stored["layer_sizes"][...]

    def split(name: str, counts: np.ndarray) -> list[np.ndarray]:
        return np.split(stored[name][...], np.cumsum(counts)[:-1])

    curves = split("knots", stored["curve_knots"][...])
    parts = split("nodes", sizes[:, 0]), split("triangles", sizes[:, 1]), stored["stretch"][...]
    meshes = [LayerMesh(p, t.astype(np.int64), float(s)) for p, t, s in zip(*parts, strict=True)]
    if not all(0 <= m.triangles.min() <= m.triangles.max() < len(m.points) for m in meshes):
        raise ValueError("a triangle has no such node")
    z, floating = np.array(curves[: len(meshes) + 1])[..., 1], tuple(curves[len(meshes) + 1 :])
    slowness, held = stored["node_slowness"][...], stored["held"][...].astype(bool)
    return Strata(curves[0][:, 0].copy(), z, floating, tuple(meshes), slowness, held)
