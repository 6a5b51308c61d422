"""Times of day and zones."""

import functools
import itertools
import operator
import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from tickwise.errors import InputError
from tickwise.schema.times import SECOND
from tickwise.schema.validation import shown

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
Zone = int | str | None
"""An offset in nanoseconds, or a name that stands for no one offset."""

# CST, IST and BST are left out: each names several zones.
_ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2}
_ABBREVIATIONS |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "BRT": -3}
_ABBREVIATIONS |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_OFFSET = r"(?:UTC|GMT)? ?(?P<sign>[-+])(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?"
_LONE_OFFSET = re.compile(r"(UTC|GMT)?[-+][01][0-9]:?(00|30|45)")
_HOUR_AND_MINUTE = re.compile(r"[ T_,]?([0-9]{1,2}):([0-5][0-9])", re.IGNORECASE)
_AFTER_MINUTES = re.compile(
    r"(?::(?P<seconds>[0-5][0-9]|60)(?:[.,:](?P<fraction>[0-9]+))?)?\s*(?:(?P<half>[AP])\.? ?M\b\.?|UHR|H\b)?\s*"
    rf"(?:{_OFFSET}(?: ?\(.*\)| [A-Z]{{3,4}}|\[.*\])?|(?P<name>[A-Z]{{1,5}}|[A-Z]+/[A-Z_/]+))?"
    r"(?: (?P<year>[0-9]{4}))?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"([0-9]{8}|[0-9-]{10}(?=[ T]))[ T_-]*([0-9]{2})([0-9]{2})(?:([0-9]{2})\.?([0-9]*))?(Z?)")
_COMPACT_HOUR = re.compile(r"(20[0-9]{6})([0-9]{2})")
_ALIGNED = re.compile(r"[ -9A-z]*[ T]([0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,9})?)?)(?![0-9:.,]|\s*[AaPp]\.? ?[Mm])")
_PLACE_VALUES = np.array([10 * HOUR, HOUR, 10 * MINUTE, MINUTE, *(10**power for power in range(10, -1, -1))])
_LARGEST_DIGITS = np.array([2, 9, 5, 9, 5, 9, *[9] * 9])
_WHOLE_HOUR = re.compile(r"(.*[0-9] [0-9]{1,2})[- ]?([AP]M)", re.IGNORECASE)
_DOTTED = re.compile(r"(.*[0-9]{4}.*[ ,T])([0-9]{1,2})[.h]([0-9]{2})(?:\.([0-9]{2}))?")


def split_stamp(text: str) -> tuple[str, int, Zone] | None:
    """The date's text, the nanoseconds since midnight, and the zone. None if the time of day is not one.

    It is cut in three at the first colon, since each piece then recurs and its meaning can be looked up.
    """
    colon = text.find(":")
    if colon < 0:
        written_out = _with_colons(text)
        return split_stamp(written_out) if written_out else (text, 0, None)
    start = colon - 2 if colon > 1 else 0
    clock = _hour_and_minute(text[start : colon + 3])
    rest = _after_minutes(text[colon + 3 :])
    if clock is None or rest is None:
        return None
    seconds, half, zone, year = rest
    if half is not None:
        if clock >= 13 * HOUR:
            return None
        clock = clock % (12 * HOUR) + half
    return text[:start] + year, clock + seconds, zone


def split_stamps(block: str) -> Iterator[tuple[str, list[int], Zone]]:
    """The same for a block of a column, in runs that share a date and a zone. A cell that is no time has no date."""
    if runs := _aligned_runs(block):
        return iter(runs)
    splits = (split_stamp(cell) or ("", 0, None) for cell in block.split("\0"))
    by_day = itertools.groupby(splits, operator.itemgetter(0, 2))
    return ((day, [split[1] for split in run], zone) for (day, zone), run in by_day)


def _aligned_runs(block: str) -> list[tuple[str, list[int], Zone]] | None:
    """Where the times of day line up, as they do in most long files, they are read all at once."""
    width = block.find("\0") + 1
    data = np.frombuffer(f"{block}\0".encode(), np.uint8)
    match = _ALIGNED.match(block, 0, width)
    if not match or len(data) % width or (cells := data.reshape(-1, width).copy())[:, -1].any():
        return None
    places = [at for at in range(*match.span(1)) if block[at].isdigit()]
    digits = cells[:, places].astype(np.int64) - ord("0")
    clocks = digits @ _PLACE_VALUES[: len(places)]
    if not ((digits >= 0) & (digits <= _LARGEST_DIGITS[: len(places)])).all() or clocks.max() >= DAY:
        return None
    cells[:, places] = ord("0")
    starts = [0, *np.flatnonzero((cells[1:] != cells[:-1]).any(axis=1)) + 1]
    texts = [cells[start, :-1].tobytes().decode(errors="replace") for start in starts]
    splits = [
        split
        for text in texts
        if (other := _ALIGNED.match(text)) and other.span(1) == match.span(1) and (split := split_stamp(text))
    ]
    if len(splits) < len(starts) or block.count("\0") != len(cells) - 1:
        return None
    return [(day, run.tolist(), zone) for (day, _, zone), run in zip(splits, np.split(clocks, starts[1:]), strict=True)]


def _with_colons(text: str) -> str | None:
    if match := _COMPACT.fullmatch(text):
        return f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}.{match[5] or 0}{match[6]}"
    if match := _COMPACT_HOUR.fullmatch(text):
        return f"{match[1]} {match[2]}:00"
    if match := _WHOLE_HOUR.fullmatch(text):
        return f"{match[1]}:00 {match[2]}"
    if match := _DOTTED.fullmatch(text):
        return f"{match[1]}{match[2]}:{match[3]}:{match[4] or '00'}"
    return None


