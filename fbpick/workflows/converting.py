"""`fbpick convert`: picks or models, from one format to another."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.files import PathLike, existing
from fbpick.io.labels import read_labels
from fbpick.io.models import is_model, read_model, write_model
from fbpick.io.picks import read_picks, write_picks
from fbpick.io.segy import field_at, segy_file
from fbpick.io.segy_editing import edited_copy, refuse_overwriting
from fbpick.io.segy_layout import identify
from fbpick.io.survey import Survey
from fbpick.table import COLUMNS, SECONDS_IN, complete


def convert(
    source: PathLike,
    output: PathLike,
    *,
    time_unit: str | None = None,
    byte: int | str | None = None,
    records: PathLike | None = None,
) -> None:
    """Write picks or a model in the format that the output's extension names.

    Args:
        time_unit: Of the times in a pick file, or in a header field: s, ms, us or ns.
        byte: The SEG-Y trace header field to read picks from or write them to. 0 there means no
            pick. The field's ``time_unit`` must be given too.
        records: The SEG-Y file of which the output is a copy, when picks go into its headers.
    """
    source = existing(source)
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
        return write_picks(complete(survey.headers.assign(time_s=times))[COLUMNS], output)
    file = segy_file(existing(survey.path), "hold picks in a header field")
    values = np.nan_to_num(read_labels(survey, source)) / SECONDS_IN[time_unit]
    return edited_copy(file, output, {field_at(file.path, byte): values})
