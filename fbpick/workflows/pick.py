"""`fbpick pick`: from records to a checked pick table."""

from typing import Any

import pandas as pd

from fbpick.config.config import Compute, Inputs
from fbpick.config.options import options_of
from fbpick.config.pick import Check, Pick
from fbpick.config.read import Read
from fbpick.core.types import PathLike
from fbpick.io.survey import Records
from fbpick.pipeline.configuring import configure
from fbpick.pipeline.stages import process
from fbpick.qc.verdict import announce
from fbpick.workflows.shared import command


@command(Read, Pick, Check, Compute, shared=options_of(Inputs))
def pick(
    survey: Records | None = None,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Pick the first breaks, and check them against one another.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    output : path, optional
        The ``.csv``, ``.parquet`` or ``.sgt`` file to write. Your edits of a table are kept.

    Returns
    -------
    pandas.DataFrame
        A row for every trace, with ``time_s``, ``sigma_s``, ``status`` and ``reason``.

    Examples
    --------
    >>> picks = fbpick.pick("line-7/")
    >>> len(picks), picks["status"][0]
    (161, 'picked')
    >>> network = fbpick.nn.UNet.from_pretrained()
    >>> len(fbpick.pick(fbpick.Survey("line-7/")[0], model=network, device="cpu"))
    23
    """
    job = process("pick", configure("pick", config, options | {"survey": survey}), output)
    announce(job.findings, job.name, in_summary=False)
    return job.picks
