"""A stream's latest steps, as corrected. Fits, smoothing, corrections and reading back all use these.

Most are packed in columns, which a snapshot takes as they are. The newest wait in a list and are packed a block at a
time, which is far quicker than one by one. No column is changed in place, so a copy is cheap.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from tickwise.numerics.jit import Doubles
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

MOST_SMOOTHED = 1000
RUN_UP = 500
"""A smoother starts this many steps before the first that it reports, so that it has forgotten how it started."""

_BLOCK = 256
_EXTRA = "extra:"
# A column that has only its default is left out. That of any other column is NaN, which stands for none.
_ZERO_BY_DEFAULT = frozenset(("earlier", "later", "nanoseconds", "marks"))
_REBASE, _STAMPED, _LATE, _CLOSED = 1, 2, 4, 8

Columns = dict[str, Doubles]


class Step(NamedTuple):
    """A tick, or a bar, in its latest version."""

    record: Record
    seq: int
    """What names it: the seq of the tick that first made it a step."""
    first_seq: int
    """With `last_seq`, the span of all its versions, forming ones included."""
    last_seq: int

    @classmethod
    def of(cls, record: Record, seq: int) -> Self:
        return cls(record, seq, seq, seq)


class HeldSteps:
    """Steps are numbered from 1, the stream's first. Those from `first` to `count` are held."""

    def __init__(self, count: int = 0) -> None:
        """`count` steps have gone by already."""
        self.count = count
        self.first = count + 1
        self._columns: Columns = {}
        self._packed = 0
        """The columns' length. They may begin with steps that are no longer held."""
        self._newest: list[Step] = []
        self._records: list[Record] | None = None
        """The columns unpacked. Only a stream that refits in its own process pays the memory for them."""

    def __len__(self) -> int:
        return self.count - self.first + 1

    def copy(self) -> Self:
        held = copy.copy(self)
        held._newest = list(self._newest)
        return held

    @property
    def last(self) -> Step | None:
        if self._newest:
            return self._newest[-1]
        return self.at(self.count) if len(self) else None

    def at(self, number: int) -> Step:
        return self.between(number, number)[0]

    def between(self, first: int, last: int) -> list[Step]:
        """Those that are held, from number `first` to number `last`."""
        packed, newest = self._places(first, last)
        return _unpack(_cut(self._columns, packed)) + self._newest[newest]

    def records(self, first: int, last: int) -> list[Record]:
        """Those of `between`, for a fit. The next fit finds most of them unpacked."""
        packed, newest = self._places(first, last)
        if self._records is None:
            self._records = _unpack_records(self._columns)
        return self._records[packed] + [step.record for step in self._newest[newest]]

    def seqs(self, first: int) -> tuple[Doubles, Doubles, Doubles]:
        """The `seq`, `first_seq` and `last_seq` of each step from number `first` on."""
        packed, newest = self._places(first, self.count)
        columns = _joined(_cut(self._columns, packed), _pack(self._newest[newest]))
        seqs = _column(columns, "seq")
        return seqs, seqs - _column(columns, "earlier"), seqs + _column(columns, "later")

    def _places(self, first: int, last: int) -> tuple[slice, slice]:
        """In the columns, and among the newest."""
        start = max(first, self.first) - self._first_packed
        stop = max(last + 1 - self._first_packed, start)
        return slice(start, stop), slice(max(start - self._packed, 0), max(stop - self._packed, 0))

    @property
    def _first_packed(self) -> int:
        return self.count - len(self._newest) - self._packed + 1

    def append(self, step: Step) -> None:
        if len(self._newest) >= _BLOCK:
            self._pack_newest()
        self._newest.append(step)
        self.count += 1

    def keep_last(self, length: int) -> None:
        self.first = max(self.first, self.count - length + 1)

    def replace(self, number: int, step: Step | None) -> None:
        """With no step, that one is removed, and the later ones move up."""
        later = self.between(number + 1, self.count)
        packed, newest = self._places(self.first, number - 1)
        self._newest = [*self._newest[newest], *([step] if step else []), *later]
        self._keep_packed(packed)
        self.count -= step is None

    def prepend(self, steps: Sequence[Step]) -> None:
        """These come just before the first that is held."""
        self._columns = _joined(_pack(steps), self.to_arrays())
        self.first -= len(steps)
        self._packed = len(self)
        self._newest = []
        self._records = None

    def _keep_packed(self, places: slice) -> None:
        self._columns = _cut(self._columns, places)
        self._packed = _length(self._columns)
        self._records = self._records and self._records[places]

    def _pack_newest(self) -> None:
        packed, newest = self._places(self.first, self.count)
        steps = self._newest[newest]
        self._keep_packed(packed)
        self._columns = _joined(self._columns, _pack(steps))
        self._packed += len(steps)
        if self._records is not None:
            self._records = self._records + [step.record for step in steps]
        self._newest = []

    def to_arrays(self) -> Columns:
        """They depend on the steps alone, and not on when those were packed."""
        self._pack_newest()
        return _without_defaults(dict(sorted(self._columns.items())))

    @classmethod
    def from_arrays(cls, count: int, columns: Columns) -> Self:
        """Raises ValueError if they are no columns of steps."""
        length = _length(columns)
        if length > count or any(each.shape != (length,) or each.dtype != np.float64 for each in columns.values()):
            raise ValueError("its held steps do not fit their count")
        held = cls(count)
        held.first -= length
        held._columns = columns
        held._packed = length
        return held


