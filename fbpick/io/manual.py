"""Manual picks, which survive when their table is written again."""

from __future__ import annotations

import logging
from pathlib import Path

import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import TRACE, is_manual, standardise
from fbpick.core.types import PathLike
from fbpick.io.picks import is_lossless, read_picks
from fbpick.io.survey import Survey

log = logging.getLogger(__name__)


def read_manual_picks(path: PathLike | None, survey: Survey) -> pd.DataFrame:
    """The rows that someone has marked ``manual`` in a table that is about to be replaced."""
    columns = ["time_s", "sigma_s", "status", "reason"]
    old = standardise(pd.DataFrame({"time_s": []}))
    if path is not None and is_lossless(path) and Path(path).is_file():
        try:
            old = read_picks(path) if Path(path).stat().st_size else old
        except InputError as error:
            raise InputError(f"{error}. It may hold manual picks, so mend or move it") from error
    manual = old[is_manual(old)].drop_duplicates(TRACE, keep="last").set_index(TRACE)
    unmatched = ~manual.index.isin(pd.MultiIndex.from_frame(survey.headers[TRACE]))
    if unmatched.any():
        raise InputError(
            f"{path}: it holds {unmatched.sum()} manual pick(s) of traces that are not in "
            f"{survey.path}, such as {manual.index[unmatched][0][0]}; write somewhere else"
        )
    if len(manual):
        log.info("Keeping the %d manual pick(s) in %s", len(manual), path)
    return manual[columns]
