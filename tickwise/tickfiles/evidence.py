"""What columns with no telling name hold, judged by how their numbers move."""

import itertools
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tickwise.tickfiles.cells import Kind
from tickwise.tickfiles.clocks import DAY, split_stamp
from tickwise.tickfiles.dates import date_parts, day_number
from tickwise.tickfiles.header import Field, rows_of
from tickwise.tickfiles.numbers import marks_of, to_number
from tickwise.tickfiles.stamps import is_compact_date
from tickwise.tickfiles.words import Role

_FEWEST_ROWS = 5
# More are a table of many instruments, where four may lie like a bar by chance.
_MOST_COLUMNS = 16
# From row to row a price moves by less than the first of these shares, and a volume by more than the second.
_SMOOTH = 0.1
_WILD = 0.15
_WIDEST_SPREAD = 0.01


class Bar(NamedTuple):
    open: Field
    high: Field
    low: Field
    close: Field


def numbers_of(field: Field) -> list[float]:
    return [number for number in _cell_by_cell(field) if not math.isnan(number)]


def _cell_by_cell(field: Field) -> list[float]:
    mark = "," if "," in map(marks_of, field.cells) else "."
    return [to_number(cell, mark) for cell in field.cells]


def _steps(numbers: Sequence[float]) -> list[float]:
    return [later - number for number, later in itertools.pairwise(numbers)]


def _runs_one_way(numbers: Sequence[float]) -> bool:
    steps = _steps(numbers)
    return min(sum(step < 0 for step in steps), sum(step > 0 for step in steps)) <= len(steps) // 50


def is_counter(field: Field) -> bool:
    if field.kind is not Kind.NUMBER or Role.DATE in field.roles or all(map(is_compact_date, field.values)):
        return False
    return len(numbers := numbers_of(field)) > 1 and set(_steps(numbers)) in ({1}, {-1})


def is_epoch(field: Field) -> bool:
    """Or a date written as one number."""
    if field.kind is not Kind.NUMBER or not _runs_one_way(numbers := numbers_of(field)):
        return False
    size = statistics.median(map(abs, numbers))
    in_some_unit = any(3e8 <= size / 1000**power < 4.2e9 for power in range(4))
    return in_some_unit or all(map(is_compact_date, field.values)) or (field.number == 0 and size > 3e7)


def is_date_part(field: Field) -> bool:
    """A header such as "10 year yield" has such a word too."""
    named = {Role.DATE, Role.TIME, Role.YEAR, Role.MONTH} & set(field.roles)
    return bool(named) and all(cell.isdigit() for cell in field.values)


def is_smooth(field: Field) -> bool:
    return not (is_counter(field) or is_epoch(field)) and _typical_move(numbers_of(field)) < _SMOOTH


def has_amounts(field: Field) -> bool:
    return any(digit in cell for cell in field.cells for digit in "123456789")


def is_volume(field: Field, price: Field, of_bars: bool) -> bool:
    """It is never negative, and moves far more than the price. With few rows, only its place after a bar tells."""
    numbers = numbers_of(field)
    if len(numbers) < _FEWEST_ROWS:
        return of_bars
    if min(numbers) < 0 or is_epoch(field):
        return False
    return _typical_move(numbers) > (3 * _typical_move(numbers_of(price)) if of_bars else _WILD)


def counts_down(field: Field) -> bool:
    """For cells that start with a year, or a year's two digits and a month and day."""
    cells = list(filter(None, field.cells))
    dated = len(cells) > 2 and all(
        re.fullmatch(r"(18|19|20)[0-9]{2}([^0-9].*|[0-9]{2,4})?|[0-9]{6}", cell) for cell in cells
    )
    return dated and cells == sorted(cells, reverse=True) and cells[0] != cells[-1]


def splits_rows(field: Field, prices: Field, times: list[Field]) -> bool:
    """Whether it names instruments. Then each has one row for each time, or prices of its own."""
    if field.kind is Kind.NUMBER and not all(cell.isdigit() for cell in field.values):
        return False
    moments = rows_of(times)
    names = set(field.cells)
    if times and 1 < len(names) <= len(moments) / 3 and 2 < len(set(moments)) <= 0.6 * len(moments):
        pairs = set(zip(moments, field.cells, strict=True))
        return len(pairs) == len(moments) >= 0.8 * len(names) * len(set(moments)) or _splits_prices(field, prices)
    return _splits_prices(field, prices)


def _splits_prices(field: Field, prices: Field) -> bool:
    if field.kind is not Kind.TEXT or len(numbers := numbers_of(prices)) != len(field.cells):
        return False
    groups = defaultdict[str, list[float]](list)
    for name, number in zip(field.cells, numbers, strict=True):
        groups[name].append(number)
    ranges = sorted((min(each), max(each)) for each in groups.values())
    apart = any(low - high > 2 * _WIDEST_SPREAD * abs(high) for (_, high), (low, _) in itertools.pairwise(ranges))
    turns = sum(name != later for name, later in itertools.pairwise(field.cells))
    return apart and turns >= 2 * len(groups) and min(map(len, groups.values())) > 2


