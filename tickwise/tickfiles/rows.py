"""Gathers the chosen columns of every row, and keeps account of the rows that are left out."""

import itertools
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

from tickwise.errors import AmbiguousFileError, InputError
from tickwise.schema.validation import shown
from tickwise.tickfiles.columns import Layout
from tickwise.tickfiles.header import Field, Header
from tickwise.tickfiles.options import Limits, ReadOptions
from tickwise.tickfiles.sheet import Column, Row, check_rows, listed

_BLOCK = 2000


class Skipped:
    def __init__(self, skip_bad_rows: bool) -> None:
        self._skip_bad_rows = skip_bad_rows
        self.counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] += 1
        self._first.setdefault(reason, line)

    def refuse(self, line: int, fault: str) -> None:
        if not self._skip_bad_rows:
            raise InputError(f"line {line}: {fault}; mend it, or pass --skip-bad-rows")
        self.add("unreadable", line)

    def __str__(self) -> str:
        return ", ".join(f"{count:,} {why} (first at line {self._first[why]})" for why, count in self.counts.items())


class Cells:
    def __init__(self, header: Header, layout: Layout, options: ReadOptions, skipped: Skipped, spaced: bool) -> None:
        self._symbol = layout.extras.get("symbol")
        self._skipped = skipped
        self._wanted = options.symbol
        self._witness = (layout.times or layout.prices)[0].number
        chosen = (*layout.prices, *layout.times, *layout.endings, *layout.extras.values())
        self._candle = {each.number for each in (*layout.candle.fields.values(), layout.candle.unadjusted) if each}
        self._columns = {number: Column() for number in (*(each.number for each in chosen), *self._candle)}
        widths = Counter(
            sum(1 for each in header.fields if each.cells[row]) for row in range(len(header.fields[0].cells))
        )
        self._exact_width = (header.width or max(widths, key=widths.__getitem__)) if spaced else None
        self._width = header.width or max((each.number + 1 for each in header.fields if _is_usual(each)), default=1)
        self._last_price = max(each.number for each in layout.prices)
        self._symbols: dict[str, None] = {}
        self.lines = array("i")
        if self._wanted and not self._symbol:
            raise InputError("--symbol: there is no column of symbols")

    def __getitem__(self, field: Field) -> Column:
        return self._columns[field.number]

    def gather(self, rows: Iterator[Row], limits: Limits) -> None:
        count = 0
        needed = max(self._columns) + 1
        rows = self._without_a_torn_end(rows)
        while block := list(itertools.islice(rows, _BLOCK)):
            check_rows(count := count + len(block), limits)
            if self._exact_width or not all(needed <= len(cells) <= self._width for _, cells in block):
                block = [(line, [*cells, *[""] * needed]) for line, cells in block if self._fits(line, cells)]
            if self._symbol:
                block = self._of_one_symbol(block, self._symbol.number)
            self.lines.extend([line for line, _ in block])
            for number, column in self._columns.items():
                column.extend([cells[number].strip() for _, cells in block])
        self._check_symbols()

    def _without_a_torn_end(self, rows: Iterator[Row]) -> Iterator[Row]:
        """A download that stopped inside the last price, or a part of its candle, would give a wrong one."""
        before = None
        last = next(rows, None)
        for row in rows:
            if last:
                yield last
            before = last
            last = row
        if before and last and len(before[1]) > len(last[1]) == self._last_price + 1 and last[1][0][:1].isdigit():
            self._skipped.add("cut short", last[0])
        elif before and last and len(before[1]) > len(last[1]) and len(last[1]) - 1 in self._candle:
            yield last[0], [*last[1][:-1], ""]
        elif last:
            yield last

    def _fits(self, line: int, cells: Sequence[str]) -> bool:
        """Cells that have slipped sideways would be read as the wrong column."""
        too_long = len(cells) > self._width and any(map(str.strip, cells[self._width :]))
        if not (too_long or (self._exact_width not in (None, len(cells)) and any(cells))):
            return True
        if not any(map(str.isdigit, cells[0][:6])) and not any(each.strip()[:1].isdigit() for each in cells[1:3]):
            self._skipped.add("of text", line)
        else:
            fault = f"has {len(cells)} cells where {self._width} are expected"
            self._skipped.refuse(line, fault + "; a number with a comma in it needs quotes" * too_long)
        return False

    def _of_one_symbol(self, block: list[Row], number: int) -> list[Row]:
        # A footer or a repeated header has words in this column too, but no time.
        timed = (cells for _, cells in block if any(map(str.isdigit, cells[self._witness])))
        found = dict.fromkeys(filter(None, (cells[number].strip() for cells in timed)))
        self._symbols |= found if len(self._symbols) < _BLOCK else {}
        if self._wanted in (None, "*"):
            return block
        kept = []
        for line, cells in block:
            if cells[number].strip().casefold() == str(self._wanted).casefold():
                kept.append((line, cells))
            else:
                self._skipped.add("of other symbols", line)
        return kept

    def _check_symbols(self) -> None:
        if self._wanted is None and len(self._symbols) > 1:
            raise AmbiguousFileError(f"has several instruments: {listed(self._symbols)}; choose with --symbol NAME")
        if self._wanted and not self.lines:
            raise InputError(f"--symbol: no row has {shown(self._wanted)}; it has {listed(self._symbols)}")


def _is_usual(field: Field) -> bool:
    """With no header, a column that few rows reach is the overflow of faulty ones."""
    return sum(map(bool, field.cells)) > len(field.cells) / 10
