"""The latest ticks or bars, held compactly, for smoothing."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from tickwise.numerics.jit import Doubles
from tickwise.schema.extras import Extra
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND

MOST_SMOOTHED = 1000
RUN_UP = 500
"""A smoother starts this many steps before the first that it reports, so that it has forgotten how it started."""

_COLUMNS = 5


class RecentSteps:
    """A ring of rows: seq, seconds, nanoseconds, value, rebase, and then the extras. NaN stands for none."""

    def __init__(self, length: int, extras: Sequence[Extra]) -> None:
        self._names = [extra.name for extra in extras]
        self._ring = np.empty((length, _COLUMNS + len(extras)))
        self._added = 0

    def add(self, seq: int, record: Record) -> None:
        seconds, nanoseconds = (math.nan, 0) if record.time is None else divmod(record.time, SECOND)
        value = math.nan if record.value is None else record.value
        extras = [record.extras.get(name, math.nan) for name in self._names]
        self._ring[self._added % len(self._ring)] = seq, seconds, nanoseconds, value, record.rebase, *extras
        self._added += 1

    def rows(self) -> Doubles:
        """A copy, oldest first."""
        length = len(self._ring)
        return self._ring[np.arange(max(self._added - length, 0), self._added) % length]

    def load(self, rows: Doubles) -> None:
        """Rows that were stored before the stream's models read any extras have none."""
        self._ring[: len(rows)] = math.nan
        self._ring[: len(rows), : rows.shape[1]] = rows
        self._added = len(rows)

    def copy(self) -> Self:
        steps = copy.copy(self)
        steps._ring = self._ring.copy()
        return steps

    def last(self, count: int) -> list[tuple[int, Record]]:
        """Each with the seq of the tick that made it."""
        return [(int(seq), self._record(*rest)) for seq, *rest in self.rows()[-count:].tolist()]

    def _record(self, seconds: float, nanoseconds: float, value: float, rebase: float, *extras: float) -> Record:
        time = None if math.isnan(seconds) else int(seconds) * SECOND + int(nanoseconds)
        measured = {name: each for name, each in zip(self._names, extras, strict=True) if not math.isnan(each)}
        return Record(None if math.isnan(value) else value, time, bool(rebase), extras=measured)
