"""Times. Inside Tickwise a time is a whole number of nanoseconds since 1970, in UTC."""

import functools
import numbers
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from tickwise.schema.validation import shown

MILLISECOND = 10**6
SECOND = 10**9
LEAST_EPOCH = 3e8
"""A smaller number is not taken for a time unless it is labelled as one. In seconds, it is a day of 1979."""
_UNITS = {
    "ms": MILLISECOND,
    "s": SECOND,
    "m": 60 * SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86_400 * SECOND,
}
_DURATION = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,6})?) ?(ms|s|m|min|h|d)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = -62_135_596_800 * SECOND, 253_402_300_800 * SECOND  # The years 1 to 9999.
_TWO_DIGITS = [f"{number:02d}" for number in range(60)]
_MINUTES = [f"{hour}:{minute}:" for hour in _TWO_DIGITS[:24] for minute in _TWO_DIGITS]
PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?([eE][+-]?[0-9]{1,2})?")
_COMPACT_DATE = re.compile(r"(18|19|20|21)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])")
_CALENDAR = re.compile(
    r"(?P<whole>[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?P<seconds>:[0-9]{2})?)?)"
    r"(?(seconds)(?:\.(?P<fraction>[0-9]+))?)(?P<zone>(?<=[0-9]) ?(?:Z|[+-][0-9]{2}(?::?[0-9]{2})?))?"
)


def parse_time(value: object) -> int:
    """Reads RFC 3339, a date, or an epoch whose unit is told by its size. A time with no zone is in UTC."""
    nanoseconds = _nanoseconds(value)
    if nanoseconds is None or not is_in_range(nanoseconds):
        raise ValueError(
            f"{shown(value)} is not a time; use RFC 3339 (2018-03-14T21:00:00Z), a date (2018-03-14), "
            "or an epoch in s, ms, µs or ns"
        )
    return nanoseconds


def is_in_range(nanoseconds: int) -> bool:
    return _EARLIEST <= nanoseconds < _LATEST


def format_time(nanoseconds: int | None) -> str | None:
    if nanoseconds is None:
        return None
    seconds, rest = divmod(nanoseconds, SECOND)
    days, seconds = divmod(seconds, 86_400)
    digits = "" if not rest else f".{rest:09d}"[: 4 if not rest % 10**6 else 7 if not rest % 1000 else 10]
    return f"{_format_day(days)}T{_MINUTES[seconds // 60]}{_TWO_DIGITS[seconds % 60]}{digits}Z"


@functools.lru_cache(maxsize=256)
def _format_day(days: int) -> str:
    return (_EPOCH + timedelta(days)).date().isoformat()


def parse_duration(value: object) -> int:
    """Nanoseconds, from text such as `30s`."""
    match = _DURATION.fullmatch(value) if isinstance(value, str) else None
    nanoseconds = Decimal(match[1]) * _UNITS[match[2]] if match else 0
    if nanoseconds % MILLISECOND or not MILLISECOND <= nanoseconds <= 366 * _UNITS["d"]:
        raise ValueError(f"must be a duration from 1ms to 366d, such as 500ms, 30s, 1m, 4h or 1d; got {shown(value)}")
    return int(nanoseconds)


def _nanoseconds(value: object) -> int | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, int):
        return _from_epoch(value)
    if isinstance(value, str) and value[4:5] == "-":
        return _from_calendar(value.rstrip().upper())
    if isinstance(value, date):
        # Going through text keeps the nanoseconds of a pandas Timestamp.
        return _from_calendar(value.isoformat())
    text = str(value).strip().upper()
    if isinstance(value, str) and _COMPACT_DATE.fullmatch(text):
        # As an epoch, 20180314 would be a moment of August 1970, which nobody means.
        return _from_calendar(f"{text[:4]}-{text[4:6]}-{text[6:]}")
    if isinstance(value, str | numbers.Real) and PLAIN_NUMBER.fullmatch(text):
        return _from_epoch(Decimal(text))
    return _from_calendar(text)


def _from_epoch(epoch: Decimal | int) -> int:
    for limit, unit in ((10**11, SECOND), (10**14, 10**6), (10**17, 10**3)):
        if -limit < epoch < limit:
            return int(epoch * unit)
    return int(epoch)


def _from_calendar(text: str) -> int | None:
    match = _CALENDAR.fullmatch(text)
    if not match or (match["zone"] and len(match["whole"]) == len("2018-03-14")):
        return None
    try:
        moment = datetime.fromisoformat(match["whole"] + (match["zone"] or "").strip())
    except ValueError:
        return None
    seconds = int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return seconds * SECOND + int((match["fraction"] or "")[:9].ljust(9, "0"))
