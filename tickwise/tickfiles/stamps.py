"""Turns a file's time columns into nanoseconds. A cell that is no time gives None."""

import functools
import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from tickwise.errors import AmbiguousFileError, InputError
from tickwise.schema.times import MILLISECOND, PLAIN_NUMBER, SECOND, is_in_range
from tickwise.schema.validation import shown
from tickwise.tickfiles.cells import Kind, kind_of, usual_kind
from tickwise.tickfiles.clocks import DAY, HOUR, MINUTE, Zone, find_zone, is_zone_name, split_stamps, zone_named_in
from tickwise.tickfiles.dates import ORDERS, choose_order, date_parts, day_number
from tickwise.tickfiles.header import Field
from tickwise.tickfiles.numbers import marks_of, to_number
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.sheet import Column
from tickwise.tickfiles.words import Role, words_of

_UNITS = {"s": SECOND, "ms": MILLISECOND, "us": 10**3, "ns": 1}
_EXCEL_1970 = 25_569
_EXCEL_DAYS = (10_000, 80_000)
_RECENT = (631_152_000 * SECOND, 4_102_444_800 * SECOND)  # The years 1990 to 2100.
_MONTH = re.compile(r"(18|19|20|21)[0-9]{2}(0[1-9]|1[0-2])")
# With an hour alone it has an epoch's ten digits, but as an epoch it would be after 2033.
_COMPACT = re.compile(_MONTH.pattern + r"(0[1-9]|[12][0-9]|3[01])([0-9]{4}|[0-9]{6}|[0-9]{9}|(?<=^20.{6})[0-2][0-9])?")
_DOTNET_TICKS = (6.2e17, 6.5e17)
_MOST_OFFSETS = 4
_ROUNDED = re.compile(r"[0-9]([.,][0-9]{1,5})?E\+[0-9]+")
MIDNIGHT = re.compile(r"[ T]00?:00(:00(\.0+)?)?Z?$")
_SAMPLE = 200
_MIDNIGHT_1970 = datetime(1970, 1, 1)


class Times(NamedTuple):
    values: list[int | None]
    note: str
    zone: str | None = None
    local: Sequence[bool] = ()
    """Which of them are by that zone's clock. They are converted once the rows' order is known."""


def is_compact_date(cell: str) -> bool:
    return bool(_COMPACT.fullmatch(cell))


def is_rounded(cells: list[str]) -> bool:
    """As a spreadsheet saves a long number: 1.78019E+12."""
    return sum(map(bool, map(_ROUNDED.fullmatch, cells))) > len(cells) / 2


def read_times(columns: list[Column], endings: list[Column], field: Field, options: ReadOptions) -> Times:
    """The field is the first column's. If its header says that it is a date, 180314 is a day and not an epoch."""
    sample = [cell for cell in itertools.islice(columns[0], _SAMPLE) if kind_of(cell) not in (Kind.EMPTY, Kind.TEXT)]
    is_date = Role.DATE in field.roles
    if len(columns) == 1 and usual_kind(sample) is Kind.CLOCK:
        raise InputError("has times of day but no dates; add them, or ignore the times with --time-column none")
    if stamps := _written_out(columns, sample, field, options):
        return _from_calendar(
            _column_of(map(" ".join, zip(stamps, *endings, strict=False))) if endings else stamps, field, options
        )
    if is_rounded(sample) and not options.time_unit:
        raise InputError(
            f"a spreadsheet has rounded the times, as in {shown(sample[0])}; export them again, "
            "or ignore them with --time-column none"
        )
    return _from_numbers(columns[0], options.time_unit or _unit_of_days(sample, is_date), options)


def _written_out(columns: list[Column], sample: list[str], field: Field, options: ReadOptions) -> Column | None:
    """The times as one column of calendar text. None if they are plain numbers."""
    first, *others = columns
    if Role.YEAR in field.roles and len(columns) < 3 and all(len(cell) == 4 for cell in sample):
        months = others[0] if others else itertools.repeat("1")
        return _column_of(f"{year}-{month.removeprefix('M')}-1" for year, month in zip(first, months, strict=False))
    if others:
        return _column_of(_joined(columns))
    if usual_kind(sample) is not Kind.NUMBER:
        return first
    if options.time_unit:
        return None
    # Days in the form 200114 would go past the twelfth.
    if all(map(_MONTH.fullmatch, sample)) and (len(set(sample)) > 12 or "yyyymm" in words_of(field.name)):
        return _column_of(f"{cell[:4]}-{cell[4:]}" if cell.isdigit() else cell for cell in first)
    short = Role.DATE in field.roles and all(cell.isdigit() and len(cell) in (6, 8) for cell in sample)
    return first if short or all(map(is_compact_date, sample)) else None


def _joined(columns: list[Column]) -> Iterator[str]:
    """A date and a time of day, or a year, a month and a day with perhaps a time."""
    if len(columns) == 3:
        return map("-".join, zip(*columns, strict=True))
    dates = map("-".join, zip(*columns[:-1], strict=True))
    pairs = zip(dates, _clocks(columns[-1]), strict=True)
    return (f"{MIDNIGHT.sub('', day)} {clock}" if day else "" for day, clock in pairs)


