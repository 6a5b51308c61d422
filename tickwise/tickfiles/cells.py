"""What one cell looks like."""

import functools
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

from tickwise.tickfiles.clocks import split_stamp
from tickwise.tickfiles.dates import date_parts
from tickwise.tickfiles.numbers import is_number, is_placeholder


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    STAMP = auto()
    """A date with a time of day."""
    TEXT = auto()


@functools.lru_cache(maxsize=4096)
def _kind_of(cell: str) -> Kind:
    if is_placeholder(cell):
        return Kind.EMPTY
    if is_number(cell):
        return Kind.NUMBER
    if (split := split_stamp(cell)) is None:
        return Kind.TEXT
    if not split[0]:
        return Kind.CLOCK
    if date_parts(split[0]) is None:
        return Kind.TEXT
    return Kind.DATE if split[0] == cell else Kind.STAMP


def kind_of(cell: str) -> Kind:
    return _kind_of(cell) if len(cell) < 100 else Kind.TEXT


def usual_kind(cells: Iterable[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    del counts[Kind.EMPTY]
    if counts[Kind.STAMP]:
        # Spreadsheets leave out a time of midnight.
        counts[Kind.STAMP] += counts.pop(Kind.DATE, 0)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.TEXT), default=Kind.EMPTY)
