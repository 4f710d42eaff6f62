"""Groups of options that several commands share. Their names are those of the Python functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fbpick.errors import InputError

# A name, its type, its help, and any flags other than the name's own.
Group = tuple[str, list[tuple[Any, ...]]]
Command = Callable[..., None]

READING: Group = (
    "Reading",
    [
        ("geometry", Path, "A geometry table, or an SPS 2.1 file with the other two beside it."),
        (
            "stations",
            Path,
            "Rows of distance and elevation, or of distance, x, y and elevation.",
            "--stations",
            "--topography",
        ),
        ("spacing", float, "Between receivers, in metres."),
        ("first_receiver", float, "Channel 1's distance along the line, with --spacing."),
        ("shots", str, "Each shot's distance along the line, as in -2,23,48."),
        ("header_bytes", str, "Where SEG-Y headers keep positions: source_x=181,receiver_z=233:2."),
        ("units", str, "Of the positions in the headers: m or ft."),
        ("dt", float, "The sample interval in seconds."),
        ("first_sample", float, "The first sample's time after the shot, in seconds."),
        ("strict", bool, "Stop at a bad record, and do not skip it.", "--strict"),
    ],
)
PICKING: Group = (
    "Picking",
    [
        ("model", Path, "Weights from fbpick train, in place of the shipped ones."),
        ("reject", str, "Clustering for mis-picks: dbscan (default), kmeans, gmm or none."),
        ("fill", bool, "Fill short gaps from the trend of their neighbours.", "--fill"),
        ("triggers", bool, "Correct mistriggered shots by reciprocal times (default)."),
        ("denoise", bool, "Clean the receiver gathers first. It needs many shots.", "--denoise"),
    ],
)
FIRST_ARRIVALS: Group = (
    "Inversion",
    [("method", str, "grid, gli or hybrid. run's default is grid.")],
)
ANY_METHOD: Group = (
    "Inversion",
    [("method", str, "grid (default), gli, hybrid, layers, reflector, stereo, pef or series.")],
)
INVERSION: Group = (
    "Inversion",
    [
        ("start", Path, "A model.nc, or RAYINVR's v.in, to start from."),
        ("solver", str, "gauss-newton (default), biconjugate, lbfgs, sirt, art or fbp."),
        ("smoothing", str, "A weight, or auto (default), discrepancy, cross-validation, l-curve."),
        ("vertical", float, "The weight of vertical against horizontal smoothing."),
        ("blocky", bool, "Preserve edges.", "--blocky"),
        ("loss", str, "huber (default) or squares."),
        ("delays", str, "Solve for delays too: none (default), shots, receivers or both."),
        ("frequency", float, "Use Fresnel volumes at this frequency, in Hz."),
        ("straight", bool, "Use straight rays.", "--straight"),
        ("bending", bool, "Bend initial rays, in place of solving time fields.", "--bending"),
        ("cell", float, "Horizontal node spacing, in metres."),
        ("depth", float, "Of the model below the ground, in metres."),
        ("min_velocity", float, "In m/s."),
        ("max_velocity", float, "In m/s."),
        ("dimensions", int, "2 or 3."),
        ("layers", int, "How many, for the layered methods."),
        ("crossovers", str, "The offsets at which each layer takes over, in metres: 12,60."),
        ("velocities", str, "Of the layers at the start, in m/s: 400,1500,3500."),
        ("thicknesses", str, "Of all but the last layer at the start, in metres: 3,12."),
        ("seed", int, "For the samples behind the standard deviations."),
    ],
)
PHASES: Group = (
    "Phases",
    [
        ("phases", Path, "What the phase codes mean: RAYINVR's r.in, or a table of phase and ray."),
        ("reflectors", Path, "RAYINVR's f.in. By default, the one beside --phases."),
    ],
)
JOINT: Group = (
    "Later phases and slopes",
    [
        ("first_breaks", Path, "First breaks to invert together with the slopes."),
        ("stages", int, "How many meshes, each twice as fine (default 3)."),
        ("covariance", str, "gaussian (default), spherical or exponential."),
        ("ranges", str, "Its horizontal and vertical range for each stage, in metres."),
        ("iterations", int, "Take this many steps, and do not search for the best smoothing."),
        ("strip", bool, "Solve for one layer at a time.", "--strip"),
        ("hold", str, "Leave the velocity, or the interfaces, as at the start."),
        ("damping", float, "The pull towards the start, as a multiple of the usual one."),
        ("reflection_weight", float, "Of reflections against first arrivals (default 1)."),
        ("reflector_depth", float, "At the start, in metres below the ground."),
    ],
)
SERIES: Group = (
    "Series",
    [
        (
            "orders",
            str,
            "Terms across, down and in angle, and the highest power (default 2,8,3,6).",
        ),
        (
            "logs",
            list[Path],
            "A LAS log, or a table of x, y, z and velocity. Repeat for more.",
            "--log",
        ),
        ("wells", str, "The x, y and elevation of depth 0, for each LAS file in turn."),
    ],
)
CLUSTER: Group = (
    "Cluster",
    [("scheduler", str, "The address of a dask scheduler, whose workers then take the shots.")],
)
LABELS: Group = (
    "Labels",
    [
        ("labels", Path, "A pick file, in place of the survey's labels.csv."),
        ("label_byte", int, "The SEG-Y trace header field that holds the labels."),
        ("label_unit_s", float, "That field's unit in seconds (default 0.001)."),
        ("geometry", Path, "A geometry table, in place of the survey's geometry.csv."),
    ],
)
FIRING = "A table of record, source_x, source_y, source_z and delay_s."
STRETCH = ("stretch", float, "Mute where moveout stretches by more than this share (default 0.3).")
STACKING = (
    "velocities",
    Path,
    "A table from fbpick velocities.",
    "--stacking-velocities",
    "--velocities",
)
FREQUENCY = ("frequency", float, "The dominant one, in Hz. By default it is measured.")
_LISTS: tuple[str, ...] = ("shots", "crossovers", "velocities", "thicknesses", "ranges")
_LISTS += ("window", "orders", "wells")


def own(*options: tuple[Any, ...]) -> Group:
    """A command's own options."""
    return "Options", list(options)


def with_options(*groups: Group) -> Callable[[Command], Command]:
    """Add options to a command, which takes those that were given as ``**options``."""

    def decorate(command: Command) -> Command:
        declared = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [p for p in declared if p.kind is not p.VAR_KEYWORD]
        for panel, options in groups:
            for name, kind, text, *flags in options:
                option = typer.Option(*flags, help=text, rich_help_panel=panel, show_default=False)
                only = inspect.Parameter.KEYWORD_ONLY
                hint = Annotated[kind | None, option]  # type: ignore[valid-type]
                parameters.append(inspect.Parameter(name, only, default=None, annotation=hint))

        @wraps(command)
        def with_given(**values: Any) -> None:
            command(**{k: _parsed(k, v) for k, v in values.items() if v is not None})

        with_given.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_given.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_given

    return decorate


def _parsed(name: str, value: Any) -> Any:
    try:
        if name in _LISTS and isinstance(value, str):
            return tuple(float(word) for word in value.split(","))
        return float(value) if name == "smoothing" else value
    except ValueError:
        if name in _LISTS:
            raise InputError(f"--{name} takes numbers between commas, not {value!r}") from None
        return value
