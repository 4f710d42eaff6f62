"""`fbpick convert`: picks or models, from one format to another."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.options import changed_fields, select
from fbpick.config.read import PickFile, Place
from fbpick.core.errors import InputError
from fbpick.core.table import COLUMNS, SECONDS_IN, standardise
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.labels import read_labels
from fbpick.io.models import is_model, read_model, write_model
from fbpick.io.picks import write_picks
from fbpick.io.placed_picks import load_placed_picks
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_editing import write_edited_copy
from fbpick.io.records.segy_fields import FIELDS, field_at
from fbpick.io.records.segy_layout import identify
from fbpick.io.survey import Survey
from fbpick.io.writing import claim
from fbpick.qc.verdict import announce
from fbpick.workflows.shared import command

log = logging.getLogger(__name__)


@command(PickFile)
def convert(
    source: PathLike,
    output: PathLike,
    *,
    byte: int | str | None = None,
    records: PathLike | None = None,
    **options: Any,
) -> None:
    """Convert picks or a model to the format that the output's extension names.

    Parameters
    ----------
    source : path
        A pick file, a model, or a SEG-Y file with picks in its headers.
    output : path
        The file to write.
    byte : int or str, optional
        The first byte of the SEG-Y trace header field to read picks from or to write them to. For a
        non-standard field, add its size, as in ``233:2``, ``233:4`` or ``233:f``. A value of 0 in
        that field means no pick. The field's ``time_unit`` must be given too.
    records : path, optional
        When picks are written to SEG-Y headers, the SEG-Y file to copy. The output is that copy.

    Returns
    -------
    None

    Examples
    --------
    >>> fbpick.convert("picks.csv", "picks.sgt")
    >>> fbpick.convert("out/model.nc", "section.vtk")
    """
    source = require_file(source)
    claim(output)
    reading, time_unit = PickFile(**options), options.get("time_unit")
    if is_model(source):
        for name in changed_fields(reading):
            raise InputError(
                f"{source}: this is a model, and the option {name} applies only to picks"
            )
        return write_model(read_model(source), output)
    from_headers = identify(source) is not None
    if not (from_headers or records or Path(output).suffix.lower() in (".sgy", ".segy", ".su")):
        table, name, findings = load_placed_picks(source, reading)
        announce(findings, name, in_summary=False)
        return write_picks(table, output)
    if byte is None or time_unit not in SECONDS_IN or not (from_headers or records):
        raise InputError(
            f"{source}: picks in SEG-Y headers need --byte and --time-unit (s, ms, us or ns), and "
            "writing them also needs --records, the file to copy"
        )
    survey = Survey(records or source, **vars(select(Place, options)))
    if from_headers:
        times = read_labels(survey, None, byte, SECONDS_IN[time_unit])
        return write_picks(standardise(survey.headers.assign(time_s=times))[COLUMNS], output)
    file = segy_file(require_file(survey.path), "hold picks in a header field")
    values = np.nan_to_num(read_labels(survey, source)) / SECONDS_IN[time_unit]
    field = field_at(file.path, byte)
    if field[1] != "f4" and SECONDS_IN[time_unit] > 2 * survey.headers["dt_s"].min():
        log.warning(
            f"{output}: the picks are rounded to whole {time_unit}; give --time-unit us to keep "
            "their precision"
        )
    for name in (name for name, (start, _) in FIELDS.items() if start == field[0]):
        log.warning(
            f"{output}: in the SEG-Y standard, byte {field[0]} holds the {name.replace('_', ' ')}, "
            "which the picks overwrite"
        )
    return write_edited_copy(file, output, {field: values})
