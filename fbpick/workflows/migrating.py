"""`fbpick migrate`: from records and a model to a depth image."""

from __future__ import annotations

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on, require_positive
from fbpick.io.files import PathLike, output_folder, write_figure
from fbpick.io.models import read_model
from fbpick.io.record import Readers
from fbpick.io.sections import write_section
from fbpick.io.survey import Survey
from fbpick.processing.imaging import Image, Imaging
from fbpick.processing.kirchhoff import Aperture
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.spectra import survey_period
from fbpick.progress import progress
from fbpick.workflows.execution import as_workers_see, executing
from tomography.arrays import unique_rows
from tomography.models.grid import GridModel
from tomography.models.regular import regular

log = logging.getLogger(__name__)
# By default the image has at most this many nodes, on a line and over an area.
_NODES = {2: 4e5, 3: 2e6}


def migrate(
    survey: PathLike,
    model: PathLike | GridModel,
    output: PathLike | None = None,
    *,
    tables: str = "eikonal",
    cell: float | None = None,
    depth: float | None = None,
    aperture: float | None = None,
    max_angle: float = 70.0,
    max_offset: float | None = None,
    offset_bins: int = 12,
    frequency: float | None = None,
    antialias: bool = True,
    gain: bool = True,
    scheduler: str | None = None,
    **reading: Any,
) -> Image:
    """Kirchhoff prestack depth migration, from the stations' own elevations.

    Args:
        output: A folder for ``image.sgy``, ``gathers.sgy`` and ``image.png``; or a ``.sgy`` file,
            beside which the other two go.
        tables: How times are found: ``eikonal``, ``wavefront``, ``shooting`` or ``paraxial``; or
            ``series``, for a model of that method.
        cell: Of the image, in metres. By default, an eighth of a wavelength.
        depth: Of the image below the ground, in metres. By default, the model's.
        aperture: How far from its midpoint a trace is spread, in metres. By default, the depth.
        max_angle: Of a ray from the vertical at the image point, in degrees.
        max_offset: Longer offsets are left out.
        offset_bins: How many traces an image gather has.
        frequency: The dominant one, in Hz. By default it is measured.
        gain: Balance the traces first.
        scheduler: The address of a dask.distributed scheduler, whose workers then take the shots.
        reading: The options of `Survey`.
    """
    require_positive(cell=cell, depth=depth, aperture=aperture, max_offset=max_offset)
    require_positive(max_angle=max_angle, offset_bins=offset_bins)
    paths = None if output is None else _paths(Path(output))
    model = model if isinstance(model, GridModel) else read_model(model)
    midpoints = Midpoints(Survey(as_workers_see(survey, scheduler), **reading))
    for path in paths or ():
        midpoints.survey.refuse_as_output(path)
    period, stations = survey_period(midpoints, frequency), stations_in(model, midpoints)
    low, high = stations[:, :-1].min(axis=0), stations[:, :-1].max(axis=0)
    if depth and depth > 1.01 * model.mesh.depths[-1]:
        log.warning(
            "The model ends %.0f m down; its last velocities carry on", model.mesh.depths[-1]
        )
    depth = max(depth or model.mesh.depths[-1], model.mesh.ground.depth_of(stations).max())
    if cell is None:
        fitting = (np.prod(high - low) * depth / _NODES[len(low) + 1]) ** (1 / (len(low) + 1))
        cell = float(f"{max(min(np.median(model.velocity) * period / 8, depth / 50), fitting):.2g}")
    edges = np.linspace(0, min(max_offset or np.inf, midpoints.offsets.max()), offset_bins + 1)
    limits = Aperture(aperture or depth, max_angle, antialias * midpoints.step)
    with blamed_on(survey):
        lattice, slowness = regular(model, cell, low, high, depth)
        job = Imaging(
            model, lattice, slowness, tables, midpoints.times, period, limits, edges, gain
        )
        gathers = _summed(job, midpoints.survey, scheduler)
    if not gathers.any():
        raise InputError(
            f"{survey}: nothing after its first arrivals falls in the image; go deeper"
        )
    ground = np.concatenate([lattice.columns, lattice.surface[..., None]], axis=-1)
    columns = model.frame.to_map(ground.reshape(lattice.surface.size, -1))
    image = Image(
        gathers.reshape(offset_bins, *lattice.surface.shape, -1),
        (edges[1:] + edges[:-1]) / 2,
        lattice.corner[-1] - cell * np.arange(len(slowness)),
        columns.reshape(*lattice.surface.shape, 3),
    )
    if paths is not None:
        _save(image, model, *paths)
    return image


def _summed(job: Imaging, survey: Survey, scheduler: str | None) -> np.ndarray:
    image = job.blank()
    with executing(scheduler, None) as execution, progress("Migrating", len(survey)) as step:
        if execution.cluster is None:
            for gather in survey:
                job.add(gather, image)
                step("shots")
            return image
        # Neighbouring shots share their receivers' tables, and an image is costly to send.
        runs = np.array_split(range(len(survey)), min(len(survey), 4 * execution.cluster.size))
        pieces = ([survey.shot(shot) for shot in run] for run in runs)
        images = execution.cluster.map(partial(_image_of, job, survey.readers), pieces)
        for run, own in zip(runs, images, strict=True):
            image += own
            for _ in run:
                step("shots")
    return image


def _image_of(job: Imaging, readers: Readers, shots: list[pd.DataFrame]) -> np.ndarray:
    image = job.blank()
    for headers in shots:
        job.add(readers.gather(headers), image)
    return image


def stations_in(model: GridModel, midpoints: Midpoints) -> np.ndarray:
    """The survey's distinct stations in the model's frame, under its ground."""
    points = unique_rows(np.vstack([midpoints.sources, midpoints.receivers]))[0]
    with blamed_on(midpoints.survey.path):
        stations = model.placed(points, points).sources
    lowered = (points[:, 2] - stations[:, -1]).max()
    if lowered > 0.5 * midpoints.step:
        log.warning("Stations up to %.1f m above the model's ground are lowered onto it", lowered)
    return stations


def _paths(output: Path) -> tuple[Path, Path, Path]:
    if output.suffix.lower() in (".sgy", ".segy"):
        paths = output, output.with_stem(f"{output.stem}-gathers"), output.with_suffix(".png")
    else:
        paths = output / "image.sgy", output / "gathers.sgy", output / "image.png"
    output_folder(paths[0].parent)
    return paths


def _save(image: Image, model: GridModel, stack: Path, gathers: Path, picture: Path) -> None:
    from fbpick.report.images import image_figure

    count, axes = len(image.z), (image.z, image.columns)
    write_section(stack, "DEPTH IMAGE FROM FBPICK", image.stack.reshape(-1, count), *axes)
    by_column = image.gathers.reshape(len(image.offsets), -1, count).swapaxes(0, 1)
    traces = (trace for gather in by_column for trace in gather)
    write_section(gathers, "OFFSET IMAGE GATHERS FROM FBPICK", traces, *axes, image.offsets)
    write_figure(image_figure(image, model.frame), picture)
