"""Models as SEG-Y depth sections."""

from fbpick.core.types import PathLike
from fbpick.io.models.rasters import resample_to_elevations
from fbpick.io.records.sections import write_section
from tomography.models.grid import GridModel


def write_model_segy(model: GridModel, path: PathLike) -> None:
    """A trace of velocities for each column, with 0 in the air. The interval is in millimetres."""
    z, velocity = resample_to_elevations(model)
    title = "VELOCITY MODEL IN M/S FROM FBPICK. 0 IS AIR."
    write_section(path, title, velocity, z, model.positions[0], grid=model.frame.crs)
