"""The one way that a file becomes ticks."""

import contextlib
import gc
import io
import itertools
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from tickwise.errors import InputError
from tickwise.schema.admission import Admission
from tickwise.schema.tick import InputKind, Record, as_sent
from tickwise.schema.times import format_time
from tickwise.schema.validation import parse
from tickwise.tickfiles.assembly import assemble
from tickwise.tickfiles.candle_cells import add_candles
from tickwise.tickfiles.clocks import find_zone
from tickwise.tickfiles.columns import Layout, choose_columns
from tickwise.tickfiles.containers import copied, open_sheet
from tickwise.tickfiles.header import Field, Header, find_header
from tickwise.tickfiles.numbers import decimal_mark, to_numbers
from tickwise.tickfiles.options import Limits, ReadOptions, with_keys_for_flags
from tickwise.tickfiles.rows import Cells, Skipped
from tickwise.tickfiles.sheet import Sheet, sample_of
from tickwise.tickfiles.stamps import Times, read_times
from tickwise.tickfiles.words import Role, is_english

logger = logging.getLogger(__name__)

_NO_OPTIONS = ReadOptions()
_FILE_LIMITS = Limits()


class TickTable(NamedTuple):
    records: list[Record]
    """Oldest first."""
    lines: Sequence[int]
    """The line that each record came from, for messages."""
    notes: dict[str, str]
    """How the file was read, by topic."""
    skipped: int


def read_ticks(
    path: str | os.PathLike[str], input: InputKind = "price", *, candles: bool = False, **options: Any
) -> list[dict[str, Any]]:
    """A file's ticks, oldest first. With `candles`, they have any open, high, low and volume that it has.

    The options are the flags of `tickwise read`, as in `day_first=True`.
    """
    try:
        table = read_file(Path(path), input, parse(ReadOptions, options).with_candles(candles))
    except InputError as error:
        raise with_keys_for_flags(error) from None
    logger.log(logging.WARNING if table.skipped else logging.INFO, "%s: skipped %s", path, table.notes["skipped"])
    return list(map(as_sent, table.records))


def read_file(
    path: Path,
    kind: InputKind,
    options: ReadOptions = _NO_OPTIONS,
    on_late: str = "reject",
    check: Callable[[Record], None] | None = None,
) -> TickTable:
    """The path - is standard input. The last two arguments are those of `check_order`. An error names the file."""
    try:
        table = _read_path(path, kind, options)
        check_order(table, on_late, check)
    except InputError as error:
        raise type(error)(f"{name_of(path)}: {error}") from None
    return table


