"""Splits a text file into rows, with the separator that its own cells speak for."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

from tickwise.errors import InputError, TooLargeError
from tickwise.tickfiles.cells import Kind, kind_of
from tickwise.tickfiles.encodings import code_page, unicode_encoding
from tickwise.tickfiles.options import Limits
from tickwise.tickfiles.sheet import MOST_COLUMNS, Row, Sheet, check_rows, check_size, too_wide
from tickwise.tickfiles.typed import json_sheet
from tickwise.tickfiles.words import is_known

_BLOCK = 2**20
_SAMPLE_LINES = 120
_SAMPLE_WIDTH = 2000
# On a tie the earlier wins: a comma may be part of a number, and the others may not.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SPACINGS = (re.compile(r"\s+"), re.compile(r"\s{2,}"), re.compile(r"(?<![0-9])\s+|\s+(?!\s|[0-9]{1,2}:[0-9]{2})"))
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[-\[{"0-9])')
_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x19]")


def text_sheet(file: IO[bytes], limits: Limits) -> Sheet:
    start = file.read(2**14)
    encoding = unicode_encoding(start)
    is_json = bool(_JSON.match(start.decode(encoding or "utf-8", "replace")))
    is_utf8 = _survey(file, limits, in_lines=not is_json)
    encoding = encoding or ("utf-8" if is_utf8 else code_page(start))
    opening = start.decode(encoding, "replace")
    if len(_NOT_TEXT.findall(opening)) > len(opening) / 50:
        raise InputError("is not text, nor gzip, zip, xlsx or Parquet")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", opening, re.IGNORECASE):
        raise InputError("is a web page or XML; if it was downloaded, the site may have sent an error page")
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
    sheet = json_sheet(text) if is_json else _table(text)
    return sheet._replace(description=f"{sheet.description}, {encoding.removesuffix('-sig')}")


def _survey(file: IO[bytes], limits: Limits, in_lines: bool) -> bool:
    """Checks the limits before any memory is spent, and says whether all of the file is UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    size = 0
    rows = 0
    is_utf8 = True
    while block := file.read(_BLOCK):
        ends = block.count(b"\n") or block.count(b"\r")
        size = size + len(block)
        rows = rows + ends
        check_size(size, limits)
        check_rows(rows, limits)
        if in_lines and not ends and len(block) == _BLOCK:
            raise TooLargeError("has a line of more than 1 MiB, the limit")
        try:
            if is_utf8 and not block.isascii():
                decoder.decode(block)
        except UnicodeDecodeError:
            is_utf8 = False
    return is_utf8


def _table(text: Iterator[str]) -> Sheet:
    first = list(itertools.islice(text, _SAMPLE_LINES))
    lines = itertools.chain(first, text)
    sample = [line[:_SAMPLE_WIDTH] for line in first if line.strip()]
    scores = {each: _score([_split(line, each) for line in sample]) for each in _SEPARATORS}
    separator = max(scores, key=scores.__getitem__)
    spaced = {each: [each.split(line.strip()) for line in sample] for each in _SPACINGS}
    spacing = max(_SPACINGS, key=lambda each: (_score(spaced[each]) > 0, _evenness(spaced[each]), _score(spaced[each])))
    if _is_one_column(sample):
        return Sheet(_delimited(lines, "\x1f"), "one column", ",")
    if _score(spaced[spacing]) > 2 * scores[separator] and not _is_headed(sample, separator):
        cells = ([cell.strip('"') for cell in spacing.split(line.strip(), MOST_COLUMNS)] for line in lines)
        return Sheet(enumerate(cells, 1), "cells between spaces", " ")
    if not scores[separator]:
        separator = max(_SEPARATORS, key="".join(sample).count)
    return Sheet(_delimited(lines, separator), f"cells between {_SEPARATORS[separator]}", separator)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _score(rows: Iterable[Sequence[str]]) -> int:
    """How many digits end up in cells that are numbers or times. A wrong separator leaves cells that are neither."""
    cells = (cell for row in rows if len(row) > 1 for cell in row)
    return sum(sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell.strip()) is not Kind.TEXT)


def _evenness(rows: Iterable[Sequence[str]]) -> int:
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _is_headed(sample: list[str], separator: str) -> bool:
    return any(sum(map(is_known, _split(line, separator))) > 1 for line in sample)


def _is_one_column(sample: list[str]) -> bool:
    """Numbers alone, under a header with no separator in it. Any commas in them are then the numbers' own."""
    kinds = [kind_of(_split(line, "\x1f")[0].strip()) for line in sample]
    if Kind.NUMBER not in kinds or kinds.count(Kind.NUMBER) < kinds.count(Kind.TEXT) - 1 or "\t" in "".join(sample):
        return False
    above = [line for line, kind in zip(sample, kinds[: kinds.index(Kind.NUMBER)], strict=False) if kind is Kind.TEXT]
    return all(len(_split(line, each)) == 1 for line in above[-1:] or sample for each in _SEPARATORS)


def _delimited(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """A quoted cell may span lines, but a stray quote must not swallow rows without anyone knowing."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    expected = 1
    try:
        for cells in reader:
            if reader.line_num > expected:
                _check_line_breaks(cells, separator, expected)
            if len(cells) > MOST_COLUMNS:
                raise too_wide(expected)
            yield expected, cells
            expected = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {expected}: is not CSV; a quote may be left open ({error})") from None


def _check_line_breaks(cells: list[str], separator: str, line: int) -> None:
    inner = (each for cell in cells for each in cell.splitlines()[1:])
    if any(kind_of(each.split(separator)[0].strip()) in (Kind.DATE, Kind.STAMP, Kind.NUMBER) for each in inner):
        raise InputError(f"line {line}: has a quote that is not closed on its line, and takes in the rows after it")
