"""Opening records for the commands that stack or compare reflections."""

from typing import Any

from fbpick.config.options import select
from fbpick.config.read import Read
from fbpick.config.reflections import Prestack
from fbpick.core.types import PathLike
from fbpick.io.survey import open_survey
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import Moveout, read_moveout
from fbpick.processing.statics import TraceStatics


def open_prestack(
    records: PathLike, options: dict[str, Any]
) -> tuple[Midpoints, TraceStatics, Moveout | None]:
    """Return the binned traces, their statics and any moveout, as the options ask."""
    given, survey = select(Prestack, options), open_survey(records, select(Read, options))
    midpoints = Midpoints(survey, given.bin_size, (given.min_offset, given.max_offset))
    moveout = None if given.velocities is None else read_moveout(given.velocities, given.stretch)
    return midpoints, TraceStatics.of(midpoints, given.statics, given.header_statics), moveout
