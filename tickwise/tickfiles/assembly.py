"""Makes ticks of the rows that have a time and a price, oldest first."""

import itertools
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tickwise.errors import InputError
from tickwise.schema.tick import LARGEST, SMALLEST_PRICE, InputKind, Record, read_tick
from tickwise.schema.validation import shown
from tickwise.tickfiles.columns import Layout
from tickwise.tickfiles.numbers import is_placeholder
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.rows import Cells, Skipped
from tickwise.tickfiles.stamps import Times, to_utc
from tickwise.tickfiles.words import is_known

_TRUTH = {"true": True, "1": True, "false": False, "0": False, "": False}
_STARTS_LIKE_A_TIME = re.compile(r"[0-9]+[-/.:][0-9]|[0-9]{8}")


def assemble(
    cells: Cells,
    layout: Layout,
    times: Times | None,
    sides: list["array[float]"],
    kind: InputKind,
    options: ReadOptions,
    skipped: Skipped,
) -> tuple[list[Record], np.ndarray, Sequence[int], str]:
    """The records, their rows among the cells, their lines, and the order that the file had them in."""
    numbers = np.array(sides)
    rows = _usable_rows(cells, layout, times, numbers, kind, skipped)
    moments: list[Any] = [None] * len(rows)
    order = "oldest first"
    if times:
        rows, moments, order = _oldest_first(rows, times, options)
    prices = _mid(numbers[:, rows])
    if len(sides) > 1 and (alone := np.isnan(prices) & ~np.isnan(numbers[:, rows]).all(axis=0)).any():
        for row in rows[alone]:
            skipped.add("with only one side of a quote", cells.lines[row])
        rows = rows[~alone]
        prices = prices[~alone]
        moments = list(itertools.compress(moments, ~alone))
    if not len(rows):
        raise InputError(f"has no ticks, only skipped rows: {skipped}" if skipped.counts else "has no ticks")
    lines = array("i", np.asarray(cells.lines)[rows].tobytes())
    values = [None if value != value else value for value in prices.tolist()]
    records = list(map(Record, values, moments))
    if layout.extras.keys() - {"symbol"}:
        _add_extras(
            records, lines, {name: np.array(list(cells[each]), object)[rows] for name, each in layout.extras.items()}
        )
    return records, rows, lines, order


def _usable_rows(
    cells: Cells, layout: Layout, times: Times | None, numbers: np.ndarray, kind: InputKind, skipped: Skipped
) -> np.ndarray:
    """Most rows are plainly good. The others are judged one by one."""
    timed = np.array([each is not None for each in times.values] if times else [True] * numbers.shape[1], bool)
    lowest = SMALLEST_PRICE if kind == "price" else -LARGEST
    usable = timed & ((numbers >= lowest) & (numbers <= LARGEST)).all(axis=0)
    if times and not timed.any() and (cell := next(filter(None, cells[layout.times[0]]), None)):
        line = cells.lines[list(cells[layout.times[0]]).index(cell)]
        raise InputError(
            f"line {line}: time: {shown(cell)} is in no known form; write it like 2018-03-14 21:00, "
            "or ignore the times with --time-column none"
        )
    good = np.flatnonzero(timed if times else ~np.isnan(numbers).all(axis=0))
    judge = _Judge(layout, kind, skipped, range(good[0], good[-1] + 1) if len(good) else range(len(usable)))
    if not usable.all():
        texts = zip(*(cells[each] for each in (*layout.prices, *layout.times)), strict=True)
        for row, text in itertools.compress(enumerate(texts), ~usable):
            usable[row] = judge.keeps(row, cells.lines[row], text, bool(timed[row]), numbers[:, row].tolist())
    return np.flatnonzero(usable)


