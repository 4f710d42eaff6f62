"""Joining the headers of a survey's records into one table."""

import logging

import numpy as np
import pandas as pd

from fbpick.config.read import DEGREES, Read
from fbpick.core.table import AUXILIARY, POSITIONS, endpoints, looks_like_degrees
from fbpick.core.types import PathLike
from fbpick.io.records.record import APPLIED, COMPONENT, EXCLUDED, GAIN, Record

log = logging.getLogger(__name__)
_USUAL = {GAIN: 1.0, APPLIED: 0.0, COMPONENT: ""}


def join_headers(records: list[Record]) -> pd.DataFrame:
    """A row for each trace. Gains are relative to the largest, and positive if all share a sign."""
    headers = pd.concat([record.headers for record in records], ignore_index=True)
    counts = [len(record.headers) for record in records]
    names = pd.array([record.name for record in records], "str")
    headers.insert(0, "file", names.take(np.repeat(np.arange(len(records)), counts)))
    channels = [record.first_trace + 1 + np.arange(len(record.headers)) for record in records]
    headers.insert(1, "channel", np.concatenate(channels))
    unusable = np.repeat([bool(why_no_positions(record)) for record in records], counts)
    if unusable.any():
        headers.loc[unusable, POSITIONS] = np.nan
    for name in _USUAL.keys() & set(headers):
        headers[name] = headers[name].fillna(_USUAL[name])
    if EXCLUDED not in headers:
        headers[EXCLUDED] = pd.array(["", AUXILIARY], "str").take(headers["auxiliary"].astype(int))
    if GAIN in headers:
        gains = headers[GAIN][~headers["auxiliary"]]
        largest = gains.max() if (gains >= 0).all() else gains.min() if (gains <= 0).all() else None
        headers[GAIN] /= largest or gains.abs().max() or 1.0
        if (headers[GAIN] == 1).all():
            del headers[GAIN]
    return headers


def why_no_positions(record: Record) -> str:
    """Why the positions that a record's headers have cannot be used; empty if they can."""
    if record.why_no_positions:
        return record.why_no_positions
    receivers = endpoints(record.headers)[1]
    known = ~record.headers["auxiliary"].to_numpy() & ~np.isnan(receivers[:, 0])
    receivers = receivers if known.all() else receivers[known]
    if not len(receivers):
        return ""
    if not np.ptp(receivers, axis=0).any() and (len(receivers) > 1 or not receivers.any()):
        return "its headers put every receiver at one point"
    # Most surveys are told from degrees by a few of their receivers.
    some = receivers[:: 1 + len(receivers) // 1000]
    if record.unit != DEGREES and looks_like_degrees(some) and looks_like_degrees(receivers):
        return "its positions look like longitude and latitude, so give --units deg to project them"
    return ""


def warn_of_corrections(headers: pd.DataFrame, name: PathLike, reading: Read) -> None:
    """Say where the traces are not used just as they are stored."""
    used = headers[EXCLUDED] == ""
    if APPLIED in headers and reading.first_sample is not None:
        del headers[APPLIED]
    elif APPLIED in headers:
        log.warning(
            f"{name}: statics of up to {1000.0 * headers[APPLIED].abs().max():.1f} ms have been "
            "applied to its traces. They are undone for picking, but a first break that they "
            "shifted off the trace cannot be recovered. To set the time of the first sample "
            "yourself, give --first-sample"
        )
    if GAIN in headers:
        gains = headers[GAIN][used & (headers[GAIN] != 0)]
        if (gains < 0).any():
            log.warning(
                f"{name}: {(gains < 0).sum()} trace(s) have reversed polarity according to their "
                "headers, and were flipped"
            )
        within_shots = gains.abs().groupby(headers["shot"]).agg(["min", "max"])
        if (ratio := (within_shots["max"] / within_shots["min"]).max()) > 1.1:
            log.warning(
                f"{name}: the gains within a shot differ by a factor of up to {ratio:.3g}. Stacks "
                "and images are corrected for this, and the picks are not affected"
            )
