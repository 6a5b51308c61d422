"""Reads the columns of a candle, and puts them in the ticks. A cell that cannot be used is left out, never its row."""

import math
from collections.abc import Mapping

import numpy as np

from tickwise.schema.candles import ROUNDING
from tickwise.schema.extras import RANGE
from tickwise.schema.tick import LARGEST, SMALLEST_PRICE, InputKind, Record
from tickwise.tickfiles.candle_columns import CandleColumns
from tickwise.tickfiles.header import Field
from tickwise.tickfiles.numbers import marks_of, to_amounts, to_numbers, written_out
from tickwise.tickfiles.rows import Cells

Numbers = dict[str, np.ndarray]
"""For each of a tick's fields, a number for each tick, or NaN."""

_FEWEST_TO_JUDGE = 20
_CLOSED = {"true": True, "1": True, "false": False, "0": False}


def add_candles(
    records: list[Record], rows: np.ndarray, cells: Cells, columns: CandleColumns, kind: InputKind, mark: str
) -> tuple[list[Record], str]:
    """The records with their candles, and a note on those. `rows` has each record's place among the cells."""
    closes = np.array([record.value for record in records], float)
    fields = {name: field for name, field in columns.fields.items() if name != "closed"}
    numbers = {name: _numbers(name, field, cells, mark)[rows] for name, field in fields.items()}
    if columns.unadjusted:
        numbers |= _adjusted(numbers, closes, _numbers("close", columns.unadjusted, cells, mark)[rows])
    numbers = {name: _allowed(name, values, closes, kind) for name, values in numbers.items()}
    if doubt := _doubt(numbers, closes):
        return records, f"not used, since {doubt}"
    closed: list[bool | None] = [None] * len(records)
    if "closed" in columns.fields:
        said = [_CLOSED.get(cell.lower()) for cell in cells[columns.fields["closed"]]]
        closed = [said[row] for row in rows.tolist()]
    parts = zip(records, _extras(numbers), closed, strict=True)
    return [Record(*record[:5], extras, flag) for record, extras, flag in parts], _describe(columns, numbers, closes)


def _numbers(name: str, field: Field, cells: Cells, price_mark: str) -> np.ndarray:
    # Whole prices show no decimal mark, so a column's own cells come first.
    shown = {marks for cell in field.cells if len(marks := marks_of(written_out(cell))) == 1}
    mark = shown.pop() if len(shown) == 1 else price_mark
    return np.array(to_amounts(cells[field], mark) if name == "volume" else to_numbers(cells[field], mark))


def _adjusted(numbers: Numbers, closes: np.ndarray, unadjusted: np.ndarray) -> Numbers:
    with np.errstate(all="ignore"):
        return {name: numbers[name] / unadjusted * closes for name in RANGE if name in numbers}


def _allowed(name: str, values: np.ndarray, closes: np.ndarray, kind: InputKind) -> np.ndarray:
    allowed = np.abs(values) <= LARGEST
    if name not in RANGE:
        allowed &= values >= 0
    elif kind == "price":
        allowed &= values >= SMALLEST_PRICE
    elif (closes > 0).all():
        # Vendors write 0 for a price that they lack.
        allowed &= values != 0
    return np.where(allowed, values, math.nan)


def _outside(numbers: Numbers, closes: np.ndarray) -> np.ndarray:
    slack = ROUNDING * np.abs(closes)
    return (closes - slack > numbers["high"]) | (closes + slack < numbers["low"])


def _doubt(numbers: Numbers, closes: np.ndarray) -> str:
    """Why the columns are not these prices' candles, if they plainly are not."""
    if "high" not in numbers or len(closes) < _FEWEST_TO_JUDGE:
        return ""
    if _outside(numbers, closes).mean() > 0.5:
        return "most prices lie outside the high and the low, which may be adjusted in another way"
    moved = np.diff(closes) != 0
    stood = (np.diff(numbers["high"]) == 0) & (np.diff(numbers["low"]) == 0)
    # A quiet market's bars may span the same few ticks again and again, but then its price covers that span quickly.
    wide = (numbers["high"] - numbers["low"])[1:] > 10 * np.abs(np.diff(closes))
    if moved.sum() >= _FEWEST_TO_JUDGE and (stood & wide)[moved].mean() > 0.5:
        return "the high and the low stand still while the price moves, as a whole day's do"
    return ""


def _extras(numbers: Numbers) -> list[Mapping[str, float]]:
    names = list(numbers)
    table = np.array(list(numbers.values())).T
    extras = [dict(zip(names, row, strict=True)) for row in table.tolist()]
    for row, column in np.argwhere(np.isnan(table)).tolist():
        del extras[row][names[column]]
    return list(extras)


def _describe(columns: CandleColumns, numbers: Numbers, closes: np.ndarray) -> str:
    parts = []
    for name, field in columns.fields.items():
        missing = int(np.isnan(numbers[name]).sum()) if name in numbers else 0
        parts.append(f"{name} {field.shown}" + (f" (none in {missing:,} rows)" if missing else ""))
    if columns.unadjusted:
        parts.append(f"with the range adjusted as the price is from {columns.unadjusted.shown}")
    if "high" in numbers and (outside := int(_outside(numbers, closes).sum())):
        parts.append(f"with {outside:,} prices outside their range, which is then not used")
    return ", ".join(parts)
