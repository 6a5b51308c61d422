"""JSON, xlsx and Parquet. Their values are written out as text, so that one set of rules reads every file."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import IO, Any

import orjson

from tickwise.errors import InputError, TooLargeError
from tickwise.tickfiles.cells import Kind, kind_of
from tickwise.tickfiles.options import Limits
from tickwise.tickfiles.sheet import MOST_COLUMNS, Row, Sheet, check_rows, check_size, choose_part

_LARGEST_JSON = 32 * 2**20
_SAMPLE = 200


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def json_sheet(text: IO[str]) -> Sheet:
    """JSON Lines, or one document that is or holds a list. Each item is an object, an array or a number."""
    start = text.read(_LARGEST_JSON + 1)
    first, _, rest = start.lstrip().partition("\n")
    if rest.strip() and _is_json(first):
        text.seek(0)
        return Sheet(_json_rows(_json_lines(text)), "JSON Lines")
    if len(start) > _LARGEST_JSON:
        raise TooLargeError(f"is one JSON document of more than {_LARGEST_JSON // 2**20} MiB; write it as JSON Lines")
    try:
        document = orjson.loads(start)
    except orjson.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not JSON: {error.msg}") from None
    return Sheet(_json_rows(enumerate(_items(document), 1)), "JSON, with items counted as lines")


def _is_json(line: str) -> bool:
    try:
        orjson.loads(line)
    except orjson.JSONDecodeError:
        return False
    return True


def _json_lines(text: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text, 1):
        if line.strip():
            try:
                yield number, orjson.loads(line)
            except orjson.JSONDecodeError as error:
                raise InputError(f"line {number}: is not JSON: {error.msg}") from None


def _items(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    if document.keys() >= {"columns", "index", "data"} and all(type(each) is list for each in document.values()):
        return [
            ["", *document["columns"]],
            *([at, *row] for at, row in zip(document["index"], document["data"], strict=False) if type(row) is list),
        ]
    if isinstance(document.get("data"), list):
        return document["data"]
    lists = {name: value for name, value in _flat(document).items() if isinstance(value, list) and value}
    if len(lists) > 1 and len({len(each) for each in lists.values()}) == 1:
        return [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    if len(lists) > 1:
        raise InputError("is JSON with several lists of different lengths; save the one with the ticks by itself")
    return next(iter(lists.values()), [document])


def _flat(item: dict[str, Any], depth: int = 4) -> dict[str, Any]:
    if not depth or dict not in map(type, item.values()):
        return item
    flat: dict[str, Any] = {}
    for name, value in item.items():
        inner = _flat(value, depth - 1) if isinstance(value, dict) else {"": value}
        flat |= {f"{name}.{key}".rstrip("."): each for key, each in inner.items()}
    return flat


def _json_rows(items: Iterator[tuple[int, Any]]) -> Iterator[Row]:
    first = list(itertools.islice(items, _SAMPLE))
    names = list(dict.fromkeys(name for _, item in first if isinstance(item, dict) for name in _flat(item)))[
        :MOST_COLUMNS
    ]
    if names:
        # A rebase is written only on the rare tick that has one.
        names += ["rebase"] * ("rebase" not in names)
        yield 0, names
    for line, item in itertools.chain(first, items):
        values = (
            map(_flat(item).get, names)
            if isinstance(item, dict)
            else item[:MOST_COLUMNS]
            if isinstance(item, list)
            else [item]
        )
        yield line, ["" if value is None or isinstance(value, list | dict) else str(value) for value in values]


def workbook_sheet(file: IO[bytes], part: str | None) -> Sheet:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # openpyxl lets through whatever its parsers raise.
            raise InputError(f"is a damaged workbook: {error}") from None
    sheets = {each.title: each for each in book.worksheets}
    name = choose_part(list(sheets), [name for name in sheets if _has_data(sheets[name])], part, "sheet")
    return Sheet(_workbook_rows(sheets[name]), f"xlsx, sheet {name!r}")


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_text(value) for value in values[:MOST_COLUMNS]]
    except Exception as error:
        raise InputError(f"is a damaged workbook: {error}") from None


def _has_data(sheet: Any) -> bool:
    rows = itertools.islice(_workbook_rows(sheet), _SAMPLE)
    return sum(Kind.NUMBER in map(kind_of, cells) for _, cells in rows) > 1


def parquet_sheet(file: IO[bytes], limits: Limits) -> Sheet:
    return Sheet(_parquet_rows(file, limits), "Parquet")


def _parquet_rows(file: IO[bytes], limits: Limits) -> Iterator[Row]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        table = ParquetFile(file)
        lines = itertools.count(1)
        check_rows(table.metadata.num_rows, limits)
        check_size(sum(table.metadata.row_group(each).total_byte_size for each in range(table.num_row_groups)), limits)
        names = [each.name for each in table.schema_arrow if not pa.types.is_nested(each.type)][:MOST_COLUMNS]
        if any(
            b"pandas.period" in (each.metadata or {}).values() or "period" in str(each.type)
            for each in table.schema_arrow
        ):
            raise InputError("has pandas periods, which are stored as bare counts; save it after to_timestamp()")
        yield 0, names
        for batch in table.iter_batches(1000, columns=names, use_threads=False):
            columns = [each.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False) for each in batch.columns]
            # The rows come first in the pair, so that the end of a batch uses up no line number.
            yield from ((line, cells) for cells, line in zip(zip(*columns, strict=True), lines, strict=False))
    except pa.ArrowException as error:
        raise InputError(f"is not Parquet that can be read: {error}") from None
