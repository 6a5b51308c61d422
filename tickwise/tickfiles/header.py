"""Finds a sheet's header among titles and notes, or that it has none."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from tickwise.tickfiles.cells import Kind, kind_of, usual_kind
from tickwise.tickfiles.sheet import Row
from tickwise.tickfiles.words import Role, is_known, role_of

_TYPED = frozenset(Kind) - {Kind.EMPTY, Kind.TEXT}


class Field(NamedTuple):
    """A column, as the first rows show it."""

    number: int
    """From 0."""
    labels: list[str]
    """One from each header row that has any."""
    cells: list[str]
    kind: Kind

    @property
    def name(self) -> str:
        return " ".join(self.labels) or f"column {self.number + 1}"

    @property
    def shown(self) -> str:
        """As a note names it."""
        return repr(self.name) if self.labels else self.name

    @property
    def roles(self) -> list[Role]:
        return [role for role in map(role_of, self.labels) if role]

    @property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if kind_of(cell) in _TYPED]


def rows_of(fields: list[Field]) -> list[tuple[str, ...]]:
    return list(zip(*(each.cells for each in fields), strict=True))


class Header(NamedTuple):
    fields: list[Field]
    start: int
    """How many rows come before the data."""
    width: int | None
    """How many cells a row may have."""
    line: int | None
    names: Sequence[str] = ()


def find_header(sample: list[Row]) -> Header:
    rows = [[cell.strip().lstrip("\ufeff") for cell in cells] for _, cells in sample]
    kinds = [list(map(kind_of, row)) for row in rows]
    has_data = list(map(_has_data, rows, kinds))
    found = _main_header(rows, kinds, has_data)
    if found is None:
        start = has_data.index(True) if True in has_data else 0
        return Header(_fields([], rows[start:]), start, None, None)
    first = next((index for index in range(found + 1, len(rows)) if has_data[index]), found + 1)
    below = [index for index in range(found + 1, first) if Kind.TEXT in kinds[index]]
    # Where names repeat, the row above tells them apart, as when each ticker stands over its own prices.
    repeats = len(set(filter(None, rows[found]))) < _filled(rows[found])
    above = [rows[found - 1]] if found and repeats and not has_data[found - 1] else []
    start = max([found, *below]) + 1
    labels = [rows[found], *(rows[index] for index in below), *above]
    if _lacks_first_name(rows[found], rows[start:]):
        labels = [["", *row] for row in labels]
    return Header(_fields(labels, rows[start:]), start, max(map(len, labels)), sample[found][0], rows[found])


def _has_data(row: list[str], kinds: list[Kind]) -> bool:
    """A header may have numbers in it, as in Date,1 USD,100 JPY."""
    numbered_header = len(row) > 2 and kinds[0] is Kind.TEXT and role_of(row[0]) is Role.DATE
    return not _TYPED.isdisjoint(set(kinds) - {Kind.NUMBER} if numbered_header else kinds)


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _main_header(rows: list[list[str]], kinds: list[list[Kind]], has_data: list[bool]) -> int | None:
    """Of the rows of words that have most of the data below them, the one that names the most."""
    widths = sorted(_filled(row) for row, is_data in zip(rows, has_data, strict=True) if is_data) or [1]
    width = widths[len(widths) // 2]
    scores = {}
    for index, row in enumerate(rows):
        if has_data[index] or Kind.TEXT not in kinds[index] or sum(has_data[:index]) > sum(has_data[index:]):
            continue
        known = sum(map(is_known, row))
        if (known and (width == 1 or any(row[1:]) or len(row) == width - 1)) or _filled(row) >= max(width - 1, 1):
            scores[index] = (width == 1 or any(row[1:]), known, _filled(row))
    # A summary above the ticks may have a fuller header than theirs, but has fewer rows.
    headers = [index for index, (_, known, _) in scores.items() if known > 1]
    for index, later in itertools.pairwise(headers):
        if rows[index] != rows[later] and 0 < sum(has_data[index:later]) < sum(has_data[later:]):
            del scores[index]
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or not (scores[best][0] or scores[best][1]):
        return None
    # Rows like those below it, above it: it is the header of a second file, joined to a first that had none.
    alike = best > 1 and best + 1 < len(rows) and kinds[best - 1] == kinds[best - 2] == kinds[best + 1]
    return None if alike and has_data[best + 1] and Kind.TEXT not in kinds[best + 1] else best


def _lacks_first_name(names: list[str], rows: list[list[str]]) -> bool:
    """R writes no cell above the row names."""
    rows = [row for row in rows if any(row)]
    dated = usual_kind(row[0] for row in rows) in (Kind.DATE, Kind.STAMP)
    named = any(role_of(name) in (Role.DATE, Role.TIME) for name in names)
    return dated and not named and all(len(row) == len(names) + 1 and row[-1] for row in rows)


def _fields(labels: list[list[str]], rows: list[list[str]]) -> list[Field]:
    fields = []
    for number in range(max(map(len, labels + rows), default=0)):
        cells = [row[number] if number < len(row) else "" for row in rows if any(row)]
        own = [row[number] for row in labels if number < len(row) and row[number]]
        fields.append(Field(number, own, cells, usual_kind(cells)))
    return fields