def name_of(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def _read_path(path: Path, kind: InputKind, options: ReadOptions) -> TickTable:
    with _collector_paused(), contextlib.ExitStack() as stack:
        try:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            if file.isatty():
                raise InputError("is a terminal; pipe a file in, or name one")
            seekable = file if file.seekable() else copied(file, _FILE_LIMITS, stack)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        return _without_row_numbers(_read(seekable, kind, options, _FILE_LIMITS))


def _without_row_numbers(table: TickTable) -> TickTable:
    """Ids that count a file's rows would make the next file's ticks pass for repeats of these."""
    ids = [record.id for record in table.records]
    if ids[0] is None or not any(
        all(each == str(row) for row, each in enumerate(way, start)) for way in (ids, ids[::-1]) for start in (0, 1)
    ):
        return table
    notes = table.notes | {"ids": "ignored, since they only count the rows"}
    return table._replace(records=[record._replace(id=None) for record in table.records], notes=notes)


def read_bytes(
    data: bytes, kind: InputKind, options: ReadOptions = _NO_OPTIONS, limits: Limits = _FILE_LIMITS
) -> TickTable:
    return _read(io.BytesIO(data), kind, options, limits)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows and records form no cycles, and searching millions of them for some takes a third of the time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def check_order(table: TickTable, on_late: str, check: Callable[[Record], None] | None = None) -> None:
    """So that a bad row is found before any of the file is used."""
    admission = Admission(on_late)
    for record, line in zip(table.records, table.lines, strict=True):
        if admission.seq_of(record) is not None:
            continue
        if (
            on_late == "reject"
            and record.time is not None
            and admission.latest is not None
            and record.time < admission.latest
        ):
            raise InputError(
                f"line {line}: time: {format_time(record.time)} is before the last row's, "
                f"{format_time(admission.latest)}; "
                'pass --sort, or --timezone NAME if the clocks went back there, or give the spec on_late: "accept"'
            )
        try:
            if check:
                check(record)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        admission.remember(admission.check(record), line)


def _read(file: IO[bytes], kind: InputKind, options: ReadOptions, limits: Limits) -> TickTable:
    if options.timezone:
        find_zone(options.timezone)
    skipped = Skipped(options.skip_bad_rows)
    with open_sheet(file, options.part, limits) as sheet:
        sample = sample_of(sheet.rows)
        header = find_header(sample)
        if not any(any(each.cells) for each in header.fields):
            raise InputError(
                "has no ticks after its header" if header.names else "is empty, or starts with many empty lines"
            )
        layout = choose_columns(header.fields, kind, options)
        cells = Cells(header, layout, options, skipped, spaced=sheet.separator == " ")
        cells.gather(itertools.chain(sample[header.start :], sheet.rows), limits)
    times = _times(cells, layout, options)
    mark, numbers_note = _decimal_mark(cells, header, layout, sheet, options)
    sides = [to_numbers(cells[each], mark) for each in layout.prices]
    records, rows, lines, order = assemble(cells, layout, times, sides, kind, options, skipped)
    candles = {}
    if layout.candle.fields:
        records, candles["candles"] = add_candles(records, rows, cells, layout.candle, kind, mark)
    notes = {
        "file": f"{sheet.description}, {_describe_header(header)}",
        "time": f"{_names(layout.times, ' and ')}: {times.note}, {order}"
        if times
        else "none, so rows keep their order",
        "price": _describe_prices(header, layout, numbers_note),
        **candles,
        "ticks": _describe_ticks(records),
        "skipped": f"{skipped.counts.total():,} rows: {skipped}" if skipped.counts else "no rows",
    }
    return TickTable(records, lines, notes, skipped.counts.total())


def _times(cells: Cells, layout: Layout, options: ReadOptions) -> Times | None:
    if not layout.times:
        return None
    return read_times(
        [cells[each] for each in layout.times], [cells[each] for each in layout.endings], layout.times[0], options
    )


def _decimal_mark(cells: Cells, header: Header, layout: Layout, sheet: Sheet, options: ReadOptions) -> tuple[str, str]:
    """The prices', and a note on it."""
    # A volume such as 8,73M shows the decimal mark too.
    others = [cell.rstrip("KMB") for each in header.fields if each not in layout.times for cell in each.cells]
    named_abroad = any(each.roles and not is_english(each.name) for each in (*layout.prices, *layout.times))
    dated_abroad = any(cell[2:6:3] == ".." for each in layout.times for cell in each.values[:1])
    european = bool(sheet.separator) and (sheet.separator == ";" or named_abroad or dated_abroad)
    mark, assumed = decimal_mark(cells[layout.prices[0]], others, options.decimal, european)
    return mark, "decimal commas" if mark == "," else assumed


def _names(fields: Sequence[Field], between: str) -> str:
    return between.join(each.shown for each in fields)


def _describe_header(header: Header) -> str:
    return "no header" if header.line is None else f"header at line {header.line}" if header.line else "named columns"


def _describe_prices(header: Header, layout: Layout, numbers_note: str) -> str:
    parts = ["the mid of " * (len(layout.prices) - 1) + _names(layout.prices, " and ")]
    parts += filter(None, [layout.reason, numbers_note])
    parts += ["percentages as fractions"] * any("%" in cell for cell in layout.prices[0].values)
    adjusted = [each for each in header.fields if Role.ADJUSTED in each.roles and "close" in each.name.lower()]
    if adjusted and adjusted[0].cells != layout.prices[0].cells:
        parts.append(f"not {adjusted[0].name!r}, which differs")
    return ", ".join(parts)


def _describe_ticks(records: list[Record]) -> str:
    values = [each.value for each in records if each.value is not None] or [math.nan]
    span = f" from {format_time(records[0].time)} to {format_time(records[-1].time)}" * (records[0].time is not None)
    return f"{len(records):,}{span}, between {min(values):.10g} and {max(values):.10g}"
