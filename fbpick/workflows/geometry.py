"""`fbpick geometry`: the positions that were understood, as a table to edit."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import require_suffix
from fbpick.io.geometry.table import geometry_table
from fbpick.io.survey import Records, open_survey
from fbpick.io.text import csv_text, write_table
from fbpick.io.writing import claim, is_as_written, outside_change
from fbpick.qc.verdict import announce
from fbpick.workflows.shared import command

log = logging.getLogger(__name__)


@command(Read)
def geometry(survey: Records, output: PathLike | None = None, **options: Any) -> pd.DataFrame:
    """Make the table of each trace's positions, from the headers and the crew's notes.

    Edit it, and give it to any command with ``--geometry``. Positions that are not known are blank.

    Parameters
    ----------
    survey : path, Survey or Gather
        A file of shot records, or a folder of such files. In Python, it may be anything that `pick`
        takes.
    output : path, optional
        The ``.csv`` file to write. One that you have edited is never replaced.

    Returns
    -------
    pandas.DataFrame
        A row for every trace, with its positions in metres. If some traces are left out, the column
        ``use`` is 0 for those.

    Examples
    --------
    >>> table = fbpick.geometry("line-7/", "edit-me.csv")
    >>> len(table), float(table["receiver_x"].max())
    (161, 92.0)
    """
    require_suffix(output, [".csv"], "the geometry")
    claim(output)
    # The table in a survey's folder may be both read and written again.
    with outside_change():
        records = open_survey(survey, Read(**options))
    announce(records.findings, str(records.path), in_summary=False)
    table = geometry_table(records.headers, records.crs)
    if table["receiver_x"].isna().all():
        log.warning(f"{records.path}: no positions are known, so they are left blank to fill in")
    if output is not None:
        # A backup is not enough here, since later commands would use the table without the edits.
        path = Path(output)
        if (
            path.exists()
            and not is_as_written(path)
            and path.read_bytes() != csv_text(table, True).encode()
        ):
            raise InputError(
                f"{output}: this file may hold edits; choose another name, or remove it"
            )
        write_table(table, output)
    return table
