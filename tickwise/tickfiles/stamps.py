"""Turns a file's time columns into nanoseconds. A cell that is no time gives None."""

import functools
import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from tickwise.errors import AmbiguousFileError, InputError
from tickwise.schema.times import SECOND, is_in_range
from tickwise.schema.validation import shown
from tickwise.tickfiles.cells import Kind, kind_of, usual_kind
from tickwise.tickfiles.clocks import DAY, HOUR, MINUTE, Zone, find_zone, split_stamps
from tickwise.tickfiles.dates import ORDERS, choose_order, date_parts, day_number
from tickwise.tickfiles.numbers import marks_of, to_number
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.sheet import Column

_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_EXCEL_1970 = 25_569
_EXCEL_DAYS = (10_000, 80_000)
_RECENT = (631_152_000 * SECOND, 4_102_444_800 * SECOND)  # The years 1990 to 2100.
_COMPACT = re.compile(r"(18|19|20|21)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([0-9]{4}|[0-9]{6}|[0-9]{9})?")
_ROUNDED = re.compile(r"[0-9]([.,][0-9]{1,5})?E\+[0-9]+")
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?([eE][+-]?[0-9]{1,2})?")
MIDNIGHT = re.compile(r"[ T]00?:00(:00(\.0+)?)?Z?$")
_SAMPLE = 200
_MIDNIGHT_1970 = datetime(1970, 1, 1)


class Times(NamedTuple):
    values: list[int | None]
    note: str
    local: list[bool] | None = None
    """Which of them are by the clock of `--timezone`. They are converted once the rows' order is known."""


def is_compact_date(cell: str) -> bool:
    return bool(_COMPACT.fullmatch(cell))


def is_rounded(cells: list[str]) -> bool:
    """As a spreadsheet saves a long number: 1.78019E+12."""
    return sum(map(bool, map(_ROUNDED.fullmatch, cells))) > len(cells) / 2


def read_times(columns: list[Column], is_date: bool, options: ReadOptions) -> Times:
    """`is_date` is whether the header says so, which makes 180314 a day and not an epoch."""
    sample = [cell for cell in itertools.islice(columns[0], _SAMPLE) if kind_of(cell) not in (Kind.EMPTY, Kind.TEXT)]
    if len(columns) > 1:
        return _from_calendar(_joined(columns), options)
    if usual_kind(sample) is Kind.CLOCK:
        raise InputError("has times of day but no dates; add them, or ignore the times with --time-column none")
    compact = all(is_compact_date(cell) or (is_date and cell.isdigit() and len(cell) in (6, 8)) for cell in sample)
    if usual_kind(sample) is not Kind.NUMBER or (compact and not options.time_unit):
        return _from_calendar(columns[0], options)
    if is_rounded(sample) and not options.time_unit:
        raise InputError(
            f"a spreadsheet has rounded the times, as in {shown(sample[0])}; export them again, "
            "or ignore them with --time-column none"
        )
    return _from_numbers(columns[0], options.time_unit or _unit_of_days(sample, is_date), options)


def _joined(columns: list[Column]) -> Column:
    """A date and a time of day, or a year, a month and a day with perhaps a time."""
    *date, last = columns
    clocks: Iterator[str]
    if len(columns) == 3:
        dates, clocks = map("-".join, zip(*columns, strict=True)), itertools.repeat("")
    else:
        dates, clocks = map("-".join, zip(*date, strict=True)), _clocks(last)
    stamps = (
        f"{MIDNIGHT.sub('', day)} {clock}".rstrip() if day else "" for day, clock in zip(dates, clocks, strict=False)
    )
    joined = Column()
    while block := list(itertools.islice(stamps, 10_000)):
        joined.extend(block)
    return joined


def _clocks(column: Column) -> Iterator[str]:
    """As a number, a time has lost its leading zeros: 93000 is 09:30:00 if the column's longest has six digits."""
    longest = max((len(cell) for cell in column if cell.isdigit()), default=0)
    width = next((each for each in (2, 4, 6) if longest <= each), 9)
    for cell in column:
        if cell.isdigit():
            digits = cell.zfill(width).ljust(7, "0")
            yield f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}.{digits[6:]}"
        else:
            # A row with no time of day must not pass for midnight.
            yield cell or "?:"