@functools.lru_cache(maxsize=8192)
def _hour_and_minute(text: str) -> int | None:
    match = _HOUR_AND_MINUTE.fullmatch(text)
    clock = int(match[1]) * HOUR + int(match[2]) * MINUTE if match else None
    return clock if clock is not None and clock <= DAY else None


@functools.lru_cache(maxsize=65_536)
def _after_minutes(text: str) -> tuple[int, int | None, Zone, str] | None:
    if not (match := _AFTER_MINUTES.fullmatch(text)):
        return None
    seconds, fraction, half, sign, _, _, name, year = match.groups()
    zone = _offset(match) if sign else _named_zone(name) if name else None
    nanoseconds = int((seconds or "0") + (fraction or "")[:9].ljust(9, "0"))
    return nanoseconds, 12 * HOUR * (half in "pP") if half else None, zone, f" {year}" if year else ""


def _named_zone(name: str) -> Zone:
    return _ABBREVIATIONS[name.upper()] * HOUR if name.upper() in _ABBREVIATIONS else name


def _offset(match: re.Match[str]) -> int:
    return (int(match["hours"]) * HOUR + int(match["minutes"] or 0) * MINUTE) * (-1 if match["sign"] == "-" else 1)


def is_ending(cell: str) -> bool:
    """Whether it can only be the end of a time of day. Z alone is also the code of an exchange."""
    return cell.upper() in ("AM", "PM", *_ABBREVIATIONS.keys() - {"Z"}) or bool(_LONE_OFFSET.fullmatch(cell))


def zone_named_in(header: str) -> Zone:
    """An abbreviation is left as a name: a header that says EST is often over summer times too."""
    if match := re.search(rf"(?=UTC|GMT){_OFFSET}", header.upper()):
        return _offset(match)
    words = re.findall(r"[A-Za-z]+(?:/[A-Za-z_]+)?", header)
    known = _ABBREVIATIONS.keys() | {"ET", "CT", "PT", "CST", "IST", "BST", "EASTERN"}
    name = next((word for word in words if word.upper() in known or is_zone_name(word)), None)
    return 0 if name and name.upper() in ("UTC", "GMT", "Z") else name


def is_zone_name(name: str) -> bool:
    """Such as Europe/Berlin."""
    try:
        return "/" in name and bool(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


def find_zone(name: str) -> tzinfo:
    # In a query, an unescaped plus arrives as a space.
    if match := re.fullmatch(_OFFSET, re.sub("^ ", "+", name).upper()):
        return timezone(timedelta(seconds=_offset(match) // SECOND))
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone: {shown(name)} is not a zone; use a name such as America/New_York, or an offset such as -05:00"
        ) from None
