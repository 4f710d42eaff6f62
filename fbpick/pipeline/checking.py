"""The stages that check picks without a model, and offer the positions that would mend them."""

import logging
import shlex
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.config.config import Config
from fbpick.config.options import changed_fields
from fbpick.config.read import PLACING, Read
from fbpick.config.saved import to_flags
from fbpick.core.table import POSITIONS, TRIGGER, is_kept
from fbpick.io.geometry.table import geometry_table
from fbpick.io.picks import is_lossless, write_in_parts
from fbpick.io.survey import in_memory
from fbpick.io.writing import current_change
from fbpick.pipeline.job import Job
from fbpick.pipeline.partitions import Part, Partitions
from fbpick.qc import clustering, timing
from fbpick.qc.checks import check_corrections, check_picks, is_first_breaks
from fbpick.results.folder import DEBLENDED, MENDED_GEOMETRY, MENDED_PICKS

log = logging.getLogger(__name__)


def check_geometry(job: Job) -> None:
    """Look for mistakes in the positions, before clustering: their picks are the evidence."""
    set_aside, in_water = job.config.check.set_aside, job.config.invert.water_level is not None

    def work(part: Part) -> Part:
        if not is_first_breaks(part.picks):
            return part
        checked = check_picks(part.picks, set_aside, in_water)
        return replace(part, picks=checked.picks, findings=checked.findings, mended=checked.mended)

    stated = job.parts
    job.update(work)
    if job.table is None or not any(finding.mended for finding in job.findings):
        return
    if job.command == "invert" or not in_memory(job.survey):
        action = "If the field notes agree, use the corrected positions: "
        action += shlex.join(_offer(job, stated, job.table))
        job.findings = [replace(f, action=action) if f.mended else f for f in job.findings]


def _offer(job: Job, stated: Partitions, table: Path) -> list[str]:
    """Write the mended positions, and return the command that does the same job with them."""
    config, of_picks = job.config, job.command == "invert"

    def mended(number: int) -> pd.DataFrame:
        part, positions = stated[number], job.parts[number].mended
        rows = (
            part.picks.copy() if of_picks else geometry_table(part.survey.headers, job.survey.crs)
        )
        if positions is not None:
            rows[POSITIONS] = positions.round(4)
        return rows

    stem = MENDED_PICKS if of_picks else MENDED_GEOMETRY
    paths = (table.with_name(f"{stem}{f'-{n}' * (n > 1)}.csv") for n in count(1))
    path = next(path for path in paths if not current_change().is_input(path))
    write_in_parts(stated.tables(mended), path)
    output = table.with_name("mended" if job.folder else f"{MENDED_PICKS}.csv")
    values = {name: changed_fields(getattr(config, name)) for name in config.used}
    for name in ("inputs", "pick_file", "deblend", *("read", "pick") * of_picks):
        values.pop(name, None)
    if not of_picks:
        blended = config.deblend.firing_times is not None
        reading = changed_fields(Read() if blended else config.read)
        values["read"] = {k: reading[k] for k in reading if k not in PLACING} | {"geometry": path}
        values["pick"]["edits"] = table if is_lossless(table) else config.pick.edits
        path = table.with_name(DEBLENDED) if blended else job.survey.path
    flags = [*to_flags(Config.of((), {}, values))]
    if not of_picks and config.inputs.picks is not None:
        flags += ["--picks", str(config.inputs.picks)]
    return ["fbpick", job.command, str(path), *flags, "-o", str(output)]


def reject_outliers(job: Job) -> None:
    """Reject the mis-picks that clustering finds."""
    method = job.config.pick.reject
    job.update(lambda part: replace(part, picks=clustering.reject_outliers(part.picks, method)))
    if not any(job.map(lambda part: is_kept(part.picks).any())):
        log.warning("No trace shows a first break")


def correct_triggers(job: Job) -> None:
    """Correct the time zero of single shots, and then any delay that most partitions show."""
    config, given = job.config, job.config.inputs.picks is not None
    # Cross-talk leaves too few true reciprocal pairs, so only a model judges blended shots.
    if not config.check.triggers or config.deblend.firing_times is not None:
        return
    if given and (
        config.settings.delays != "none"
        or any(job.map(lambda p: timing.has_corrections(p.picks) or not is_first_breaks(p.picks)))
    ):
        return

    def work(part: Part) -> Part:
        picks = timing.correct_triggers(part.picks)
        return replace(part, picks=picks if picks[TRIGGER].any() else picks[part.picks.columns])

    def delayed(part: Part) -> Part:
        triggers = part.picks.get(TRIGGER, 0.0) + delay
        return replace(part, picks=part.picks.assign(**{TRIGGER: triggers}))

    job.update(work)
    delays = sorted(job.map(lambda part: timing.common_delay(part.picks)), key=abs)
    if delay := round(float(np.median(delays)), 9) * bool(delays[(len(delays) - 1) // 2]):
        job.update(delayed)


def report_corrections(job: Job) -> None:
    """Say what was done to the triggers and the blows. With a model, `judge` does so."""
    job.update(
        lambda p: replace(p, findings=check_corrections(p.picks)) if is_first_breaks(p.picks) else p
    )