def _pack(steps: Sequence[Step]) -> Columns:
    if not steps:
        return {}
    records, seqs, firsts, lasts = zip(*steps, strict=True)
    times = [(math.nan, 0) if each.time is None else divmod(each.time, SECOND) for each in records]
    seconds, nanoseconds = zip(*times, strict=True)
    columns = {
        "seq": seqs,
        "earlier": np.subtract(seqs, firsts),
        "later": np.subtract(lasts, seqs),
        "seconds": seconds,
        "nanoseconds": nanoseconds,
        "value": [each.value for each in records],
        "marks": list(map(_marks_of, records)),
    }
    for name in set[str]().union(*(each.extras for each in records)):
        columns[_EXTRA + name] = [each.extras.get(name) for each in records]
    return _without_defaults({name: np.array(values, float) for name, values in columns.items()})


def _marks_of(record: Record) -> int:
    return _REBASE * record.rebase + _STAMPED * record.stamped + _LATE * record.late + _CLOSED * bool(record.closed)


def _unpack(columns: Columns) -> list[Step]:
    seqs, earlier, later = (_column(columns, name).astype(int) for name in ("seq", "earlier", "later"))
    return list(map(Step, _unpack_records(columns), seqs.tolist(), (seqs - earlier).tolist(), (seqs + later).tolist()))


def _unpack_records(columns: Columns) -> list[Record]:
    extras = [name for name in columns if name.startswith(_EXTRA)]
    names = [name.removeprefix(_EXTRA) for name in extras]
    lists = (_column(columns, name).tolist() for name in ("seconds", "nanoseconds", "value", "marks", *extras))
    return [
        _record(seconds, nanoseconds, value, int(marks), dict(zip(names, measured, strict=True)))
        for seconds, nanoseconds, value, marks, *measured in zip(*lists, strict=True)
    ]


def _record(seconds: float, nanoseconds: float, value: float, marks: int, extras: Mapping[str, float]) -> Record:
    return Record(
        None if math.isnan(value) else value,
        None if math.isnan(seconds) else int(seconds) * SECOND + int(nanoseconds),
        rebase=bool(marks & _REBASE),
        stamped=bool(marks & _STAMPED),
        extras={name: each for name, each in extras.items() if not math.isnan(each)},
        closed=True if marks & _CLOSED else None,
        late=bool(marks & _LATE),
    )


def _length(columns: Columns) -> int:
    return len(columns["seq"]) if columns else 0


def _column(columns: Columns, name: str) -> Doubles:
    if name in columns:
        return columns[name]
    return np.full(_length(columns), 0.0 if name in _ZERO_BY_DEFAULT else math.nan)


def _without_defaults(columns: Columns) -> Columns:
    return {
        name: column
        for name, column in columns.items()
        if (column.any() if name in _ZERO_BY_DEFAULT else not np.isnan(column).all())
    }


def _cut(columns: Columns, places: slice) -> Columns:
    return {name: column[places] for name, column in columns.items()}


def _joined(earlier: Columns, later: Columns) -> Columns:
    if not later:
        return earlier
    return {name: np.concatenate([_column(earlier, name), _column(later, name)]) for name in earlier | later}
