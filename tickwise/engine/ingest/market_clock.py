"""Finds from a market's openings whether it keeps daylight saving time, and reads times by its clock.

Times are whole seconds since 1970. A local time is the UTC time at which a clock would show the same.
"""

import functools
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

_DAY = 86_400
# Only the dates of the changes matter, so these stand for North America, Europe and Australia.
_ZONES = ("America/New_York", "Europe/London", "Australia/Sydney")
# A zone must put this many more openings at the usual time than UTC does. One could be a late start.
_LEAST_GAIN = 2
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FURTHEST_DAY = 100_000


def find_zone(openings: NDArray[np.int64]) -> str | None:
    """The zone by whose clock the market most often opens at one time of day. None stands for UTC."""

    def punctual(zone: str | None) -> int:
        return int(np.unique(local_times(openings, zone) % _DAY, return_counts=True)[1].max(initial=0))

    best = max(_ZONES, key=punctual)
    return best if punctual(best) >= punctual(None) + _LEAST_GAIN else None


def local_time(time: int, zone: str | None) -> int:
    return time + _offset(zone, time // _DAY) if zone else time


def local_times(times: NDArray[np.int64], zone: str | None) -> NDArray[np.int64]:
    if not zone:
        return times
    days, places = np.unique(times // _DAY, return_inverse=True)
    offsets = np.array([_offset(zone, day) for day in days.tolist()], np.int64)
    return times + offsets[places].reshape(times.shape)


@functools.lru_cache(16_384)
def _offset(zone: str, day: int) -> int:
    """At the end of that UTC day. Clocks change while markets are shut, and some open again on the same day."""
    end = _EPOCH + timedelta(days=min(max(day, -_FURTHEST_DAY), _FURTHEST_DAY) + 1)
    offset = end.astimezone(ZoneInfo(zone)).utcoffset() or timedelta()
    return int(offset.total_seconds())