class _Judge:
    def __init__(self, layout: Layout, kind: InputKind, skipped: Skipped, body: range) -> None:
        self._layout = layout
        self._kind = kind
        self._skipped = skipped
        self._body = body
        """The rows from the first tick to the last. Titles and totals lie outside."""

    def keeps(self, row: int, line: int, text: Sequence[str], timed: bool, numbers: list[float]) -> bool:
        prices = text[: len(numbers)]
        time = " ".join(text[len(numbers) :]).strip()
        words = [
            cell
            for cell, number in zip(prices, numbers, strict=True)
            if math.isnan(number) and not is_placeholder(cell)
        ]
        unpriced = all(map(math.isnan, numbers))
        if timed and not words and (self._kind == "return" or not unpriced):
            # An empty line before the first or after the last return is only an empty line.
            return (bool(time) or row < self._body.stop) and self._is_allowed(line, numbers)
        if not any(text):
            return False
        if self._is_another_header(row, prices[0], time):
            self._skipped.refuse(line, f"is a header with other columns: {shown(prices[0])} stands over the prices")
        elif not timed:
            self._untimed(row, line, time, unpriced)
        elif not words:
            self._skipped.add("with no price", line)
        elif not time and (words[0] in self._layout.prices[0].labels or self._is_aside(row, words[0])):
            self._skipped.add("of text", line)
        else:
            self._skipped.refuse(line, f"price: {shown(words[0])} is not a number like the others")
        return False

    def _is_another_header(self, row: int, price: str, time: str) -> bool:
        names = [label.casefold() for label in self._layout.prices[0].labels]
        return row in self._body and is_known(price) and is_known(time) and price.casefold() not in names

    def _is_aside(self, row: int, text: str) -> bool:
        return row not in self._body and " " in text

    def _untimed(self, row: int, line: int, time: str, unpriced: bool) -> None:
        has_digits = any(map(str.isdigit, time))
        if is_placeholder(time) and not unpriced:
            self._skipped.add("with no time", line)
        elif (unpriced and not _STARTS_LIKE_A_TIME.match(time)) or not (has_digits or row in self._body):
            self._skipped.add("of text", line)
        else:
            self._skipped.refuse(line, f"time: {shown(time)} is not a time like the others")

    def _is_allowed(self, line: int, numbers: list[float]) -> bool:
        try:
            for number in numbers:
                if not math.isnan(number):
                    read_tick(number, self._kind)
        except InputError as error:
            self._skipped.refuse(line, str(error))
            return False
        return True


def _oldest_first(rows: np.ndarray, times: Times, options: ReadOptions) -> tuple[np.ndarray, list[int], str]:
    moments = _pick(times.values, rows)
    order = "oldest first"
    rises = sum(later > time for time, later in itertools.pairwise(moments))
    falls = sum(later < time for time, later in itertools.pairwise(moments))
    if falls > 4 * rises:
        rows = rows[::-1]
        moments = moments[::-1]
        order = "newest first"
    if times.zone not in (None, "UTC"):
        moments = list(to_utc(moments, _pick(times.local, rows), str(times.zone)))
    if options.sort:
        places = sorted(range(len(moments)), key=moments.__getitem__)
        rows = rows[places]
        moments = _pick(moments, places)
        order = "sorted"
    return rows, moments, order


def _pick(values: Sequence[Any], rows: Iterable[int]) -> list[Any]:
    return [values[row] for row in rows]


def _mid(sides: np.ndarray) -> np.ndarray:
    """Feeds of quotes leave blank the side that has not changed."""
    if len(sides) == 1:
        return sides[0]
    latest = np.maximum.accumulate(np.where(np.isnan(sides), 0, np.arange(sides.shape[1])), axis=1)
    mid = np.take_along_axis(sides, latest, axis=1).sum(axis=0) / 2
    return np.where(np.isnan(sides).all(axis=0), np.nan, mid)


def _add_extras(records: list[Record], lines: Sequence[int], extras: dict[str, np.ndarray]) -> None:
    blank = [""] * len(records)
    for index, (own_id, flag) in enumerate(zip(extras.get("id", blank), extras.get("rebase", blank), strict=True)):
        if own_id or flag:
            try:
                marks = read_tick({"value": 0, "id": own_id or None, "rebase": _TRUTH.get(flag.lower(), flag)}, "level")
            except InputError as error:
                raise InputError(f"line {lines[index]}: {error}") from None
            records[index] = Record(*records[index][:2], marks.rebase, marks.id)
