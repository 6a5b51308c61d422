"""Every kind of file is first turned into rows of text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tickwise.errors import AmbiguousFileError, InputError, TooLargeError
from tickwise.schema.validation import shown
from tickwise.tickfiles.options import Limits

Row = tuple[int, Sequence[str]]
"""A line's number, and its cells."""
# Room for titles, headers and footers beside the most rows of ticks.
_SPARE_ROWS = 100
_MOST_LISTED = 8
MOST_COLUMNS = 5000


class Sheet(NamedTuple):
    rows: Iterator[Row]
    description: str
    separator: str = ""
    """Empty unless the file is text. A space stands for any run of them."""


class Column:
    """Cells, joined in blocks: a million separate strings would take five times the memory."""

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._blocks: list[str] = []
        self.extend(cells)

    def extend(self, cells: Sequence[str]) -> None:
        if cells:
            block = "\0".join(cells)
            whole = block.count("\0") == len(cells) - 1
            self._blocks.append(block if whole else "\0".join(cell.replace("\0", "\ufffd") for cell in cells))

    def blocks(self) -> Iterator[str]:
        return iter(self._blocks)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(block.split("\0") for block in self._blocks)

    def __getitem__(self, index: int) -> str:
        return next(itertools.islice(self, index, None))


def check_size(size: int, limits: Limits) -> None:
    if size > limits.size:
        raise TooLargeError(f"holds more than {limits.size // 2**20:,} MiB, the limit; split it")


def check_rows(count: int, limits: Limits) -> None:
    if count > limits.rows + _SPARE_ROWS:
        raise TooLargeError(f"has more than {limits.rows:,} rows, the limit; split it")


def too_wide(line: int) -> TooLargeError:
    return TooLargeError(f"line {line}: has more than {MOST_COLUMNS:,} cells, the limit")


def sample_of(rows: Iterator[Row]) -> list[Row]:
    """The first rows, which decide the layout. A wide file gives fewer."""
    sample = list[Row]()
    cells = 0
    for row in rows:
        sample.append(row)
        cells += len(row[1])
        if len(sample) >= 200 or cells >= 100_000:
            break
    return sample


def listed(names: Iterable[str]) -> str:
    first = list(itertools.islice(names, _MOST_LISTED + 1))
    return ", ".join(map(shown, first[:_MOST_LISTED])) + " and more" * (len(first) > _MOST_LISTED)


def choose_part(names: Sequence[str], likely: Sequence[str], wanted: str | None, what: str) -> str:
    """One of the sheets of a workbook, or of the files in an archive."""
    if wanted is not None:
        if found := [name for name in names if wanted.casefold() in (name.casefold(), name.casefold().split("/")[-1])]:
            return found[0]
        raise InputError(f"--part: there is no {what} named {shown(wanted)}; it has {listed(names)}")
    if not likely:
        raise InputError(f"has no {what} with ticks in it")
    if len(likely) > 1:
        raise AmbiguousFileError(f"has more than one {what} with data: {listed(likely)}; choose with --part NAME")
    return likely[0]
