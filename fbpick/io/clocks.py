"""Absolute times, which are kept as nanoseconds of UTC since 1970."""

import numpy as np

# GPS time does not stop for leap seconds. From each of these days it was so many ahead of UTC.
_LEAP_SECONDS = {"2017-01-01": 18, "2015-07-01": 17, "2012-07-01": 16, "2009-01-01": 15}


def gps_to_utc(nanoseconds: int) -> int:
    """The UTC of a reading of a GPS clock, both counted from 1970."""
    days = {np.datetime64(day, "ns").astype(int): n for day, n in _LEAP_SECONDS.items()}
    return nanoseconds - 10**9 * next((n for day, n in days.items() if nanoseconds >= day), 14)


def format_time(nanoseconds: int) -> str:
    """A time as people write it, to the millisecond."""
    moment = np.datetime64(int(nanoseconds) // 10**6, "ms")
    return str(moment).replace("T", " ").removesuffix(".000")
