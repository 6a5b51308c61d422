"""Which ticks get into a stream: repeated ids are dropped, and time never runs backwards.

The store's append script applies the same rules to live ticks.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

from tickwise.errors import InputError, LateTickError, TooLargeError
from tickwise.schema.spec import LONGEST_HISTORY, StreamSettings
from tickwise.schema.tick import REMEMBERED_IDS, Record, read_ticks
from tickwise.schema.times import format_time
from tickwise.schema.validation import shown


def late_tick(time: int, latest: int) -> str:
    return (
        f"time: {format_time(time)} is before the last tick's, {format_time(latest)}; send ticks oldest first, "
        'or create the stream with on_late: "accept"'
    )


class Gate:
    def __init__(self, on_late: str, latest: int | None = None, ids: Iterable[tuple[str, int]] = ()) -> None:
        self._on_late = on_late
        self.latest = latest
        self.ids = OrderedDict(ids)

    def seq_of(self, record: Record) -> int | None:
        """The seq that this tick's id already has, if any."""
        return None if record.id is None else self.ids.get(record.id)

    def check(self, record: Record) -> Record:
        """The record as it will be logged. This changes nothing."""
        if record.time is None or self.latest is None or record.time >= self.latest:
            return record
        if self._on_late == "reject":
            raise LateTickError(late_tick(record.time, self.latest))
        return record._replace(time=self.latest)

    def remember(self, record: Record, seq: int) -> None:
        if record.time is not None:
            self.latest = record.time
        if record.id is not None:
            self.ids[record.id] = seq
            if len(self.ids) > REMEMBERED_IDS:
                self.ids.popitem(last=False)


def admit_history(history: Any, settings: StreamSettings) -> tuple[list[Record], Gate]:
    """The history's records, which take seq 1 onwards, and the gate as they leave it."""
    gate, admitted = Gate(settings.on_late), list[Record]()
    for index, record in enumerate(read_ticks(_as_ticks(history, settings), settings.input, "history")):
        if gate.seq_of(record) is None:
            try:
                admitted.append(gate.check(record))
            except LateTickError as error:
                raise InputError(f"history[{index}]: {error}") from None
            gate.remember(admitted[-1], len(admitted))
    return admitted, gate


def _as_ticks(history: Any, settings: StreamSettings) -> list[Any]:
    """Takes a list, an array or a pandas Series, without importing pandas."""
    if history is None:
        return []
    if isinstance(history, str | bytes | Mapping) or not isinstance(history, Iterable):
        raise InputError(f"history: must be a list of ticks or of numbers; got {shown(history)}")
    if getattr(history, "ndim", 1) != 1:
        raise InputError("history: must be one column, such as frame['price']")
    ticks = history.tolist() if hasattr(history, "tolist") else list(history)
    if len(ticks) > LONGEST_HISTORY:
        raise TooLargeError(f"history: has {len(ticks):,} ticks; send at most the last {LONGEST_HISTORY:,}")
    if hasattr(history, "dtype") and settings.input == "return":
        # An array has no null, so NaN stands for it, as it does at the start of a differenced Series.
        ticks = [None if isinstance(value, float) and value != value else value for value in ticks]
    times = getattr(history, "index", None)
    if times is not None and getattr(getattr(times, "dtype", None), "kind", None) == "M":
        return [{"time": time, "price": value} for time, value in zip(times, ticks, strict=True)]
    return ticks
