"""`fbpick convert`: picks or models, from one format to another."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.keywords import public
from fbpick.core.table import COLUMNS, SECONDS_IN, standardise
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.labels import read_labels
from fbpick.io.models import is_model, read_model, write_model
from fbpick.io.picks import read_picks, write_picks
from fbpick.io.records.segy import field_at, segy_file
from fbpick.io.records.segy_editing import refuse_overwriting, write_edited_copy
from fbpick.io.records.segy_layout import identify
from fbpick.io.survey import Survey
from fbpick.workflows.shared import SHARED_HELP


@public(shared=SHARED_HELP)
def convert(
    source: PathLike,
    output: PathLike,
    *,
    time_unit: str | None = None,
    byte: int | str | None = None,
    records: PathLike | None = None,
) -> None:
    """Convert picks or a model to the format that the output's extension names.

    Parameters
    ----------
    source : path
        A pick file, a model, or a SEG-Y file with picks in its headers.
    output : path
        The file to write.
    byte : int or str, optional
        The SEG-Y trace header field to read picks from or to write them to. A 0 there means no
        pick. The field's ``time_unit`` must be given too.
    records : path, optional
        The SEG-Y file that the output is a copy of, when picks go into its headers.

    Returns
    -------
    None

    Examples
    --------
    >>> fbpick.convert("picks.csv", "picks.sgt")
    >>> fbpick.convert("out/model.nc", "section.vtk")
    """
    source = require_file(source)
    refuse_overwriting(source, output)
    if is_model(source):
        return write_model(read_model(source), output)
    from_headers = identify(source) is not None
    if not (from_headers or records or Path(output).suffix.lower() in (".sgy", ".segy", ".su")):
        return write_picks(read_picks(source, time_unit), output)
    if byte is None or time_unit not in SECONDS_IN or not (from_headers or records):
        raise InputError(
            f"{source}: picks in SEG-Y headers need --byte and --time-unit (s, ms, us or ns), and "
            "writing them also needs --records, the file to copy"
        )
    survey = Survey(records or source)
    if from_headers:
        times = read_labels(survey, None, byte, SECONDS_IN[time_unit])
        return write_picks(standardise(survey.headers.assign(time_s=times))[COLUMNS], output)
    file = segy_file(require_file(survey.path), "hold picks in a header field")
    values = np.nan_to_num(read_labels(survey, source)) / SECONDS_IN[time_unit]
    return write_edited_copy(file, output, {field_at(file.path, byte): values})
