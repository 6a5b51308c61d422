"""Reads tidy CSV: a header row, commas, decimal points, oldest first."""

import csv
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tickwise.errors import InputError
from tickwise.schema.gate import Gate
from tickwise.schema.tick import InputKind, Record, read_tick
from tickwise.schema.validation import shown

# For each field of a tick, the headers that name it, the most trusted first.
_HEADERS = {
    "time": ("time", "timestamp", "datetime", "date"),
    "price": ("price", "value", "close"),
    "bid": ("bid",),
    "ask": ("ask",),
    "id": ("id",),
    "rebase": ("rebase",),
}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class TickTable(NamedTuple):
    records: list[Record]
    lines: list[int]
    """The line that each record came from, for messages."""


def read_file(path: Path, kind: InputKind, on_late: str, check: Callable[[Record], None] | None = None) -> list[Record]:
    """The order of the times is checked too, so that a bad row is found before any of the file is used."""
    try:
        table = read_csv(path.read_bytes(), kind)
        _check_order(table, Gate(on_late), check)
        return table.records
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_order(table: TickTable, gate: Gate, check: Callable[[Record], None] | None) -> None:
    for record, line in zip(*table, strict=True):
        if gate.seq_of(record) is None:
            try:
                if check:
                    check(record)
                gate.remember(gate.check(record), line)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None


def read_csv(data: bytes, kind: InputKind) -> TickTable:
    rows = _rows(data)
    line, header = next((numbered for numbered in rows if any(numbered[1])), (1, []))
    columns, table = _find_columns(header, kind, line), TickTable([], [])
    for line, row in rows:
        # In a lone column of returns, an empty line is how a missing return is written.
        if not any(row) and not (kind == "return" and len(header) == 1):
            continue
        try:
            table.records.append(read_tick(_tick(row or [""], columns, len(header)), kind))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        table.lines.append(line)
    if not table.records:
        raise InputError(f"line {line}: there are no ticks after the header")
    return table


def _rows(data: bytes) -> Iterator[tuple[int, list[str]]]:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: is not UTF-8 text; save the file as CSV in UTF-8") from None
    reader = csv.reader(io.StringIO(text.rstrip(), newline=""), skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: is not CSV: {error}") from None


def _find_columns(header: list[str], kind: InputKind, line: int) -> dict[str, int]:
    names, columns = [name.lower() for name in header], {}
    headers = _HEADERS | {"price": (kind, *_HEADERS["price"])}
    for field, choices in headers.items():
        if found := next((choice for choice in choices if choice in names), None):
            if names.count(found) > 1:
                raise InputError(f"line {line}: has two columns named {found}")
            columns[field] = names.index(found)
    if "price" not in columns and not {"bid", "ask"} <= columns.keys():
        raise InputError(
            f"line {line}: expected a comma-separated header such as time,price or time,bid,ask; "
            f"got {shown(','.join(header))}"
        )
    return columns


def _tick(row: list[str], columns: dict[str, int], width: int) -> dict[str, Any]:
    if len(row) <= max(columns.values()) or any(row[width:]):
        raise InputError(f"has {len(row)} cells, but the header has {width}; write numbers like 1234.5, with no comma")
    tick: dict[str, Any] = {field: row[column] or None for field, column in columns.items()}
    if flag := tick.get("rebase"):
        tick["rebase"] = _TRUTH.get(flag.lower(), flag)
    return tick