def _from_calendar(column: Column, options: ReadOptions) -> Times:
    dates, clocks, runs = dict[str, str](), array("q"), list[tuple[str, int, Zone]]()
    for block in column.blocks():
        for day, run, zone in split_stamps(block):
            runs.append((dates.setdefault(day, day), len(run), zone))
            clocks.extend(run)
    order = choose_order(dates, options)
    numbers = {text: day_number(date_parts(text), order or "") for text in dates}
    zones = {zone for day, _, zone in runs if numbers[day] is not None}
    if not options.timezone and (names := [zone for zone in zones if isinstance(zone, str)]):
        raise AmbiguousFileError(f"its times are in {shown(names[0])}; say which zone that is with --timezone NAME")
    values, local, unread = list[int | None](), list[bool](), iter(clocks)
    for day, length, zone in runs:
        midnight = None if (number := numbers[day]) is None else number * DAY - (zone if isinstance(zone, int) else 0)
        values += [None if midnight is None else midnight + clock for clock in itertools.islice(unread, length)]
        local += [not isinstance(zone, int)] * length
    unzoned = not all(isinstance(zone, int) for zone in zones)
    notes = [ORDERS[order] if order else "dates", _zone_note(options) if unzoned else "with their own zone"]
    return Times(values, ", ".join(notes), local if options.timezone else None)


def _zone_note(options: ReadOptions) -> str:
    return f"in {options.timezone}" if options.timezone else "with no zone, so taken as UTC"


def _unit_of_days(sample: list[str], is_date: bool) -> str | None:
    """45000 is a day of 2023 to a spreadsheet, and half past noon to a feed that counts seconds from midnight."""
    numbers = [float(number) for number in map(_exact, sample) if number is not None]
    if not all(_EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1] for number in numbers):
        return None
    days = {math.floor(number) for number in numbers}
    if is_date or (len(days) >= 20 and all(day % 7 > 1 for day in days)):
        return "excel"
    raise AmbiguousFileError(
        f"the time {shown(sample[0])} may be a spreadsheet's count of days, or seconds; "
        "pass --time-unit excel or --time-unit s"
    )


def _exact(cell: str) -> int | Decimal | None:
    if cell.isascii() and cell.isdigit() and len(cell) < 30:
        return int(cell)
    if _PLAIN.fullmatch(cell):
        return Decimal(cell)
    number = to_number(cell, marks[0]) if (marks := marks_of(cell)) else math.nan
    return Decimal(repr(number)) if math.isfinite(number) else None


def _from_numbers(column: Column, unit: str | None, options: ReadOptions) -> Times:
    if unit == "excel":
        # A day's fraction is good to about a millisecond.
        days = [None if day is None else round((day - _EXCEL_1970) * 86_400_000) * 10**6 for day in map(_exact, column)]
        local = [True] * len(days) if options.timezone else None
        return Times(_in_range(days), f"a spreadsheet's days, {_zone_note(options)}", local)
    largest = max((max(number, -number) for number in map(_exact, column) if number), default=0)
    name = unit or _unit_by_size(largest)
    scale, mixed = _UNITS[name], not unit and name != "s"

    def nanoseconds(number: int | Decimal) -> int:
        # Some vendors change the unit from one year to the next.
        if mixed and number * scale < _RECENT[0] and _RECENT[0] <= (own := number * _UNITS[_unit_by_size(number)]):
            return int(own if own < _RECENT[1] else number * scale)
        return int(number * scale)

    values = (None if number is None else nanoseconds(number) for number in map(_exact, column))
    return Times(_in_range(values), f"an epoch in {name}")


def _unit_by_size(number: int | Decimal) -> str:
    return next((name for name, limit in (("s", 10**11), ("ms", 10**14), ("us", 10**17)) if number < limit), "ns")


def _in_range(values: Iterable[int | None]) -> list[int | None]:
    return [value if value is not None and is_in_range(value) else None for value in values]


def to_utc(times: Iterable[int], local: Iterable[bool], zone_name: str) -> Iterator[int]:
    """For times oldest first. In the hour that autumn repeats, a time is the later one if the clock has gone back."""
    offsets, latest = functools.lru_cache(maxsize=256)(functools.partial(_offsets, find_zone(zone_name))), -math.inf
    for time, is_local in zip(times, local, strict=True):
        first, second = offsets(time // (15 * MINUTE)) if is_local else (0, 0)
        repeated = second < first and time - first <= latest and not (time - first == latest and time % HOUR)
        latest = time - (second if repeated else first)
        yield int(latest)


def _offsets(zone: tzinfo, quarter_hour: int) -> tuple[int, int]:
    moment = _MIDNIGHT_1970 + timedelta(minutes=15 * quarter_hour)
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or UTC.utcoffset(None) for fold in (0, 1))
    return int(first.total_seconds()) * SECOND, int(second.total_seconds()) * SECOND