def _column_of(cells: Iterator[str]) -> Column:
    column = Column()
    while block := [cell.rstrip() for cell in itertools.islice(cells, 10_000)]:
        column.extend(block)
    return column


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


def _from_calendar(column: Column, field: Field, options: ReadOptions) -> Times:
    dates = dict[str, str]()
    clocks = array("q")
    runs = list[tuple[str, int, Zone]]()
    for block in column.blocks():
        for day, run, zone in split_stamps(block):
            runs.append((dates.setdefault(day, day), len(run), zone))
            clocks.extend(run)
    order = choose_order(dates, options)
    numbers = {text: day_number(date_parts(text), order or "") for text in dates}
    zones = {zone for day, _, zone in runs if numbers[day] is not None}
    zone_name = options.timezone or _own_zone(zones, field.name if any(clocks) else "")
    if len(zones) > _MOST_OFFSETS:
        raise InputError("its times seem to be ranges, such as 05:00-06:00; keep only the start of each")
    values = list[int | None]()
    local = list[bool]()
    unread = iter(clocks)
    for day, length, zone in runs:
        midnight = None if (number := numbers[day]) is None else number * DAY - (zone if isinstance(zone, int) else 0)
        values += [None if midnight is None else midnight + clock for clock in itertools.islice(unread, length)]
        local += [not isinstance(zone, int)] * length
    unzoned = not all(isinstance(zone, int) for zone in zones)
    notes = [ORDERS[order] if order else "dates", _zone_note(zone_name) if unzoned else "with their own zone"]
    return Times(values, ", ".join(notes), zone_name, local)


def _own_zone(zones: set[Zone], header: str) -> str | None:
    """The zone that the cells name, or else the header, for the times that have no offset."""
    names = [zone for zone in zones if isinstance(zone, str)]
    zone = names[0] if names else zone_named_in(header) if None in zones else None
    if isinstance(zone, int):
        return f"{'-' if zone < 0 else '+'}{abs(zone) // HOUR:02}:{abs(zone) % HOUR // MINUTE:02}" if zone else "UTC"
    if zone and (len(names) > 1 or not is_zone_name(zone)):
        raise AmbiguousFileError(f"its times are in {shown(zone)}; say which zone that is with --timezone NAME")
    return zone


def _zone_note(zone: str | None) -> str:
    return f"in {zone}" if zone else "with no zone, so taken as UTC"


def _unit_of_days(sample: list[str], is_date: bool) -> str | None:
    """45000 is a day of 2023 to a spreadsheet, and half past noon to a feed that counts seconds from midnight."""
    numbers = [float(number) for number in map(_exact, sample) if number is not None]
    years = all(1500 < each < 2200 for each in numbers) and (is_date or any(each % 1 for each in numbers))
    if years or all(_DOTNET_TICKS[0] < each < _DOTNET_TICKS[1] for each in numbers):
        raise AmbiguousFileError(
            f"the time {shown(sample[0])} seems to be no epoch; write the times like 2018-03-14, ignore them with "
            "--time-column none, or if it is one pass --time-unit UNIT"
        )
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
    if PLAIN_NUMBER.fullmatch(cell):
        return Decimal(cell)
    number = to_number(cell, marks[0]) if (marks := marks_of(cell)) else math.nan
    return Decimal(repr(number)) if math.isfinite(number) else None


def _from_numbers(column: Column, unit: str | None, options: ReadOptions) -> Times:
    if unit == "excel":
        # A day's fraction is good to about a millisecond.
        days = [None if day is None else round((day - _EXCEL_1970) * 86_400_000) * 10**6 for day in map(_exact, column)]
        return Times(
            _in_range(days),
            f"a spreadsheet's days, {_zone_note(options.timezone)}",
            options.timezone,
            [True] * len(days),
        )
    largest = max((max(number, -number) for number in map(_exact, column) if number), default=0)
    name = unit or _unit_by_size(largest)
    scale = _UNITS[name]
    mixed = not unit and name != "s"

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
    offsets = functools.lru_cache(maxsize=256)(functools.partial(_offsets, find_zone(zone_name)))
    latest = -math.inf
    for time, is_local in zip(times, local, strict=True):
        first, second = offsets(time // (15 * MINUTE)) if is_local else (0, 0)
        repeated = second < first and time - first <= latest and not (time - first == latest and time % HOUR)
        latest = time - (second if repeated else first)
        yield int(latest)


def _offsets(zone: tzinfo, quarter_hour: int) -> tuple[int, int]:
    moment = _MIDNIGHT_1970 + timedelta(minutes=15 * quarter_hour)
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or UTC.utcoffset(None) for fold in (0, 1))
    return int(first.total_seconds()) * SECOND, int(second.total_seconds()) * SECOND
