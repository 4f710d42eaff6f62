"""`fbpick blend`: making blended records from ordinary shots."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.config.options import options_of
from fbpick.config.pick import Deblend
from fbpick.config.read import Read
from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import Firing, PathLike
from fbpick.io.geometry.firing import random_firing, read_firing
from fbpick.io.survey import open_survey
from fbpick.io.text import write_table
from fbpick.io.writing import claim
from fbpick.processing.blended_records import blend_survey, match_shots, shot_positions
from fbpick.processing.midpoints import Midpoints
from fbpick.workflows.shared import command


@command(Read, shared=options_of(Deblend))
def blend(
    survey: PathLike,
    output: PathLike,
    *,
    firing_times: Firing | None = None,
    fold: int = 5,
    min_delay: float = 0.05,
    max_delay: float = 0.2,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Sum shots as if they had been fired together, to test a simultaneous-source design.

    Without ``firing_times``, random firing times are made, and written beside the output as
    ``.csv``.

    Parameters
    ----------
    output : path
        The SEG-Y file to write.
    fold : int
        The number of shots in each blended record, if the firing times are random. The shots of a
        record are spread evenly over the survey.
    min_delay : float
        The shortest random firing delay, in seconds.
    max_delay : float
        The longest random firing delay, in seconds.
    seed : int
        The seed of the random firing delays.

    Returns
    -------
    pandas.DataFrame
        The firing times.

    Examples
    --------
    >>> firing_times = fbpick.blend("dense.sgy", "blended.sgy", fold=3)
    >>> len(firing_times), firing_times["record"].nunique()
    (41, 14)
    """
    require_positive(fold=fold)
    claim(output, None if firing_times is not None else Path(output).with_suffix(".csv"))
    shots = Midpoints(open_survey(survey, Read(**options)))
    shots.survey.refuse_as_output(output)
    if firing_times is not None:
        table, name = read_firing(firing_times)
        blend_survey(shots, table, match_shots(shots, table, name), output)
        return table
    if not (0 <= min_delay <= max_delay <= 60 and seed >= 0):
        raise InputError(
            "the delays must be in seconds and in order (0 <= min_delay <= max_delay <= 60), and "
            "the seed must not be negative"
        )
    table = random_firing(shot_positions(shots), fold, (min_delay, max_delay), seed)
    blend_survey(shots, table, np.arange(len(table)), output)
    write_table(table, Path(output).with_suffix(".csv"))
    return table
