"""The latest ticks or bars, held compactly, for smoothing."""

import math

import numpy as np

from tickwise.numerics.jit import Doubles
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

MOST_SMOOTHED = 1000
RUN_UP = 500
"""A smoother starts this many steps before the first that it reports, so that it has forgotten how it started."""

_COLUMNS = 5


class Trail:
    """A ring of rows: seq, seconds, nanoseconds, value and rebase. NaN stands for none."""

    def __init__(self, length: int, rows: Doubles | None = None) -> None:
        self._ring, self._added = np.empty((length, _COLUMNS)), 0
        if rows is not None:
            self._ring[: len(rows)], self._added = rows, len(rows)

    def add(self, seq: int, record: Record) -> None:
        seconds, nanoseconds = (math.nan, 0) if record.time is None else divmod(record.time, SECOND)
        value = math.nan if record.value is None else record.value
        self._ring[self._added % len(self._ring)] = seq, seconds, nanoseconds, value, record.rebase
        self._added += 1

    def rows(self) -> Doubles:
        """A copy, oldest first."""
        length = len(self._ring)
        return self._ring[np.arange(max(self._added - length, 0), self._added) % length]

    def copy(self) -> "Trail":
        return Trail(len(self._ring), self.rows())

    def last(self, count: int) -> list[tuple[int, Record]]:
        return [(int(seq), _record(*rest)) for seq, *rest in self.rows()[-count:].tolist()]


def _record(seconds: float, nanoseconds: float, value: float, rebase: float) -> Record:
    time = None if math.isnan(seconds) else int(seconds) * SECOND + int(nanoseconds)
    return Record(None if math.isnan(value) else value, time, bool(rebase))
