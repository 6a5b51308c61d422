"""Numbers as people write them: decimal commas, groups of thousands, currency signs."""

import itertools
import math
import re
import statistics
from array import array
from collections.abc import Iterable, Sequence

from tickwise.errors import AmbiguousFileError
from tickwise.schema.validation import shown
from tickwise.tickfiles.sheet import Column

_PLACEHOLDERS = frozenset(
    [
        "null",
        "none",
        "nil",
        "nan",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nd",
        "n/d",
        "n.d.",
        "nc",
        "n/c",
        "k.a.",
        "n.v.",
        "s/d",
        "nat",
        "<na>",
        "missing",
        "\\n",
        "#n/a",
        "#na",
        "#nv",
        "#n/d",
        "#n/b",
        "#value!",
        "#div/0!",
        "#ref!",
        "#num!",
        "#wert!",
    ]
) | {"#n/a n/a", "no data"}
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₩₺₿₪฿]|[A-Z]{3}|USD[TC]|kr\.?|zł|Kč|Ft|Fr\.?|lei|руб\.?)"
_SPACES = " \xa0\u202f\u2009"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212\u2013])?(?:{_CURRENCY}\s*)?(?P<inner>[-\u2212(])?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019{_SPACES}]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]{{1,3}})?"
    rf"(?P<after>-)?\s*(?:{_CURRENCY}|(?P<percent>%))?(?P<close>\))?"
)
# The groups of two are India's.
_GROUPED = rf"[1-9][0-9]{{0,2}}(?:(?:[MARK'\u2019{_SPACES}][0-9]{{3}})+|(?:MARK[0-9]{{2}})+MARK[0-9]{{3}})"
_DIGITS = {
    mark: re.compile(rf"(?:[0-9]*|{_GROUPED.replace('MARK', re.escape(other))})(?:{re.escape(mark)}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = {mark: re.compile(rf"[^-0-9{mark}eE+\0]") for mark in ".,"}
_MARKS = {"point": ".", "comma": ","}
_THIRTY_SECONDS = re.compile(r"[0-9]{2,3}'([0-2][0-9]|3[01])[0-9]")
_POWERS = {"k": 3, "tsd": 3, "m": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9, "mrd": 9, "t": 12}
_MULTIPLE = re.compile(rf"(?<=[0-9])[{_SPACES}]?({'|'.join(_POWERS)})\.?(?=\0|$)", re.IGNORECASE)
_SAMPLE = 2000
_AS_SHAPE = str.maketrans("023456789", "111111111")
# A leading zero shows that the mark after it is the decimal one.
_LEADING_ZERO = re.compile(r"(?<![0-9.,])0[.,][0-9]")


def is_placeholder(cell: str) -> bool:
    return not cell.strip(".-\u2013\u2014?*$€£ ") or cell.lower() in _PLACEHOLDERS


def _undressed(cell: str) -> re.Match[str] | None:
    # A spreadsheet is told to keep a cell as text by ="…" or a leading apostrophe.
    match = _DRESSED.fullmatch(cell.lstrip("='").strip('"')) if len(cell) < 400 else None
    return match if match and bool(match["close"]) == bool(match["open"] or match["inner"] == "(") else None


def marks_of(cell: str) -> str:
    """The decimal marks with which the cell is a number."""
    match = _undressed(cell)
    return "".join(mark for mark, form in _DIGITS.items() if form.fullmatch(match["digits"])) if match else ""


def is_number(cell: str) -> bool:
    return bool(marks_of(cell))


def to_number(cell: str, mark: str) -> float:
    """NaN if it is not one."""
    match = _undressed(cell)
    if not (match and _DIGITS[mark].fullmatch(match["digits"])):
        return math.nan
    whole, _, fraction = match["digits"].partition(mark)
    whole = whole if whole.isdigit() else "".join(filter(str.isdigit, whole))
    power = int((match["power"] or "e0")[1:]) - 2 * bool(match["percent"])
    negative = match["close"] or match["inner"] or match["after"] or match["sign"] not in (None, "+")
    return float(f"{'-' if negative else ''}{whole or 0}.{fraction}e{power}")


def to_numbers(column: Column, mark: str) -> "array[float]":
    numbers = array("d")
    for block in column.blocks():
        numbers.extend(_plain_numbers(block, mark) or _any_numbers(block, mark))
    return numbers


def to_amounts(column: Column, mark: str) -> "array[float]":
    """Numbers that may be shortened, as 1.2M is."""
    numbers = array("d")
    for block in column.blocks():
        numbers.extend(_plain_numbers(block, mark) or _any_numbers(written_out(block), mark))
    return numbers


def written_out(cells: str) -> str:
    """1.2M becomes 1.2e6, in a cell or a block of them."""
    return _MULTIPLE.sub(lambda multiple: f"e{_POWERS[multiple[1].lower()]}", cells)


def _plain_numbers(block: str, mark: str) -> list[float] | None:
    try:
        return None if _NOT_PLAIN[mark].search(block) else list(map(float, block.replace(",", ".").split("\0")))
    except ValueError:
        return None


def _any_numbers(block: str, mark: str) -> Iterable[float]:
    """Cells of one shape, digits aside, are read alike, so each shape is worked out once."""
    cells = block.split("\0")
    shapes = block.translate(_AS_SHAPE).split("\0")
    simple = {shape: to_number(shape, mark) > 0 and not set(shape) & set("eE%") for shape in set(shapes)}
    bare = re.sub(rf"[^0-9{mark}\0]", "", block).replace(",", ".").split("\0")
    return (
        float(digits) if simple[shape] and digits[0] not in "0." and digits[-1] != "." else to_number(cell, mark)
        for cell, shape, digits in zip(cells, shapes, bare, strict=True)
    )


def decimal_mark(column: Column, others: Iterable[str], wanted: str | None, european: bool) -> tuple[str, str]:
    """By the column's own cells, or else by the sizes of its numbers, or else by the file's other cells.

    The second of the pair says so if convention alone settled it.
    """
    if wanted:
        return _MARKS[wanted], ""
    if all(map(_THIRTY_SECONDS.fullmatch, filter(is_number, itertools.islice(column, _SAMPLE)))) and is_number(
        first := next(iter(column), "")
    ):
        raise AmbiguousFileError(
            f"{shown(first)} may be in 32nds, which cannot be read; if it has thousands, pass --decimal point"
        )
    shapes = {shape for block in column.blocks() for shape in block.translate(_AS_SHAPE).split("\0")}
    shapes |= {each for block in column.blocks() for each in _LEADING_ZERO.findall(block)[:1]}
    if mark := _mark_shown_by(shapes, column):
        return mark, ""
    if not (open_shapes := {shape for shape in shapes if is_number(shape) and not _is_sure(shape)}):
        return ".", ""
    open_cell = next(cell for cell in column if cell.translate(_AS_SHAPE) in open_shapes)
    cells = [open_cell, *filter(is_number, itertools.islice(column, _SAMPLE))]
    shown_elsewhere = {marks for marks in map(marks_of, others) if len(marks) == 1}
    if mark := _mark_by_size(cells) or (shown_elsewhere.pop() if len(shown_elsewhere) == 1 else ""):
        return mark, ""
    if "." in open_cell and not (european or "€" in open_cell):
        return ".", f"with the point in {shown(open_cell)} taken as decimal"
    raise AmbiguousFileError(
        f"{shown(open_cell)} may be {to_number(open_cell, '.'):g} or {to_number(open_cell, ','):g}, and no cell shows "
        "which mark is the decimal one; pass --decimal point or --decimal comma"
    )


def _is_sure(cell: str) -> bool:
    return to_number(cell, ".") == to_number(cell, ",")


def _mark_shown_by(shapes: set[str], column: Column) -> str:
    shown_marks = {marks for marks in map(marks_of, shapes) if len(marks) == 1}
    if len(shown_marks) < 2:
        return "".join(shown_marks)
    # The rarer kind of cell is then the bad one, and is refused by its line.
    sample = list(map(marks_of, itertools.islice(column, _SAMPLE)))
    return max(".,", key=sample.count)


def _mark_by_size(cells: Sequence[str]) -> str:
    """Beside 998, 1.002 is a thousand and two. Beside 1, it is not."""
    sure = [abs(value) for cell in cells if _is_sure(cell) and (value := to_number(cell, "."))]
    unsure = [cell for cell in cells if not _is_sure(cell)]
    if not (sure and unsure):
        return ""
    middle = statistics.median(sure)
    return min(".,", key=lambda mark: min(abs(math.log(abs(to_number(cell, mark)) / middle)) for cell in unsure))
