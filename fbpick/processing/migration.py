"""Migrating a whole survey: the image's grid, and the sum over shots, here or on a cluster."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError, naming_input, require_positive
from fbpick.io.records.record import SampleReaders
from fbpick.io.survey import Survey
from fbpick.processing.imaging import Image, Migration, stations_in
from fbpick.processing.kirchhoff import Aperture
from fbpick.processing.midpoints import Midpoints
from fbpick.runtime.execution import Execution
from fbpick.runtime.progress import progress
from tomography.models.grid import GridModel
from tomography.models.regular import regular_grid
from tomography.utils.units import Metres

log = logging.getLogger(__name__)
# By default the image has at most this many nodes, on a line and over an area.
_MAX_NODES = {2: 4e5, 3: 2e6}
_DIP_UNDER_WELL = 20.0


@dataclass(frozen=True)
class MigrationOptions:
    """How to migrate.

    Parameters
    ----------
    tables : str
        How the traveltime tables are computed: ``eikonal``, ``wavefront``, ``shooting`` or
        ``paraxial``. A model from the inversion method ``series`` can also use ``series``.
    cell : float, optional
        The image's cell size, in metres. By default, about an eighth of a wavelength.
    depth : float, optional
        How far the image reaches below the ground, in metres. By default, as far as the model.
    aperture : float, optional
        The migration aperture: how far from its midpoint a trace contributes, in metres. By
        default, it equals the depth of the image.
    max_angle : float
        The greatest angle of a ray from the vertical at the image point, in degrees.
    max_offset : float, optional
        Leave out offsets that are longer than this, in metres. By default there is no limit.
    offset_bins : int
        The number of offset bins, which is the number of traces in an image gather.
    antialias : bool
        Prevent operator aliasing, by low-pass filtering each trace where the migration operator is
        too steep for the receiver spacing.
    gain : bool
        Apply automatic gain control to the traces before migrating them.
    max_dip : float, optional
        The steepest reflector dip to image, in degrees. By default there is no limit, except that
        it is 20 for receivers down a well, where so short an array smears each event into a
        migration smile.
    """

    tables: str = "eikonal"
    cell: Metres | None = None
    depth: Metres | None = None
    aperture: Metres | None = None
    max_angle: float = 70.0
    max_offset: Metres | None = None
    offset_bins: int = 12
    antialias: bool = True
    gain: bool = True
    max_dip: float | None = None

    def __post_init__(self) -> None:
        positive = "cell", "depth", "aperture", "max_offset", "max_angle", "offset_bins", "max_dip"
        require_positive(**{name: getattr(self, name) for name in positive})


def migrate_survey(
    midpoints: Midpoints,
    model: GridModel,
    period: float,
    options: MigrationOptions,
    execution: Execution,
) -> Image:
    """Return the depth image of a survey whose dominant period is ``period``."""
    survey, cell, depth = midpoints.survey.path, options.cell, options.depth
    stations = stations_in(model, midpoints)
    low, high = stations[:, :-1].min(axis=0), stations[:, :-1].max(axis=0)
    if depth and depth > 1.01 * model.mesh.depths[-1]:
        log.warning(
            f"The model ends {model.mesh.depths[-1]:.0f} m below the ground, so its deepest "
            "velocities are extended downwards"
        )
    depth = max(depth or model.mesh.depths[-1], model.mesh.ground.depth_of(stations).max())
    if midpoints.in_well:
        # Shots near the well would otherwise leave the image no width.
        well = model.frame.to_local(midpoints.receivers)[:, :-1].mean(axis=0)
        low, high = np.minimum(low, well - 0.1 * depth), np.maximum(high, well + 0.1 * depth)
    if cell is None:
        ndim = len(low) + 1
        smallest = (np.prod(high - low) * depth / _MAX_NODES[ndim]) ** (1 / ndim)
        wanted = min(np.median(model.velocity) * period / 8, depth / 50)
        cell = float(f"{max(wanted, smallest):.2g}")
    longest = min(options.max_offset or np.inf, midpoints.offsets.max())
    edges = np.linspace(0, longest, options.offset_bins + 1)
    times = midpoints.times
    reach, spacing = options.aperture or depth, options.antialias * midpoints.step
    dip = min(options.max_dip or (_DIP_UNDER_WELL if midpoints.in_well else 90.0), 90.0)
    aperture = Aperture(reach, options.max_angle, spacing, dip, midpoints.in_well)
    with naming_input(survey):
        lattice, slowness = regular_grid(model, cell, low, high, depth)
        job = Migration(
            model, lattice, slowness, options.tables, times, period, aperture, edges, options.gain
        )
        gathers = _sum_shots(job, midpoints.survey, execution)
    if not gathers.any():
        raise InputError(
            f"{survey}: nothing recorded after the first arrivals falls within the image; give a "
            "greater --depth"
        )
    ground = np.concatenate([lattice.columns, lattice.surface[..., None]], axis=-1)
    columns = model.frame.to_map(ground.reshape(lattice.surface.size, -1))
    return Image(
        gathers.reshape(options.offset_bins, *lattice.surface.shape, -1),
        (edges[1:] + edges[:-1]) / 2,
        lattice.corner[-1] - cell * np.arange(len(slowness)),
        columns.reshape(*lattice.surface.shape, 3),
    )


def _sum_shots(job: Migration, survey: Survey, execution: Execution) -> np.ndarray:
    image = job.blank()
    with progress("Migrating", len(survey)) as step:
        if execution.cluster is None:
            for shot in range(len(survey)):
                job.add(survey.readers.gather_with_gains(survey.shot(shot)), image)
                step("shots")
            return image
        # Neighbouring shots share their receivers' tables, and an image is costly to send.
        batches = np.array_split(range(len(survey)), min(len(survey), 4 * execution.cluster.size))
        batch_headers = ([survey.shot(shot) for shot in batch] for batch in batches)
        images = execution.cluster.map(partial(_migrate_shots, job, survey.readers), batch_headers)
        for batch, partial_image in zip(batches, images, strict=True):
            image += partial_image
            for _ in batch:
                step("shots")
    return image


def _migrate_shots(job: Migration, readers: SampleReaders, shots: list[pd.DataFrame]) -> np.ndarray:
    image = job.blank()
    for headers in shots:
        job.add(readers.gather_with_gains(headers), image)
    return image