def is_time_of_day(field: Field, date: Field) -> bool:
    """As HHMM or HHMMSS, right after a date that repeats."""
    cells = field.values
    valid = all(len(cell) <= 6 and cell.zfill(4)[-2] < "6" for cell in cells) and max(map(int, cells)) <= 240_000
    rows = list(zip(date.cells, field.cells, strict=True))
    within_days = [
        int(b[1]) - int(a[1]) for a, b in itertools.pairwise(rows) if a[0] == b[0] and a[1] in cells and b[1] in cells
    ]
    steady = bool(within_days) and (min(within_days) >= 0 or max(within_days) <= 0)
    return valid and field.number == date.number + 1 and (steady or set(cells) == {"000000"})


def find_prices(fields: list[Field], times: list[Field]) -> tuple[list[Field], str] | None:
    if len(fields) > _MOST_COLUMNS:
        return None
    for start in range(len(fields) - 3):
        if bar := bar_of(fields[start : start + 4], times):
            return [bar.close], "the close of bars, by how it lies among the open, high and low"
    while len(fields) > 1 and is_counter(fields[0]):
        fields = fields[1:]
    if len(fields) == 1:
        return fields, "the only numbers"
    fields = [each for each in fields if not is_epoch(each)]
    moves = [_typical_move(numbers_of(each)) for each in fields]
    if not fields or len(fields[0].cells) < _FEWEST_ROWS or any(_SMOOTH <= move <= _WILD for move in moves):
        return None
    smooth = [each for each, move in zip(fields, moves, strict=True) if move < _SMOOTH]
    if len(smooth) == 1:
        return smooth, "the only numbers that move like a price"
    if len(smooth) == 2 and not smooth[0].labels and _are_quotes(*map(numbers_of, smooth)):
        return smooth, "they lie like a bid and an ask"
    return None


def _typical_move(numbers: list[float]) -> float:
    """Infinite for a column that never moves."""
    moves = [
        abs(later - number) / max(abs(number), abs(later))
        for number, later in itertools.pairwise(numbers)
        if later != number
    ]
    return statistics.median(moves) if moves else math.inf


def _are_quotes(first: list[float], second: list[float]) -> bool:
    spreads = [(b - a) / (abs(a) or 1) for a, b in zip(first, second, strict=False)]
    return len(first) == len(second) and min(spreads) * max(spreads) >= 0 and max(map(abs, spreads)) < _WIDEST_SPREAD


def bar_of(fields: list[Field], times: list[Field]) -> Bar | None:
    """Of four columns, one is always highest and one lowest. Of the other two, the open follows on from the close."""
    filled = [row for row in zip(*map(_cell_by_cell, fields), strict=True) if not all(map(math.isnan, row))]
    rows = list(filter(_are_alike, filled))
    # Real bars have the odd one with a price that is blank or 0.
    if len(rows) < 0.95 * len(filled):
        return None
    for high, low in sorted(itertools.permutations(range(4), 2), key=lambda pair: pair != (1, 2)):
        # Real bars have the odd one whose close lies outside its range.
        if sum(row[high] == max(row) and row[low] == min(row) for row in rows) >= 0.95 * len(rows):
            first, second = sorted({0, 1, 2, 3} - {high, low})
            close = _later_of(fields, rows[::-1] if _is_newest_first(times) else rows, first, second)
            return close and Bar(fields[second if close is fields[first] else first], fields[high], fields[low], close)
    return None


def _are_alike(prices: tuple[float, ...]) -> bool:
    return not any(map(math.isnan, prices)) and max(prices) - min(prices) < 0.9 * max(map(abs, prices))


def _later_of(fields: list[Field], rows: list[tuple[float, ...]], first: int, second: int) -> Field | None:
    def gaps(opening: int, closing: int) -> float:
        return sum(abs(later[opening] - row[closing]) for row, later in itertools.pairwise(rows))

    if len(rows) >= _FEWEST_ROWS and gaps(second, first) < 0.7 * gaps(first, second):
        return fields[first]
    usual = (first, second) == (0, 3)
    return fields[second] if usual or gaps(first, second) < 0.7 * gaps(second, first) else None


def _is_newest_first(times: list[Field]) -> bool:
    """Most steps go the right way whichever of day and month is first."""
    if not times:
        return False
    if len(times) == 1 and times[0].kind is Kind.NUMBER:
        moments = numbers_of(times[0])
    else:
        stamps = (split_stamp(" ".join(cells)) for cells in rows_of(times))
        moments = [_rough_day(stamp[0]) * DAY + stamp[1] for stamp in stamps if stamp]
    return sum((step < 0) - (step > 0) for step in _steps(moments)) > 0


def _rough_day(text: str) -> int:
    return next(filter(None, (day_number(date_parts(text), order) for order in ("dmy", "mdy", "ymd"))), 0)
