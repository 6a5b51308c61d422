"""Calendar dates, and which of day, month and year a file puts first."""

import itertools
import re
import statistics
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

from tickwise.errors import AmbiguousFileError
from tickwise.schema.validation import shown
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.words import plain

# How each month's name starts.
_MONTHS = (
    "jan ene gen sty янв",
    "feb fev lut фев",
    "mar mrz maa mrt maer мар",
    "apr avr abr kwi апр",
    "may mai mag mei maj маи мая",
    "jun juin giu cze июн",
    "jul juil lug lip июл",
    "aug aou ago sie авг",
    "sep set wrz сен",
    "oct okt out ott paz окт",
    "nov lis ноя",
    "dec dez dic gru дек",
)
_MONTH_STARTS = [tuple(each.split()) for each in _MONTHS]
_FILLER = re.compile(r"st|nd|rd|th|er|of|de|del|at|um|a|t|r|г|[年月日]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_SHAPE = re.compile(r"[\w\s.,/'-]{5,60}")
_PERIOD = re.compile(r"(?P<year>[0-9]{4})[- ]?(?:M(?P<month>[0-9]{1,2})|Q(?P<quarter>[1-4]))")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Parts(NamedTuple):
    numbers: tuple[str, str, str]
    orders: tuple[str, ...]
    """Those that its form allows."""
    settled: bool = False
    """True if its form leaves nothing to choose."""


def date_parts(text: str) -> Parts | None:
    if not _SHAPE.fullmatch(text):
        return None
    if period := _PERIOD.fullmatch(text):
        month = int(period["month"] or 3 * int(period["quarter"]) - 2)
        return Parts((period["year"], str(month), "1"), ("ymd",), True)
    numbers, words = re.findall("[0-9]+", text), re.findall(r"[^\W0-9_]+", text if text.isascii() else plain(text))
    words = [word for word in map(str.lower, words) if not _FILLER.fullmatch(word)]
    months = [number for word in words for number, starts in enumerate(_MONTH_STARTS, 1) if word.startswith(starts)]
    # One other word is let pass, as a weekday. If that looks like a month too, as mardi does, it comes first.
    if len(words) > 1 + bool(months):
        return None
    if months and len(numbers) < 3:
        return _with_named_month(numbers, str(months[-1]))
    if len(numbers) == 1 and not words:
        return _from_digits(numbers[0])
    if len(numbers) == 2 and not words and re.fullmatch("[0-9]{4}[-/][0-9]{2}", text):
        numbers.append("1")
    return _from_three(*numbers) if len(numbers) == 3 else None


def _with_named_month(numbers: list[str], month: str) -> Parts | None:
    match list(map(len, numbers)):
        case [4]:
            return Parts((numbers[0], month, "1"), ("ymd",), True)
        case [4, 1 | 2]:
            return Parts((numbers[0], month, numbers[1]), ("ymd",), True)
        case [1 | 2, 2 | 4]:
            return Parts((numbers[0], month, numbers[1]), ("dmy",), True)
    return None


def _from_digits(digits: str) -> Parts | None:
    if len(digits) == 6:
        return _from_three(digits[:2], digits[2:4], digits[4:])
    if len(digits) != 8:
        return None
    if digits[:2] in ("18", "19", "20", "21") and digits[4:6] <= "12":
        return _from_three(digits[:4], digits[4:6], digits[6:])
    return _from_three(digits[:2], digits[2:4], digits[4:])


def _from_three(first: str, second: str, third: str) -> Parts | None:
    match len(first), len(second), len(third):
        case 4, 1 | 2, 1 | 2:
            return Parts((first, second, third), ("ymd",), True)
        case 1 | 2, 1 | 2, 4:
            return Parts((first, second, third), ("dmy", "mdy"))
        case 1 | 2, 1 | 2, 2:
            return Parts((first, second, third), tuple(ORDERS))
    return None


def day_number(parts: Parts | None, order: str) -> int | None:
    """Days since 1970. None if there is no such day."""
    if parts is None or not (parts.settled or order in parts.orders):
        return None
    fields = dict(zip(parts.orders[0] if parts.settled else order, parts.numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 2000 if 2000 + year <= datetime.now(UTC).year + 1 else 1900
    try:
        return date(year, int(fields["m"]), int(fields["d"])).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


def choose_order(texts: Iterable[str], options: ReadOptions) -> str | None:
    """From a file's distinct dates, as they come. None if their forms leave nothing to choose."""
    dates = {text: parts for text in texts if (parts := date_parts(text)) and not parts.settled}
    if not dates:
        return None
    for order, wanted in zip(ORDERS, (options.day_first, options.month_first, options.year_first), strict=True):
        if wanted:
            return order
    readings = {order: [day_number(parts, order) for parts in dates.values()] for order in ORDERS}
    fewest_bad = min(days.count(None) for days in readings.values())
    fitting = {
        order: [day for day in days if day is not None]
        for order, days in readings.items()
        if days.count(None) == fewest_bad
    }
    likely = _likeliest(fitting, dashed="-" in next(iter(dates)))
    if len({tuple(fitting[order]) for order in likely}) == 1:
        return likely[0]
    raise _ambiguity(dates, likely)


def _likeliest(readings: dict[str, list[int]], dashed: bool) -> list[str]:
    """Each test narrows the choice, unless no reading passes it."""
    tests = (
        lambda order: _runs_one_way(readings[order]),
        lambda order: len(readings[order]) <= 12 or _is_even(readings[order]),
        # 24/01/02, 24/01/03 are days of one year, and not the same day of two years.
        lambda order: min(_gaps(readings[order]), default=0) < 365 or "ymd" not in readings,
        lambda order: order != "ymd" or dashed,
    )
    orders = list(readings)
    for test in tests:
        orders = list(filter(test, orders)) or orders
    return orders


def _gaps(days: Sequence[int]) -> list[int]:
    return [abs(later - day) for day, later in itertools.pairwise(days)]


def _runs_one_way(days: list[int]) -> bool:
    return sorted(days) in (days, days[::-1])


def _is_even(days: list[int]) -> bool:
    """The first of each month, read the wrong way, is twelve days of January and then a year's gap."""
    return max(_gaps(days)) <= 20 * statistics.median(_gaps(days))


def _ambiguity(dates: dict[str, Parts], orders: list[str]) -> AmbiguousFileError:
    for text, parts in dates.items():
        days = {order: day for order in orders if (day := day_number(parts, order)) is not None}
        if len(set(days.values())) > 1:
            spelled = (f"{date.fromordinal(day + _EPOCH_DAY):%-d %B %Y}" for day in days.values())
            return AmbiguousFileError(
                f"the date {shown(text.strip(' T'))} may be {' or '.join(spelled)}, and no other row shows which; "
                f"pass {' or '.join('--' + ORDERS[order].replace(' ', '-') for order in days)}"
            )
    return AmbiguousFileError("its dates are written in several orders; pass --day-first or --month-first")
